"""Slow drift, from points that were read more than once.

Drift multiplies the whole channel by one gain that changes smoothly with time. Whatever else differs between two
visits to a point is not drift: the room has changed, or the antenna is not where it was.
"""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from mamove.channel import Complexes, Floats, Indices, Values
from mamove.optimizer.field import beyond_chance

NOTICEABLE = 1.5e-3
"""A share of the signal's power. It is 0.3 dB or 2 degrees, or a shift of about 1/100 wavelength."""

_LARGEST_STEP = 0.35
"""Nepers, which is 3 dB, between one visit and the next. More is a loose cable or a changed setting."""
_KNOT_SPACING = 100.0
_MOST_KNOTS = 200


@dataclass(frozen=True, eq=False)
class Visit:
    """The mean of the readings of one stay at a point."""

    point: Hashable
    antenna: int
    time: float
    epoch: int
    """Counts the connections to the instrument. Gain and phase may jump from one to the next."""
    values: Values
    """Amplitudes, flat: complex, or the square roots of powers."""
    variance: float
    """Of each value."""


@dataclass(frozen=True, eq=False)
class Drift:
    steady: bool = True
    """Nothing noticeable has changed, so there is nothing to correct."""
    consistent: bool = True
    """Smooth drift explains all that has."""
    unexplained: float = 0.0
    """The share of the power that it does not explain, on the worst antenna."""
    _terms: "_Terms | None" = None
    _weights: Complexes | None = None

    def gain(self, times: Floats, epochs: Indices) -> Complexes:
        """What drift has multiplied the amplitude by. 1 where there is no drift, or where it cannot be told."""
        if self._terms is None or self._weights is None or not self.consistent:
            return np.ones(len(times), dtype=complex)
        return np.asarray(np.exp(self._terms.at(times, epochs) @ self._weights))


@dataclass(frozen=True, eq=False)
class _Terms:
    """A slope, a bend, a change of slope at each knot, and a jump at each epoch."""

    start: float
    length: float
    knots: Floats
    epochs: Indices

    def at(self, times: Floats, epochs: Indices) -> Floats:
        share = ((times - self.start) / self.length)[:, None]
        ramps = np.maximum(times[:, None] - self.knots, 0) / self.length
        return np.hstack([share, share * (share - 1), ramps, epochs[:, None] >= self.epochs])

    def priors(self) -> Floats:
        return np.concatenate([[30.0, 0.3], np.full(len(self.knots), 3.0), np.full(len(self.epochs), 30.0)])


