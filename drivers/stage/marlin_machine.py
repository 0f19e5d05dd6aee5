"""What a Marlin board says about itself: its axes, limits, switches and position. Nothing is ever written to it."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mamove.drivers.protocols import AxisInfo, StageInfo
from mamove.drivers.stage.common import TRIES, agreed
from mamove.drivers.stage.marlin_session import Session
from mamove.errors import HardwareError, InputError, LinkError

MM = 1e-3
MARGIN = 1e-3
"""Marlin's limits lie on the switches themselves."""
_FEWEST_STEPS = 6
_BUMP = 5e-3
"""How far homing backs off before its second approach. It is compiled in, so this is the stock value."""
_HOMING_OVERHEAD = 2.0
_POSITION = re.compile(r"((?:[A-Z]:-?\d+\.\d+ )+)Count((?: [A-Z]: ?-?\d+)+)")

Numbers = Mapping[str, float]
"""By axis letter."""


@dataclass(frozen=True)
class Report:
    """The answer to M114, by axis letter."""

    shown: Numbers
    """In millimetres, as G1 takes them. They also show moves that Marlin has dropped."""
    counts: Numbers
    """In steps. These are the planner's, so they prove that a move was accepted, and not that it was made."""


@dataclass(frozen=True)
class Machine:
    info: StageInfo
    steps_per_mm: Numbers
    offsets: Numbers
    """Metres to add to what the step counts say."""
    switches: tuple[str, ...]
    """Such as x_min."""
    unseen: frozenset[str]
    """The axes that home by a probe or by sensing the motor's stall, which M119 does not show."""
    soft_limits: bool
    is_old: bool
    """Not known to be Marlin 2."""


def read_machine(session: Session, names: Sequence[str], homes: bool) -> Machine:
    """`homes` is False for a stage that the user zeroes."""
    port = session.link.port
    named = session.listing("M115", r"(?<=^FIRMWARE_NAME:).*?(?= SOURCE_CODE_URL| PROTOCOL|$)")
    identity = named[0] if named else "Marlin"
    settings = _read_settings(session)
    values = {key: _numbers(text) for key, text in settings.items()}
    known = [each for each in values["Max"] if all(values[key].get(each) for key in ("M92", "M201", "M203"))]
    if missing := [name for name in names if name.upper() not in known]:
        raise InputError(f'Marlin on {port} has no axis "{missing[0]}". It has {", ".join(known)}.')

    switches, report = read_switches(session), read_report(session, names)
    unseen = frozenset(values.get("M914", {})) | frozenset("Z" if "M851" in values else "")
    axes, offsets, closed = {}, {}, []
    for name in names:
        letter = name.upper()
        offsets[letter], shift = _offset_and_shift(letter, values, report)
        ends = {"min": values["Min"][letter] * MM - shift, "max": values["Max"][letter] * MM - shift}
        sides = [side for side in ends if f"{letter.lower()}_{side}" in switches]
        axes[name] = _describe(letter, values, ends["min"], ends["max"], ends[sides[0]] if len(sides) == 1 else None)
        if len(sides) == 1 and letter not in unseen and switches[f"{letter.lower()}_{sides[0]}"]:
            closed.append(name)

    is_old, soft_limits = not re.search(r"(?<![\d.])[2-9]\.\d", identity), settings.get("M211") != "S0"
    warnings, problems = [], []
    if homes and not soft_limits:
        warnings.append("Software endstops are off, so only mamove guards the travel. Send M211 S1.")
    for name in names if homes else ():
        if name.upper() in unseen:
            warnings.append(f"Axis {name} homes without a plain switch, so mamove cannot confirm its homing.")
        elif not any(switch.startswith(f"{name.lower()}_") for switch in switches):
            problems.append(no_switch(name))
    lifts = is_old and "Z" in known and any(name.upper() != "Z" for name in names)
    info = StageInfo(
        identity,
        axes,
        coordinated=True,
        settings=settings,
        warnings=(*warnings, *problems),
        problems=tuple(problems),
        closed_switches=tuple(closed),
        lifted_by_homing=("Z",) if lifts else (),
    )
    return Machine(info, values["M92"], offsets, tuple(switches), unseen, soft_limits, is_old)


