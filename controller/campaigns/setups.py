"""What two placements must share to be repeats of one experiment. It is read from the runs themselves."""

from collections.abc import Iterator, Mapping
from typing import Any

from mamove.config import RigConfig
from mamove.controller.runs.run import Run

_INCIDENTAL = frozenset(
    {"port", "resource", "baud", "visa_library", "timeout", "boot_time", "reconnect_time", "homing", "fetch_twice"}
    | {"faults", "noise_seed", "unplug_at", "unplug_for"}
)
"""Keys that say how to reach a device or recover it, and the bench's accidents. Any other may move a result."""


def settings(config: RigConfig) -> dict[str, object]:
    """By dotted key, in SI units, so that a comment or another unit is no change."""

    def leaves(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, object]]:
        for key, value in table.items():
            if isinstance(value, Mapping):
                yield from leaves(value, f"{prefix}{key}.")
            elif key not in _INCIDENTAL:
                yield prefix + key, value

    return dict(leaves(config.model_dump(), ""))


def changes(run: Run, config: RigConfig) -> list[str]:
    """The keys in which a rig differs from the one that scanned the run."""
    then, now = settings(run.rig_config(as_scanned=True)), settings(config)
    return [key for key in then | now if then.get(key) != now.get(key)]


def setup_of(run: Run, placement: Mapping[str, Any]) -> object:
    """Equal for placements that may share a mean. Release 0.1 could place on an old scan with a new spacing."""
    return (
        settings(run.rig_config(as_scanned=True)),
        sorted(run.manifest["calibration"]),
        run.manifest["frequencies_hz"],
        placement["min_spacing_m"],
    )