def fit_drift(visits: Sequence[Visit]) -> Drift:
    by_point: dict[Hashable, list[Visit]] = {}
    for visit in sorted(visits, key=lambda visit: visit.time):
        by_point.setdefault((visit.antenna, visit.point), []).append(visit)
    pairs = [pair for stays in by_point.values() for pair in itertools.pairwise(stays)]
    pairs = [(old, new) for old, new in pairs if old.values.any() or new.values.any()]
    if not pairs:
        return Drift()
    olds, news = ([pair[side] for pair in pairs] for side in (0, 1))
    before, after = np.array([v.values for v in olds]), np.array([v.values for v in news])
    noise = np.array([old.variance + new.variance for old, new in pairs])
    antennas = np.array([visit.antenna for visit in news])
    terms = _terms(olds, news)
    design = terms.at(*_when(news)) - terms.at(*_when(olds))

    energies = np.sum(np.abs(before * after), axis=1) + 1e-300
    overlaps = np.sum(after * before.conj(), axis=1).astype(complex)
    logs = 0.5 * np.log((np.sum(np.abs(after) ** 2, axis=1) + 1e-300) / (np.sum(np.abs(before) ** 2, axis=1) + 1e-300))
    logs = logs + 1j * _phases(overlaps, olds, news)
    # A point in a null says little, and no arrival is exact.
    trust = 1 / np.sqrt(noise / energies + 1e-5)
    system = np.vstack([design * trust[:, None], np.diag(1 / terms.priors())])
    weights = np.linalg.lstsq(system, np.concatenate([logs * trust, np.zeros(design.shape[1])]), rcond=None)[0]

    half = np.exp(design @ weights / 2)[:, None]
    unexplained = _excess(after / half - before * half, after, noise, antennas)
    # Small steps can add up, so a point's last visit is also held against its first.
    ends = [(stays[0], stays[-1]) for stays in by_point.values() if len(stays) > 2]
    changes = _excess(
        np.array([new.values - old.values for old, new in pairs + ends]),
        np.array([new.values for _, new in pairs + ends]),
        np.array([old.variance + new.variance for old, new in pairs + ends]),
        np.array([new.antenna for _, new in pairs + ends]),
    )
    # Drift too small to raise an alarm is still taken out, if the visits show it beyond doubt.
    explained = float(np.sum(np.abs(design @ weights * trust) ** 2))
    freedom = min(design.shape) * (2 if np.iscomplexobj(after) else 1)
    shown = changes > NOTICEABLE or explained > min(design.shape) + 6 * np.sqrt(freedom) / 2
    steps = design @ weights
    slow = bool(np.abs(steps.real).max() < _LARGEST_STEP)
    # No curve follows real drift exactly, so a little of a large one may stay unexplained.
    within = np.abs(steps[[old.epoch == new.epoch for old, new in pairs]]).max(initial=0.0)
    consistent = changes <= NOTICEABLE or (slow and unexplained <= NOTICEABLE + (0.07 * float(within)) ** 2)
    return Drift(changes <= NOTICEABLE, consistent, unexplained, terms, weights if shown else None)


def _when(visits: Sequence[Visit]) -> tuple[Floats, Indices]:
    return np.array([visit.time for visit in visits]), np.array([visit.epoch for visit in visits])


def _terms(olds: Sequence[Visit], news: Sequence[Visit]) -> _Terms:
    times, epochs = _when([*olds, *news])
    start, end = float(times.min()), float(times.max())
    spacing = max(_KNOT_SPACING, (end - start) / _MOST_KNOTS)
    knots = [start]
    for time in np.sort(_when(news)[0]):
        if time - knots[-1] >= spacing and end - time >= spacing / 2:
            knots.append(float(time))
    return _Terms(start, max(end - start, 1e-9), np.array(knots[1:]), np.unique(epochs)[1:])


def _phases(overlaps: Complexes, olds: Sequence[Visit], news: Sequence[Visit]) -> Floats:
    """A jump between epochs may be near half a turn, so the pairs across it are unwrapped together."""
    spans = np.array([(old.epoch, new.epoch) for old, new in zip(olds, news, strict=True)])
    phases = np.angle(overlaps)
    levels = {int(spans.min()): 0.0}
    for first, second in sorted({(int(a), int(b)) for a, b in spans if a != b}, key=lambda span: span[::-1]):
        across = (spans == (first, second)).all(axis=1)
        jump = levels.setdefault(second, levels.get(first, 0.0) + float(np.angle(overlaps[across].sum())))
        jump -= levels.get(first, 0.0)
        phases[across] = jump + np.angle(overlaps[across] * np.exp(-1j * jump))
    return np.asarray(phases)


def _excess(differences: Values, values: Values, noise: Floats, antennas: Indices) -> float:
    """The largest share of the power by which two visits differ, where noise cannot be the cause."""
    size = differences.shape[1]
    squares, powers = np.sum(np.abs(differences) ** 2, axis=1), np.sum(np.abs(values) ** 2, axis=1)
    parts = 2 if np.iscomplexobj(values) else 1
    worst = 0.0
    for square, expected, antenna in zip(squares, noise * size, antennas, strict=True):
        if beyond_chance(square, size * parts, expected):
            # Against the antenna's usual power, since the least change is a large share of a null.
            worst = max(worst, (square - expected) / max(float(powers[antennas == antenna].mean()), 1e-300))
    return float(worst)
