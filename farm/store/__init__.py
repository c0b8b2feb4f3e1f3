"""The Zarr store. Its layout is set out in docs/store.md."""
