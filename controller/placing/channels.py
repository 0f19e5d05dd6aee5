"""Some antennas' channels with their errors, whether measured or expected, and what a map leads one to expect."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mamove.calibration import Paths
from mamove.channel import ChannelMap, Complexes, Floats, Indices, nearest_frequency, power_of
from mamove.controller.runs.plan import Stop, point_of
from mamove.controller.runs.run import Run
from mamove.optimizer.matrix import has_phase, matrix_at, variances_at


@dataclass(frozen=True, eq=False)
class Channels:
    h: Complexes
    """Shape (F, K, N), for frequencies, receivers and antennas. A power is held as an amplitude of phase zero."""
    variances: Floats
    """E|error|^2 of each entry."""
    has_phase: bool
    """Whether the antennas' phases, relative to each other, are known."""

    @classmethod
    def joined(cls, parts: Sequence["Channels"]) -> "Channels":
        return cls(
            np.concatenate([part.h for part in parts], axis=-1),
            np.concatenate([part.variances for part in parts], axis=-1),
            all(part.has_phase for part in parts),
        )

    def only(self, antennas: Indices) -> "Channels":
        return replace(self, h=self.h[..., antennas], variances=self.variances[..., antennas])

    @property
    def gains(self) -> Floats:
        return gains_of(self.h)

    @property
    def gain_errors(self) -> Floats:
        spread = self.variances * (2 * power_of(self.h) + self.variances)
        return np.asarray(np.sqrt(spread.sum(axis=(0, 1))) / len(self.h))


def gains_of(h: Complexes) -> Floats:
    """Each antenna's gain, for shape (..., F, K, N): the mean over frequencies of the sum over receivers."""
    return np.asarray(power_of(h).sum(axis=-2).mean(axis=-2))


Forecast = Callable[[Stop], Channels]
"""What a stop's antennas should read there, cables included."""


def map_forecast(run: Run, channel: ChannelMap) -> Forecast:
    """For stops on the map's own points."""
    points = channel.positions.reshape(len(channel.positions), -1)
    cables = run.calibration.cables(len(run.manifest["wiring"]["antennas"]))
    phase_known = has_phase(channel) and (len(cables) == 1 or _cables_phases_known(run, channel))

    def forecast(stop: Stop) -> Channels:
        antennas = list(stop.antennas)
        places = np.array([point_of(stop.layout, antenna, channel.is_plane) for antenna in antennas])
        indices = np.linalg.norm(points - places[:, None], axis=2).argmin(axis=1)
        gains = channel.gains[indices] * power_of(cables[antennas])
        h = matrix_at(channel, indices, gains) * np.exp(1j * np.angle(cables[antennas]))
        variances = variances_at(channel, indices, gains)
        return Channels(h, np.zeros(h.shape) if variances is None else variances, phase_known)

    return forecast


def _cables_phases_known(run: Run, channel: ChannelMap) -> bool:
    """`calibrate paths` measures them at the rig's frequency alone."""
    assert channel.traces
    paths, own = run.calibration.get(Paths), nearest_frequency(run.frequencies, run.manifest["frequency_hz"])
    return bool(paths and paths.phase_deg and np.all(channel.traces.frequencies == run.frequencies[own]))
