"""Stands in for the `SoapySDR` module, with one radio behind it."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from mamove.drivers.sim.radio.frontend import Frontend, Model, choose
from mamove.drivers.sim.radio.streams import CODES, HAS_TIME, HackRfRing, Receiving, RtlSdrRing, Sending
from mamove.drivers.sim.world import SERIAL_NUMBER, World

_DIRECTIONS = ("TX", "RX")


@dataclass(frozen=True)
class _Model(Model):
    key: str
    packet: int
    bandwidths: tuple[float, float]
    ports: tuple[str, ...]
    fastest: float
    """Its highest sample rate."""
    receiving: type[Receiving]
    transmitters: int

    @property
    def is_usrp(self) -> bool:
        """It is full duplex, and has automatic gain and a clock."""
        return self.key == "b200"


_MODELS = {
    "b210": _Model(
        "B210", 2, (42e6, 6.008e9), (0, 76), (0, 89.75), 70,
        key="b200", packet=2040, bandwidths=(2e5, 56e6), ports=("TX/RX", "RX2"), fastest=30.72e6,
        receiving=Receiving, transmitters=2,
    ),
    "hackrf": _Model(
        "HackRF One", 1, (0, 7.25e9), (0, 116), (0, 61), 40,
        key="HackRF", packet=131_072, bandwidths=(1.75e6, 28e6), ports=("TX/RX",), fastest=20e6,
        receiving=HackRfRing, transmitters=1,
    ),
    "rtlsdr": _Model(
        "R820T", 1, (24e6, 1.764e9), (0, 49.6), (0, 0), 0,
        key="RTLSDR", packet=131_072, bandwidths=(0, 8e6), ports=("RX",), fastest=3.2e6,
        receiving=RtlSdrRing, transmitters=0,
    ),
}  # fmt: skip


def create(world: World, name: str) -> "Library":
    return Library(world)


class Library:
    SOAPY_SDR_TX, SOAPY_SDR_RX = 0, 1
    SOAPY_SDR_CF32 = "CF32"
    SOAPY_SDR_END_BURST, SOAPY_SDR_HAS_TIME, SOAPY_SDR_END_ABRUPT = 2, HAS_TIME, 8
    SOAPY_SDR_TIMEOUT, SOAPY_SDR_OVERFLOW = CODES["TIMEOUT"], CODES["OVERFLOW"]
    SOAPY_SDR_NOT_SUPPORTED = CODES["NOT_SUPPORTED"]

    def __init__(self, world: World) -> None:
        self._model = _MODELS[choose(world, list(_MODELS))]
        self.frontend = Frontend(world, self._model)
        self.device: Device | None = None
        """The one that is open."""

    @property
    def transmitting(self) -> bool:
        return bool(self.device and any(isinstance(each, Sending) and each.active for each in self.device.streams))

    def Device(self, arguments: str) -> "Device":
        if self.device or not self.frontend.open():
            raise RuntimeError("SoapySDR::Device::make() no match")
        self.device = Device(self, self._model)
        return self.device

    @staticmethod
    def errToStr(code: int) -> str:
        return next((name for name, value in CODES.items() if value == code), "UNKNOWN")


def _range(low: float, high: float) -> SimpleNamespace:
    return SimpleNamespace(minimum=lambda: low, maximum=lambda: high)


class Device:
    """Like most modules, it never refuses a number: it clamps it, or ignores it."""

    def __init__(self, library: Library, model: _Model) -> None:
        self._library, self._model = library, model
        self.streams: list[Receiving | Sending] = []
        self._ports: dict[tuple[int, int], str] = {}
        self._bandwidths = [model.bandwidths[1]] * 2
        self._radio.automatic = [model.is_usrp] * model.channels

    @property
    def _radio(self) -> Frontend:
        if self._library.frontend.is_lost:
            raise RuntimeError("LIBUSB_ERROR_NO_DEVICE")
        return self._library.frontend

    def close(self) -> None:
        self._library.device = None

    def getDriverKey(self) -> str:
        return self._model.key

    def getHardwareKey(self) -> str:
        return self._model.name

    def getHardwareInfo(self) -> dict[str, str]:
        return {"mboard_serial" if self._model.is_usrp else "serial": SERIAL_NUMBER}

    def getNumChannels(self, direction: int) -> int:
        return self._model.channels if direction else self._model.transmitters

    def getFullDuplex(self, direction: int, channel: int) -> bool:
        return self._model.is_usrp

    def listAntennas(self, direction: int, channel: int) -> tuple[str, ...]:
        return self._model.ports if direction else self._model.ports[:1]

    def setAntenna(self, direction: int, channel: int, name: str) -> None:
        self._ports[direction, channel] = name

    def getAntenna(self, direction: int, channel: int) -> str:
        return self._ports.get((direction, channel), self.listAntennas(direction, channel)[-1])

    def setSampleRate(self, direction: int, channel: int, rate: float) -> None:
        self._radio.rate = min(rate, self._model.fastest)

    def getSampleRate(self, direction: int, channel: int) -> float:
        return self._radio.rate

    def getBandwidthRange(self, direction: int, channel: int) -> list[SimpleNamespace]:
        return [_range(*self._model.bandwidths)]

    def setBandwidth(self, direction: int, channel: int, width: float) -> None:
        self._bandwidths[direction] = width

    def getBandwidth(self, direction: int, channel: int) -> float:
        return self._bandwidths[direction]

    def getFrequencyRange(self, direction: int, channel: int) -> list[SimpleNamespace]:
        return [_range(*self._model.frequencies)]

    def setFrequency(self, direction: int, channel: int, frequency: float) -> None:
        if self._model.frequencies[0] <= frequency <= self._model.frequencies[1]:
            self._radio.tune(_DIRECTIONS[direction], frequency)

    def getFrequency(self, direction: int, channel: int) -> float:
        return self._radio.centres[_DIRECTIONS[direction]]

    def hasGainMode(self, direction: int, channel: int) -> bool:
        return self._model.is_usrp and bool(direction)

    def setGainMode(self, direction: int, channel: int, automatic: bool) -> None:
        self._radio.automatic[channel] = automatic and self._model.is_usrp

    def getGainMode(self, direction: int, channel: int) -> bool:
        return self._radio.automatic[channel]

    def getGainRange(self, direction: int, channel: int) -> SimpleNamespace:
        return _range(*(self._model.rx_gains if direction else self._model.tx_gains))

    def setGain(self, direction: int, channel: int, gain: float) -> None:
        span, step = self.getGainRange(direction, channel), 1.0 if direction else 0.25
        gain = min(max(round(gain / step) * step, span.minimum()), span.maximum())
        self._radio.gains[_DIRECTIONS[direction]][channel] = gain

    def getGain(self, direction: int, channel: int) -> float:
        return self._radio.gains[_DIRECTIONS[direction]][channel]

    def hasHardwareTime(self) -> bool:
        return self._model.is_usrp

    def getHardwareTime(self) -> int:
        return round(self._radio.world.scheduler.now * 1e9)

    def setupStream(self, direction: int, kind: str, channels: Sequence[int]) -> Receiving | Sending:
        if kind != "CF32" or max(channels) >= self.getNumChannels(direction):
            raise RuntimeError("setupStream invalid format or channel selection")
        if sum(len(stream.channels) for stream in self.streams) + len(channels) == 3:
            raise RuntimeError("b200: 2 RX 1 TX and 1 RX 2 TX configurations not possible")
        self.streams.append(
            (self._model.receiving if direction else Sending)(self._radio, channels, self._model.packet)
        )
        return self.streams[-1]

    def closeStream(self, stream: Receiving | Sending) -> None:
        self.streams.remove(stream)

    def getStreamMTU(self, stream: Receiving | Sending) -> int:
        return self._model.packet

    def activateStream(self, stream: Receiving | Sending, flags: int = 0, timeNs: int = 0) -> int:
        radio = self._radio
        if isinstance(stream, Receiving) and len(stream.channels) > 1 and not flags & HAS_TIME:
            raise RuntimeError("Invalid recv stream command - stream now on multiple channels in a single streamer")
        stream.activate(round(timeNs * 1e-9 * radio.rate) if flags & HAS_TIME else radio.now)
        return 0

    def deactivateStream(self, stream: Receiving | Sending) -> int:
        stream.deactivate()
        return 0

    def readStream(
        self, stream: Receiving, buffs: Sequence[Any], numElems: int, flags: int = 0, timeoutUs: int = 100_000
    ) -> SimpleNamespace:
        return _result(stream.read(buffs, numElems, round(timeoutUs * 1e-6 * self._radio.rate)))

    def writeStream(
        self, stream: Sending, buffs: Sequence[Any], numElems: int, flags: int = 0, timeoutUs: int = 100_000
    ) -> SimpleNamespace:
        patience = round(timeoutUs * 1e-6 * self._radio.rate)
        if len(buffs) != len(stream.channels):
            raise ValueError("one buffer is needed for each channel")
        return _result(stream.write(np.array(buffs)[:, :numElems], bool(flags & Library.SOAPY_SDR_END_BURST), patience))

    def readStreamStatus(self, stream: Sending, timeoutUs: int = 100_000) -> SimpleNamespace:
        return _result(stream.status())


def _result(code: int) -> SimpleNamespace:
    return SimpleNamespace(ret=code, flags=0, timeNs=0)
