"""Where a rig without home switches was left. Opening the port reboots many boards, and they forget."""

import contextlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mamove.calibration.store import folder_of, wiring
from mamove.config import RigConfig
from mamove.controller.hardware.geometry import Positions
from mamove.controller.hardware.locks import move_marks
from mamove.storage import read_json, timestamp, write_json


class LeftAt(NamedTuple):
    layout: Positions
    """On the rail, as the calibration of that moment had it. For showing to the user."""
    trailing: list[bool]
    """Which side of its backlash each carriage rests on."""
    machine: Positions
    """Where the drives stand, which no calibration changes. Empty in a file from mamove 0.1."""


def recall(config: RigConfig) -> LeftAt | None:
    """None after a crash, or if another rig file has moved the stages since."""
    with contextlib.suppress(ValueError, KeyError, TypeError):  # absent or damaged
        saved = read_json(_path(config), "position", 1)
        layout, machine = (tuple(map(float, each)) for each in (saved["positions_m"], saved.get("machine_m", ())))
        whole = len(layout) == len(saved["trailing"]) == len(machine or layout) == len(config.axes)
        same_rig = saved["rig"] == wiring(config) and saved["marks"] == move_marks(config)
        if whole and same_rig and all(map(math.isfinite, layout + machine)):
            return LeftAt(layout, saved["trailing"], machine)
    return None


def remember(config: RigConfig, layout: Positions, trailing: Sequence[bool], machine: Positions = ()) -> None:
    content = {"format": 1, "date": timestamp(), "rig": wiring(config), "marks": move_marks(config)}
    with contextlib.suppress(OSError):  # then the user is asked next time
        _path(config).parent.mkdir(exist_ok=True)
        write_json(_path(config), content | {"positions_m": layout, "trailing": trailing, "machine_m": machine})


def forget(config: RigConfig) -> None:
    """Before the first move, so that only a clean exit leaves a position."""
    _path(config).unlink(missing_ok=True)
    move_marks(config, renew=True)


def _path(config: RigConfig) -> Path:
    return folder_of(config) / "position.json"
