"""Homing one axis of a Marlin board, and showing that it happened.

G28 answers `ok` and the home position in any case: when its moves were thrown away, when an unplugged switch read as
closed from the start, and in Marlin 1 even when no switch closed at all. So the switch itself is the witness. It must
be seen closed after G28, and then open a short way off.
"""

import logging
from collections.abc import Collection

from mamove.clock import Clock
from mamove.drivers.stage.common import TRIES, decimal
from mamove.drivers.stage.creep import RELEASE, STRIDE, creep, never_closes, stays_closed
from mamove.drivers.stage.marlin_machine import MARGIN, MM, Machine, no_switch, read_report, read_switches
from mamove.drivers.stage.marlin_session import Halted, Refused, Session, Silence
from mamove.errors import HomingFailed, LinkError

log = logging.getLogger("mamove")

_QUICKEST_HOMING, _LONGEST_HOMING = 0.1, 600.0
"""Seconds. Marlin takes the first just to set off."""
_LONGEST_BACK_OFF = 10e-3
_SPEED = 10e-3


class Homing:
    """Needs the software endstops off: they would clamp its short moves. `homed` names the axes already homed."""

    def __init__(self, session: Session, clock: Clock, machine: Machine, name: str, homed: Collection[str]) -> None:
        self._session, self._clock, self._machine = session, clock, machine
        self._name, self._letter, self._axis = name, name.upper(), machine.info.axes[name]
        self._staying = {"Z", *map(str.upper, homed)} - {self._letter}
        self._z_count: float | None = None
        """While a Z that no homing will set again may be lifted: where it was."""

    def run(self) -> None:
        try:
            self._run()
        except LinkError:
            if self._z_count is not None:
                log.warning("Homing was cut short, so axis Z may be left a few millimetres higher. Check its height.")
            raise

    def _run(self) -> None:
        if self._letter in self._machine.unseen:
            self._g28()
            return
        if not any(switch.startswith(f"{self._letter.lower()}_") for switch in self._machine.switches):
            raise HomingFailed(no_switch(self._name))
        if self._axis.home is not None:
            self._rule_out_a_stuck_switch(self._axis.home)
        self._g28()
        here = self._position()
        away = self._away_from(here)
        if not self._closed(away):
            here = self._return_to_switch(here, away)
        if self._leave_switch(here, away) is None:
            raise HomingFailed(stays_closed(self._name))

    def warn_if_lifted(self) -> None:
        """After a stop. Nothing may move then, so Z cannot be lowered."""
        if self._z_count is not None:
            lift = (read_report(self._session, ["Z"]).counts["Z"] - self._z_count) / self._machine.steps_per_mm["Z"]
            if lift > 0:
                log.warning("Homing was cut short, so axis Z may be left %.1f mm higher. Check its height.", lift)

    def _rule_out_a_stuck_switch(self, switch: float) -> None:
        """Before G28, which would take it for home and drive on. The carriage may also just be standing on it."""
        away = self._away_from(switch)
        if not self._closed(away):
            return
        here = self._position()
        try:
            if self._leave_switch(here, away) is None:
                self._go(here)
                raise HomingFailed(stays_closed(self._name))
        except Refused:  # this build moves nothing before G28, so the look after G28 must do
            pass

    def _g28(self) -> None:
        """R0 keeps Marlin 2 from lifting Z first. Marlin 1 lifts it regardless, so whatever has moved is put back."""
        before = read_report(self._session, [self._name])
        if self._machine.info.lifted_by_homing and "Z" not in map(str.upper, self._machine.info.axes):
            self._z_count = before.counts.get("Z")
        began = self._clock.now()
        try:
            self._session.move(f"G28 {self._letter} R0", duration=2.0, limit=_LONGEST_HOMING)
        except (Halted, Silence) as error:
            raise HomingFailed(f"{never_closes(self._name)} {error}") from error
        if self._clock.now() - began < _QUICKEST_HOMING:  # then Z is counted as lifted, and must not be lowered
            raise HomingFailed(
                f"Marlin answered at once, without homing axis {self._name}. Is anything else driving it?"
            )
        after = read_report(self._session, [self._name])
        for letter in sorted(self._staying & set(before.counts) & set(after.counts)):
            if steps := after.counts[letter] - before.counts[letter]:
                self._move(letter, (after.shown[letter] - steps / self._machine.steps_per_mm[letter]) * MM)
        self._z_count = None

    def _return_to_switch(self, here: float, away: int) -> float:
        """Some builds end their homing a little way off the switch. Go back, but hardly past the axis's limit."""
        limit = self._axis.low - MARGIN if away > 0 else self._axis.high + MARGIN
        furthest = min((here - limit) * away, _LONGEST_BACK_OFF) + STRIDE
        found = creep(self._go, lambda: self._closed(away), here, -away * STRIDE, furthest)
        if found is None:
            raise HomingFailed(never_closes(self._name))
        if self._session.hit:  # a build that always watches its switches has cut that move short, and lost count
            self._session.hit = None
            self._g28()
            return self._position()
        return found

    def _leave_switch(self, here: float, away: int) -> float | None:
        return creep(self._go, lambda: not self._closed(away), here, away * MARGIN, RELEASE)

    def _away_from(self, end: float) -> int:
        """The direction from one end of the axis towards its middle."""
        return 1 if end < (self._axis.low + self._axis.high) / 2 else -1

    def _closed(self, away: int) -> bool:
        switch = f"{self._letter.lower()}_{'min' if away > 0 else 'max'}"
        if switch not in self._machine.switches:
            raise HomingFailed(f"Marlin homes axis {self._name} to an end that has no switch. Check its HOME_DIR.")
        for _ in range(TRIES):
            if (closed := read_switches(self._session).get(switch)) is not None:
                return closed
        raise LinkError(f"Marlin on {self._session.link.port} gives no readable answer to M119. Check the cable.")

    def _position(self) -> float:
        return read_report(self._session, [self._name]).shown[self._letter] * MM

    def _go(self, position: float) -> None:
        self._move(self._letter, position)

    def _move(self, letter: str, position: float) -> None:
        line = f"G1 {letter}{decimal(position / MM)} F{decimal(_SPEED * 60 / MM)}"
        self._session.move(line, "M400", duration=1.0, limit=60.0)
