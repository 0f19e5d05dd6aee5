"""The noise of a reading, and the readings of a stay that noise cannot explain."""

import functools
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mamove.channel import Floats, Indices, Values, nearest_frequency
from mamove.controller.runs.history import Record
from mamove.optimizer.chance import chance_limit, tame_mean

NEIGHBOURS = 0.021
"""Frequencies within this share of each other drift together, and are watched together."""
NOTICEABLE = 1.5e-3
"""A share of the mean signal's power. It is 0.3 dB or 2 degrees, or a shift of about 1/100 wavelength."""

_MOST_STAYS = 500
_MOMENT = 0.2
"""Seconds in which people who stand about change nothing, and someone who walks by does."""


def neighbours(frequencies: Floats, frequency: float) -> Indices:
    centre = frequencies[nearest_frequency(frequencies, frequency)]
    return np.flatnonzero(np.abs(frequencies - centre) <= NEIGHBOURS * centre)


def root(values: Values, floor: float = 0.0) -> Values:
    """Amplitudes. The root of a power, with its floor put back, has a noise that hardly depends on the signal."""
    return values if values.dtype.kind == "c" else np.sqrt(np.abs(values + floor))


def amplitudes(records: Sequence[Record], floor: float = 0.0) -> Values:
    """Shape (readings, receivers, frequencies)."""
    return root(np.array([record.values for record in records]), floor)


def noise_of(groups: Iterable[Sequence[Record]], floor: float = 0.0) -> Floats | None:
    """The variance of one reading's amplitude, for each receiver and frequency. None without repeated readings.

    Differences between successive readings leave out drift and the room, and the wild ones leave out bursts.
    """
    repeated = itertools.islice((group for group in groups if len(group) > 1), _MOST_STAYS)
    steps = [np.diff(amplitudes(group, floor), axis=0) for group in repeated]
    if not steps:
        return None
    return tame_mean(np.abs(np.concatenate(steps)) ** 2 / 2, 2 if np.iscomplexobj(steps[0]) else 1)


@dataclass(frozen=True, eq=False)
class Yardstick:
    """How far apart two readings of one stay may lie, at the frequencies that are watched."""

    columns: Indices
    noise: float
    """The variance of one amplitude."""
    freedom: float
    """Of that estimate."""
    signal: float
    """The mean power of an amplitude."""
    parts: int
    """The real numbers in an amplitude: 2 with phase, else 1."""
    size: int
    """The amplitudes in a reading."""
    floor: float

    @classmethod
    def of(cls, groups: Sequence[Sequence[Record]], columns: Indices, floor: float) -> "Yardstick":
        """From these stays. Without repeated readings the noise is unknown, and is given as 0."""
        groups = groups[:: len(groups) // _MOST_STAYS + 1]
        firsts = amplitudes([group[0] for group in groups])[:, :, columns]
        noise, parts = noise_of(groups, floor), 2 if np.iscomplexobj(firsts) else 1
        # Successive differences share a reading, which leaves two thirds of their degrees of freedom.
        freedom = sum(len(group) - 1 for group in groups) * firsts[0].size * parts / 1.5
        variance = 0.0 if noise is None else float(noise[:, columns].mean())
        return cls(columns, variance, freedom, float(np.mean(np.abs(firsts) ** 2)), parts, firsts[0].size, floor)

    def spoilt(self, stay: Sequence[Record], false_alarms: float) -> list[Record]:
        """A burst makes a reading differ from those next to it. Someone walking by makes the whole stay move."""
        if len(stay) < 2:
            return []
        values = amplitudes(stay, self.floor)[:, :, self.columns].reshape(len(stay), -1)
        jumps = self._apart(values[1:] - values[:-1], false_alarms).tolist()
        if jumps == [False]:
            return []
        sound = [n for n in range(len(stay)) if not all(jumps[max(n - 1, 0) : n + 1])]
        if 2 * len(sound) <= len(stay):
            return list(stay)
        first, last = sound[0], sound[-1]
        is_brief = last - first > 1 and stay[last].started - stay[first].started < _MOMENT
        if is_brief and self._apart(values[[last]] - values[[first]], false_alarms)[0]:
            return list(stay)
        kept = set(sound)
        return [record for n, record in enumerate(stay) if n not in kept]

    def _apart(self, differences: Values, false_alarms: float) -> NDArray[np.bool_]:
        """A burst may hit one frequency only, and a person changes all of them a little."""
        squares = np.abs(differences) ** 2
        one, mean = _limits(self, false_alarms)
        return np.asarray((squares.max(axis=1) > one) | (squares.sum(axis=1) > mean * self.size))


@functools.lru_cache(maxsize=4)
def _limits(yardstick: Yardstick, false_alarms: float) -> tuple[float, float]:
    """For the squared difference of one value, and for its mean over a reading."""
    one = chance_limit(yardstick.parts, false_alarms / yardstick.size, yardstick.freedom)
    mean = chance_limit(yardstick.parts * yardstick.size, false_alarms, yardstick.freedom)
    least = NOTICEABLE * yardstick.signal
    return max(2 * yardstick.noise * float(one), least), max(2 * yardstick.noise * float(mean), least)
