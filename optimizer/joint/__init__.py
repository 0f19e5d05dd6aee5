"""Placement for objectives under which an antenna's worth depends on where the others stand."""
