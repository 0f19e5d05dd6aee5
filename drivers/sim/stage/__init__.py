"""Emulated motion controllers."""
