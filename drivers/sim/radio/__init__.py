"""Emulated radios."""
