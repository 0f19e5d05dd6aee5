"""Which slips the revisited points would have shown, and so which readings they vouch for."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mamove.channel import Floats, Values, power_of
from mamove.controller.runs.assessment.comparison import Comparison
from mamove.controller.runs.assessment.samples import MapSamples
from mamove.controller.runs.assessment.shifts import Shifts
from mamove.controller.runs.history import MAP_ROLES, History
from mamove.controller.runs.noise import root
from mamove.optimizer.field import shifted

HARMFUL = 1 / 25
"""Wavelengths. A slip of this size puts about 0.8 dB RMS on a map, so a scan goes out of its way to see it."""

_HARMLESS_DB = 0.15
"""What such a slip may put on the map's above-average points, RMS, if it goes unseen."""
_SIZES = np.geomspace(1 / 80, 1 / 2, 24)
"""The slips that are tried, in wavelengths. A smaller one may be noticed, but passes for the rig's repeatability."""
_TURNS_BACK = 1 / 14
"""Beyond this many wavelengths a field may come back to its value by chance, which no choice of points prevents."""
_FLATTER = 1.5
"""Points count as flat spots if an average field would show a slip that is so many times smaller than a harmful one."""
_NEARBY = 1.5
_MOST_NEARBY, _MOST_TRIED = 60, 24


@dataclass(frozen=True)
class Stretch:
    """A time in which one antenna may have slipped, with readings of the map that this would have spoilt."""

    antenna: int
    after: int
    """The `n` of the stay that it follows."""
    until: int | None
    """The homing that ended its spell, if any has."""
    smallest_slip: float
    """In wavelengths. Infinite if no revisited point would show any."""
    is_watched: bool
    """Some point was read both with such a slip and without it, and some point both before and after this time."""
    hidden_db: float
    """The error that a harmful slip would put on the map, if it would pass unseen only because those points lie on
    flat spots of the field. Otherwise 0."""
    shift: float
    """In metres, if those points show one beyond chance in a room that moves. Otherwise 0."""

    @property
    def is_blind(self) -> bool:
        return self.hidden_db > _HARMLESS_DB


def stretches(history: History, comparison: Comparison, samples: MapSamples, wavelength: float) -> list[Stretch]:
    """A slip before the first reading is not among them: only homing again can show that one."""
    watch = _Watch(history, comparison, samples, wavelength)
    return [watch.over(*time) for time in watch.times()]


class _Watch:
    """The points that were read twice, and what they would make of a slip at each time."""

    def __init__(self, history: History, comparison: Comparison, samples: MapSamples, wavelength: float) -> None:
        self._history, self._comparison, self._samples, self._wavelength = history, comparison, samples, wavelength
        self._real, self._usual, slopes = _changes(comparison, samples, wavelength)
        self._shifts = Shifts.of(comparison, samples, slopes) if comparison.room.share and slopes else None
        self._revisited = {(visit.antenna, visit.n) for pair in comparison.pairs for visit in pair}
        stays = [group[0] for group in samples.records]
        self._visits = np.array([stay.visit for stay in stays])
        self._is_mapped = np.array([stay.role in MAP_ROLES for stay in stays])
        # A point that was itself read again is right if it read the same, wherever the carriage was.
        self._is_exposed = self._is_mapped & np.array([(s.antenna, s.visit) not in self._revisited for s in stays])

    def times(self) -> Iterator[tuple[int, int, int]]:
        """Each stretch's antenna, the stay that it follows, and that antenna's last stay for the map in that spell."""
        history = self._history
        firsts: dict[int, int] = {}
        lasts: dict[tuple[int, int], int] = {}
        for record in history.good:
            firsts.setdefault(record.antenna, record.visit)
            if record.role in MAP_ROLES:
                lasts[record.antenna, history.spell(record.n)] = record.visit
        for (antenna, spell), last in lasts.items():
            began = max(firsts[antenna], history.homings[spell - 1] if spell else 0)
            starts = {began, *(n for other, n in self._revisited if other == antenna and n > began)}
            yield from ((antenna, after, last) for after in sorted(starts) if after < last)

    def over(self, antenna: int, after: int, last: int) -> Stretch:
        comparison, later_homings = self._comparison, self._history.homings[self._history.spell(last) :]
        chosen = comparison.pulled_apart(antenna, after + 1)
        smallest, typical = (
            _smallest([comparison.would_show(chosen, way) for way in ways]) for ways in (self._real, self._usual)
        )
        is_flat = smallest > HARMFUL >= _FLATTER * typical
        smallest_shift, shift = self._shift(antenna, after)
        smallest = min(smallest, smallest_shift)
        return Stretch(
            antenna,
            after,
            until=later_homings[0] if later_homings else None,
            smallest_slip=smallest if smallest <= _SIZES[-1] else math.inf,
            is_watched=bool(chosen.any()) and comparison.spans(after),
            hidden_db=self._harm_between(antenna, after, last) if is_flat else 0.0,
            shift=shift,
        )

    def _shift(self, antenna: int, after: int) -> tuple[float, float]:
        """In a room that moves: the smallest shift that would show, in wavelengths, and the one that does."""
        if self._shifts is None:
            return math.inf, 0.0
        least = _SIZES[0] * self._wavelength
        axes = self._shifts.across(self._comparison.slip_signs(antenna, after + 1), len(self._revisited))
        shown = [axis.size for axis in axes if abs(axis.size) > max(axis.by_chance, least)]
        return max(least, *(axis.by_chance for axis in axes)) / self._wavelength, shown[0] if shown else 0.0

    def _harm_between(self, antenna: int, after: int, last: int) -> float:
        is_later = (self._samples.antennas == antenna) & (self._visits > after) & (self._visits <= last)
        return _harm(self._samples, self._is_mapped, self._is_exposed & is_later, self._wavelength)


