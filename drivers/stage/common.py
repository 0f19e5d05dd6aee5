"""What the stage drivers share: how long to wait for a device, when to believe it, and how to write it a number."""

import re
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from mamove.drivers.protocols import AxisInfo
from mamove.drivers.serial_link import SerialLink
from mamove.errors import HardwareError, LinkError

REPLY_TIME = 1.0
"""A question that is still unanswered after this long is asked again."""
PATIENCE = 12.0
"""A device that has made no sense for this long is given up."""
BOOT_TIME = 2.5
"""How long a board may sit in its bootloader after the port opens."""
TRIES = 10

_SIGNATURES = {
    "grbl": re.compile(r"Grbl(HAL)? \d|<(Idle|Alarm|Run|Hold)\b"),
    "marlin": re.compile(r"echo: ?Unknown command|Marlin \d|FIRMWARE_NAME:Marlin"),
    "zaber": re.compile(r"@\d\d \d (\d\d )?(OK|RJ) "),
}

T = TypeVar("T")


def agreed(read: Callable[[], T], what: str) -> T:
    """Read until two readings agree. Without a checksum, one flipped bit can turn a digit into another."""
    seen: list[T] = []
    for _ in range(TRIES):
        if (reading := read()) in seen:
            return reading
        seen.append(reading)
    raise LinkError(f"No two of {TRIES} readings of {what} agreed. Check the cable, and keep it away from the motors'.")


@dataclass(frozen=True)
class Sample:
    """One reading of the position."""

    positions: Mapping[str, float]
    moving: bool
    asked: float
    delay: float
    """Half of the round trip, without the time that the bytes took."""


def fit(samples: Sequence[Sample], axes: Mapping[str, AxisInfo]) -> bool:
    """Whether the last three readings lie on one smooth path, which vouches for the middle one."""
    if len(samples) < 3:
        return False
    first, middle, last = samples[-3:]
    if not (first.moving or middle.moving or last.moving):
        return first.positions == middle.positions == last.positions
    before, after = middle.asked - first.asked, last.asked - middle.asked
    if first.moving != middle.moving or max(before, after) > 0.25 or before + after <= 0:
        return False
    doubt = max(first.delay, middle.delay, last.delay)
    for name, start in first.positions.items():
        axis, speed = axes[name], (last.positions[name] - start) / (before + after)
        allowed = min(abs(speed), axis.max_speed) * doubt + axis.acceleration * before * after / 2 + 2 * axis.step
        if abs(start + speed * before - middle.positions[name]) > allowed:
            return False
    return True


def decimal(value: float) -> str:
    """A number for G-code, which has no exponents: Marlin reads X1e-05 as 1 mm."""
    return f"{value:.5f}".rstrip("0").rstrip(".")


class Listener:
    """Reads lines, and remembers the last few to say what is on a port that makes no sense."""

    def __init__(self, link: SerialLink, driver: str) -> None:
        self._link, self._driver = link, driver
        self._heard: deque[str] = deque(maxlen=20)

    def read(self, timeout: float) -> str | None:
        line = self._link.read_line(timeout)
        if line:
            self._heard.append(line)
        return line

    def check_kind(self) -> None:
        """Raise if what has come is another kind of controller's speech."""
        for driver, signature in _SIGNATURES.items():
            if driver != self._driver and (line := next(filter(signature.match, self._heard), None)):
                raise HardwareError(
                    f"The device on {self._link.port} is not a {self._driver} controller: it said {line[:60]!a}. "
                    f'Set driver = "{driver}", or correct the port.'
                )

    def explain(self) -> HardwareError:
        """Why a port that has just been opened gives no proper answer."""
        link = self._link
        link.write(b"?\n/\n")  # a status query to Grbl, then to Zaber; Marlin names both as unknown
        for _ in range(TRIES):
            if self.read(REPLY_TIME) is None:
                break
        self.check_kind()
        text = "".join(self._heard) + link.take_partial().decode("ascii", errors="replace")
        rates = "Usual rates are 115200, 250000 (Marlin) and 9600 (old Grbl, and Zaber's binary mode)."
        if sum(not " " <= character <= "~" for character in text) > max(len(text) / 5, 3):
            return HardwareError(
                f"{link.port} sends only noise at {link.baud} baud, so the baud rate is wrong. "
                f"Set baud in the rig file. {rates}"
            )
        if text:
            return LinkError(
                f"The device on {link.port} does not answer as a {self._driver} controller: it said {text[-60:]!a}. "
                "Check port and driver in the rig file."
            )
        return LinkError(f"Nothing answers on {link.port} at {link.baud} baud. Check power, port and baud. {rates}")
