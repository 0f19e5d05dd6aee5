"""Commands and replies as the rig file spells them, over a link that may spoil a line."""

import functools
import re
from collections import deque
from typing import NamedTuple

from mamove.clock import Clock
from mamove.config.serial_stage import PLACEHOLDER, SerialStageConfig
from mamove.drivers.serial_link import SerialLink
from mamove.drivers.stage.common import PATIENCE, TRIES, decimal
from mamove.errors import HardwareError, InputError, LinkError

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d{1,2})?"
_POLL_PAUSE = 0.02
_QUIET = 4
"""Time-outs without a line, after which no late reply is expected any more."""
_COARSEST = 0.05e-3
"""The most that is put down to the rounding of a reply's last digit."""


class Report(NamedTuple):
    """An answer to the position query."""

    position: float
    rounding: float
    homed: bool | None


@functools.cache
def _pattern(reply: str, axis: str) -> re.Pattern[str]:
    """A reply must be the whole line. Case and the amount of space do not count."""
    special = {
        "*": ".*",
        "{axis}": re.escape(axis),
        "{position}": rf"\s*(?P<position>{_NUMBER})",
        "{homed}": r"\s*(?P<homed>[01])",
    }
    pieces = re.split(r"(\*|\{\w+\}|\s+)", reply.strip())
    parts = (r"\s+" if piece.isspace() else special.get(piece, re.escape(piece)) for piece in pieces)
    return re.compile("".join(parts), re.IGNORECASE)


class Session:
    def __init__(self, config: SerialStageConfig, clock: Clock) -> None:
        self._config, self._clock = config, clock
        self._link = SerialLink(config.port, config.baud, clock, cr_ends_lines=True)
        self._unit = config.unit or config.step
        self._heard: deque[str] = deque(maxlen=3)
        self._answer_owed = False
        self.mishap: str | None = None
        """What the controller has said of a reboot or an error. Whoever acts on it clears it."""

    def open(self) -> None:
        """Returns once the controller has had time to boot."""
        self._link.open()
        self._heard.clear()
        self._answer_owed, self.mishap = False, None
        self.hear(self._config.banner, "", self._config.boot_time, through_mishaps=True)

    def close(self) -> None:
        self._link.close()

    def send(self, command: str, axis: str, **quantities: float) -> None:
        """`quantities` are in metres, or metres a second."""
        texts = {"axis": axis} | {name: self._number(name, value) for name, value in quantities.items()}
        line = PLACEHOLDER.sub(lambda found: texts[found[1]], command)
        self._link.write((line + self._config.line_ending).encode("ascii"))

    def hear(self, reply: str | None, axis: str, timeout: float, through_mishaps: bool = False) -> re.Match[str] | None:
        """Read until `reply`, a mishap or the time-out. Without `reply`, just listen for that long."""
        deadline = self._clock.now() + timeout
        while through_mishaps or not self.mishap:
            line = self._read(deadline - self._clock.now())
            if line is None:
                break
            if line and reply and (found := _pattern(reply, axis).fullmatch(line)):
                return found
            if self._clock.now() > deadline + self._config.timeout:  # it never stops talking
                break
        return None

    def await_end(self, reply: str, axis: str, timeout: float) -> bool:
        """Whether the controller says in time that a motion is over, by itself or when polled."""
        if self._config.poll is None:
            return bool(self.hear(reply, axis, timeout))
        deadline = self._clock.now() + timeout
        while not self.mishap:
            self.send(self._config.poll, axis)
            answer = self.hear("*", axis, self._config.timeout)
            if (answer and _pattern(reply, axis).fullmatch(answer.string)) or self.hear(reply, axis, _POLL_PAUSE):
                return True
            if self._clock.now() >= deadline:
                break
        return False

    def locate(self, axis: str, busy_for: float = 0.0) -> Report:
        """Ask for the position until it comes. A controller that is moving may be deaf for `busy_for` seconds."""
        config = self._config
        assert config.position
        deadline = self._clock.now() + busy_for + max(PATIENCE, 3 * config.timeout)
        while self._clock.now() < deadline:
            in_step = not self._answer_owed
            self._answer_owed = True
            self.send(config.position, axis)
            found = self.hear(config.position_reply, axis, busy_for + config.timeout, through_mishaps=True)
            if found:
                found = found if in_step else self._last_of(found, axis)
                self._answer_owed = False
                return self._report(found)
            busy_for = 0.0
        raise LinkError(self._unanswered(axis))

    def explain(self, error: LinkError, axis: str) -> HardwareError | InputError:
        """Why a port that has just been opened gives no position."""
        text = "".join(self._heard) + self._link.take_partial().decode("ascii", errors="replace")
        if text.count("\N{REPLACEMENT CHARACTER}") > len(text) / 5:
            return HardwareError(
                f"{self._link.port} sends only noise at {self._link.baud} baud, so the baud rate is wrong. "
                "Set baud in the rig file to the sketch's own."
            )
        if self._heard and self._config.error and _pattern(self._config.error, "").fullmatch(self._heard[-1]):
            return InputError(f'{error} Check also that it has an axis "{axis}".')
        return error

    def _last_of(self, found: re.Match[str], axis: str) -> re.Match[str]:
        """That may have answered an earlier question. Any further answers must not pass for later ones either."""
        for _ in range(3 * TRIES):
            later = self.hear(self._config.position_reply, axis, _QUIET * self._config.timeout, through_mishaps=True)
            if later is None:
                break
            found = later
        return found

    def _read(self, timeout: float) -> str | None:
        line = self._link.read_line(timeout)
        if line := line and line.strip():
            self._heard.append(line)
            if self._config.banner and _pattern(self._config.banner, "").fullmatch(line):
                self.mishap = f"The controller has restarted: it said {line[:60]!a}. Check its power."
            elif self._config.error and _pattern(self._config.error, "").fullmatch(line):
                self.mishap = self.mishap or f"The controller said {line[:80]!a}."
        return line

    def _report(self, found: re.Match[str]) -> Report:
        number, homed = found["position"], found.groupdict().get("homed")
        decimals = re.fullmatch(r".*\.(\d+)", number)
        rounding = min(self._unit / 10 ** len(decimals[1]) / 2, _COARSEST) if decimals else 0.0
        return Report(float(number) * self._unit, rounding, None if homed is None else homed == "1")

    def _number(self, name: str, value: float) -> str:
        if self._unit > self._config.step:
            return decimal(round(value / self._unit, 5) + 0.0)  # never "-0"
        whole = round(value / self._unit)
        return str(max(whole, 1) if name == "speed" else whole)

    def _unanswered(self, axis: str) -> str:
        config = self._config
        asked, wanted = (str(text).replace("{axis}", axis) for text in (config.position, config.position_reply))
        said = f"Its last line was {self._heard[-1][:60]!a}" if self._heard else "It has said nothing"
        return (
            f'The controller on {self._link.port} does not answer "{asked}" with "{wanted}". {said}. '
            "Check its power, and baud, line_ending, position and position_reply in the rig file."
        )
