"""What passes through the emulated room and leaves it as it was: people, and other people's radios."""

import math

import numpy as np

from mamove.channel import Complexes, Floats
from mamove.config.sim import SimConfig
from mamove.drivers.sim.room import DelayedWaves, RoomField

_WAVES = 12
_TONES = 16
"""Each wave's amplitude is a sum of so many slowly turning phasors, which makes it very nearly Gaussian."""

_WALK_TIME = 3.0
_SHADOW_DB = -10.0
_REFLECTION_DB = -15.0
_DOPPLER = (5.0, 25.0)
_BURST_REACH = 10e6


class People:
    """What people add to the field towards one receiver. It follows from the time alone, not from what was read."""

    def __init__(self, sim: SimConfig, receiver: int) -> None:
        rng = np.random.default_rng([sim.seed, 1_002, receiver, sim.noise_seed])
        self._sim = sim
        self._waves = DelayedWaves.draw(rng, _WAVES)
        # A Gaussian spectrum of this width has the autocorrelation exp(-(t / people_time)^2).
        self._rates = rng.normal(scale=math.sqrt(2) / sim.people_time, size=(_WAVES, _TONES))
        self._phases = rng.uniform(0, 2 * np.pi, size=(_WAVES, _TONES))
        self._walks = [(start, DelayedWaves.draw(rng, 1), rng.uniform(*_DOPPLER)) for start in sim.walks]

    def field(self, room: RoomField, positions: Floats, frequencies: Floats, times: Floats) -> Complexes:
        """At each position, for its own frequency and time. The times are those of one sweep."""
        sim = self._sim
        added = np.zeros(len(positions), dtype=complex)
        if sim.people is not None:
            amplitudes = np.exp(1j * (self._rates * times.mean() + self._phases)).sum(axis=1)
            scale = 10 ** ((sim.level + sim.people) / 20) / math.sqrt(_WAVES * _TONES)
            added += self._waves.at(positions, frequencies) @ amplitudes * scale
        for start, reflection, doppler in self._walks:
            if times.max() > start and times.min() < start + _WALK_TIME:
                nearness = np.sin(np.pi * np.clip((times - start) / _WALK_TIME, 0, 1)) ** 2
                added += room.strongest(positions, frequencies) * (10 ** (nearness * _SHADOW_DB / 20) - 1)
                turning = nearness * np.exp(2j * np.pi * doppler * (times - start))
                added += (
                    reflection.at(positions, frequencies)[:, 0] * turning * 10 ** ((sim.level + _REFLECTION_DB) / 20)
                )
        return added


class Bursts:
    """Wi-Fi packets, each of which spoils the part of one sweep that lies near the rig's frequency."""

    def __init__(self, sim: SimConfig, frequency: float) -> None:
        self._rng = np.random.default_rng([sim.seed, 1_003, sim.noise_seed])
        self._sim, self._frequency = sim, frequency
        self._sweep = -math.inf
        self._is_hit = False
        self.times: list[float] = []
        """When each sweep that was hit began."""

    def noise(self, frequencies: Floats, start: float) -> Complexes:
        """For the sweep that began at `start`. A burst hits every receiver in that sweep."""
        # A radio takes one reading in several blocks, which share their fate.
        if abs(start - self._sweep) > 0.99 * self._sim.reading_time:
            self._sweep, self._is_hit = start, self._rng.random() < self._sim.bursts
            if self._is_hit:
                self.times.append(start)
        if not self._is_hit:
            return np.zeros(len(frequencies), dtype=complex)
        parts = self._rng.normal(scale=10 ** (self._sim.level / 20) / math.sqrt(2), size=(2, len(frequencies)))
        return np.asarray((parts[0] + 1j * parts[1]) * (np.abs(frequencies - self._frequency) <= _BURST_REACH))
