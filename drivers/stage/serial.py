"""A lab's own sketch, or any controller that speaks lines of text, with the commands that the rig file gives.

Many sketches are deaf while they step, so axes move one after another, and nothing but `poll` and `stop` is sent
during a move.
"""

import contextlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mamove.clock import Clock
from mamove.config.serial_stage import SerialStageConfig
from mamove.drivers.protocols import AxisInfo, StageInfo, StageStatus
from mamove.drivers.stage.common import PATIENCE
from mamove.drivers.stage.serial_session import Report, Session
from mamove.errors import HardwareError, HomingFailed, InputError, LinkError, PositionLost
from mamove.kinematics import move_time
from mamove.units import mm

_REPEATS = 3
_STILL = 0.1
"""A position that holds for this long is that of a motor at rest."""
_BLIND = (
    "It has no position query, so a move that ends elsewhere, or a restart without a banner, goes unseen. "
    "Give position in the rig file if the controller has such a command."
)
_UNSTOPPABLE = "It has no stop command, so after Ctrl-C or a fault the move under way runs to its end."


def create(config: SerialStageConfig, clock: Clock) -> "SerialStage":
    return SerialStage(config, clock)


class _Motion(NamedTuple):
    axis: str
    reply: str
    """That ends it."""
    target: float | None
    """None while homing."""
    deadline: float


