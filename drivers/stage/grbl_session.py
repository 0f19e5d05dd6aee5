"""The conversation with a Grbl-family board, whose replies carry neither an id nor a checksum.

So an `ok` proves nothing here: it only says when to look. Replies keep their order, and that gives the way back after
one has gone missing: ask for a marker, and drop everything before its answer. Two markers take turns, so that a late
answer to the last one cannot pass for the next.
"""

import math
import re
from dataclasses import dataclass

from mamove.clock import Clock
from mamove.drivers.serial_link import SerialLink
from mamove.drivers.stage.common import BOOT_TIME, PATIENCE, REPLY_TIME, TRIES, Listener, agreed
from mamove.errors import HardwareError, LinkError

_RESET = b"\x18"
_MARKERS = ((b"$G\n", "[GC:"), (b"$\n", "HLP:"))  # FluidNC leaves the brackets off its help
_NUMBER = r"-?\d+\.\d+"
_REPORT = re.compile(
    r"<(Idle|Run|Jog|Alarm|Home|Check|Sleep|Tool|Hold:\d|Door:\d)(?::\d+)?"
    rf"\|([MW])Pos:({_NUMBER}(?:,{_NUMBER})*)(\|[ -~]*)?>"
)
_BANNER = re.compile(r"Grbl(HAL)? \d\S* \[")
_ALARMS = {
    1: "a limit switch closed",
    2: "a target was outside the soft limits",
    3: "it was reset in motion",
    6: "it was reset while homing",
    7: "the door opened while homing",
    8: "a home switch was still closed after the pull-off",
    9: "no home switch was found",
}
"""From 10 up the firmwares disagree."""


class Silence(LinkError):
    """The link is up but the board is mute, as it is after a limit alarm until it is reset."""


@dataclass(frozen=True)
class Report:
    state: str
    is_work: bool
    values: tuple[float, ...]
    fields: str
    asked: float
    delay: float
    """Half of the round trip, without the time that the reply's own bytes took."""

    @property
    def moving(self) -> bool:
        return self.state in ("Run", "Jog", "Home", "Hold:1", "Door:2", "Door:3")

    @property
    def pins(self) -> str:
        """A letter for each input that is active. A limit switch has that of its axis."""
        return self.fields.partition("|Pn:")[2].partition("|")[0]


