"""What a strategy decides. It is given the rig to ask about, never to move."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from mamove.controller.hardware.rig import Rig
from mamove.controller.runs.noise import Yardstick, neighbours
from mamove.controller.runs.plan import Plan, point_of
from mamove.controller.runs.run import Run
from mamove.controller.scanning.situation import LEAST_PAIRS
from mamove.controller.scanning.steps import Extend, FallBack, Measure, Step
from mamove.errors import InputError
from mamove.optimizer import Objective
from mamove.optimizer.field import Waves

SPREAD_REFERENCES = 3
"""On a long scan, so that they are read again after different times and show the course of any drift."""
SPACING = 0.42
"""Between the readings of a field that is to be rebuilt, in its shortest waves. Half of one would just fix it."""


@dataclass(frozen=True)
class Wish:
    """What the user asked of a scan. None leaves it to the strategy."""

    points: int | None = None
    step: float | None = None
    averages: int | None = None
    then_place: bool = False

    @property
    def has_points(self) -> bool:
        return self.points is not None or self.step is not None


class Strategy(ABC):
    can_average = True

    @abstractmethod
    def plan(self, rig: Rig, wish: Wish) -> Plan: ...

    def obstacle(self, rig: Rig) -> str | None:
        """Why this rig cannot scan so."""
        return None

    def drawback(self, rig: Rig) -> str | None:
        """Why `auto` should not choose it, though a user may."""
        return None

    def measure(self, rig: Rig, run: Run) -> Step | None:
        """What is left to measure of the plan."""
        return Measure(indices) if (indices := unmeasured(rig, run)) else None

    def averages(self, plan: Plan, yardstick: Yardstick) -> int:
        """The readings to take at the next stop."""
        return plan.averages

    def asked_averages(self, plan: Plan) -> int:
        """The averaging that the user wanted, for a plan that replaces this one."""
        return 1

    def review(self, rig: Rig, run: Run, objective: Objective) -> Extend | FallBack | None:
        """Once the plan is measured: is that enough?"""
        return None


def unmeasured(rig: Rig, run: Run) -> list[int]:
    """The indices of the stops at which some antenna still lacks readings."""
    plan, taken, is_plane = run.history.plan, run.history.taken, rig.config.is_plane
    assert plan
    return [
        index
        for index, stop in enumerate(plan.stops)
        if any(taken[antenna, point_of(stop.layout, antenna, is_plane)] < plan.averages for antenna in stop.antennas)
    ]


def shortest_wave(rig: Rig) -> float:
    """In what the instrument reads. Power has twice the bandwidth of the field."""
    return rig.config.wavelength * (1 if rig.meter.info.has_phase else 0.5)


def references_needed(rig: Rig) -> int:
    """How many reference points it takes to see the room move. One will do with a sweep, or with many antennas."""
    values = len(neighbours(rig.meter.info.frequencies, rig.config.frequency)) * len(rig.config.antennas)
    return math.ceil(LEAST_PAIRS / values)


def too_large_to_rebuild(rig: Rig) -> str | None:
    """An obstacle, found before the scan and not after it."""
    corners = np.array(rig.geometry.spans[: 1 + rig.config.is_plane]).T
    try:
        Waves.over(corners, rig.config.wavelength, rig.meter.info.has_phase)
    except InputError:
        return "it spans too many wavelengths for the field to be rebuilt"
    return None
