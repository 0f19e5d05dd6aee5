"""Emulated VISA instruments."""
