"""status, home and move."""

from collections.abc import Sequence
from typing import Annotated

from typer import Argument, Option

from mamove.cli import flags
from mamove.cli.terminal import SIMULATED, opened, result, table
from mamove.config import load_rig
from mamove.controller import Rig
from mamove.controller.hardware import zero
from mamove.errors import InputError
from mamove.units import mm


def status(rig: flags.RigFlag = None, no_calibration: flags.NoCalibration = False, as_json: flags.Json = False) -> None:
    """Say where the carriages are, and how far each can go. Moves nothing."""
    with opened(rig, False, not no_calibration, measuring=False) as bench:
        _show(bench, as_json)


def home(
    at: Annotated[
        list[str] | None,
        Option(metavar="X", help='With homing = "never": where a carriage stands now. Once for each, in order.'),
    ] = None,
    rig: flags.RigFlag = None,
    yes: Annotated[bool, Option("--yes", "-y", help="Accepted for scripts; this command is consent enough.")] = False,
    no_calibration: flags.NoCalibration = False,
    as_json: flags.Json = False,
) -> None:
    """Home the carriages. On a rig without home switches, say where they stand with --at."""
    config = load_rig(rig)
    positions = _positions("--at", at or [], config.wavelength)
    with opened(config, yes, not no_calibration, measuring=False) as bench:
        if positions:
            bench.declare(positions)
        else:
            bench.home()
        _show(bench, as_json)


def move(
    positions: Annotated[
        list[str], Argument(metavar="X...", help="A rail position for each carriage, or x and y on a plane: 120mm.")
    ],
    antenna: Annotated[int | None, Option(metavar="K", help="Move just this one; its neighbours make way.")] = None,
    rig: flags.RigFlag = None,
    yes: flags.Yes = False,
    no_calibration: flags.NoCalibration = False,
    as_json: flags.Json = False,
) -> None:
    """Move the carriages, through the same checks as a scan. Put -- before a negative position."""
    config = load_rig(rig)
    targets = _positions("X", positions, config.wavelength)
    if antenna is not None and (config.is_plane or len(targets) != 1 or not 1 <= antenna <= len(config.antennas)):
        raise InputError(f"--antenna takes a number from 1 to {len(config.antennas)} and one position, on a rail.")
    with opened(config, yes, not no_calibration, measuring=False) as bench:
        if antenna is None:
            bench.move(targets)
        else:
            bench.move_one(antenna - 1, targets[0])
        _show(bench, as_json)


def _positions(flag: str, texts: Sequence[str], wavelength: float) -> list[float]:
    return [flags.quantity(flag, text, "length", wavelength) for text in texts]


def _show(rig: Rig, as_json: bool) -> None:
    with rig.clock.interrupting("when safe"):
        alarms = {name: each.alarm for name, each in rig.motion.look().items() if each.alarm}
    position, geometry = rig.position, rig.geometry
    rows = [
        [
            axis.title,
            f"{axis.stage} {axis.name}",
            mm(position[n]) if position else "unknown",
            f"{mm(low)} to {mm(high)}",
        ]
        for n, (axis, (low, high)) in enumerate(zip(geometry.axes, geometry.reach, strict=True))
    ]
    lines = table(["", "Axis", "Position", "Reach"], rows)
    lines += [f'Stage "{name}": {alarm}' for name, alarm in alarms.items()]
    if position is None and rig.zeroed_by_user and (left_at := zero.recall(rig.config)):
        lines.append(f"The rig was left at {', '.join(map(mm, left_at.layout))}.")
    elif position is None:
        lines.append("The position is unknown until the rig is homed. Opening the port reboots many boards.")
    content = {"positions_m": position, "reach_m": geometry.reach, "alarms": alarms, "simulated": rig.simulated}
    result(as_json, content, lines + ([SIMULATED] if rig.simulated else []))
