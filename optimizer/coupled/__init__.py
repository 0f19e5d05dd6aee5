"""Antennas that feel their neighbours: a model of the array, its fit to readings, and a search for layouts on it."""
