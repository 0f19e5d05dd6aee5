"""What a Grbl-family board says about itself: its axes, limits and homing. Nothing is ever written to it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from mamove.drivers.protocols import AxisInfo, StageInfo
from mamove.drivers.stage.common import agreed
from mamove.drivers.stage.grbl_session import Session
from mamove.errors import HardwareError, InputError
from mamove.kinematics import move_time

_MM = 1e-3
_INCH = 0.0254

HomedBy = Literal["firmware", "mamove", "nobody"]
ONE_RAIL = 'Without a switch on every axis that the board homes, set homed_by = "mamove" in the rig file.'


@dataclass(frozen=True)
class Machine:
    info: StageInfo
    letters: str
    """Every axis of the board, in the order of a status report."""
    units: tuple[float, ...]
    """Metres to one unit of each reported number."""
    homes: dict[str, float]
    """Where homing leaves each axis, by its letter."""
    locks_at_boot: bool
    """The board refuses to move after a reboot, so there is no need to look for one first."""


class _Grbl:
    """Reads Grbl 1.1. The other firmwares override what they do differently."""

    name = "Grbl"
    hold_fix = "Set $1=255."
    limits_fix = "Set $20=1."
    homing_fix = f"Set $22=1. {ONE_RAIL}"

    def __init__(self, session: Session, build: dict[str, str]) -> None:
        self._session = session
        self.options = build.get("OPT", "").partition(",")[0]
        self.letters = build["AXS"].partition(":")[2] if "AXS" in build else "XYZABCUVW"
        self.letters = self.letters[: agreed(lambda: len(session.report().values), "the number of axes")]
        self.settings = dict(line.split("=", 1) for line in session.listing("$$", r"\$\d+=[ -~]*"))

    def number(self, key: int) -> float:
        return self._parse(f"${key}")

    def _parse(self, key: str) -> float:
        try:
            return float(self.settings[key])
        except (KeyError, ValueError):
            raise HardwareError(f"{self.name} on {self._session.link.port} gives no number for {key}.") from None

    def drive(self, letter: str) -> list[float]:
        """Steps/mm, mm/min, mm/s^2 and the travel in mm."""
        return [self.number(base + self.letters.index(letter)) for base in (100, 110, 120, 130)]

    def homing(self, letter: str, travel: float) -> tuple[float, float, bool]:
        """Where homing ends, the pull-off, and whether the switch is at the low end."""
        pull_off, low = self.number(27), bool(int(self.number(23)) >> self.letters.index(letter) & 1)
        return 0.0 if self.forces_origin() else pull_off - travel if low else -pull_off, pull_off, low

    def homing_rates(self, letter: str) -> tuple[float, float]:
        """Of the search and of the second approach, in mm/min."""
        return self.number(25), self.number(24)

    def reach(self, travel: float, pull_off: float) -> float:
        """How far from where homing ends the axis may go. There may be a switch at the far end too."""
        return travel - 2 * pull_off

    def forces_origin(self) -> bool:
        return "Z" in self.options

    def cycles(self) -> list[str]:
        """The axes that `$H` homes, in turn. Grbl's order is compiled in, so this assumes the stock one."""
        return ["Z", "XY"] if self.number(22) else []

    def homes_singly(self, letters: Sequence[str]) -> bool:
        return "H" in self.options

    def locks_at_boot(self) -> bool:
        return bool(self.number(22)) and "L" not in self.options

    def holds(self) -> bool:
        return self.number(1) == 255

    def soft_limits(self, letter: str) -> bool:
        return bool(self.number(20))

    def in_inches(self, letter: str) -> bool:
        return bool(self.number(13))


class _GrblHal(_Grbl):
    name = "grblHAL"

    def _flag(self, bit: int) -> bool:
        return bool(int(self.number(22)) >> bit & 1)

    def forces_origin(self) -> bool:
        return self._flag(3)

    def cycles(self) -> list[str]:
        masks = [int(self.settings.get(f"${key}", 0)) for key in range(44, 50)] if self._flag(0) else []
        return ["".join(letter for n, letter in enumerate(self.letters) if mask >> n & 1) for mask in masks if mask]

    def homes_singly(self, letters: Sequence[str]) -> bool:
        # With the boot lock on, the board stays locked until every axis of its cycle is homed.
        return self._flag(0) and self._flag(1) and not self._flag(2)

    def locks_at_boot(self) -> bool:
        return self._flag(0) and self._flag(2)

    def in_inches(self, letter: str) -> bool:
        index = self.letters.index(letter)
        rotary = index > 2 and int(self.settings.get("$376", 0b111)) >> (index - 3) & 1
        return super().in_inches(letter) and not rotary


