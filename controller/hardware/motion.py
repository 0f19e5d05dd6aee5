"""Safe motion. Every move of every command goes through here."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

from mamove.config import RigConfig
from mamove.controller.hardware.geometry import Geometry, Positions
from mamove.controller.hardware.homing import homes_down, homing_calls
from mamove.controller.hardware.signals import SignalClock
from mamove.drivers import Stage, StageInfo, StageStatus
from mamove.errors import HardwareError, LinkError, PositionLost
from mamove.units import mm

log = logging.getLogger("mamove")


class Motion:
    geometry: Geometry

    def __init__(self, config: RigConfig, stages: Mapping[str, Stage], clock: SignalClock) -> None:
        self._config, self._stages, self._clock = config, stages, clock
        self._members = {name: [n for n, axis in enumerate(config.axes) if axis.stage == name] for name in stages}
        self.infos: dict[str, StageInfo] = {}
        self.disconnected = set(stages)
        self.known = False
        """Whether `position` can be trusted. Nothing moves without it, except to home."""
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

    def connect(self, name: str) -> None:
        self.known = False
        self.infos[name] = self._stages[name].connect([self._config.axes[n].axis for n in self._members[name]])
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
        self._first_move()
        self.known = False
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

    def declare(self, layout: Sequence[float], trailing: Sequence[bool]) -> None:
        """Take the user's word for where the carriages stand."""
        for name, stage in self._stages.items():
            with self._talking_to(name):
                stage.unlock()
        self.look()
        self.trailing = list(trailing)
        for n, axis in enumerate(self.geometry.axes):
            offset = self._reported[n] - axis.to_machine(layout[n] - axis.backlash * trailing[n])
            self._zeros[n] = round(offset / axis.info.step) * axis.info.step
        self._locate()
        self.known = True

    def move(self, layout: Sequence[float], settle: bool = True) -> Positions:
        """Go to `layout`, and return the position read back."""
        start = self._prepare(layout)
        try:
            for group in self.geometry.phases(start, layout):
                self._finish(self._start(group, start, layout, None))
        except BaseException:
            self.stop()
            raise
        if settle and self.settle:
            self._clock.sleep(self._still_at - self._clock.now())
        return self.position

    @contextlib.contextmanager
    def gliding(self, target: float, speed: float) -> Iterator[Callable[[], tuple[float, float]]]:
        """Move a lone carriage while the block runs. It is given a way to ask for (time, position)."""
        start = self._prepare([target])
        axis = self.geometry.axes[0]

        def report() -> tuple[float, float]:
            with self._talking_to(axis.stage):
                status = self._stages[axis.stage].status()
            return status.time, self.on_rail(0, status.positions[axis.name])

        with self._braking_on_error():
            moves = self._start([0], start, [target], speed)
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
    ) -> list[tuple[str, dict[int, float], float]]:
        """Set each stage off. Returns its name, what each of its axes should then report, and its deadline."""
        self._clock.check()
        moves = []
        axes = self.geometry.axes
        for name, members in self._members.items():
            expected, targets, pace, acceleration, furthest = {}, {}, speed or math.inf, math.inf, 0.0
            for n in members:
                expected[n] = self._reported[n]
                if n in group:
                    axis = axes[n]
                    trailing = self.trailing[n] = end[n] < start[n]
                    drive = end[n] - axis.backlash if trailing else end[n]
                    targets[axis.name] = expected[n] = axis.to_machine(drive) + self._zeros[n]
                    pace, acceleration = min(pace, axis.speed), min(acceleration, axis.info.acceleration)
                    furthest = max(furthest, abs(expected[n] - self._reported[n]))
            if targets:
                try:
                    self._stages[name].start_move(targets, pace)
                except HardwareError as error:
                    raise self._blame(name, error) from error
                moves.append((name, expected, 1.5 * (furthest / pace + pace / acceleration) + 3.0))
        return moves

    def _finish(self, moves: Sequence[tuple[str, dict[int, float], float]]) -> None:
        for name, expected, timeout in moves:
            try:
                status = self._stages[name].finish_move(timeout)
            except HardwareError as error:
                raise self._blame(name, error) from error
            for n, target in expected.items():
                axis = self.geometry.axes[n]
                reported = self._reported[n] = status.positions[axis.name]
                if status.moving or status.alarm or not abs(reported - target) <= axis.tolerance:
                    self.known = False
                    raise PositionLost(
                        f'{axis.title} did not arrive: stage "{name}" axis {axis.name} reports '
                        f"{mm(self.on_rail(n, reported))}, not {mm(self.on_rail(n, target))}. "
                        f"{status.alarm or 'Check its limits with `mamove check`.'}"
                    )
        self._locate()
        self._still_at = self._clock.now() + self.settle

    def _locate(self) -> None:
        self.position = tuple(map(self.on_rail, range(len(self._reported)), self._reported))

    def _blame(self, name: str, error: HardwareError) -> HardwareError:
        """The error with the stage's name on it. After any of them, the position is in doubt."""
        self.known = False
        if isinstance(error, LinkError):
            self.disconnected.add(name)
        return type(error)(f'Stage "{name}": {error}')

    @contextlib.contextmanager
    def _talking_to(self, name: str) -> Iterator[None]:
        try:
            yield
        except HardwareError as error:
            raise self._blame(name, error) from error

    @contextlib.contextmanager
    def _braking_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.stop()
            raise
