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


@dataclass(frozen=True)
class Shift:
    """Both in metres."""

    size: float = 0.0
    by_chance: float = math.inf


@dataclass(frozen=True, eq=False)
class Shifts:
    """What each pair says of a shift along each axis: arrays of (pairs, axes), which add up over pairs."""

    pulls: Floats
    """The shift that it shows, times its weight."""
    weights: Floats
    freedom: float

    @classmethod
    def of(cls, comparison: Comparison, samples: MapSamples, slopes: Sequence[Values]) -> "Shifts":
        """`slopes` has an array of (axes, values) for each pair, in the samples' terms."""
        yardstick, room, size = comparison.yardstick, comparison.room, samples.values.shape[1]
        stays = {(g[0].antenna, g[0].visit): values for g, values in zip(samples.records, samples.values, strict=True)}
        movement = room.variance * yardstick.parts / 2 * size / min(room.patterns, size)
        drift = comparison.drift
        kept = (1 - drift.leverages if drift else 1.0) * is_direct(comparison.pairs)
        pulls, weights = [], []
        for (old, new), slope, share in zip(comparison.pairs, slopes, kept, strict=True):
            before, after = (root(stays[visit.antenna, visit.n], yardstick.floor) for visit in (old, new))
            variance = _OVERLAP * (old.variance + new.variance + 2 * movement) / yardstick.parts
            pulls.append(share * (slope.conj() @ (after - before)).real / variance)
            weights.append(share * np.sum(np.abs(slope) ** 2, axis=1) / variance)
        return cls(np.array(pulls), np.array(weights), room.freedom)

    def across(self, signs: Floats, tests: int) -> list[Shift]:
        """For each axis. `signs` is 1 for a pair whose new visit would be shifted, -1 for its old one, and else 0."""
        weights = np.abs(signs) @ self.weights + 1e-300
        limit = math.sqrt(chance_limit(1, FALSE_ALARMS / tests / len(weights), self.freedom))
        return [Shift(pull / w, limit / math.sqrt(w)) for pull, w in zip(signs @ self.pulls, weights, strict=True)]
