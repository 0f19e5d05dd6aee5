"""Stands in for pyadi-iio's `adi` module, with one ADALM-Pluto behind it."""

import errno
import os
import weakref
from collections import deque
from types import SimpleNamespace
from typing import Any

import numpy as np

from mamove.drivers.sim.radio.frontend import Frontend, Model, choose
from mamove.drivers.sim.world import SERIAL_NUMBER, World

_MODELS = {
    name: Model(f"Analog Devices PlutoSDR Rev.C (Z7010-{chip})", channels, frequencies, (-3, 71), (-89.75, 0), -20)
    for name, chip, channels, frequencies in (
        ("pluto", "AD9364", 1, (70e6, 6e9)),
        ("pluto-stock", "AD9363A", 1, (325e6, 3.8e9)),
        ("pluto-2r2t", "AD9361", 2, (70e6, 6e9)),
    )
}
_HIGH_BAND, _HIGH_BAND_GAINS = 4e9, (-10.0, 62.0)
_TUNING_STEP = 5
_QUEUED_BUFFERS = 4
_USB_RATE = 5e6
"""Samples a second, over all channels."""


def create(world: World, name: str) -> "Library":
    return Library(world)


def _error(number: int) -> OSError:
    return OSError(number, os.strerror(number))


def _rx_gains(radio: Frontend) -> tuple[float, float]:
    return _HIGH_BAND_GAINS if radio.centres["RX"] > _HIGH_BAND else radio.model.rx_gains


class Library:
    def __init__(self, world: World) -> None:
        radio = self.frontend = Frontend(world, _MODELS[choose(world, list(_MODELS))])
        self.settings: dict[str, Any] = {"loopback": 0, "rx_rf_bandwidth": 18_000_000, "tx_rf_bandwidth": 18_000_000}
        self.cycle: tuple[int, Any] | None = None
        """The channel, and the buffer that it repeats. Losing the host does not stop it."""
        self._holder: weakref.ref[Handle] | None = None
        radio.sent = self._sent

    @property
    def transmitting(self) -> bool:
        return self.cycle is not None

    def Pluto(self, uri: str) -> "Handle":
        return self._open(1)

    def ad9361(self, uri: str) -> "Handle":
        return self._open(2)

    def _open(self, channels: int) -> "Handle":
        # Over USB there is one context at a time, and it lasts as long as any reference to it.
        if (self._holder and self._holder()) or not self.frontend.open():
            raise Exception("No device found")
        handle = Handle(self, channels)
        self._holder = weakref.ref(handle)
        return handle

    def _sent(self, channel: int, first: int, count: int) -> Any:
        if self.cycle is None or self.cycle[0] != channel:
            return np.zeros(count, np.complex64)
        return self.cycle[1][(first + np.arange(count)) % len(self.cycle[1])]


class _Context:
    """The little of libiio that pyadi-iio has no property for."""

    def __init__(self, radio: Frontend) -> None:
        self._radio = radio
        self.attrs = {"hw_model": radio.model.name, "hw_serial": SERIAL_NUMBER, "fw_version": "v0.32"}

    def set_timeout(self, milliseconds: int) -> None:
        pass

    def find_device(self, device: str) -> SimpleNamespace:
        return SimpleNamespace(find_channel=lambda name, output: self._channel(device, name, output))

    def _channel(self, device: str, name: str, output: bool) -> SimpleNamespace | None:
        model = self._radio.model
        if device != "ad9361-phy":
            attrs = {"sampling_frequency": SimpleNamespace(value="30720000")}
            return SimpleNamespace(attrs=attrs) if int(name[-1]) < 2 * model.channels else None
        if name.startswith("altvoltage"):
            key, (low, high) = "frequency_available", model.frequencies
        else:
            key, (low, high) = "hardwaregain_available", model.tx_gains if output else _rx_gains(self._radio)
        return SimpleNamespace(attrs={key: SimpleNamespace(value=f"[{low:.12g} 1 {high:.12g}]")})


