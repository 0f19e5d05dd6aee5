"""Figures. Nothing here opens a window or changes Matplotlib's global settings."""
