"""Which files of a folder are read, and where each was measured."""
