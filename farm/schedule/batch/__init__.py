"""Getting cores from a batch system: its commands, the jobs of a store, and what runs in them."""
