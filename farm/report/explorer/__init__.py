"""The explorer: a store's results in a browser."""
