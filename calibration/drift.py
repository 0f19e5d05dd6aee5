"""Slow drift, from points that were read more than once.

Drift multiplies the whole channel by one gain that changes smoothly with time. Whatever else differs between two
visits to a point is not drift: the room moves or has changed, or the antenna is not where it was.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mamove.channel import Complexes, Floats, Indices, Values
from mamove.optimizer.chance import chance_limit

FALSE_ALARMS = 1e-3
"""How often a channel without drift is corrected for it."""

_ARRIVAL = 1e-5
"""No arrival is exact, so no visit is believed beyond this share of its power."""
_SAME_PLACE = 0.5e-3
_KNOT_SPACING = 100.0
_MOST_KNOTS = 200
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Visit:
    """The mean of one antenna's readings in one stay at a point."""

    n: int
    """Where in the log the stay began."""
    point: tuple[float, ...]
    antenna: int
    time: float
    epoch: int
    """Counts the connections to the instrument. Gain and phase may jump from one to the next."""
    values: Values
    """Amplitudes, flat: complex, or the square roots of powers."""
    variance: float
    """The noise on each value."""
    others: tuple[float, ...] = ()
    """Where all the carriages stood. An antenna may feel its neighbours, so visits compare only if these agree."""


class Pair(NamedTuple):
    """Two visits to one point."""

    old: Visit
    new: Visit


def by_point(visits: Sequence[Visit]) -> list[list[Visit]]:
    found: dict[object, list[Visit]] = {}
    layouts: dict[object, list[tuple[float, ...]]] = {}
    for visit in sorted(visits, key=lambda visit: visit.n):
        known = layouts.setdefault((visit.antenna, visit.point), [])
        alike = (each for each in known if not each or not visit.others or math.dist(each, visit.others) < _SAME_PLACE)
        if (layout := next(alike, None)) is None:
            known.append(layout := visit.others)
        found.setdefault((visit.antenna, visit.point, layout), []).append(visit)
    return list(found.values())


def pair_up(visits: Sequence[Visit]) -> list[Pair]:
    """Each visit with the one before it at the same point."""
    return [Pair(*two) for series in by_point(visits) for two in itertools.pairwise(series)]


def is_direct(pairs: Sequence[Pair]) -> NDArray[np.bool_]:
    """False for a pair that reaches past a visit in between."""
    nearest: dict[Visit, int] = {}
    for old, new in pairs:
        nearest[old] = min(nearest.get(old, new.n), new.n)
    return np.array([nearest[old] == new.n for old, new in pairs])


@dataclass(frozen=True, eq=False)
class _Terms:
    """A slope, a bend, a change of slope at each knot, and a jump at each epoch."""

    start: float
    length: float
    knots: Floats
    epochs: Indices

    @classmethod
    def spanning(cls, pairs: Sequence[Pair]) -> "_Terms":
        times, epochs = _when([visit for pair in pairs for visit in pair])
        start, end = float(times.min()), float(times.max())
        spacing = max(_KNOT_SPACING, (end - start) / _MOST_KNOTS)
        knots = [start]
        for time in sorted(pair.new.time for pair in pairs):
            if time - knots[-1] >= spacing and end - time >= spacing / 2:
                knots.append(time)
        return cls(start, max(end - start, 1e-9), np.array(knots[1:]), np.unique(epochs)[1:])

    def at(self, times: Floats, epochs: Indices) -> Floats:
        share = ((times - self.start) / self.length)[:, None]
        ramps = np.maximum(times[:, None] - self.knots, 0) / self.length
        return np.hstack([share, share * (share - 1), ramps, epochs[:, None] >= self.epochs])

    def across(self, pairs: Sequence[Pair]) -> Floats:
        return self.at(*_when([pair.new for pair in pairs])) - self.at(*_when([pair.old for pair in pairs]))

    def priors(self) -> Floats:
        """How large each weight may plausibly be, in nepers or radians. Only the bend is held in."""
        return np.concatenate([[30.0, 0.3], np.full(len(self.knots), 3.0), np.full(len(self.epochs), 30.0)])


@dataclass(frozen=True, eq=False)
class Drift:
    """The logarithm of the common gain, as a weighted sum of terms."""

    terms: _Terms
    weights: Complexes
    leverages: Floats
    """For each pair, how much of a change of gain in it alone the fit would take for drift: 0 to 1."""
    shown: bool
    """The pairs show it beyond chance."""

    def gain(self, times: Floats, epochs: Indices) -> Complexes:
        """What drift has multiplied the amplitude by."""
        return np.asarray(np.exp(self.terms.at(times, epochs) @ self.weights))

    def steps(self, pairs: Sequence[Pair]) -> Complexes:
        """The logarithm of the gain from each pair's old visit to its new one."""
        return np.asarray(self.terms.across(pairs) @ self.weights)


def fit_drift(pairs: Sequence[Pair], movement: float = 0.0) -> Drift:
    """Weighted least squares on each pair's change of gain. `movement` is the room's variance, on each value."""
    before, after = (np.array([pair[side].values for pair in pairs]) for side in (0, 1))
    sizes = 0.5 * np.log((_energy(after) + _TINY) / (_energy(before) + _TINY))
    changes = sizes + 1j * _turns(np.sum(after * before.conj(), axis=1).astype(complex), pairs)
    # Noise averages out over a visit's values, and the room's movement need not. A point in a null says little.
    noise = np.array([old.variance + new.variance for old, new in pairs]) + 2 * movement * before.shape[1]
    deviations = np.sqrt(noise / (np.sum(np.abs(before * after), axis=1) + _TINY) + _ARRIVAL)
    deviations[~is_direct(pairs)] = np.inf  # the others add nothing, and their phase may have gone round unseen

    terms = _Terms.spanning(pairs)
    design = terms.across(pairs) / deviations[:, None]
    solver = np.linalg.pinv(np.vstack([design, np.diag(1 / terms.priors())]))[:, : len(pairs)]
    weights, leverages = solver @ (changes / deviations), np.einsum("ij,ji->i", design, solver)
    fitted = max(float(leverages.sum()), 1.0)
    limit = fitted * chance_limit(fitted * (2 if np.iscomplexobj(after) else 1), FALSE_ALARMS)
    return Drift(terms, weights, leverages, bool(np.sum(np.abs(design @ weights) ** 2) > limit))


def _energy(values: Values) -> Floats:
    return np.asarray(np.sum(np.abs(values) ** 2, axis=1))


def _when(visits: Sequence[Visit]) -> tuple[Floats, Indices]:
    return np.array([visit.time for visit in visits]), np.array([visit.epoch for visit in visits])


def _turns(overlaps: Complexes, pairs: Sequence[Pair]) -> Floats:
    """A jump between epochs may be near half a turn, so the pairs across it are unwrapped together."""
    spans = np.array([(old.epoch, new.epoch) for old, new in pairs])
    phases = np.angle(overlaps)
    levels = {int(spans.min()): 0.0}
    for first, second in sorted({(int(a), int(b)) for a, b in spans if a != b}, key=lambda span: span[::-1]):
        across = (spans == (first, second)).all(axis=1)
        jump = levels.setdefault(second, levels.get(first, 0.0) + float(np.angle(overlaps[across].sum())))
        jump -= levels.get(first, 0.0)
        phases[across] = jump + np.angle(overlaps[across] * np.exp(-1j * jump))
    return np.asarray(phases)
