"""Homing by mamove, for a Grbl board whose own homing needs axes that are not there.

Stock Grbl homes Z, then X and Y, and only a new build changes that. With one rail it therefore cannot home at all. But
it does report its switches, so mamove steps the carriage to its switch, and keeps the zero itself. Positions come out
in the machine coordinates that the firmware's homing would have set.
"""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from mamove.drivers.protocols import AxisInfo, StageInfo, StageStatus
from mamove.drivers.stage.creep import RELEASE, STRIDE, creep, never_closes, stays_closed
from mamove.errors import HomingFailed, PositionLost
from mamove.kinematics import move_time

if TYPE_CHECKING:
    from mamove.drivers.stage.grbl import Grbl

_FINE_STRIDE = 20e-6
"""Of the second approach, and so the repeatability."""
_LOOK_TIME = 0.03
"""About what the exchanges of one stride take."""


class StepwiseGrbl:
    def __init__(self, board: "Grbl") -> None:
        self._board = board
        self._info: StageInfo
        """As the board describes itself."""
        self._shifts: dict[str, float] = {}
        """For each homed axis: its machine coordinate minus the board's count."""

    def connect(self, axes: Sequence[str]) -> StageInfo:
        self._shifts.clear()
        self._info = self._board.connect(axes)
        return dataclasses.replace(self._info, axes={name: _stepwise(axis) for name, axis in self._info.axes.items()})

    def status(self) -> StageStatus:
        with self._watching():
            return self._shifted(self._board.status())

    def home(self, axes: Sequence[str]) -> None:
        if self._info.problems:
            raise HomingFailed(self._info.problems[0])
        with contextlib.suppress(PositionLost):
            self.status()  # which forgets the other axes' zeros if the board has lost them
        self._board.unlock()
        for name in axes:
            self._shifts.pop(name, None)
            with self._watching():
                self._home(name)

    def unlock(self) -> None:
        self._board.unlock()

    def start_move(self, targets: Mapping[str, float], speed: float) -> None:
        with self._watching():
            self._board.start_move({name: x - self._shifts.get(name, 0.0) for name, x in targets.items()}, speed)

    def finish_move(self, timeout: float) -> StageStatus:
        with self._watching():
            return self._shifted(self._board.finish_move(timeout))

    def stop(self) -> None:
        self._board.stop()

    def close(self) -> None:
        self._board.close()

    def _home(self, name: str) -> None:
        axis = self._info.axes[name]
        assert axis.home is not None
        away = 1 if axis.home < (axis.low + axis.high) / 2 else -1
        speed = axis.speed(None)

        def go(position: float) -> None:
            self._board.start_move({name: position}, speed)
            arrived = self._board.finish_move(move_time(RELEASE, speed, axis.acceleration) + 5).positions[name]
            if abs(arrived - position) > axis.step:
                raise HomingFailed(f"A move of axis {name} was cut short while homing. Is a feed hold pressed?")

        def closed() -> bool:
            return name.upper() in self._board.closed_switches()

        def approach(start: float, stride: float, furthest: float) -> float:
            if (found := creep(go, closed, start, -away * stride, furthest)) is None:
                raise HomingFailed(never_closes(name))
            return found

        def leave(start: float) -> float:
            if (found := creep(go, lambda: not closed(), start, away * STRIDE, RELEASE)) is None:
                go(start)
                raise HomingFailed(stays_closed(name))
            return found

        travel = axis.high - axis.low + 2 * axis.pull_off
        roughly = approach(self._board.status().positions[name], STRIDE, travel + STRIDE)
        switch = approach(leave(roughly), max(_FINE_STRIDE, axis.step), RELEASE + STRIDE)
        go(switch + away * max(axis.pull_off, abs(leave(switch) - switch)))
        self._shifts[name] = (round(axis.home / axis.step) - round(switch / axis.step)) * axis.step

    def _shifted(self, status: StageStatus) -> StageStatus:
        positions = {name: x + self._shifts.get(name, 0.0) for name, x in status.positions.items()}
        referenced = set(self._shifts) == set(positions) and not status.alarm
        return dataclasses.replace(status, positions=positions, referenced=referenced)

    @contextlib.contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            yield
        except PositionLost:
            self._shifts.clear()
            raise


def _stepwise(axis: AxisInfo) -> AxisInfo:
    """The axis, with the figures of this homing in place of the firmware's."""
    stride, fine = (
        _LOOK_TIME + move_time(each, axis.speed(None), axis.acceleration) for each in (STRIDE, _FINE_STRIDE)
    )
    return dataclasses.replace(
        axis,
        # On a shared rail, one carriage may be a stride past its switch while its neighbour stands backed off its own.
        pull_off=max(axis.pull_off, RELEASE) + STRIDE,
        homing_speed=STRIDE / stride,
        homing_overhead=4 * stride + fine * STRIDE / _FINE_STRIDE,
    )
