"""The readings for `paths`: all carriages go up the rail and back, with other gaps between them each time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mamove.calibration.probe import MARGIN, Probe, reading_noise
from mamove.channel import Floats, Indices, Values

Stop = Mapping[int, float]

_READINGS = 8
_BURST = 25.0
"""A reading that is off its fellows by so many noise powers was hit by something. Noise does that once in 10^6."""


def lap(route: Sequence[Stop], wavelength: float, rng: np.random.Generator) -> list[Stop]:
    """Up the route by every other stop, and back by the rest, which cancels drift.

    At fixed gaps, what an antenna picks up from its neighbours would pass for its cable. So each carriage starts a
    little after the one above it. Gaps only ever widen by that, so the stops are as safe as the route's own.
    """
    axes = sorted(route[0])
    first, last = (np.array([stop[axis] for axis in axes]) for stop in (route[1], route[-1]))
    longest_lag = min(wavelength / float(np.max(last - first)), 0.5) if len(axes) > 1 else 0.0
    stops: list[Stop] = []
    steps = np.linspace(0, 1, len(route) - 1)
    for times in steps[::2], steps[1::2][::-1]:
        lags = np.sort(rng.uniform(0, longest_lag, len(axes)))[::-1]
        lags -= lags[-1]
        for time in times:
            done = np.clip(time * (1 + lags[0]) - lags, 0, 1)
            stops.append(dict(zip(axes, np.minimum(first + done * (last - first), last).tolist(), strict=True)))
    return stops


@dataclass
class Visits:
    """The mean of each antenna's readings at each stop, with where every carriage stood."""

    probe: Probe
    asked: list[Stop] = field(default_factory=list)
    homed_at: int = 0
    """How many stops came before the last homing."""
    _layouts: list[Sequence[float]] = field(default_factory=list)
    _taken: list[tuple[int, int, float, Values]] = field(default_factory=list)

    def visit(self, stop: Stop) -> None:
        """Always arriving from below cancels backlash."""
        probe = self.probe
        last = self.asked[-1] if len(self.asked) > self.homed_at else {}
        if not all(x >= last.get(axis, np.inf) for axis, x in stop.items()):
            probe.move({axis: max(x - MARGIN / 2, probe.reach[axis][0]) for axis, x in stop.items()}, settle=False)
        self._layouts.append(probe.move(stop))
        for antenna in stop:
            times, values = probe.sample(antenna, _READINGS)
            self._taken.append((len(self.asked), antenna, float(times.mean()), values))
        self.asked.append(stop)

    def home(self) -> None:
        """If the rig can, and may."""
        if self.probe.home_again():
            self.homed_at = len(self.asked)

    def repeats(self) -> list[tuple[int, int]]:
        """The number of each stop that had been visited before, after that of its first visit."""
        return [(first, n) for n, stop in enumerate(self.asked) if (first := self.asked.index(stop)) < n]

    def summary(self) -> "Means":
        stops, antennas, times, raw = (np.array(column) for column in zip(*self._taken, strict=True))
        has_phase = np.iscomplexobj(raw)
        noise = float(np.median([reading_noise(values) for values in raw]))
        sizes = raw if has_phase else np.sqrt(np.abs(raw))
        middles = np.median(sizes.real, axis=1) + 1j * np.median(sizes.imag, axis=1)
        misses = np.abs(sizes - middles[:, None]) ** 2
        # Where most readings are far from their middle, the room moved: all are kept, and count for less.
        sound = misses <= _BURST * np.maximum(noise, np.median(misses, axis=1, keepdims=True))
        own = np.array([reading_noise(values[kept]) for values, kept in zip(raw, sound, strict=True)])
        usual = float(own[own <= 5 * noise].mean())
        counts = sound.sum(axis=1)
        values, variances = (raw * sound).sum(axis=1) / counts, np.where(own <= 5 * noise, usual / counts, own)
        variances = variances if has_phase else 2 * variances * (np.abs(values) + usual)
        elapsed = (times - times.min()) / max(np.ptp(times), 1e-9) - 0.5
        return Means(np.array(self._layouts), stops, antennas, values, variances, elapsed[:, None] ** [1, 2])


@dataclass(frozen=True, eq=False)
class Means:
    """As `mamove.optimizer.coupled.fit.Readings`, but the values may be powers."""

    layouts: Floats
    stops: Indices
    antennas: Indices
    values: Values
    variances: Floats
    drift: Floats

    @property
    def positions(self) -> Floats:
        return np.asarray(self.layouts[self.stops, self.antennas])

    @property
    def has_phase(self) -> bool:
        return bool(np.iscomplexobj(self.values))
