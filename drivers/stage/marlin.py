"""Marlin, the firmware of most 3D printers."""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping, Sequence

from mamove.clock import Clock
from mamove.config.stage import StageConfig
from mamove.drivers.protocols import AxisInfo, StageInfo, StageStatus
from mamove.drivers.serial_link import SerialLink
from mamove.drivers.stage.common import TRIES, decimal
from mamove.drivers.stage.marlin_session import Halted, Rebooted, Session, Silence
from mamove.errors import HardwareError, InputError, LinkError, PositionLost
from mamove.kinematics import move_time

_MM = 1e-3
_FEWEST_STEPS = 6
_BUMP = 5e-3
"""How far homing backs off before its second approach. It is compiled in, so this is the stock value."""
_MARGIN = 1e-3
"""Marlin's limits lie on the switches themselves."""
_START_DELAY = 0.1
_WORTH_FINISHING = 0.5
"""`stop` lets a move with no more than this to go run out, since stopping it would lose the position."""
_LONGEST_HOMING = 600.0
_POSITION = re.compile(r"((?:[A-Z]:-?\d+\.\d+ )+)Count((?: [A-Z]: ?-?\d+)+)")


class Marlin:
    def __init__(self, link: SerialLink, clock: Clock) -> None:
        self._link, self._clock = link, clock
        self._session = Session(link, clock)
        self._axes: dict[str, AxisInfo] = {}
        self._offsets: dict[str, float] = {}
        self._blur: dict[str, float] = {}
        """The relative doubt in each step size, which Marlin prints to two decimals."""
        self._positions: dict[str, float] = {}
        self._targets: dict[str, float] = {}
        self._move_ends: float | None = None
        self._homing = False
        self._homed: set[str] = set()
        self._event: str | None = None
        self._halted: Halted | None = None

    def connect(self, axes: Sequence[str]) -> StageInfo:
        self._axes, self._positions = {}, {}
        self._session.open()
        self._prepare()
        self._event = None
        session, port = self._session, self._link.port
        named = session.listing("M115", r"(?<=^FIRMWARE_NAME:).*?(?= SOURCE_CODE_URL| PROTOCOL|$)")
        stored = session.listing("M503", r"\bM(92|20[1346]) .*") + session.listing("M211", r"M211 S\d|Min: .*")
        switches = session.listing("M119", r"^[a-z]_m(in|ax)(?=:)")
        settings = {line.split()[0]: line.split(" ", 1)[1].strip() for line in reversed(stored)}
        if not {"M92", "M201", "M203"} <= set(settings):
            raise HardwareError(f"Marlin on {port} does not list its settings. Build it without DISABLE_M503.")
        lows, _, highs = settings.pop("Min:", "").partition("Max:")
        if not highs:
            raise HardwareError(f"Marlin on {port} does not list its travel. Build it with software endstops.")
        settings |= {"Min": lows.strip(), "Max": highs.strip()}
        values = {key: _numbers(text) for key, text in settings.items()}
        self._axes = {name: self._describe(name, values, switches) for name in axes}
        self._positions = self._read({})
        warnings = []
        if settings.get("M211") == "S0":
            warnings.append("Software endstops are off, so only mamove guards the travel. Send M211 S1.")
        return StageInfo(named[0] if named else "Marlin", self._axes, True, settings=settings, warnings=tuple(warnings))

    def status(self) -> StageStatus:
        if self._move_ends is not None and self._clock.now() < self._move_ends and not self._event:
            # Marlin would give the target, so this gives the last position known.
            return StageStatus(self._positions, self._clock.now(), True, self._referenced())
        return self.finish_move(0.0)

    def home(self, axes: Sequence[str]) -> None:
        self._clear()
        for name in axes:  # one at a time, or Marlin would choose the order
            self._homed.discard(name)
            self._homing = True
            with self._watching():
                self._check(self._session.exchange(f"G28 {name.upper()}", duration=2.0, limit=_LONGEST_HOMING))
                self._homing = False
                self._positions = self._read({})
            self._homed.add(name)

    def unlock(self) -> None:
        self._clear()
        with self._watching():
            self._positions = self._read({})
            # An earlier program may have shifted the coordinates away from the step counts.
            self._session.exchange(f"G92 {_words(self._positions)}")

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
            self._check(self._session.exchange(f"G1 {_words(targets)} F{decimal(feed * 6e4)}"))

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
                session.quick_stop()
                self._prepare()
            else:
                session.exchange("M400", duration=max(left or 0.0, 0.0))
                self._move_ends = None
        except Rebooted:
            self._event = "restarted"
            self._prepare()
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
        self._move_ends, self._homing, self._halted = None, False, None
        self._session.renumber()
        # Millimetres, absolute, full speed, and motors that stay on. None of this is stored.
        for line in ("G21", "G90", "M220 S100", "M84 S0"):
            self._session.exchange(line)

    @contextlib.contextmanager
    def _watching(self) -> Iterator[None]:
        """Raises `PositionLost` for whatever has happened up to the end of the block."""
        try:
            yield
        except Rebooted:
            self._event = "restarted"
            self._prepare()
        except Halted as error:
            self._halted = error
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

    def _check(self, answer: Sequence[str]) -> None:
        if line := next((line for line in answer if re.match(r"echo: ?Home \w+ [Ff]irst", line)), None):
            self._homing, self._move_ends = False, None
            raise HardwareError(
                f"Marlin on {self._link.port} refused, saying {line!a}. "
                "Home those axes, or build it without NO_MOTION_BEFORE_HOMING and Z_SAFE_HOMING."
            )

    def _read(self, expected: Mapping[str, float]) -> dict[str, float]:
        """From the step counts: the millimetres also show moves that Marlin has dropped."""
        seen = []
        for _ in range(TRIES):
            matches = [match for line in self._session.exchange("M114") if (match := _POSITION.fullmatch(line))]
            counts = _numbers(matches[-1][2]) if matches else {}
            if any(name.upper() not in counts for name in self._axes):
                continue
            positions = {}
            for name, axis in self._axes.items():
                travelled = counts[name.upper()] * axis.step
                position, goal = travelled + self._offsets[name], expected.get(name, math.inf)
                close = abs(position - goal) <= 0.501 * axis.step + abs(travelled) * self._blur[name]
                positions[name] = goal if close else position
            if positions == expected or positions in seen:
                return positions
            seen.append(positions)
        raise LinkError(
            f"Marlin on {self._link.port} gave no usable step counts in {TRIES} tries of M114. Check the cable. "
            "CoreXY and delta machines are not supported."
        )

    def _describe(self, name: str, values: Mapping[str, Mapping[str, float]], switches: Sequence[str]) -> AxisInfo:
        letter = name.upper()
        known = [each for each in values["Max"] if all(values[key].get(each) for key in ("M92", "M201", "M203"))]
        if letter not in known:
            raise InputError(f'Marlin on {self._link.port} has no axis "{name}". It has {", ".join(known)}.')
        per_mm, low, high = values["M92"][letter], values["Min"][letter] * _MM, values["Max"][letter] * _MM
        self._offsets[name] = values.get("M206", {}).get(letter, 0.0) * _MM
        self._blur[name] = 0.0 if per_mm.is_integer() else 0.005 / per_mm
        ends = [end for side, end in (("min", low), ("max", high)) if f"{name.lower()}_{side}" in switches]
        return AxisInfo(
            low=low + _MARGIN,
            high=high - _MARGIN,
            step=_MM / per_mm,
            max_speed=values["M203"][letter] * _MM,
            acceleration=min(values["M201"][letter], values.get("M204", {}).get("T") or math.inf) * _MM,
            home=ends[0] if len(ends) == 1 else None,
            pull_off=_BUMP,
            min_move=_FEWEST_STEPS * _MM / per_mm,
        )


def _numbers(text: str) -> dict[str, float]:
    return {letter: float(number) for letter, number in re.findall(r"([A-Z]):? ?(-?\d+(?:\.\d+)?)", text)}


def _words(positions: Mapping[str, float]) -> str:
    return " ".join(f"{name.upper()}{decimal(position * 1e3)}" for name, position in positions.items())


def create(config: StageConfig, clock: Clock) -> Marlin:
    return Marlin(SerialLink(config.port, config.baud, clock), clock)
