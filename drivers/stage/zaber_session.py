"""The conversation with a chain of Zaber devices, in their ASCII protocol."""

import re
from dataclasses import dataclass, field

from mamove.clock import Clock
from mamove.drivers.serial_link import SerialLink
from mamove.drivers.stage.common import PATIENCE, REPLY_TIME, Listener, agreed
from mamove.errors import HardwareError, InputError, LinkError

Address = tuple[int, int]
"""A device on the chain, and one of its axes."""

_REPLY = re.compile(r"@((\d\d) (\d) (\d\d) (OK|RJ) (IDLE|BUSY) +(--|[A-Z]{2}) ([\w .-]+))(?::([0-9A-F]{2}))?")


@dataclass(frozen=True)
class Reply:
    accepted: bool
    busy: bool
    flag: str
    data: str
    checked: bool = field(compare=False)
    """It had a checksum, which a device sends only if it has been set to."""
    asked: float = field(compare=False)
    """When the device had the whole command, but for the link's delay."""
    delay: float = field(compare=False)


def parse_address(name: str) -> Address:
    match = re.fullmatch(r"(0?[1-9]|[1-9]\d)(?:\.([1-9]))?", name)
    if not match:
        raise InputError(f'"{name}" is not a Zaber axis. Write a device number such as "2", or "2.3" for its axis 3.')
    return int(match[1]), int(match[2] or 1)


def checksum(body: str) -> str:
    return f"{-sum(body.encode()) % 256:02X}"


class Session:
    def __init__(self, link: SerialLink, clock: Clock) -> None:
        self.link, self._clock = link, clock
        self._listener = Listener(link, "zaber")
        self._id = -1

    def open(self, wanted: set[int]) -> None:
        """Open the port, and make sure that these devices are on the chain, once each."""
        self._listener = Listener(self.link, "zaber")
        self.link.open()
        self.link.write(b"\n")  # ends any line that a killed program left half sent
        found: set[int] = set()
        twins: list[int] = []
        deadline = self._clock.now() + PATIENCE
        while self._clock.now() < deadline:
            answers = self._roll_call(wanted - found)
            found |= set(answers)
            earlier, twins = twins, [device for device in wanted if answers.count(device) > 1]
            if twins and twins == earlier:
                raise HardwareError(
                    f"Two Zaber devices on {self.link.port} have the number {twins[0]}, so both would obey each move. "
                    "Renumber the chain in Zaber Launcher."
                )
            if wanted <= found and not twins:
                break
        if not found:
            raise self._listener.explain()
        if missing := wanted - found:
            present = ", ".join(map(str, sorted(found)))
            raise HardwareError(
                f"There is no Zaber device {min(missing)} on {self.link.port}, only {present}. "
                "Correct the axis in the rig file, or renumber the chain in Zaber Launcher."
            )

    def ask(self, address: Address, words: str) -> Reply:
        """The reply to this very command, which must be safe to repeat. Unless `checked`, it may have a wrong digit."""
        deadline = self._clock.now() + PATIENCE
        while self._clock.now() < deadline:
            if reply := self.ask_once(address, words):
                return reply
        raise LinkError(
            f'Zaber device {address[0]} on {self.link.port} does not answer "{words}". Check the cables and the power.'
        )

    def ask_once(self, address: Address, words: str) -> Reply | None:
        sent = self._clock.now()
        ident = self._write(address, words)
        # Alerts, info lines and replies to earlier commands may come first.
        while match := self._next(sent + REPLY_TIME):
            if (int(match[2]), int(match[3]), match[4]) == (*address, ident):
                byte = 10 / self.link.baud
                asked = min(sent + (len(words) + 12) * byte, self._clock.now())
                delay = max(self._clock.now() - asked - (len(match[0]) + 2) * byte, 0.0) / 2
                return Reply(match[5] == "OK", match[6] == "BUSY", match[7], match[8], bool(match[9]), asked, delay)
        return None

    def get(self, address: Address, words: str) -> str | None:
        """The data of a reply, made sure of. None if the device rejects the command."""
        first = self.ask(address, words)
        if first.checked:
            return first.data if first.accepted else None
        replies = [first]

        def read() -> str | None:
            reply = replies.pop() if replies else self.ask(address, words)
            return reply.data if reply.accepted else None

        return agreed(read, f'"{words}" on {self.link.port}')

    def _roll_call(self, awaited: set[int]) -> list[int]:
        ident = self._write((0, 0), "")
        answers: list[int] = []
        deadline = self._clock.now() + REPLY_TIME
        while match := self._next(deadline):
            if match[4] == ident:
                answers.append(int(match[2]))
                if awaited <= set(answers):
                    deadline = self._clock.now() + 0.1
        self._listener.check_kind()
        return answers

    def _write(self, address: Address, words: str) -> str:
        self._id = (self._id + 1) % 100
        body = f"{address[0]} {address[1]} {self._id:02} {words}".rstrip()
        self.link.write(f"/{body}:{checksum(body)}\n".encode())
        return f"{self._id:02}"

    def _next(self, deadline: float) -> re.Match[str] | None:
        while (left := deadline - self._clock.now()) > 0 and (line := self._listener.read(left)) is not None:
            match = _REPLY.fullmatch(line[max(line.rfind("@"), 0) :])  # the line before may have lost its ending
            if match and match[9] in (None, checksum(match[1])):
                return match
        return None
