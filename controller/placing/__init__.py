"""Solving on a run, driving there, and verifying the gain."""
