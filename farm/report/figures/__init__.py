"""Every figure, as plain data, and the drawing of it. `contents` lists those that are shown."""
