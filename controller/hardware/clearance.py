"""How far apart carriages on one rail must stay, given what has been measured of their errors and what has not."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from mamove.calibration import Backlash, Paths
from mamove.calibration.backlash import MOST_BACKLASH
from mamove.calibration.store import Calibration
from mamove.config import RigConfig


class Errors(NamedTuple):
    """One value for each axis, or none at all where that error has not been measured."""

    backlash: Sequence[float] = ()
    offsets: Sequence[float] = ()
    """How much further up the rail each carriage is than its `origin` claims."""

    @classmethod
    def of(cls, calibration: Calibration) -> "Errors":
        backlash, paths = calibration.get(Backlash), calibration.get(Paths)
        return cls(backlash.backlash_m if backlash else (), paths.offset_m or () if paths else ())


def least_gap(config: RigConfig, corrected: Errors, measured: Errors) -> float:
    """The distance between centres under which a layout is refused.

    A command may correct for less than has been measured, as when it places on a run from before a calibration. The
    carriages have their errors all the same.
    """
    none = [0.0] * len(config.axes)
    assumed = corrected.offsets or none
    # Stay clear whichever is right: the measured offsets, or the rig file's origins.
    misplaced = max(_closing(truth, assumed) for truth in (measured.offsets or none, none))
    backlash = max([0.0, *corrected.backlash, *measured.backlash])
    return (config.rail.carriage_width or 0.0) + config.rail.clearance + backlash + misplaced


def extra_for_doubt(config: RigConfig, corrected: Errors) -> float:
    """What to add to `least_gap` so that errors still unknown cannot close it. They may use up the clearance."""
    # Without switches, each `home --at` brings a new error of the ruler's, which no earlier calibration has seen.
    by_ruler = any(stage.homing == "never" for stage in config.stages.values())
    origins = 0.0 if corrected.offsets and not by_ruler else 2 * config.rail.origin_tolerance
    backlash = 0.0 if corrected.backlash else MOST_BACKLASH
    return max(origins + backlash - config.rail.clearance, 0.0)


def _closing(truth: Sequence[float], assumed: Sequence[float]) -> float:
    """The most by which any two neighbours stand closer than they are thought to."""
    errors = [actual - thought for actual, thought in zip(truth, assumed, strict=True)]
    return max([0.0, *(lower - upper for lower, upper in itertools.pairwise(errors))])
