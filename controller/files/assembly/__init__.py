"""From single readings to `Traces`: joined, checked to be repeats where they share a place, and averaged."""