def no_switch(name: str) -> str:
    return f'Axis {name} has no home switch in this build of Marlin. Use homing = "never".'


def read_switches(session: Session) -> dict[str, bool]:
    """Whether each is closed, under names such as x_min."""
    lines = session.listing("M119", r"^[a-z]_m(in|ax): (open|TRIGGERED)$")
    return {line.partition(":")[0]: line.endswith("TRIGGERED") for line in lines}


def ask_report(session: Session, names: Sequence[str]) -> Report:
    """A report that has all of these axes. It may still have a wrong digit."""
    for _ in range(TRIES):
        matches = [match for line in session.exchange("M114") if (match := _POSITION.fullmatch(line))]
        report = Report(_numbers(matches[-1][1]), _numbers(matches[-1][2])) if matches else Report({}, {})
        if all(name.upper() in report.counts and name.upper() in report.shown for name in names):
            return report
    raise LinkError(
        f"Marlin on {session.link.port} gave no usable step counts in {TRIES} tries of M114. Check the cable. "
        "CoreXY and delta machines are not supported."
    )


def read_report(session: Session, names: Sequence[str]) -> Report:
    return agreed(lambda: ask_report(session, names), f"M114 on {session.link.port}")


def _read_settings(session: Session) -> dict[str, str]:
    port = session.link.port
    stored = session.listing("M503", r"\bM(92|20[1346]|851|914) .*")
    limits = " ".join(session.listing("M211", r"M211 S\d|Soft endstops: .*|Min: .*"))
    settings = {line.split()[0]: line.split(" ", 1)[1].strip() for line in reversed(stored)}
    if not {"M92", "M201", "M203"} <= set(settings):
        raise HardwareError(f"Marlin on {port} does not list its settings. Build it without DISABLE_M503.")
    state, _, ends = limits.partition("Min:")
    lows, _, highs = ends.partition("Max:")
    if not highs:
        raise HardwareError(f"Marlin on {port} does not list its travel. Build it with software endstops.")
    off = re.search(r"(?i)S0|\boff\b", state)
    return settings | {"M211": "S0" if off else "S1", "Min": lows.strip(), "Max": highs.strip()}


def _offset_and_shift(letter: str, values: Mapping[str, Numbers], report: Report) -> tuple[float, float]:
    """What of the home offset (M206) the step count lacks, and what another program's G92 has added to the limits.

    Marlin 1.1.6 has the offset in its count and later versions do not. Printers' makers rename the firmware, so the
    report decides and not the version.
    """
    per_mm, stored = values["M92"][letter], values.get("M206", {}).get(letter, 0.0)
    excess = report.shown[letter] - report.counts[letter] / per_mm
    doubt = _FEWEST_STEPS / per_mm + 0.01 + abs(report.shown[letter]) * blur(per_mm)
    if abs(excess) <= min(doubt, abs(excess - stored)):
        return 0.0, 0.0
    return stored * MM, (excess - stored) * MM if abs(excess - stored) > doubt else 0.0


def blur(steps_per_mm: float) -> float:
    """The relative doubt in a step size, which Marlin prints to two decimals."""
    return 0.0 if steps_per_mm.is_integer() else 0.005 / steps_per_mm


def _describe(letter: str, values: Mapping[str, Numbers], low: float, high: float, home: float | None) -> AxisInfo:
    per_mm = values["M92"][letter]
    return AxisInfo(
        low=low + MARGIN,
        high=high - MARGIN,
        step=MM / per_mm,
        max_speed=values["M203"][letter] * MM,
        acceleration=min(values["M201"][letter], values.get("M204", {}).get("T") or math.inf) * MM,
        home=home,
        pull_off=_BUMP,
        min_move=_FEWEST_STEPS * MM / per_mm,
        homing_overhead=_HOMING_OVERHEAD,
    )


def _numbers(text: str) -> dict[str, float]:
    return {letter: float(number) for letter, number in re.findall(r"([A-Z]):? ?(-?\d+(?:\.\d+)?)", text)}
