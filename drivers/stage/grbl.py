"""Grbl 1.1, grblHAL and FluidNC."""

import math
from collections.abc import Mapping, Sequence
from typing import NoReturn

from mamove.clock import Clock
from mamove.config.stage import StageConfig
from mamove.drivers.protocols import StageInfo, StageStatus
from mamove.drivers.serial_link import SerialLink
from mamove.drivers.stage.common import REPLY_TIME, TRIES, Sample, decimal, fit
from mamove.drivers.stage.creep import never_closes, stays_closed
from mamove.drivers.stage.grbl_machine import ONE_RAIL, HomedBy, Machine, read_machine, read_offset
from mamove.drivers.stage.grbl_session import Report, Session, Silence
from mamove.drivers.stage.grbl_stepwise import StepwiseGrbl
from mamove.errors import HardwareError, HomingFailed, LinkError, PositionLost
from mamove.kinematics import move_time
from mamove.units import mm

_REFUSALS = {5: "homing is switched off", 8: "it is not idle", 9: "it is locked", 15: "the target is out of range"}
_SLOWEST_HOMING = 2e-3
"""m/s. It sets a deadline only: the firmware gives up first."""
_STILL_CLOSED, _NOT_FOUND = 8, 9
"""The alarms of a failed homing."""


class _Lost(PositionLost):
    def __init__(self, message: str, event: str | None = None) -> None:
        super().__init__(message)
        self.event = event


