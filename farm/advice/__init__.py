"""Projections, harvest rules and their evaluation: array maths. Nothing here reads or writes a file."""
