"""The radio channel of the emulated lab."""

from dataclasses import dataclass

import numpy as np

from mamove.channel import Complexes, Floats
from mamove.config.rig import RigConfig
from mamove.config.sim import SimConfig
from mamove.model import Multipath
from mamove.units import SPEED_OF_LIGHT

_LONGEST_DELAY = 20e-9
_PAPERS_FREQUENCY = 5e9
"""Where the delays add no phase. Fixed, so that a retuned rig is still in the same room."""
_ROUGH_PATHS = 40


@dataclass(frozen=True, eq=False)
class DelayedWaves:
    """Plane waves, with a delay on each so that their sum also varies with frequency."""

    paths: Multipath
    delays: Floats

    @classmethod
    def draw(cls, rng: np.random.Generator, count: int) -> "DelayedWaves":
        return cls(Multipath.draw(rng, count), rng.uniform(0, _LONGEST_DELAY, count))

    def at(self, positions: Floats, frequencies: Floats) -> Complexes:
        """Each wave, of unit amplitude, at each position for its own frequency: (M, P)."""
        column = frequencies[:, None]
        cycles = self.paths.advance(positions) * column / SPEED_OF_LIGHT - (column - _PAPERS_FREQUENCY) * self.delays
        return np.asarray(np.exp(2j * np.pi * cycles))


class RoomField:
    """The paper's channel towards one receiver."""

    def __init__(self, config: RigConfig, sim: SimConfig, receiver: int, epoch: int = 0) -> None:
        rng = np.random.default_rng([sim.seed, receiver, epoch])
        paths = Multipath.draw(rng, sim.paths)
        amplitudes, directions = paths.amplitudes / np.linalg.norm(paths.amplitudes), paths.directions
        if sim.roughness is not None:
            rough = Multipath.draw(rng, _ROUGH_PATHS)
            amplitudes = np.concatenate([amplitudes, rough.amplitudes * 10 ** (sim.roughness / 20)])
            directions = np.concatenate([directions, rough.directions * 3.5])
        self.waves = DelayedWaves(Multipath(amplitudes, directions), rng.uniform(0, _LONGEST_DELAY, len(amplitudes)))
        self._sim = sim
        self._middle = (config.rail.start + config.rail.stop) / 2

    def response(self, positions: Floats, frequencies: Floats) -> Complexes:
        """At each position, (M,) or (M, 2), for its own frequency, (M,) or (1,)."""
        sim = self._sim
        if sim.through:
            return np.ones(len(positions), dtype=complex)
        field = self.waves.at(positions, frequencies) @ self.waves.paths.amplitudes
        if sim.source_distance:
            offsets = positions.reshape(len(positions), -1) - self._middle
            reach = np.sqrt((offsets**2).sum(axis=1) + sim.source_distance**2)
            spherical = sim.source_distance / reach * np.exp(-2j * np.pi * reach * frequencies / SPEED_OF_LIGHT)
            field = (field + spherical) / np.sqrt(2)
        return np.asarray(field * 10 ** (sim.level / 20))

    def strongest(self, positions: Floats, frequencies: Floats) -> Complexes:
        """The strongest plane wave's part of `response`."""
        amplitudes = self.waves.paths.amplitudes
        path = np.abs(amplitudes).argmax()
        scale = 10 ** (self._sim.level / 20) / (np.sqrt(2) if self._sim.source_distance else 1)
        return np.asarray(self.waves.at(positions, frequencies)[:, path] * amplitudes[path] * scale)
