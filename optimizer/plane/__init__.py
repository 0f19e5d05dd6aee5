"""Placement on a plane, with true distances between all pairs."""