class SerialStage:
    def __init__(self, config: SerialStageConfig, clock: Clock) -> None:
        self._config, self._clock = config, clock
        self._session = Session(config, clock)
        self._home_end = min(config.travel, key=lambda end: abs(end - config.home_switch))
        self._positions: dict[str, float] = {}
        """Where each axis was last known to rest. Without a position query, by counting."""
        self._homed: set[str] = set()
        self._under_way: _Motion | None = None
        self._waiting: dict[str, float] = {}
        self._speed = config.speed

    def connect(self, axes: Sequence[str]) -> StageInfo:
        config = self._config
        for key in ("move", "position", "home") if len(axes) > 1 else ():
            if (command := getattr(config, key)) and "{axis}" not in command:
                raise InputError(f"It drives {len(axes)} axes, so {key} needs {{axis}} to tell them apart.")
        self._positions, self._homed = dict.fromkeys(axes, 0.0), set()
        self._under_way, self._waiting = None, {}
        self._session.open()
        # Twice, since the first may only complete half a line that a killed program left.
        self._send_stop()
        self._send_stop()
        self._session.hear(None, "", _STILL, through_mishaps=True)
        self._set_up()
        for axis in axes if config.position else ():
            try:
                report = self._at_rest(axis)
            except LinkError as error:
                raise self._session.explain(error, axis) from None
            self._adopt(axis, report)
            if report.homed:
                self._homed.add(axis)
        self._session.mishap = None
        return self._describe(axes)

    def status(self) -> StageStatus:
        while self._under_way and self._ended(self._under_way, 0.0):
            self._start_next()
        if self._under_way and self._session.mishap:
            self.stop()
        if not self._under_way:
            self._confirm_positions()
        return self._status()

    def home(self, axes: Sequence[str]) -> None:
        if self._config.home is None:
            raise InputError("It cannot home: the rig file gives no home command.")
        with contextlib.suppress(PositionLost):  # which homing mends
            self._confirm_positions()
        self._set_up()  # a restart would have undone it
        for axis in axes:
            self._home(axis, self._config.home)

    def unlock(self) -> None:
        """There is no lock."""

    def start_move(self, targets: Mapping[str, float], speed: float) -> None:
        self._confirm_positions()
        self._waiting, self._speed = dict(targets), speed
        self._start_next()

    def finish_move(self, timeout: float) -> StageStatus:
        while motion := self._under_way:
            if not self._ended(motion, max(timeout, motion.deadline - self._clock.now())):
                self._move_again(motion)
            self._start_next()
        return self._status()

    def stop(self) -> None:
        self._waiting = {}
        self._brake()

    def close(self) -> None:
        self._session.close()

    def _describe(self, axes: Sequence[str]) -> StageInfo:
        config = self._config
        axis = AxisInfo(
            *config.travel,
            config.step,
            config.speed,
            config.acceleration,
            home=config.home_switch if config.home else None,
            pull_off=abs(self._home_end - config.home_switch),
            fixed_speed="{speed}" not in config.move,
        )
        lacks = [text for text, key in ((_BLIND, config.position), (_UNSTOPPABLE, config.stop)) if key is None]
        return StageInfo("Serial stage", dict.fromkeys(axes, axis), warnings=tuple(lacks))

    def _status(self) -> StageStatus:
        referenced = self._homed == set(self._positions)
        return StageStatus(dict(self._positions), self._clock.now(), bool(self._under_way), referenced)

    def _set_up(self) -> None:
        self._session.mishap = None
        for command in self._config.setup:
            for axis in self._axes_for(command):
                self._session.send(command, axis)
                self._session.hear(None, axis, _STILL)
                if self._session.mishap:
                    raise HardwareError(f'{self._session.mishap} That was after the setup command "{command}".')

    def _brake(self) -> None:
        """End the motion under way, and find out where."""
        config, session, motion = self._config, self._session, self._under_way
        if motion is None:
            return
        self._send_stop()
        left = max(motion.deadline - self._clock.now(), 0.0)
        ran_out = config.stop is None and session.await_end(motion.reply, motion.axis, left)
        if config.position:
            self._adopt(motion.axis, self._at_rest(motion.axis, 0.0 if session.mishap else left))
        elif ran_out and motion.target is not None:
            self._positions[motion.axis] = motion.target
        else:
            self._clock.sleep(config.speed / config.acceleration)
            session.mishap = session.mishap or "It was stopped part-way, and it has no position query."
        self._under_way = None

    def _send_stop(self) -> None:
        if command := self._config.stop:
            for axis in self._axes_for(command):
                self._session.send(command, axis)

    def _axes_for(self, command: str) -> list[str]:
        return list(self._positions) if "{axis}" in command else [""]

    def _home(self, axis: str, command: str) -> None:
        config, session = self._config, self._session
        self._homed.discard(axis)
        reply = config.homed or config.done
        self._under_way = _Motion(axis, reply, None, self._clock.now() + config.homing_time)
        session.send(command, axis)
        said_so = session.await_end(reply, axis, config.homing_time)
        cause = session.mishap or f'It did not confirm that with "{reply.replace("{axis}", axis)}" and its position.'
        if not said_so:
            self._brake()
        self._under_way, self._positions[axis] = None, self._home_end
        if config.position:
            self._adopt(axis, report := self._at_rest(axis))
            if report.homed is not None:  # which also makes up for a reply that was lost
                said_so = report.homed
        if session.mishap or not said_so:
            self._forget()
            raise HomingFailed(
                f"Axis {axis} was not homed. {cause} Check its home switch and that switch's wiring, and home, homed "
                "and homing_time in the rig file."
            )
        low, high = sorted((config.home_switch, self._home_end))
        if not low - 2 * config.step <= self._positions[axis] <= high + 2 * config.step:
            self._forget()
            raise HomingFailed(
                f"Axis {axis} reports {mm(self._positions[axis])} after homing, but by the rig file homing ends at "
                f"{mm(self._home_end)}. Check travel, home_switch, step and unit."
            )
        self._homed.add(axis)

    def _start_next(self) -> None:
        self._under_way = None
        if self._waiting:
            axis = next(iter(self._waiting))
            self._send_move(axis, self._waiting.pop(axis))

    def _send_move(self, axis: str, target: float) -> None:
        config, distance = self._config, target - self._positions[axis]
        allowed = 1.5 * move_time(distance, self._speed, config.acceleration) + 3 * config.timeout
        self._under_way = _Motion(axis, config.done, target, self._clock.now() + allowed)
        self._session.send(config.move, axis, position=target, distance=distance, speed=self._speed)

    def _ended(self, motion: _Motion, timeout: float) -> bool:
        """Whether the controller says so in time. If it does, it must also stand at the target."""
        if motion.target is None or not self._session.await_end(motion.reply, motion.axis, timeout):
            return False
        self._positions[motion.axis] = motion.target
        self._confirm_positions([motion.axis])
        return True

    def _move_again(self, motion: _Motion) -> None:
        """No `done` came. If only that line was lost, the axis is at its target, and the same move ends at once."""
        config, session, axis = self._config, self._session, motion.axis
        assert motion.target is not None
        for _ in range(_REPEATS):
            cause = session.mishap
            self._brake()
            if session.mishap or abs(self._positions[axis] - motion.target) > config.step / 2:
                break
            self._send_move(axis, motion.target)
            if self._ended(motion, PATIENCE):
                return
        self._brake()
        self._forget()
        raise PositionLost(
            cause
            or f'Axis {axis} did not end its move with "{config.done.replace("{axis}", axis)}" in time. Check move, '
            "done, speed and acceleration in the rig file."
        )

    def _confirm_positions(self, axes: Sequence[str] | None = None) -> None:
        """Raise if the controller has reported a mishap, or counts an axis elsewhere than it should be."""
        session = self._session
        session.hear(None, "", 0.0, through_mishaps=True)
        for axis in (axes or self._positions) if self._config.position else ():
            # One answer that is as expected is enough. Another may be line noise, or that of a motor still running.
            if self._discrepancy(axis, session.locate(axis)):
                report = self._at_rest(axis)
                session.mishap = session.mishap or self._discrepancy(axis, report)
                self._adopt(axis, report)
        if mishap := session.mishap:
            self._forget()
            raise PositionLost(mishap)

    def _discrepancy(self, axis: str, report: Report) -> str | None:
        if self._is_elsewhere(axis, report):
            return f"Axis {axis} should be at {mm(self._positions[axis])}, but reports {mm(report.position)}."
        return f"Axis {axis} is no longer homed." if report.homed is False and axis in self._homed else None

    def _is_elsewhere(self, axis: str, report: Report) -> bool:
        return abs(report.position - self._positions[axis]) > report.rounding + self._config.step / 2

    def _adopt(self, axis: str, report: Report) -> None:
        if self._is_elsewhere(axis, report):
            self._positions[axis] = report.position
        if report.homed is False:
            self._homed.discard(axis)

    def _at_rest(self, axis: str, busy_for: float = 0.0) -> Report:
        """The first report that stays the same."""
        deadline = self._clock.now() + busy_for + 3 * PATIENCE
        report = self._session.locate(axis, busy_for)
        while self._clock.now() < deadline:
            self._clock.sleep(_STILL)
            before, report = report, self._session.locate(axis)
            if report == before:
                return report
        raise HardwareError(f"Axis {axis} does not come to rest. Switch the motors off. Check stop in the rig file.")

    def _forget(self) -> None:
        """The position is about to be reported as lost, once."""
        self._session.mishap, self._homed = None, set()
        self._under_way, self._waiting = None, {}
