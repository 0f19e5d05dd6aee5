"""What a calibration procedure needs of a rig, and the measurements that the procedures share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from mamove.channel import Floats, Values
from mamove.config import RigConfig
from mamove.errors import MamoveError
from mamove.optimizer.chance import tame_mean

MISFIT = 0.02
"""The share of the readings that a fit may leave unexplained."""
MARGIN = 4e-3
"""Extra room between the carriages of a convoy, for the detours that take up their backlash."""


class CannotReveal(MamoveError):
    """The channel, or the instrument, does not show the quantity asked for."""


class Probe(Protocol):
    """Axes and antennas count from 0. On a rail they are the same; a plane has two axes and one antenna."""

    @property
    def config(self) -> RigConfig: ...

    @property
    def reach(self) -> Sequence[tuple[float, float]]: ...

    @property
    def pitch(self) -> float: ...

    @property
    def wavelength(self) -> float:
        """Of the sweep point that `sample` reads."""

    @property
    def settings(self) -> Mapping[str, Any]:
        """The instrument's, as read from it."""

    def move(self, targets: Mapping[int, float], settle: bool = True) -> Sequence[float]:
        """Other carriages make way. Returns every axis's position as read back."""

    def sample(self, antenna: int, count: int) -> tuple[Floats, Values]:
        """The times and values of fresh readings at the rig's frequency."""

    def home_again(self) -> bool:
        """False if the rig cannot, or may not."""

    def now(self) -> float: ...


@dataclass
class Samples:
    """The mean of the readings at each stop."""

    positions: list[float] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    values: list[complex] = field(default_factory=list)
    groups: list[int] = field(default_factory=list)
    _scatter: list[float] = field(default_factory=list)
    _counts: list[int] = field(default_factory=list)

    def take(self, probe: Probe, antenna: int, position: float, count: int, group: int = 0) -> None:
        times, values = probe.sample(antenna, count)
        self.positions.append(position)
        self.times.append(float(times.mean()))
        self.values.append(values.mean())
        self.groups.append(group)
        self._scatter.append(reading_noise(values))
        self._counts.append(count)

    def arrays(self) -> tuple[Floats, Values, Floats]:
        """Positions, values, and the variance of each value."""
        values = np.array(self.values)
        variances = self.noise / np.array(self._counts)
        return np.array(self.positions), values, variances if np.iscomplexobj(values) else 2 * values * variances

    @property
    def noise(self) -> float:
        return float(np.mean(self._scatter))

    def elapsed(self) -> Floats:
        """From -0.5 at the first stop to 0.5 at the last: the shape of a steady drift."""
        times = np.array(self.times)
        return np.asarray((times - times.min()) / max(np.ptp(times), 1e-9) - 0.5)


def reading_noise(values: Values) -> float:
    """The noise power of one reading. Successive differences leave drift out, and a burst is not counted."""
    if np.iscomplexobj(values):
        squares, freedom = np.abs(np.diff(values)) ** 2 / 2, 2
    else:
        # An amplitude shows only the half of the noise that is in phase with the signal.
        squares, freedom = np.diff(np.sqrt(np.abs(values))) ** 2, 1
    # Coarsely rounded readings mostly repeat, and then every change would pass for a burst.
    return float(tame_mean(squares, freedom)) or float(np.mean(squares))


def antenna_of(probe: Probe, axis: int) -> int:
    return 0 if probe.config.is_plane else axis


def tracks(probe: Probe, wavelengths: float, step: float, overshoot: float = 0.0) -> list[list[dict[int, float]]]:
    """Stops, `step` wavelengths apart, that take every axis up a stretch of at most `wavelengths`.

    Carriages on one rail go as a convoy where they can. `overshoot` is left free at both ends.
    """
    reach = [(low + overshoot, high - overshoot) for low, high in probe.reach]
    found = []
    least = probe.pitch + MARGIN
    # Antennas closer than their spacing couple, so the convoy closes up only if it must.
    for gap in (max(least, probe.config.rail.min_spacing), least) if len(probe.config.antennas) > 1 else ():
        room, spacing = MARGIN * np.arange(len(reach)), gap * np.arange(len(reach))
        starts = np.maximum.accumulate(np.array([low for low, _ in reach]) + room - spacing) + spacing
        length = float(np.min(np.array([high for _, high in reach]) - starts))
        if length >= gap + probe.wavelength:
            return [[dict(enumerate((starts + run).tolist())) for run in _steps(probe, length, wavelengths, step)]]
    for axis, (low, high) in enumerate(reach):
        if high - low < probe.wavelength / 2:
            raise CannotReveal(f"Axis {axis + 1} has under half a wavelength of travel, too little to calibrate on.")
        across = {1 - axis: sum(reach[1 - axis]) / 2} if probe.config.is_plane else {}
        found.append([{**across, axis: low + run} for run in _steps(probe, high - low, wavelengths, step)])
    return found


def moving_axes(track: Sequence[Mapping[int, float]]) -> list[int]:
    return [axis for axis in track[0] if track[0][axis] != track[-1][axis]]


def survey(probe: Probe, track: Sequence[Mapping[int, float]], count: int) -> dict[int, Samples]:
    """Read each moving axis's antenna at every stop of a track."""
    samples = {axis: Samples() for axis in moving_axes(track)}
    for stop in track:
        reached = probe.move(stop)
        for axis, each in samples.items():
            each.take(probe, antenna_of(probe, axis), reached[axis], count)
    return samples


def _steps(probe: Probe, length: float, wavelengths: float, step: float) -> list[float]:
    length = min(length, wavelengths * probe.wavelength)
    return [float(run) for run in np.linspace(0, length, int(np.ceil(length / (step * probe.wavelength))) + 1)]
