"""How much the room moves. It is measured standing still, where lost steps can have no part in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mamove.calibration.drift import Visit
from mamove.channel import Floats, Values
from mamove.controller.runs.noise import Yardstick
from mamove.optimizer.chance import chance_limit
from mamove.units import decibels

RESTLESS_DB = -13.0
"""Beyond this, the room's movement and not the room chooses the positions."""

_LEAST_MEMORY = 6.0
"""Seconds. People who stand about change the channel within 1 to 5 s."""
_FREEDOM = 10.0
"""Enough to know the movement within about 2 dB. A verdict that is in the balance takes three times as much."""
_LONGEST_LISTEN = 120.0
_MOST_VALUES = 64


@dataclass(frozen=True)
class Room:
    """The part of the channel that comes and goes."""

    share: float = 0.0
    """Its variance over the mean signal's power. 0 if none was seen."""
    signal: float = 0.0
    correlation_time: float = _LEAST_MEMORY
    freedom: float = 0.0
    """The degrees of freedom of `share`."""
    patterns: float = 1.0
    """In how many independent ways it changes one antenna's sweep."""
    listened: float = 0.0
    """Seconds."""

    @property
    def variance(self) -> float:
        """Of a complex amplitude, on the instrument's scale. The root of a power shows half of it."""
        return self.share * self.signal

    @property
    def level_db(self) -> float | None:
        return decibels(self.share) if self.share else None

    @property
    def memory(self) -> float:
        """Visits that lie this many seconds apart see the room independently."""
        return max(_LEAST_MEMORY, 1.2 * self.correlation_time) if self.listened else _LEAST_MEMORY

    @property
    def is_restless(self) -> bool:
        return self.share > 10 ** (RESTLESS_DB / 10)

    def is_measured(self, closely: bool) -> bool:
        """Whether it has been listened to for long enough. It is held to `closely` near the restless limit anyway."""
        closely = closely or self.share > 10 ** ((RESTLESS_DB - 4) / 10)
        is_known = self.freedom >= _FREEDOM * (3 if closely else 1) and self.listened >= 2.3 * self.memory
        return is_known or self.listened >= _LONGEST_LISTEN

    def pooled(self, share: float, freedom: float) -> "Room":
        """With another estimate of `share`."""
        total = self.freedom + freedom
        return replace(self, share=max(self.share * self.freedom + share * freedom, 0.0) / total, freedom=total)


def measure_room(visits: Sequence[Visit], yardstick: Yardstick) -> Room:
    """From visits made one after another without moving."""
    times, values = _longest_sitting(visits)
    length = float(np.ptp(times)) if len(times) else 0.0
    if length < 1.5 * _LEAST_MEMORY or not yardstick.signal > 0:
        return Room(signal=yardstick.signal, listened=length)
    values = _without_drift(times, values, yardstick.signal)
    noise = float(np.mean([visit.variance for visit in visits]))
    early, late = np.triu_indices(len(times), 1)
    lags, differences = times[late] - times[early], (values[late] - values[early]) / math.sqrt(2)
    variances = np.mean(np.abs(differences) ** 2, axis=1) - noise

    is_long = lags >= min(_LEAST_MEMORY, length / 2)
    if variances[is_long].mean() + noise < noise * chance_limit(yardstick.parts * values.size / 2, 0.01):
        freedom = yardstick.parts * min(values.shape[1], 4) * length / _LEAST_MEMORY
        return Room(0.0, yardstick.signal, 0.0, freedom, 1.0, length)
    # A Gaussian spectrum leaves a correlation of exp(-(lag / time)^2), and the shortest lag shows that best.
    is_short = late == early + 1
    decorrelated = np.clip(variances[is_short].mean() / variances[is_long].mean(), 0.01, 0.95)
    time = float(lags[is_short].mean() / np.sqrt(-np.log1p(-decorrelated)))
    room = Room(signal=yardstick.signal, correlation_time=time, listened=length)

    is_independent = lags >= min(room.memory, length / 2)
    variance = max(float(variances[is_independent].mean()), 0.0) * 2 / yardstick.parts
    freedom = yardstick.parts * _patterns(differences[is_independent], noise) * length / room.memory
    patterns = _patterns(differences[is_independent, : yardstick.size], noise)
    return replace(room, share=variance / yardstick.signal, freedom=freedom, patterns=patterns)


def _longest_sitting(visits: Sequence[Visit]) -> tuple[Floats, Values]:
    """The times, and the values of all antennas side by side. A reconnection or a move ends a sitting."""
    moments: dict[int, list[Visit]] = {}
    for visit in visits:
        moments.setdefault(visit.n, []).append(visit)
    sittings: dict[object, list[list[Visit]]] = {}
    for moment in moments.values():
        moment.sort(key=lambda visit: visit.antenna)
        sittings.setdefault(tuple((v.antenna, v.point, v.epoch) for v in moment), []).append(moment)
    longest = max(sittings.values(), key=len, default=[])
    times = np.array([moment[0].time for moment in longest])
    return times, np.array([np.concatenate([visit.values for visit in moment]) for moment in longest])


def _without_drift(times: Floats, values: Values, signal: float) -> Values:
    """Takes out a steady change of the common gain, unless the antenna stands in a null and cannot show one."""
    mean, since = values.mean(axis=0), times - times.mean()
    if np.mean(np.abs(mean) ** 2) < 0.1 * signal:
        return values
    gains = values @ mean.conj() / np.vdot(mean, mean).real
    logs = np.log(np.abs(gains) + 1e-300) + (1j * np.unwrap(np.angle(gains)) if np.iscomplexobj(gains) else 0)
    return np.asarray(values * np.exp(-since * (since @ logs) / (since @ since))[:, None])


def _patterns(differences: Values, noise: float) -> float:
    """The effective rank of the room's covariance over these values. Few samples understate it, which is safe."""
    some = differences[:, :: differences.shape[1] // _MOST_VALUES + 1]
    strengths = np.maximum(np.linalg.eigvalsh(some.conj().T @ some / len(some)) - noise, 0)
    return max(float(strengths.sum() ** 2 / max((strengths**2).sum(), 1e-300)), 1.0)
