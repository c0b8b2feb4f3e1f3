"""Users' tables, turned into checked arrays."""
