"""Safe motion. Every move of every command goes through here."""

import contextlib
import itertools
import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from mamove.config import RigConfig
from mamove.controller.hardware.geometry import Geometry, Positions
from mamove.controller.hardware.homing import homes_down, homing_calls, side_effects
from mamove.controller.hardware.signals import SignalClock
from mamove.drivers import Stage, StageInfo, StageStatus
from mamove.errors import HardwareError, HomingFailed, LinkError, PositionLost
from mamove.units import mm

log = logging.getLogger("mamove")


class _Move(NamedTuple):
    """One stage's share of a move under way."""

    stage: str
    expected: dict[int, float]
    """What each of its axes should report at the end, moved or not."""
    timeout: float


class Motion:
    geometry: Geometry

    def __init__(self, config: RigConfig, stages: Mapping[str, Stage], clock: SignalClock) -> None:
        self._config, self._stages, self._clock = config, stages, clock
        self._members = {name: [n for n, axis in enumerate(config.axes) if axis.stage == name] for name in stages}
        self.infos: dict[str, StageInfo] = {}
        self.disconnected = set(stages)
        self.known = False
        """Whether `position` can be trusted. Nothing moves without it, except to home."""
        self.homing_failure: HomingFailed | None = None
        """Why the last homing failed, until one succeeds."""
        self.homings = 0
        """How often the position has been found anew, which erases any trace of lost steps."""
        self.settle = 0.0
        self.before_first_move: Callable[[], None] = lambda: None
        self._has_moved = False
        self._reported = [0.0] * len(config.axes)
        self._zeros = [0.0] * len(config.axes)
        """For stages zeroed by the user: reported minus machine coordinates."""
        self.trailing = [False] * len(config.axes)
        """Whether each carriage last went down the rail, and so trails its drive by the backlash."""
        self._still_at = 0.0
        self.position: Positions = ()
        """From the controllers' last reports."""

    def use(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self._locate()

    def on_rail(self, n: int, reported: float) -> float:
        axis = self.geometry.axes[n]
        return axis.to_rail(reported - self._zeros[n]) + (axis.backlash if self.trailing[n] else 0.0)

    @property
    def machine(self) -> Positions:
        """Where the drives stand. Unlike `position`, it means the same under every calibration."""
        return tuple(reported - zero for reported, zero in zip(self._reported, self._zeros, strict=True))

    def connect(self, name: str) -> None:
        self.known = False
        self.infos[name] = self._stages[name].connect([self._config.axes[n].axis for n in self._members[name]])
        for each in sorted(self.infos):  # in one order, whichever board answers first
            self.infos[each] = self.infos.pop(each)
        self.disconnected.discard(name)

    def look(self) -> dict[str, StageStatus]:
        """Ask every stage where it is. The position becomes known if all of them vouch for it."""
        statuses = {}
        for name, stage in self._stages.items():
            with self._talking_to(name):
                try:
                    statuses[name] = stage.status()
                except PositionLost:
                    self.known = False
                    statuses[name] = stage.status()
            for n in self._members[name]:
                self._reported[n] = statuses[name].positions[self._config.axes[n].axis]
        self._locate()
        at_rest = not any(status.moving or status.alarm for status in statuses.values())
        # Without switches, only the user can vouch for the position.
        stages = self._config.stages
        self.known = at_rest and all(
            self.known if stages[name].homing == "never" else status.referenced for name, status in statuses.items()
        )
        return statuses

    def home(self) -> None:
        calls = homing_calls(self.geometry, self.infos)
        if not self.homings:
            for note in side_effects(self.geometry, self.infos):
                log.info("%s", note)
        self._first_move()
        self.known = False
        self.homings += 1
        try:
            self._run_homing(calls)
        except PositionLost as error:  # a lab's own driver does not know HomingFailed
            self.homing_failure = HomingFailed(str(error))
            raise self.homing_failure from error
        self.homing_failure = None

    def _run_homing(self, calls: Sequence[tuple[str, list[str]]]) -> None:
        with self._braking_on_error():
            for name, axes in calls:
                self._clock.check()
                with self._talking_to(name):
                    self._stages[name].home(axes)
        self.trailing = [axis.info.home is not None and not homes_down(axis) for axis in self.geometry.axes]
        self._still_at = self._clock.now() + self.settle
        self.look()
        if not self.known:
            raise PositionLost("Homing ended, but a stage still does not know where it is. Run `mamove check`.")

    def declare(self, machine: Sequence[float], trailing: Sequence[bool]) -> None:
        """Take it on trust that the drives stand at these machine coordinates."""
        self.homings += 1
        for name, stage in self._stages.items():
            with self._talking_to(name):
                stage.unlock()
        self.look()
        self.trailing = list(trailing)
        for n, axis in enumerate(self.geometry.axes):
            self._zeros[n] = round((self._reported[n] - machine[n]) / axis.info.step) * axis.info.step
        self._locate()
        self.known = True

    def move(self, layout: Sequence[float], settle: bool = True) -> Positions:
        """Go to `layout`, and return the position read back."""
        start = self._prepare(layout)
        with self._braking_on_error():
            for here, there in itertools.pairwise([start, *self.geometry.hops(start, layout)]):
                for group in self.geometry.phases(here, there):
                    self._finish(self._start(group, here, there, None))
        if settle and self.settle:
            self._clock.sleep(self._still_at - self._clock.now())
        return self.position

    @contextlib.contextmanager
    def gliding(self, target: Positions, speed: float) -> Iterator[Callable[[], tuple[float, float]]]:
        """Move a lone carriage along x while the block runs, which is given a way to ask for (time, position)."""
        start = self._prepare(target)
        axis = self.geometry.axes[0]

        def report() -> tuple[float, float]:
            with self._talking_to(axis.stage):
                status = self._stages[axis.stage].status()
            return status.time, self.on_rail(0, status.positions[axis.name])

        with self._braking_on_error():
            moves = self._start([0], start, target, speed)
            yield report
            self._finish(moves)

    def stop(self) -> None:
        """Brake every stage that can be reached. Never raises a device's error."""
        with self._clock.interrupting("never"):
            for name, stage in self._stages.items():
                if name not in self.disconnected:
                    try:
                        with self._talking_to(name):
                            stage.stop()
                    except HardwareError as error:
                        self.known = False
                        log.warning("Could not confirm the stop. %s", error)
            if self.known:
                try:
                    self.look()
                except HardwareError:
                    self.known = False

    def close(self) -> None:
        for stage in self._stages.values():
            stage.close()
        self.disconnected, self.known = set(self._stages), False

    def _prepare(self, layout: Sequence[float]) -> Positions:
        self.geometry.check(layout)
        if not self.known:
            raise PositionLost("The carriages' position is unknown, so nothing may move until they are homed.")
        if not self._has_moved:
            self._first_move()
        return self.position

    def _first_move(self) -> None:
        self._has_moved = True
        self.before_first_move()

    def _start(
        self, group: Sequence[int], start: Sequence[float], end: Sequence[float], speed: float | None
    ) -> list[_Move]:
        """Set off each stage that has an axis in `group`."""
        self._clock.check()
        moves = []
        for name, members in self._members.items():
            axes = {n: self.geometry.axes[n] for n in members if n in group}
            if not axes:
                continue
            expected = {n: self._reported[n] for n in members}
            for n, axis in axes.items():
                self.trailing[n] = end[n] < start[n]
                expected[n] = axis.drive_for(end[n], self.trailing[n]) + self._zeros[n]
            pace = min(speed or math.inf, *(axis.speed for axis in axes.values()))
            with self._talking_to(name):
                self._stages[name].start_move({axis.name: expected[n] for n, axis in axes.items()}, pace)
            furthest = max(abs(expected[n] - self._reported[n]) for n in axes)
            ramp = pace / min(axis.info.acceleration for axis in axes.values())
            moves.append(_Move(name, expected, 1.5 * (furthest / pace + ramp) + 3.0))
        return moves

    def _finish(self, moves: Sequence[_Move]) -> None:
        for move in moves:
            with self._talking_to(move.stage):
                status = self._stages[move.stage].finish_move(move.timeout)
            for n, target in move.expected.items():
                self._confirm_arrival(n, target, status)
        self._locate()
        self._still_at = self._clock.now() + self.settle

    def _confirm_arrival(self, n: int, target: float, status: StageStatus) -> None:
        axis = self.geometry.axes[n]
        reported = self._reported[n] = status.positions[axis.name]
        if status.moving or status.alarm or not abs(reported - target) <= axis.tolerance:
            self.known = False
            raise PositionLost(
                f'{axis.title} did not arrive: stage "{axis.stage}" axis {axis.name} reports '
                f"{mm(self.on_rail(n, reported))}, not {mm(self.on_rail(n, target))}. "
                f"{status.alarm or 'Check its limits with `mamove check`.'}"
            )

    def _locate(self) -> None:
        self.position = tuple(map(self.on_rail, range(len(self._reported)), self._reported))

    @contextlib.contextmanager
    def _talking_to(self, name: str) -> Iterator[None]:
        """Puts the stage's name on its errors. After any of them, the position is in doubt."""
        try:
            yield
        except HardwareError as error:
            self.known = False
            if isinstance(error, LinkError):
                self.disconnected.add(name)
            raise type(error)(f'Stage "{name}": {error}') from error

    @contextlib.contextmanager
    def _braking_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.stop()
            raise