class _FluidNc(_Grbl):
    """Its numbered settings are few and vary by version, so this reads the configuration by path."""

    name = "FluidNC"
    hold_fix = "Set stepping/idle_ms to 255 in its configuration file."
    limits_fix = "Set soft_limits: true in its configuration file."
    homing_fix = "Give the axis a homing section in its configuration file."

    def _item(self, path: str) -> str:
        key = f"${path}"
        if key not in self.settings:
            lines = self._session.listing(key, f"(?i){re.escape(key)}=[ -~]*")
            self.settings[key] = lines[0].partition("=")[2] if lines else ""
        return self.settings[key]

    def _axis_item(self, letter: str, path: str) -> str:
        return self._item(f"/axes/{letter.lower()}/{path}")

    def _axis_number(self, letter: str, path: str) -> float:
        self._axis_item(letter, path)
        return self._parse(f"$/axes/{letter.lower()}/{path}")

    def drive(self, letter: str) -> list[float]:
        paths = ("steps_per_mm", "max_rate_mm_per_min", "acceleration_mm_per_sec2", "max_travel_mm")
        return [self._axis_number(letter, path) for path in paths]

    def homing(self, letter: str, travel: float) -> tuple[float, float, bool]:
        if not self._axis_item(letter, "homing/mpos_mm"):
            return 0.0, 0.0, False
        end, pull_off = self._axis_number(letter, "homing/mpos_mm"), self._axis_number(letter, "motor0/pulloff_mm")
        return end, pull_off, self._axis_item(letter, "homing/positive_direction") == "false"

    def homing_rates(self, letter: str) -> tuple[float, float]:
        return self._axis_number(letter, "homing/seek_mm_per_min"), self._axis_number(letter, "homing/feed_mm_per_min")

    def reach(self, travel: float, pull_off: float) -> float:
        return travel

    def cycles(self) -> list[str]:
        numbers = {letter: int(self._axis_item(letter, "homing/cycle") or 0) for letter in self.letters}
        turns = sorted({number for number in numbers.values() if number > 0})
        return ["".join(letter for letter in numbers if numbers[letter] == turn) for turn in turns]

    def homes_singly(self, letters: Sequence[str]) -> bool:
        return all(self._axis_item(letter, "homing/allow_single_axis") == "true" for letter in letters)

    def locks_at_boot(self) -> bool:
        return False  # it may, but that is configurable

    def holds(self) -> bool:
        return self._item("/stepping/idle_ms") == "255"

    def soft_limits(self, letter: str) -> bool:
        return self._axis_item(letter, "soft_limits") == "true"

    def in_inches(self, letter: str) -> bool:
        return self._item("13") == "1" and letter not in "ABC"


def read_machine(session: Session, names: Sequence[str], homed_by: HomedBy) -> Machine:
    lines = session.listing("$I", r"\[(VER|OPT|AXS|FIRMWARE):[ -~]*\]")
    build = dict(line[1:-1].split(":", 1) for line in lines)
    version = build.get("VER", "").strip(": ")
    kind = _FluidNc if "FluidNC" in version else _GrblHal if build.get("FIRMWARE") == "grblHAL" else _Grbl
    board, port = kind(session, build), session.link.port
    named = {name.upper(): name for name in names}
    for letter, name in named.items():
        if letter not in list(board.letters):
            raise InputError(f'{board.name} on {port} has no axis "{name}". It has {", ".join(board.letters)}.')

    if kind is _FluidNc and homed_by == "mamove":
        raise InputError(f"FluidNC on {port} can home any one axis itself. Remove homed_by from the rig file.")

    # Homing by mamove takes the named axes one at a time, whatever the firmware's own would do.
    cycles = list(named) if homed_by == "mamove" else board.cycles()
    forced = homed_by != "mamove" and bool(cycles) and not board.homes_singly(list(named))
    homable = "".join(cycles)
    moved = homable if forced else "".join(named)
    axes = {name: _describe(board, letter, letter in homable, port) for letter, name in named.items()}
    closed = session.closed_switches()
    warnings, problems = _cautions(board, axes, homed_by)
    info = StageInfo(
        identity=version if kind is _FluidNc else f"{board.name} {version}",
        axes=axes,
        coordinated=True,
        reports_in_motion=True,
        homing_order=tuple(tuple(named.get(letter, letter) for letter in cycle) for cycle in cycles)
        if forced
        else None,
        settings=board.settings,
        warnings=(*warnings, *problems),
        problems=tuple(problems),
        closed_switches=tuple(named.get(letter, letter) for letter in moved if letter in closed),
    )
    units = tuple(_INCH if board.in_inches(letter) else _MM for letter in board.letters)
    ends = {letter: board.homing(letter, board.drive(letter)[3])[0] * _MM for letter in moved}
    return Machine(info, board.letters, units, ends, board.locks_at_boot())