class Session:
    def __init__(self, link: SerialLink, clock: Clock) -> None:
        self.link, self._clock = link, clock
        self.event: str | None = None
        """The first alarm or restart since this was cleared, in words."""
        self.alarm: int | None = None
        """The code of that event, if it is an alarm."""
        self.error: int | None = None
        """The last refusal since this was cleared."""
        self._listener = Listener(link, "grbl")
        self._in_step = self._marker_out = False
        self._turn = 0
        self._modes = ""

    def open(self) -> None:
        """Open the port, and leave the board at rest with nothing queued."""
        self._listener = Listener(self.link, "grbl")
        self.link.open()
        self._in_step = False
        self.link.write(b"!?")  # an ESP32 or a native USB board does not reboot, and may be moving
        self._read(BOOT_TIME)
        try:
            self.halt(homing=False)
        except Silence:
            raise self._listener.explain() from None

    def send(self, line: str) -> None:
        self._catch_up()
        self.link.write(f"{line}\n".encode())

    def acknowledged(self, timeout: float) -> bool:
        """Wait for a sign that the last line is done with: an `ok`, a refusal, an alarm or a restart."""
        deadline = self._clock.now() + timeout
        in_step, self._in_step = self._in_step, False
        while (line := self._next(deadline)) is not None:
            if line == "ok" or line.startswith("error:") or self.event:
                self._in_step = in_step and line == "ok"
                return True
        return False

    def command(self, line: str) -> None:
        self.send(line)
        self.acknowledged(REPLY_TIME)

    def report(self) -> Report:
        """A status report made after this call. It may still have a wrong digit."""
        for _ in range(TRIES):
            self._catch_up()
            self._in_step = False
            if report := self.peek():
                self._in_step = True
                return report
        raise LinkError(f"{self.link.port} gave no readable status in {TRIES} tries. Check the cable.")

    def closed_switches(self) -> str:
        return agreed(lambda: self.report().pins, f"the switches on {self.link.port}")

    def peek(self, request: bytes = b"?") -> Report | None:
        """The next status report, which may be a late one. This works while a line is blocked."""
        asked, event = self._clock.now(), self.event
        self.link.write(request)
        while (line := self._next(asked + REPLY_TIME)) is not None and self.event == event:
            if match := _REPORT.fullmatch(line):
                delay = max(self._clock.now() - asked - (len(line) + 2) * 10 / self.link.baud, 0.0) / 2
                values = tuple(map(float, match[3].split(",")))
                return Report(match[1], match[2] == "W", values, match[4] or "", asked, delay)
            if re.match(r"<[A-Z][a-z]+,MPos", line):
                raise HardwareError(f"The board on {self.link.port} runs a Grbl older than 1.1. Update its firmware.")
            if "Pos:" in line:
                break
        self._in_step = False
        return None

    def listing(self, command: str, pattern: str) -> list[str]:
        """The lines of a command's answer that match `pattern`, read until two readings agree."""

        def read() -> list[str]:
            self.send(command)
            return [line for line in self.synchronise() if re.fullmatch(pattern, line)]

        return agreed(read, f"{command} on {self.link.port}")

    def modes(self) -> list[str]:
        """The G-code parser's state."""

        def read() -> str:
            self._modes = ""
            while not self._modes:
                self.synchronise()
            return self._modes

        return agreed(read, f"$G on {self.link.port}").strip("]").split()

    def synchronise(self, patience: float = PATIENCE) -> list[str]:
        """Wait until every line sent so far has been carried out, and return what came meanwhile."""
        if self._marker_out:  # the last try was cut short, so an answer to its marker may be on the way
            self._await_marker(patience)
        return self._await_marker(patience)

    def halt(self, homing: bool) -> bool:
        """Brake, then reset to empty the queue. Says whether the board was seen at rest first, and so kept its place.

        `event` is left as it was before the reset.
        """
        self._in_step = False
        at_rest = not homing and self._brake()
        event = self.event
        deadline = self._clock.now() + PATIENCE
        while True:
            self.link.write(_RESET)  # one sent in the half second after an alarm is discarded
            pause = self._clock.now() + 0.7
            while (line := self._next(pause)) is not None and not _BANNER.match(line):
                pass
            try:
                self.synchronise(REPLY_TIME)
                break
            except Silence:
                self._listener.check_kind()
                if self._clock.now() >= deadline:
                    raise self._blocked() from None
        self.event, self.error = event, None
        return at_rest

    def _brake(self) -> bool:
        """Homing ignores a hold and, like a limit alarm, does not answer: only the reset will end those."""
        last, misses = None, 0
        deadline = self._clock.now() + PATIENCE
        while misses < 4 and self._clock.now() < deadline:
            report = self.peek(b"!?")
            if report is None:
                self._listener.check_kind()
                misses += 1
                if self.event and self.event.startswith("raised"):
                    return False
            elif report.state == "Home":
                return False
            elif report.moving:
                self._clock.sleep(0.05)
            elif last and (last.state, last.values) == (report.state, report.values):
                return True  # only now, since one bit tells Hold:1 from Hold:0
            last = report or last
        return False

    def _blocked(self) -> HardwareError:
        report = self.peek()
        if report and report.state.startswith("Door"):
            return HardwareError(f"The board on {self.link.port} reports an open safety door. Close it.")
        return self._silence()

    def _await_marker(self, patience: float) -> list[str]:
        request, answer = _MARKERS[self._turn]
        lines: list[str] = []
        self._in_step, self._marker_out = False, True
        for _ in range(math.ceil(patience / REPLY_TIME)):
            self.link.write(request)
            deadline = self._clock.now() + REPLY_TIME
            while (line := self._next(deadline)) is not None:
                if answer in line:
                    self._turn, self._marker_out = 1 - self._turn, False
                    if answer == "[GC:":
                        self._modes = line.partition(answer)[2] or "?"
                    self._read(0.1)  # the marker's own ok
                    self._in_step = True
                    return lines
                lines.append(line)
        raise self._silence()

    def _catch_up(self) -> None:
        for _ in range(1000):
            if self._read(0) is None:
                break
        if not self._in_step:
            self.synchronise()

    def _next(self, deadline: float) -> str | None:
        left = deadline - self._clock.now()
        return self._read(left) if left > 0 else None

    def _read(self, timeout: float) -> str | None:
        line = self._listener.read(timeout)
        if not line:
            return line
        if match := re.fullmatch(r"ALARM:(\d+)", line):
            meaning = _ALARMS.get(int(match[1]), "see the firmware's list of alarms")
            self.alarm = self.alarm if self.event else int(match[1])
            self.event = self.event or f"raised ALARM:{match[1]} ({meaning})"
        elif _BANNER.match(line):
            self.event = self.event or "restarted"
        elif match := re.fullmatch(r"error:(\d+)", line):
            self.error = int(match[1])
        return line

    def _silence(self) -> Silence:
        return Silence(f"The board on {self.link.port} has stopped answering. Check the cable and the power.")
