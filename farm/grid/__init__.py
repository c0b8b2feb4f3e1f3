"""A grid file, expanded along its axes into immutable run specs."""