def _describe(board: _Grbl, letter: str, homable: bool, port: str) -> AxisInfo:
    steps, rate, acceleration, travel = board.drive(letter)
    if min(steps, rate, acceleration) <= 0:
        raise HardwareError(f"{board.name} on {port} has a zero among axis {letter}'s steps, rate and acceleration.")
    end, pull_off, at_low = board.homing(letter, travel)
    inward = 1 if at_low else -1
    low, high = sorted((end, end + inward * board.reach(travel, pull_off)))
    seek, feed = (max(min(each, rate), 1.0) / 60 for each in (board.homing_rates(letter) if homable else (rate, rate)))
    return AxisInfo(
        low=low * _MM,
        high=high * _MM,
        step=_MM / steps,
        max_speed=rate * _MM / 60,
        acceleration=acceleration * _MM,
        home=(end - inward * pull_off) * _MM if homable else None,
        pull_off=pull_off * _MM,
        homing_speed=seek * _MM if homable else None,
        homing_overhead=pull_off / feed + 2 * move_time(pull_off, seek, acceleration),
    )


def _cautions(board: _Grbl, axes: dict[str, AxisInfo], homed_by: HomedBy) -> tuple[list[str], list[str]]:
    """What might spoil a scan, and what would keep one from starting."""
    warnings, problems = [], []
    if not board.holds():
        warnings.append(f"The motors are released after each move, so a carriage can creep unseen. {board.hold_fix}")
    if homed_by != "firmware" and isinstance(board, _GrblHal) and board.locks_at_boot():
        problems.append("The board stays locked until it has homed itself. Clear bit 2 of $22.")
    if homed_by == "mamove" and (board.number(20) or board.number(21)):
        problems.append(
            'With homed_by = "mamove" the board does not know where home is, and its limits would stop the search. '
            "Set $20=0 and $21=0."
        )
    for name, axis in axes.items():
        limited = board.soft_limits(name.upper())
        if homed_by == "firmware" and axis.home is None:
            problems.append(
                f'Axis {name} cannot be homed. {board.homing_fix} With no switch at all, use homing = "never".'
            )
        elif homed_by == "firmware" and not limited:
            warnings.append(f"Axis {name} has no soft limits, so only mamove guards its travel. {board.limits_fix}")
        elif homed_by == "nobody" and limited:
            # grblHAL alone waits for a homing before it enforces them.
            (warnings if isinstance(board, _GrblHal) else problems).append(
                f"Axis {name} has soft limits but is never homed, so they count from wherever it stood at power-on. "
                "Switch them off."
            )
    return warnings, problems


def read_offset(session: Session, machine: Machine) -> list[float]:
    """Machine minus work coordinates, in reported units. Asked for, since reports carry it rarely or never."""
    system = next((word for word in session.modes() if re.fullmatch(r"G5[4-9](\.\d)?", word)), "G54")
    offset = [0.0] * len(machine.letters)
    for line in session.listing("$#", rf"\[({re.escape(system)}|G92|TLO):[-\d.,]+(:[-\d.]+)?\]"):
        values = [float(value) for value in line[:-1].split(":")[1].split(",")]
        for index, value in enumerate(values if len(values) > 1 else [0.0, 0.0, *values]):  # a tool's length is in Z
            offset[index] += value
    return offset