class Grbl:
    def __init__(self, link: SerialLink, clock: Clock, homed_by: HomedBy = "firmware") -> None:
        self._link, self._clock, self._homed_by = link, clock, homed_by
        self._session = Session(link, clock)
        self._machine: Machine
        self._offset: list[float] | None = None
        self._expected: dict[str, float] = {}
        """Where the axes stand, or will when the move under way ends."""
        self._move_ends: float | None = None
        self._homing = False
        self._homed: set[str] = set()
        self._unlocked = False
        """The board was left ready to move, and in mode G1, which any restart turns back to G0."""
        self._least_delay = math.inf

    def connect(self, axes: Sequence[str]) -> StageInfo:
        self._forget()
        self._session.open()
        self._session.event = None
        self._machine = read_machine(self._session, axes, self._homed_by)
        self._take_stock()
        return self._machine.info

    def status(self) -> StageStatus:
        try:
            return self._status()
        except Silence:  # a limit alarm whose lines were lost looks like this
            self.stop()
            return self._status()

    def home(self, axes: Sequence[str]) -> None:
        info = self._machine.info
        if missing := [name for name in axes if info.axes[name].home is None]:
            raise HardwareError(" ".join(info.problems) or f"Homing is switched off for axis {missing[0]}.")
        self._clear()
        if info.homing_order is None:
            for name in axes:
                self._home(f"$H{name.upper()}", [[name]])
        else:
            self._home("$H", info.homing_order)

    def closed_switches(self) -> str:
        """The letters of their axes."""
        return self._session.closed_switches()

    def unlock(self) -> None:
        self._clear()
        if not self._unlocked:
            raise HardwareError(
                f"The board on {self._link.port} stays locked after $X. Free any closed limit switch or emergency "
                "stop. If grblHAL insists on homing, clear bit 2 of $22."
            )

    def start_move(self, targets: Mapping[str, float], speed: float) -> None:
        session, axes = self._session, self._machine.info.axes
        if not (self._machine.locks_at_boot and self._unlocked) and (alarm := self.status().alarm):
            raise PositionLost(f"{alarm} The stage on {self._link.port} must be homed before it moves.")
        targets = {name: self._in_steps(name, target) for name, target in targets.items()}
        distances = [abs(target - self._expected[name]) for name, target in targets.items()]
        longest = max(distances, default=0.0)
        feed = speed * (math.hypot(*distances) / longest if longest else 1.0)  # F is along the combined path
        words = " ".join(f"{name.upper()}{decimal(target * 1e3)}" for name, target in targets.items())
        session.error = None
        self._expected.update(targets)
        slowest = min(axes[name].acceleration for name in targets)
        self._move_ends = self._clock.now() + move_time(longest, speed, slowest)
        try:
            # G53 ignores work offsets and G91, but not G20.
            session.command(f"G21 G53 G1 {words} F{decimal(feed * 6e4)}")
        except Silence:
            self.status()
            raise
        if session.event or session.error is not None:
            self._refused("the move")

    def finish_move(self, timeout: float) -> StageStatus:
        session, deadline = self._session, self._clock.now() + timeout
        if self._move_ends is None:
            return self.status()
        try:
            session.send("G4 P0")
            wait = max(self._move_ends - self._clock.now(), 0.0) + REPLY_TIME
            while not (session.event or session.acknowledged(min(wait, deadline - self._clock.now()))):
                report = session.peek()
                if not (report and report.moving):
                    break
                if self._clock.now() >= deadline:
                    self._give_up(f"was still moving after {timeout:.1f} s")
                wait = REPLY_TIME
            status = self._status()
            if status.moving or status.positions != self._expected:
                # The ok may have been an old one, and a board can say Idle with motion still to come.
                session.synchronise()
                status = self._status()
        except Silence:
            self.stop()  # a feed hold blocks lines too
            status = self._status()
        if status.moving:
            self._give_up("was moving after the end of our move")
        if session.error is not None and status.positions != self._expected:
            self._refused("the move")
        self._expected, self._move_ends = dict(status.positions), None
        return status

    def stop(self) -> None:
        session = self._session
        if not self._expected:  # `connect` was cut short
            session.halt(homing=False)
            return
        was_unlocked, was_zero = self._unlocked, not any(self._expected.values())
        busy = self._homing or self._move_ends is not None
        if not session.halt(self._homing) and busy:
            session.event = session.event or "had to be reset before it had braked"
        self._take_stock()
        if was_unlocked and not self._unlocked:
            session.event = session.event or "raised an alarm"
        # Our own reset hides the signs of a reboot, all but this one.
        if was_unlocked and not any(self._expected.values()) and (busy or not was_zero):
            session.event = session.event or "is back at zero, as after a reboot"

    def close(self) -> None:
        self._link.close()

    def _status(self) -> StageStatus:
        session = self._session
        report = None if session.event else self._read()
        if report and self._unlocked and not session.event:
            if report.state == "Alarm":
                session.event = "rebooted or raised an alarm"
            elif not report.moving and self._at_zero(report) and "G1" not in session.modes():
                session.event = "restarted"
        if session.event or report is None:
            self._lose()
        positions = self._positions(report)
        if self._move_ends is None and not report.moving:
            self._expected = dict(positions)
        alarm = None
        if report.state not in ("Idle", "Run", "Jog"):
            usual = ", as after power-on" if report.state == "Alarm" else ""
            alarm = f"The board is in its {report.state.partition(':')[0]} state{usual}."
        referenced = self._homed == set(positions) and report.state != "Alarm"
        return StageStatus(positions, report.asked + self._least_delay, report.moving, referenced, alarm)

    def _read(self) -> Report:
        """A report with no wrong digit: one that says what was expected, or the middle one of three that fit."""
        reports: list[Report] = []
        samples: list[Sample] = []
        for _ in range(2 * TRIES):
            report = self._session.report()
            if len(report.values) != len(self._machine.letters):
                continue
            self._least_delay = min(self._least_delay, report.delay)
            if not report.moving and self._positions(report) == self._expected:
                return report
            if report.is_work and not report.moving and report.state in ("Idle", "Alarm") and not reports:
                self._offset = read_offset(self._session, self._machine)  # it may be this that has changed
            reports.append(report)
            samples.append(Sample(self._positions(report), report.moving, report.asked, report.delay))
            if fit(samples, self._machine.info.axes):
                return reports[-2]
        raise LinkError(f"The positions from {self._link.port} make no sense together. Check the cable.")

    def _machine_values(self, report: Report) -> list[float]:
        offset = self._offset if report.is_work and self._offset else [0.0] * len(report.values)
        return [(v + shift) * unit for v, shift, unit in zip(report.values, offset, self._machine.units, strict=True)]

    def _at_zero(self, report: Report) -> bool:
        pairs = zip(self._machine_values(report), self._machine.units, strict=True)
        return all(abs(value) <= _resolution(unit) for value, unit in pairs)

    def _positions(self, report: Report) -> dict[str, float]:
        """In whole steps, which is what the board counts."""
        values, positions = self._machine_values(report), {}
        for name, axis in self._machine.info.axes.items():
            index = self._machine.letters.index(name.upper())
            expected = self._expected.get(name, math.inf)
            close = abs(values[index] - expected) <= max(_resolution(self._machine.units[index]), axis.step / 2)
            positions[name] = expected if close else self._in_steps(name, values[index])
        return positions

    def _take_stock(self) -> None:
        """Learn the state of a board that is at rest."""
        self._homing, self._move_ends, self._unlocked = False, None, False
        if self._session.report().state == "Idle":
            self._session.command("G21 G90 G94 G1 F100")
            self._unlocked = True
        self._expected = self._positions(self._read())

    def _clear(self) -> None:
        """Get to Idle from any state, and put any alarm behind us."""
        session = self._session
        self.stop()
        if session.event:
            self._homed.clear()
        session.event = None
        if not self._unlocked:
            session.command("$X")
            self._take_stock()

    def _home(self, command: str, cycles: Sequence[Sequence[str]]) -> None:
        self._session.alarm = None
        try:
            self._run_homing(command, [name for cycle in cycles for name in cycle if name in self._machine.info.axes])
        except _Lost as lost:
            said = f"Homing failed: the board on {self._link.port} {lost.event}."
            raise HomingFailed(" ".join([said, *self._diagnose(cycles)])) from lost

    def _diagnose(self, cycles: Sequence[Sequence[str]]) -> list[str]:
        """Which switch failed a homing. The alarm does not say, but earlier cycles have left their axes at home."""
        machine, alarm = self._machine, self._session.alarm
        if alarm not in (_STILL_CLOSED, _NOT_FOUND):
            return []
        at = dict(zip(machine.letters, self._machine_values(self._read()), strict=True))
        unfinished = (c for c in cycles if any(abs(at[n.upper()] - machine.homes[n.upper()]) > 0.1e-3 for n in c))
        closed = self.closed_switches()
        if alarm == _STILL_CLOSED:
            suspects = next(filter(None, ([name for name in cycle if name.upper() in closed] for cycle in cycles)), [])
        else:
            suspects = [name for name in next(unfinished, cycles[-1]) if name.upper() not in closed]
        found = [(stays_closed if alarm == _STILL_CLOSED else never_closes)(name) for name in suspects]
        if any(name not in machine.info.axes for name in suspects):
            return [*found, f"The board homes that axis although the rig does not use it. {ONE_RAIL}"]
        return [*found, "If the switch works, raise the pull-off."] if alarm == _STILL_CLOSED else found

    def _run_homing(self, command: str, names: Sequence[str]) -> None:
        session, info = self._session, self._machine.info
        search = 2 * len(self._machine.letters) * max(axis.high - axis.low for axis in info.axes.values())
        deadline = self._clock.now() + 60 + search / _SLOWEST_HOMING
        armed = self._unlocked
        self._homed -= set(names)
        self._homing, session.error = True, None
        session.send(command)
        while True:
            # Grbl answers nothing until homing ends, so these matter only where the ok gets lost.
            done = session.acknowledged(2 * REPLY_TIME)
            report = session.peek()
            if session.event or (report.state != "Home" if report else done and session.error is not None):
                break
            if self._clock.now() > deadline:
                self._give_up("did not finish homing")
        self._homing = False
        self._expected.update({name: self._in_steps(name, self._machine.homes[name.upper()]) for name in names})
        wanted = dict(self._expected)
        if session.error is not None:
            self._refused(command)
        self._unlocked = armed
        status = self.status()
        if status.alarm:
            session.event = "failed to home"
            self._lose()
        if wrong := [name for name in names if status.positions[name] != wanted[name]]:
            raise HomingFailed(
                f"Homing on {self._link.port} left axis {wrong[0]} at {mm(status.positions[wrong[0]])}, not at "
                f"{mm(wanted[wrong[0]])}. Check that the firmware homes this axis, and that no startup line moves it."
            )
        if not armed:
            self._take_stock()
        self._homed |= set(names)

    def _in_steps(self, name: str, position: float) -> float:
        step = self._machine.info.axes[name].step
        return round(position / step) * step

    def _forget(self) -> None:
        self._homed.clear()
        self._expected, self._offset = {}, None
        self._homing, self._move_ends, self._unlocked = False, None, False

    def _refused(self, what: str) -> NoReturn:
        code = self._session.error
        self._move_ends = None
        self.status()  # an alarm is the likeliest cause, and the graver one
        reason = _REFUSALS.get(code or 0, "see the firmware's list of errors")
        raise HardwareError(f"The board on {self._link.port} refused {what} with error:{code} ({reason}).")

    def _give_up(self, what: str) -> NoReturn:
        self.stop()
        raise HardwareError(f"The board on {self._link.port} {what}, and was stopped. Is anything else driving it?")

    def _lose(self) -> NoReturn:
        event = self._session.event
        self._homed.clear()
        self.stop()
        self._session.event = None
        raise _Lost(f"The board on {self._link.port} {event}, so the position is unknown. Home it again.", event)


def _resolution(unit: float) -> float:
    """Of a reported position. A work position and its offset are each rounded."""
    return 1.01 * unit * (1e-3 if unit < 0.01 else 1e-4)


def create(config: StageConfig, clock: Clock) -> Grbl | StepwiseGrbl:
    homed_by: HomedBy = "nobody" if config.homing == "never" else config.homed_by or "firmware"
    board = Grbl(SerialLink(config.port, config.baud, clock), clock, homed_by)
    return StepwiseGrbl(board) if homed_by == "mamove" else board
