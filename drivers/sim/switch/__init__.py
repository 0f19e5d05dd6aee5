"""Emulated RF switches."""
