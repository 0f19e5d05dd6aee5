"""Where a rig without home switches was left. Opening the port reboots many boards, and they forget."""

import contextlib
from pathlib import Path

from mamove.calibration.store import folder_of, wiring
from mamove.config import RigConfig
from mamove.controller.hardware.geometry import Layout
from mamove.storage import read_json, timestamp, write_json


def recall(config: RigConfig) -> Layout | None:
    """Only a clean exit leaves a position: it is erased before the first move."""
    if not _path(config).exists():
        return None
    saved = read_json(_path(config), "position", 1)
    return tuple(saved["positions_m"]) if saved.get("rig") == wiring(config) else None


def remember(config: RigConfig, layout: Layout) -> None:
    with contextlib.suppress(OSError):  # then the user is asked next time
        _path(config).parent.mkdir(exist_ok=True)
        write_json(_path(config), {"format": 1, "date": timestamp(), "rig": wiring(config), "positions_m": layout})


def forget(config: RigConfig) -> None:
    _path(config).unlink(missing_ok=True)


def _path(config: RigConfig) -> Path:
    return folder_of(config) / "position.json"
