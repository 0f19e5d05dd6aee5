"""Marlin, the firmware of most 3D printers."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence

from mamove.clock import Clock
from mamove.config.stage import StageConfig
from mamove.drivers.protocols import AxisInfo, StageInfo, StageStatus
from mamove.drivers.serial_link import SerialLink
from mamove.drivers.stage.common import TRIES, decimal
from mamove.drivers.stage.marlin_homing import Homing
from mamove.drivers.stage.marlin_machine import Machine, ask_report, blur, read_machine
from mamove.drivers.stage.marlin_session import Halted, Rebooted, Refused, Session, Silence
from mamove.errors import HomingFailed, LinkError, PositionLost
from mamove.kinematics import move_time

_START_DELAY = 0.1
_WORTH_FINISHING = 0.5
"""`stop` lets a move with no more than this to go run out, since stopping it would lose the position."""


class Marlin:
    """`homes` is False for a stage that the user zeroes."""

    def __init__(self, link: SerialLink, clock: Clock, homes: bool = True) -> None:
        self._link, self._clock, self._homes = link, clock, homes
        self._session = Session(link, clock)
        self._machine: Machine
        self._axes: Mapping[str, AxisInfo] = {}
        self._positions: dict[str, float] = {}
        self._targets: dict[str, float] = {}
        self._move_ends: float | None = None
        self._homing: Homing | None = None
        self._limits_lifted = False
        """The software endstops are off for homing, and are to be switched on again."""
        self._homed: set[str] = set()
        self._event: str | None = None
        self._halted: Halted | None = None

    def connect(self, axes: Sequence[str]) -> StageInfo:
        self._axes, self._positions = {}, {}
        self._session.open()
        self._prepare()
        self._event = None
        self._machine = read_machine(self._session, axes, self._homes)
        self._axes = self._machine.info.axes
        self._positions = self._read({})
        return self._machine.info

    def status(self) -> StageStatus:
        if self._move_ends is not None and self._clock.now() < self._move_ends and not self._event:
            # Marlin would give the target, so this gives the last position known.
            return StageStatus(self._positions, self._clock.now(), True, self._referenced())
        return self.finish_move(0.0)

    def home(self, axes: Sequence[str]) -> None:
        self._clear()
        for name in axes:  # one at a time, or Marlin would choose the order
            self._homed.discard(name)
            with self._watching():
                self._home(name)
                self._positions = self._read({})
            self._homed.add(name)

    def unlock(self) -> None:
        self._clear()
        with self._watching():
            self._positions = self._read({})
            # An earlier program may have shifted the coordinates away from the step counts.
            self._session.exchange(f"G92 {_words(self._positions)}")
            if self._machine.is_old:  # it would keep to limits counted from wherever it stood at power-on
                self._session.exchange("M211 S0")

    def start_move(self, targets: Mapping[str, float], speed: float) -> None:
        if self._event:
            self.status()
        spans = {name.upper(): abs(target - self._positions[name]) for name, target in targets.items()}
        longest = max(spans.values())
        # F is along the path of the first of these groups that moves.
        paths = (math.hypot(*(spans.get(letter, 0.0) for letter in group)) for group in ("XYZ", "UVW", "ABC"))
        feed = speed * next((path / longest for path in paths if path), 1.0)
        slowest = min(self._axes[name].acceleration for name in targets)
        self._targets = {**self._positions, **targets}
        self._move_ends = self._clock.now() + _START_DELAY + move_time(longest, speed, slowest)
        with self._watching():
            self._session.move(f"G1 {_words(targets)} F{decimal(feed * 6e4)}")

    def finish_move(self, timeout: float) -> StageStatus:
        with self._watching():
            if self._move_ends is not None and not self._event:
                # Not blocked on M400 meanwhile, so that Marlin's short queue has room for a stop.
                self._clock.sleep(self._move_ends - self._clock.now() - _START_DELAY)
                self._session.exchange("M400", duration=_START_DELAY, limit=timeout)
            self._positions = self._read(self._positions if self._move_ends is None else self._targets)
            self._move_ends = None
        return StageStatus(self._positions, self._clock.now(), False, self._referenced())

    def stop(self) -> None:
        session = self._session
        if not self._axes:  # `connect` was cut short
            session.open()
            self._prepare()
            return
        left = None if self._move_ends is None else self._move_ends - self._clock.now()
        try:
            if self._halted:
                raise self._halted
            if self._homing or (left is not None and left > _WORTH_FINISHING):
                self._event = "was stopped dead, since it cannot brake"
                homing = self._homing
                session.quick_stop()
                self._prepare()
                if homing:
                    homing.warn_if_lifted()
            else:
                session.exchange("M400", duration=max(left or 0.0, 0.0))
                self._move_ends = None
        except Rebooted:
            self._restarted()
        except (Halted, Silence) as error:
            self._event = "had to be rebooted"
            self._homed.clear()
            try:
                session.open()  # which reboots many boards
            except LinkError:
                raise LinkError(str(error)) from None
            self._prepare()

    def close(self) -> None:
        self._link.close()

    def _prepare(self) -> None:
        """Take over a board that is at rest at an unknown position."""
        self._homed.clear()
        self._move_ends, self._homing, self._halted = None, None, None
        self._session.renumber()
        # Millimetres, absolute, full speed, and motors that stay on. None of this is stored.
        for line in ("G21", "G90", "M220 S100", "M84 S0"):
            self._session.exchange(line)
        self._restore_limits()

    def _restarted(self) -> None:
        self._event = "restarted"
        self._session.await_boot()
        self._prepare()

    def _home(self, name: str) -> None:
        self._homing = Homing(self._session, self._clock, self._machine, name, self._homed)
        self._limits_lifted = self._machine.soft_limits
        self._session.exchange("M211 S0")
        try:
            self._homing.run()
        except (HomingFailed, Refused) as error:
            if isinstance(error.__cause__, Halted):
                self._halted = error.__cause__
            elif not isinstance(error.__cause__, Silence):
                self._end_homing()
            raise HomingFailed(f"Homing failed on {self._link.port}. {error}") from error
        self._end_homing()

    def _end_homing(self) -> None:
        self._homing = None
        self._restore_limits()

    def _restore_limits(self) -> None:
        if self._limits_lifted:
            self._session.exchange("M211 S1")
            self._limits_lifted = False

    @contextlib.contextmanager
    def _watching(self) -> Iterator[None]:
        """Raises `PositionLost` for whatever has happened up to the end of the block."""
        try:
            yield
        except Rebooted:
            self._restarted()
        except Halted as error:
            self._halted = error
            raise
        except Refused:
            self._move_ends = None
            raise
        event = self._event or (self._session.hit and f"ran into a switch ({self._session.hit!a})")
        if event:
            self._event = self._session.hit = None
            self._homed.clear()
            raise PositionLost(f"Marlin on {self._link.port} {event}, so the position is unknown. Home it again.")

    def _clear(self) -> None:
        self.stop()
        self._event = self._session.hit = None

    def _referenced(self) -> bool:
        return self._homed == set(self._axes)

    def _read(self, expected: Mapping[str, float]) -> dict[str, float]:
        """From the step counts: the millimetres also show moves that Marlin has dropped."""
        seen = []
        for _ in range(TRIES):
            counts, positions = ask_report(self._session, list(self._axes)).counts, {}
            for name, axis in self._axes.items():
                letter = name.upper()
                travelled = counts[letter] * axis.step
                position, goal = travelled + self._machine.offsets[letter], expected.get(name, math.inf)
                doubt = 0.501 * axis.step + abs(travelled) * blur(self._machine.steps_per_mm[letter])
                positions[name] = goal if abs(position - goal) <= doubt else position
            if positions == expected or positions in seen:
                return positions
            seen.append(positions)
        raise LinkError(f"No two of {TRIES} positions from Marlin on {self._link.port} agreed. Check the cable.")


def _words(positions: Mapping[str, float]) -> str:
    return " ".join(f"{name.upper()}{decimal(position * 1e3)}" for name, position in positions.items())


def create(config: StageConfig, clock: Clock) -> Marlin:
    return Marlin(SerialLink(config.port, config.baud, clock), clock, config.homing != "never")
