"""What to expect of a homing that has not happened yet. For estimates only: nothing moves on these figures."""

from collections.abc import Mapping

from mamove.controller.hardware.geometry import Axis, Geometry, Positions
from mamove.controller.hardware.homing import homes_down, homing_calls
from mamove.drivers import StageInfo


def homed_position(geometry: Geometry) -> Positions:
    """Each carriage at that end of its travel where its switch is."""
    return tuple(
        low if axis.info.home is None else axis.low if homes_down(axis) else axis.high
        for axis, (low, _) in zip(geometry.axes, geometry.reach, strict=True)
    )


def homing_time(geometry: Geometry, stages: Mapping[str, StageInfo]) -> float:
    """Nobody knows where the carriages stand, so each is taken to start from the middle of its reach."""
    ways = zip(geometry.axes, homed_position(geometry), geometry.reach, strict=True)
    seconds = {(axis.stage, axis.name): _seek(axis, (low + high) / 2 - end) for axis, end, (low, high) in ways}
    total = 0.0
    for stage, names in homing_calls(geometry, stages):
        for group in stages[stage].homing_order or [[name] for name in names]:
            total += max(seconds.get((stage, name), 0.0) for name in group)
    return total


def _seek(axis: Axis, distance: float) -> float:
    return abs(distance) / (axis.info.homing_speed or axis.speed) + axis.info.homing_overhead
