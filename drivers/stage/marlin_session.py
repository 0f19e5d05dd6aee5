"""The conversation with a Marlin board, which says `ok` to anything.

Every exchange ends with a word for the board to echo, so its replies cannot be taken for another's. Every line is
numbered, from well above zero. A board that has rebooted counts from zero again, so it refuses to move at all.
"""

import functools
import operator
import re
import secrets
from collections.abc import Sequence

from mamove.clock import Clock
from mamove.drivers.serial_link import SerialLink
from mamove.drivers.stage.common import BOOT_TIME, PATIENCE, REPLY_TIME, TRIES, Listener, agreed
from mamove.errors import HardwareError, LinkError

_FIRST_LINE = 1000
_KEEP_ALIVE = 3.0
"""A busy board says so every 2 s, unless it was built not to."""
_LONGEST_BOOT = 30.0
"""From `start` to the first answer. An Ender-3 takes 7 s, over its logo and its card reader."""
_CLEANING_TIME = 1.0
"""For 0.5 s after M410, Marlin 1 answers as usual but throws every move away, those of homing too."""


class Rebooted(LinkError):
    pass


class Halted(HardwareError):
    """Marlin has shut itself down, and answers nothing until it is reset."""


class Refused(HardwareError):
    """This build does not move an axis before it is homed."""


class Silence(LinkError):
    pass


class Session:
    def __init__(self, link: SerialLink, clock: Clock) -> None:
        self.link, self._clock = link, clock
        self.hit: str | None = None
        """What the board said when a move ran into a switch."""
        self._listener = Listener(link, "marlin")
        self._number = _FIRST_LINE

    def open(self) -> None:
        """Open the port, and leave the board at rest."""
        self._listener = Listener(self.link, "marlin")
        self.link.open()
        try:
            if not self._prompt():
                self.quick_stop()
        except Silence:
            raise self._listener.explain() from None
        self.hit = None

    def renumber(self) -> None:
        """Start the count of lines, and with it the watch for a reboot."""
        self._number = _FIRST_LINE
        self._await(self._write([f"M110 N{_FIRST_LINE}"], numbered=False), numbered=False)

    def exchange(self, *lines: str, duration: float = 0.0, limit: float = 0.0) -> list[str]:
        """Have `lines` carried out, and return what came meanwhile. Each must be safe to repeat.

        They should take `duration`, and may take `limit`.
        """
        for _ in range(TRIES):
            if (answer := self._await(self._write(lines), duration=duration, limit=limit)) is not None:
                return answer
        raise LinkError(f"Marlin on {self.link.port} keeps receiving damaged lines. Check the cable.")

    def move(self, *lines: str, duration: float = 0.0, limit: float = 0.0) -> None:
        """`exchange`, for lines that command motion."""
        for line in self.exchange(*lines, duration=duration, limit=limit):
            if re.match(r"echo: ?Home \w+ [Ff]irst", line):
                raise Refused(
                    f"Marlin on {self.link.port} refused, saying {line!a}. "
                    "Home those axes, or build it without NO_MOTION_BEFORE_HOMING and Z_SAFE_HOMING."
                )

    def listing(self, command: str, pattern: str) -> list[str]:
        """What matches `pattern` in a command's answer, read until two readings agree."""

        def read() -> list[str]:
            return [match[0] for line in self.exchange(command) if (match := re.search(pattern, line))]

        return agreed(read, f"{command} on {self.link.port}")

    def quick_stop(self) -> None:
        """Stop dead. M410 jumps the queue only if it has no line number, and each one takes 2 s."""
        deadline = self._clock.now() + PATIENCE + _KEEP_ALIVE
        while self._clock.now() < deadline:
            # Homing goes on to its next stroke after one, so it may take several.
            if self._hear(self._write(["M410"], numbered=False), _KEEP_ALIVE):
                self._clock.sleep(_CLEANING_TIME)
                return
            self._listener.check_kind()
        raise self._silence()

    def await_boot(self) -> None:
        """Wait for a board that has just restarted. It is at rest, however long it takes to answer."""
        deadline, pause = self._clock.now() + _LONGEST_BOOT, REPLY_TIME
        while (left := deadline - self._clock.now()) > 0:
            if self._hear(self._write([""], numbered=False), min(pause, left)):
                return
            pause *= 2  # its receive buffer is small, and nothing empties it yet
        raise self._silence()

    def _prompt(self) -> bool:
        """Whether the board, once it is up, has nothing to do."""
        self.link.write(b"\n")  # ends any line that a killed program left half sent
        word = self._write(["M400"], numbered=False)
        asked = self._clock.now()
        while (line := self._next(asked + BOOT_TIME)) is not None:
            if line.endswith("start"):
                self.await_boot()
                return True
            if word in line:
                return True
        return False

    def _hear(self, word: str, timeout: float) -> bool:
        deadline = self._clock.now() + timeout
        while (line := self._next(deadline)) is not None:
            if word in line:
                return True
        return False

    def _write(self, lines: Sequence[str], numbered: bool = True) -> str:
        """Returns the word that ends the answer. A build without M118 echoes it too, as an unknown command."""
        word = secrets.token_hex(4)
        text = ""
        for line in (*lines, f"M118 {word}"):
            if numbered:
                self._number += 1
                line = f"N{self._number} {line}"
                line += f"*{functools.reduce(operator.xor, line.encode())}"
            text += f"{line}\n"
        self.link.write(text.encode())
        return word

    def _await(self, word: str, numbered: bool = True, duration: float = 0.0, limit: float = 0.0) -> list[str] | None:
        """None if the board wants the lines again."""
        words = [word]
        lines: list[str] = []
        now, pause = self._clock.now(), REPLY_TIME
        retry, deadline = now + duration + pause, now + limit + PATIENCE
        last_chance = deadline
        while True:
            line = self._next(min(retry, deadline))
            now = self._clock.now()
            if line is None:
                if now >= deadline:
                    raise self._silence()
                words.append(self._write([] if numbered else [f"M110 N{_FIRST_LINE}"], numbered))
                # Ever more rarely while it may be working, so as not to overflow its buffer.
                pause = 2 * pause if now < last_chance - PATIENCE else REPLY_TIME
                retry = now + pause
            elif any(word in line for word in words):
                self._next(now + 0.1)  # its ok
                return lines
            elif "busy: processing" in line:
                retry, deadline = max(retry, now + _KEEP_ALIVE), min(now + PATIENCE + _KEEP_ALIVE, last_chance)
            elif numbered and (line == "start" or line.endswith("Last Line: 0")):
                raise Rebooted(f"Marlin on {self.link.port} restarted.")
            elif numbered and (match := re.search(r"Last Line: (\d{4,})$", line)):
                while self._next(self._clock.now() + 0.1) is not None:
                    pass  # it refuses the lines behind the damaged one too
                self._number = int(match[1])
                return None
            else:
                lines.append(line)

    def _next(self, deadline: float) -> str | None:
        left = deadline - self._clock.now()
        line = self._listener.read(left) if left > 0 else None
        if line and "kill() called" in line:
            raise Halted(
                f"Marlin on {self.link.port} has halted, as it does when homing fails or is stopped. "
                "Check the home switches, and reset the board."
            )
        if line and "endstops hit" in line:
            self.hit = line
        return line

    def _silence(self) -> Silence:
        return Silence(f"Marlin on {self.link.port} has stopped answering. Check the cable, and reset the board.")