def _harm(samples: MapSamples, is_mapped: Values, at_stake: Values, wavelength: float) -> float:
    """The error in dB RMS, over the map's above-average points, had the samples at stake slipped harmfully."""
    gains = power_of(samples.values[:, 0])
    is_strong = is_mapped & (gains >= gains[is_mapped].mean())
    rows = np.flatnonzero(is_strong & at_stake)
    squares = []
    for row in rows[:: len(rows) // _MOST_TRIED + 1]:
        point = samples.positions[row]
        near = samples.near(samples.antennas[row], point, _NEARBY * wavelength, _MOST_NEARBY)
        shifts = _ways(len(point)) * HARMFUL * wavelength
        here, there, is_known = shifted(near.positions, near.values, near.variances, wavelength, point, shifts)
        ratios = np.maximum(power_of(there[:, 0]), 1e-300) / max(power_of(here)[0], 1e-300)
        squares.append(np.where(is_known, 10 * np.log10(ratios), 1.0) ** 2)
    return math.sqrt(np.mean(squares, axis=0).max() * len(rows) / is_strong.sum()) if squares else 0.0


def _ways(dimensions: int) -> Floats:
    """Up and down each axis."""
    return np.vstack([np.eye(dimensions), -np.eye(dimensions)])


def _smallest(shown: Sequence[Values]) -> float:
    """The size from which on a slip shows, whichever way it goes."""
    hidden = ~np.all(shown, axis=0)
    start = max(np.flatnonzero(hidden & (_SIZES <= _TURNS_BACK)), default=-1) + 1
    return float(min(_SIZES[start:][~hidden[start:]], default=math.inf))


def _changes(
    comparison: Comparison, samples: MapSamples, wavelength: float
) -> tuple[list[Floats], list[Floats], list[Values]]:
    """The mean square by which a slip changes each pair: an array of (pairs, sizes) for each way that it can go.

    First from the field as measured round each point, then for a field of average steepness. Last come the
    field's slopes at each pair's point.
    """
    pairs, yardstick = comparison.pairs, comparison.yardstick
    from scipy.special import j0

    average = yardstick.signal * yardstick.parts * (1 - j0(2 * np.pi * _SIZES))
    ways = _ways(samples.positions.shape[1])
    shifts = np.concatenate([np.outer(_SIZES * wavelength, way) for way in ways])
    # Where drift is taken out, so is some of any change that a common gain can mimic.
    drift = comparison.drift
    mimicked = 1 - (1 - drift.leverages) ** 2 if drift else np.zeros(len(pairs))
    known: dict[object, tuple[Floats, Floats, Values]] = {}
    rows, slopes = [], []
    for (visit, _), share in zip(pairs, mimicked, strict=True):
        key = (visit.antenna, visit.point)
        if key not in known:
            near = samples.near(visit.antenna, np.array(visit.point), _NEARBY * wavelength, _MOST_NEARBY)
            known[key] = _change_at(near, np.array(visit.point), shifts, wavelength, yardstick.floor)
        whole, common, steps = known[key]
        rows.append(whole - share * common)
        slopes.append(steps[:: len(_SIZES)][: len(ways) // 2] / (_SIZES[0] * wavelength))
    real = np.array(rows).reshape(len(pairs), len(ways), len(_SIZES))
    real = np.where(np.isnan(real), average, real)
    return list(real.transpose(1, 0, 2)), [np.tile(average, (len(pairs), 1))], slopes


def _change_at(
    near: MapSamples, point: Floats, shifts: Floats, wavelength: float, floor: float
) -> tuple[Floats, Floats, Values]:
    """For each shift: the mean square change, or NaN if it is unknown; the part that is a common gain; the change."""
    here, there, is_known = shifted(near.positions, near.values, near.variances, wavelength, point, shifts)
    here, there = root(here, floor), root(there, floor)
    whole = np.mean(np.abs(there - here) ** 2, axis=1)
    common = np.abs((there - here) @ here.conj()) ** 2 / max(np.vdot(here, here).real * len(here), 1e-300)
    return np.where(is_known, whole, np.nan), common, there - here
