"""The NanoVNA V2's wire protocol: binary registers, and a queue of measured points, behind a USB serial port."""

import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from mamove.clock import Clock
from mamove.drivers.serial_link import SerialLink
from mamove.errors import HardwareError, LinkError

# Commands.
_NOTHING, _PING, _READ, _READ_QUEUE = b"\x00", b"\x0d", 0x10, 0x18
_PONG = b"2"
_WRITE = {1: 0x20, 2: 0x21, 8: 0x23}
"""By the size of the register, in bytes."""

# Registers.
_START, _STEP, _POINTS, _VALUES_PER_POINT, _MODE, _QUEUE = 0x00, 0x10, 0x20, 0x22, 0x26, 0x30
_VERSIONS = range(0xF0, 0xF5)
_MEASURE, _HAND_BACK = 0, 2
"""Two of the modes. Others send the converter's samples, or apply a LiteVNA's own calibration."""

_LONGEST_COMMAND = 10
_BOOTLOADER = 0xFF
_ANY_BAUD = 115200
_RECORD = struct.Struct("<6iH5xB")
"""The wave sent, the wave reflected and the wave received, each as re and im; the point's index; a checksum."""
_BATCH = 32
"""Points asked for at once. The unit heeds nothing else until it has sent them."""
_GREETING = re.compile(rb"2{4}(.{5})2{4}(\1)2{4}", re.DOTALL)


class Versions(NamedTuple):
    variant: int
    protocol: int
    hardware: int
    major: int
    minor: int


class Sweep(NamedTuple):
    start: int
    step: int
    points: int

    @property
    def frequencies(self) -> list[int]:
        return [self.start + index * self.step for index in range(self.points)]


@dataclass(frozen=True)
class Point:
    index: int
    values: dict[str, complex]
    """S11 and S21, without the unit's calibration."""
    time: float
    """When it arrived."""


class Session:
    """Replies have no frame, so after any failure the caller must `close`, and `open` finds its place again."""

    def __init__(self, port: str | None, timeout: float, clock: Clock) -> None:
        self._link, self._timeout, self._clock = SerialLink(port, _ANY_BAUD, clock), timeout, clock
        self.name = f"The NanoVNA at {port}"
        self.is_open = False
        self._heard = b""
        self._has_checksums: bool | None = None

    def open(self) -> Versions:
        """Changes nothing on the unit."""
        self._link.open()
        self._heard, self._has_checksums = b"", None
        # The zeros complete any command that another program left half sent. Points that it asked for may still come,
        # so the versions are asked twice, between answers that are known.
        ask = _PING * 4 + b"".join(bytes([_READ, register]) for register in _VERSIONS)
        self._link.write(_NOTHING * _LONGEST_COMMAND + ask + ask + _PING * 4)
        self._await(lambda: bool(_GREETING.search(self._heard)) or b"ch>" in self._heard)
        if not (greeting := _GREETING.search(self._heard)):
            raise HardwareError(
                f"{self.name} answers with a text prompt, as the first NanoVNA and the NanoVNA-H do. "
                "This driver is for the NanoVNA V2 and the LiteVNA."
            )
        versions = Versions(*greeting[1])
        if versions.major == _BOOTLOADER:
            raise HardwareError(f"{self.name} is waiting for a firmware update. Switch it off and on.")
        if (versions.variant, versions.protocol) != (2, 1):
            raise HardwareError(
                f"{self.name} is variant {versions.variant} with protocol {versions.protocol}, but this driver knows "
                "only variant 2 with protocol 1. Check instrument.port."
            )
        self._heard, self.is_open = b"", True
        return versions

    def close(self) -> None:
        self.is_open = False
        self._link.close()

    def begin(self, sweep: Sweep) -> None:
        """Start the sweep anew, and drop the points that are queued. A unit that has restarted has forgotten it."""
        self._link.write(
            _write(_MODE, 1, _MEASURE)
            + _write(_START, 8, sweep.start)
            + _write(_STEP, 8, sweep.step)
            + _write(_POINTS, 2, sweep.points)
            + _write(_VALUES_PER_POINT, 2, 1)
            + _write(_QUEUE, 1, 0)
        )

    def fetch(self, most: int) -> Iterator[Point]:
        """The next points in the queue. The caller must take them all."""
        self._clock.sleep(0)  # lets a signal through
        count = min(most, _BATCH)
        self._link.write(bytes([_READ_QUEUE, _QUEUE, count]))
        arrivals = [(self._take(_RECORD.size), self._clock.now()) for _ in range(count)]
        if self._has_checksums is None:
            # The manual calls that byte reserved, so some firmware may leave it empty.
            self._has_checksums = any(record[-1] for record, _ in arrivals)
        for record, time in arrivals:
            *parts, index, checksum = _RECORD.unpack(record)
            sent, reflected, received = (complex(*parts[n : n + 2]) for n in (0, 2, 4))
            if not sent or checksum != (_checksum(record[:-1]) if self._has_checksums else 0):
                raise self._garbled(record)
            yield Point(index, {"S11": reflected / sent, "S21": received / sent}, time)

    def hand_back(self) -> None:
        """The unit returns to its own sweep, and unlocks its screen."""
        self._link.write(_write(_MODE, 1, _HAND_BACK) + _PING)
        if (reply := self._take(1)) != _PONG:
            raise self._garbled(reply)

    def _take(self, size: int) -> bytes:
        self._await(lambda: len(self._heard) >= size)
        taken, self._heard = self._heard[:size], self._heard[size:]
        return taken

    def _await(self, enough: Callable[[], bool]) -> None:
        def listen() -> bool:
            self._heard += self._link.read()
            return enough()

        if enough() or self._clock.wait(listen, self._timeout):
            return
        raise LinkError(
            f"{self.name} gave no proper answer within {self._timeout:g} s. Check instrument.port, and that the unit "
            "is switched on; if it is just slow, lower its averaging or raise instrument.timeout."
        )

    def _garbled(self, reply: bytes) -> LinkError:
        return LinkError(f"{self.name} sent {reply.hex(' ')}, which makes no sense. Check the cable.")


def _write(register: int, size: int, value: int) -> bytes:
    return bytes([_WRITE[size], register]) + value.to_bytes(size, "little")


def _checksum(data: bytes) -> int:
    total = 0x46
    for byte in data:
        total = (total ^ (total << 1 | 1) ^ byte) & 0xFF
    return total
