"""A slip changes each point along the field's own slope, all by one distance. People do not.

Looking for just that pattern finds a slip about a third as large as looking for any change does, in a room that moves.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mamove.calibration.drift import is_direct
from mamove.channel import Floats, Values
from mamove.controller.runs.assessment.comparison import Comparison
from mamove.controller.runs.assessment.samples import MapSamples
from mamove.controller.runs.noise import root
from mamove.optimizer.chance import chance_limit

FALSE_ALARMS = 1e-3
"""How often people pass for a shift, in one run."""

_OVERLAP = 1.5
"""Pairs lie close in place and time, and share visits, so their errors add up more than independent ones would."""
_CURVATURE = 0.15
"""The share of a slip's change that the field's slope may leave unexplained, since the field curves."""


@dataclass(frozen=True)
class Shift:
    """Both in metres."""

    size: float = 0.0
    by_chance: float = math.inf
    explains_all: bool = False
    """What else differs between the visits, of any pair, is no more than chance."""


@dataclass(frozen=True, eq=False)
class Shifts:
    """What each pair says of a shift along each axis: arrays of (pairs, axes), which add up over pairs."""

    pulls: Floats
    """The shift that it shows, times its weight."""
    weights: Floats
    freedom: float
    change: float
    """The sum of the squares of all changes, each over its variance."""
    values: int
    """How many real numbers that sum is of."""

    @classmethod
    def of(cls, comparison: Comparison, samples: MapSamples, slopes: Sequence[Values], drifts: bool = True) -> "Shifts":
        """`slopes` has an array of (axes, values) for each pair, in the samples' terms.

        Unless the channel `drifts`, what was taken for drift is put back, so that a shift may explain it.
        """
        yardstick, room, size = comparison.yardstick, comparison.room, samples.values.shape[1]
        stays = {(g[0].antenna, g[0].visit): values for g, values in zip(samples.records, samples.values, strict=True)}
        movement = room.variance * yardstick.parts / 2 * size / min(room.patterns, size)
        pairs, drift = comparison.pairs, comparison.drift
        kept = (1 - drift.leverages if drift and drifts else 1.0) * is_direct(pairs)
        gains = np.exp(drift.steps(pairs)) if drift and not drifts else np.ones(len(pairs))
        pulls, weights, change = [], [], 0.0
        for (old, new), slope, share, gain in zip(pairs, slopes, kept, gains, strict=True):
            before, after = (root(stays[visit.antenna, visit.n], yardstick.floor) for visit in (old, new))
            weight = share * yardstick.parts / (_OVERLAP * (old.variance + new.variance + 2 * movement))
            pulls.append(weight * (slope.conj() @ (gain * after - before)).real)
            weights.append(weight * np.sum(np.abs(slope) ** 2, axis=1))
            change += weight * float(np.sum(np.abs(gain * after - before) ** 2))
        values = np.count_nonzero(kept) * size * yardstick.parts
        return cls(np.array(pulls), np.array(weights), room.freedom or yardstick.freedom, change, values)

    def across(self, signs: Floats, tests: int) -> list[Shift]:
        """For each axis. `signs` is 1 for a pair whose new visit would be shifted, -1 for its old one, and else 0."""
        weights = np.abs(signs) @ self.weights + 1e-300
        limit = math.sqrt(chance_limit(1, FALSE_ALARMS / tests / len(weights), self.freedom))
        noise = self.values * float(chance_limit(self.values, FALSE_ALARMS, self.freedom))
        return [
            Shift(pull / w, limit / math.sqrt(w), self.change <= noise + (1 + _CURVATURE) * pull**2 / w)
            for pull, w in zip(signs @ self.pulls, weights, strict=True)
        ]
