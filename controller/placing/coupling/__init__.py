"""Placing antennas that feel their neighbours.

`estimate` says what a fitted array would deliver, `rounds` improves a layout with the rig in the loop, `dipoles` does
without an array, `prediction` chooses among them, and `findings` is what the user is told.
"""
