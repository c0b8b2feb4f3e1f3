"""A Stan program and its data, turned into converged draws."""
