"""A list of scans and placements, run unattended, and what they add up to."""
