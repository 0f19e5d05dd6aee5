"""Where a rig without home switches was left. Opening the port reboots many boards, and they forget."""

import contextlib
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
    trailing: list[bool]
    """Which side of its backlash each carriage rests on."""


def recall(config: RigConfig) -> LeftAt | None:
    """None after a crash, or if another rig file has moved the stages since."""
    with contextlib.suppress(ValueError, KeyError, TypeError):  # absent or damaged
        saved = read_json(_path(config), "position", 1)
        left_at = LeftAt(tuple(map(float, saved["positions_m"])), saved["trailing"])
        if (saved["rig"], saved["marks"], len(left_at.trailing)) == (
            wiring(config),
            move_marks(config),
            len(config.axes),
        ):
            return left_at
    return None


def remember(config: RigConfig, layout: Positions, trailing: Sequence[bool]) -> None:
    content = {"format": 1, "date": timestamp(), "rig": wiring(config), "marks": move_marks(config)}
    with contextlib.suppress(OSError):  # then the user is asked next time
        _path(config).parent.mkdir(exist_ok=True)
        write_json(_path(config), content | {"positions_m": layout, "trailing": trailing})


def forget(config: RigConfig) -> None:
    """Before the first move, so that only a clean exit leaves a position."""
    _path(config).unlink(missing_ok=True)
    move_marks(config, renew=True)


def _path(config: RigConfig) -> Path:
    return folder_of(config) / "position.json"