class _Property:
    """One of the Pluto's settings, under pyadi-iio's name for it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name, self._side = name, name[:2].upper()
        self._channel = int(name[-1]) if "_chan" in name else 0

    def __get__(self, handle: "Handle", owner: type) -> Any:
        radio = handle.radio
        if self._name.endswith("_lo"):
            return round(radio.centres[self._side])
        if "hardwaregain" in self._name:
            return radio.gains[self._side][self._channel]
        if "control_mode" in self._name:
            return "slow_attack" if radio.automatic[self._channel] else "manual"
        return round(radio.rate) if self._name == "sample_rate" else handle.library.settings[self._name]

    def __set__(self, handle: "Handle", value: Any) -> None:
        radio, model = handle.radio, handle.radio.model
        if self._name.endswith("_lo"):
            if not isinstance(value, int):
                raise Exception("Value must be an int")
            radio.tune(self._side, _within(value, model.frequencies) // _TUNING_STEP * _TUNING_STEP)
        elif "hardwaregain" in self._name:
            if self._side == "TX" or not radio.automatic[self._channel]:  # else ignored, without a word
                span, step = (model.tx_gains, 0.25) if self._side == "TX" else (_rx_gains(radio), 1.0)
                radio.gains[self._side][self._channel] = round(_within(value, span) / step) * step
        elif "control_mode" in self._name:
            radio.automatic[self._channel] = value != "manual"
        elif self._name == "sample_rate":
            radio.rate = _within(value, (521e3, 61.44e6))
        else:
            handle.library.settings[self._name] = value


def _within(value: float, span: tuple[float, float]) -> float:
    if not span[0] <= value <= span[1]:
        raise _error(errno.EINVAL)
    return value


class Handle:
    """An `adi.Pluto`, or an `adi.ad9361`."""

    sample_rate, loopback = _Property(), _Property()
    rx_lo, rx_rf_bandwidth, tx_lo, tx_rf_bandwidth = _Property(), _Property(), _Property(), _Property()
    gain_control_mode_chan0, rx_hardwaregain_chan0, tx_hardwaregain_chan0 = _Property(), _Property(), _Property()
    gain_control_mode_chan1, rx_hardwaregain_chan1, tx_hardwaregain_chan1 = _Property(), _Property(), _Property()

    def __init__(self, library: Library, channels: int) -> None:
        self.library, self.ctx = library, _Context(library.frontend)
        self.rx_enabled_channels, self.tx_enabled_channels = list(range(channels)), list(range(channels))
        self.rx_buffer_size, self.tx_cyclic_buffer = 1024, False
        self._queued: deque[int] = deque()
        """Where each of the kernel's buffers starts. They fill as soon as they are free, wanted or not."""
        self._size = 0
        self._is_cycling = False

    @property
    def radio(self) -> Frontend:
        if self.library.frontend.is_lost:
            raise _error(errno.EPIPE)
        return self.library.frontend

    def rx(self) -> Any:
        radio, channels = self.radio, self.rx_enabled_channels
        if not self._queued:
            self._size = self.rx_buffer_size
            self._queued.extend(radio.now + n * self._size for n in range(_QUEUED_BUFFERS))
        first = self._queued.popleft()
        radio.wait_for(first + self._size)
        samples = radio.receive(channels, first, self._size).astype(complex)
        radio.wait_for(radio.now + round(samples.size / _USB_RATE * radio.rate))
        self._queued.append(max(self._queued[-1] + self._size, radio.now))
        counts = np.clip(np.round(samples.view(float) * 2048), -2048, 2047).view(complex)
        return counts[0] if len(channels) == 1 else list(counts)

    def rx_destroy_buffer(self) -> None:
        self._queued.clear()

    def tx(self, samples: Any) -> None:
        if self.radio and self._is_cycling:
            raise Exception("TX buffer has been submitted in cyclic mode.")
        if self.tx_cyclic_buffer:  # else it is over before anything can hear it
            # The converter takes the top 12 bits of 16.
            words = np.asarray(samples, dtype=complex).view(float).astype(np.int16) & ~15
            self.library.cycle = self.tx_enabled_channels[0], (words / 2**15).astype(np.float32).view(np.complex64)
            self._is_cycling = True

    def tx_destroy_buffer(self) -> None:
        if self._is_cycling and not self.library.frontend.is_lost:
            self.library.cycle = None
        self._is_cycling = False
