"""What every emulated radio has between its connectors and its samples."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mamove.config.radio import DEFAULT_DURATION, RadioConfig
from mamove.drivers.sim.world import World
from mamove.errors import InputError

SOURCE_LEVEL = 0.1
"""The share of full scale that the source fills through a plain cable, at 0 dB of receive gain."""

_NOMINAL_DRIVE = 0.5
_AGC_LEVEL = 0.25
_SPUR_OFFSET = 50e3
_STOCK, _RUN = 500_000, 500


@dataclass(frozen=True)
class Model:
    name: str
    channels: int
    frequencies: tuple[float, float]
    rx_gains: tuple[float, float]
    tx_gains: tuple[float, float]
    nominal_tx_gain: float
    """At this gain a half-scale tone is as strong as the outside source, and a reading has the bench's SNR."""


def choose(world: World, models: Sequence[str]) -> str:
    """The model that `[sim.radio]` asks for, or else the first."""
    model = world.sim.radio.model or models[0]
    if model not in models:
        driver = world.config.instrument.driver
        raise InputError(f'sim.radio.model "{model}" is not for driver "{driver}". Choose from: {", ".join(models)}.')
    return model


class Frontend:
    """The radio's state, which outlasts a program's hold on it. Samples are numbered from the bench's time zero.

    The rig file says how it is cabled: the reference hears the source directly, and the source is the radio's own
    transmitter if the rig names one.
    """

    def __init__(self, world: World, model: Model) -> None:
        assert isinstance(world.config.instrument, RadioConfig)
        self.world, self.model, self.traits = world, model, world.sim.radio
        self._wiring = world.config.instrument
        self.rate = 30.72e6
        self.centres = {"RX": 2.4e9, "TX": 2.45e9}
        self.gains = {"RX": [model.rx_gains[1]] * model.channels, "TX": [model.tx_gains[1] - 10] * model.channels}
        self.automatic = [True] * model.channels
        self.sent: Callable[[int, int, int], Any] = lambda channel, first, count: np.zeros(count, np.complex64)
        """What a transmitter's converter was given, for `count` samples from `first`."""
        self.openings = self.tunings = 0
        self._turn = 1 + 0j
        self._opened_at = 0.0
        self._stock = world.rng.standard_normal(2 * _STOCK, dtype=np.float32).view(np.complex64)

    @property
    def now(self) -> int:
        return math.floor(self.world.scheduler.now * self.rate + 1e-6)

    def wait_for(self, sample: int) -> None:
        self.world.scheduler.run_until(sample / self.rate)

    def open(self) -> bool:
        """False while it is unplugged."""
        now, pulled = self.world.scheduler.now, self.traits.unplug_at
        if pulled is not None and pulled <= now < pulled + self.traits.unplug_for:
            return False
        if self.openings and self.traits.phase_jumps:
            self._turn *= 1j ** int(self.world.rng.integers(1, 4))
        self.openings += 1
        self._opened_at = now
        return True

    @property
    def is_lost(self) -> bool:
        """It has been unplugged since it was opened. Plugging it in again does not mend the old handle."""
        pulled = self.traits.unplug_at
        return pulled is not None and self._opened_at < pulled <= self.world.scheduler.now

    def tune(self, direction: str, frequency: float) -> None:
        self.tunings += 1
        if not self.traits.mistunes:
            self.centres[direction] = frequency

    def receive(self, channels: Sequence[int], first: int, count: int) -> Any:
        """Shape (channels, count), with full scale 1. They must lie in the past."""
        world, traits = self.world, self.traits
        times = (first + np.arange(count)) / self.rate
        source = self._source(first, times) * np.float32(SOURCE_LEVEL)
        # Averaging over a default reading leaves the noise of one reading on the bench.
        deviation = SOURCE_LEVEL * math.sqrt(world.noise_power * self.rate * DEFAULT_DURATION / 2)
        samples = np.array([self._noise(count) for _ in channels]) * np.float32(deviation)
        for row, channel in zip(samples, channels, strict=True):
            row += source * self._path(channel, times[0], times[0] + count / self.rate)
            if self.automatic[channel]:
                row *= _AGC_LEVEL / max(float(np.std(row)), 1e-12)
            else:
                row *= 10 ** (self.gains["RX"][channel] / 20)
        samples += 10 ** (traits.dc_offset / 20) * (0.8 + 0.6j)
        if traits.spur is not None:
            samples += 10 ** (traits.spur / 20) * self._line(world.config.frequency + _SPUR_OFFSET, times)
        parts = samples.view(np.float32)
        np.clip(parts, -1, 1, out=parts)
        return samples

    def _noise(self, count: int) -> Any:
        """Drawing every sample afresh would be most of a scan's cost, so short runs are cut from one long one."""
        starts = self.world.rng.integers(len(self._stock) - _RUN, size=math.ceil(count / _RUN))
        return np.concatenate([self._stock[start : start + _RUN] for start in starts])[:count]

    def _path(self, channel: int, start: float, end: float) -> complex:
        turn = self._turn if channel else 1
        if f"RX{channel}" == self._wiring.reference:
            return turn
        return complex(self.world.field(f"RX{channel}", np.array([self.world.config.frequency]), start, end)[0]) * turn

    def _source(self, first: int, times: Any) -> Any:
        traits = self.traits
        if self._wiring.transmit:
            channel = int(self._wiring.transmit[2:])
            gain = 10 ** ((self.gains["TX"][channel] - self.model.nominal_tx_gain) / 20) / _NOMINAL_DRIVE
            sent = self.sent(channel, first, len(times)) * np.float32(gain)
            return sent if self.centres["TX"] == self.centres["RX"] else sent * self._line(self.centres["TX"], times)
        tone = self._line(self.world.config.frequency + traits.frequency_error, times, traits.frequency_drift)
        return tone if traits.source_off_at is None else tone * (times < traits.source_off_at)

    def _line(self, frequency: float, times: Any, drift: float = 0.0) -> Any:
        offset = frequency - self.centres["RX"]
        if abs(offset + drift * times[0]) > self.rate / 2:
            return np.zeros(len(times), np.complex64)
        cycles = (offset + drift * times / 2) * times
        angles = (2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32)
        return np.cos(angles) + 1j * np.sin(angles)
