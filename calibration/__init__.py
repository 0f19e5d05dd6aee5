"""Procedures that measure a rig's errors, and the corrections that they yield.

Run them with `mamove.controller.calibrate`.
"""

from mamove.calibration.probe import CannotReveal
from mamove.calibration.results import Backlash, Noise, Paths, Settle

__all__ = ["Backlash", "CannotReveal", "Noise", "Paths", "Settle"]
