"""The order of homing. Firmware knows nothing of neighbours, so on a shared rail it has to be proved safe."""

import itertools
from collections.abc import Mapping, Sequence

from mamove.controller.hardware.geometry import SLACK, Axis, Geometry
from mamove.drivers import StageInfo
from mamove.errors import InputError
from mamove.units import mm

_HELP = "See docs/rig-file.md, under Homing a shared rail."


def homing_calls(geometry: Geometry, stages: Mapping[str, StageInfo]) -> list[tuple[str, list[str]]]:
    """The stage and axes of each `Stage.home` call, in turn. Refuses a rig that could collide on the way."""
    axes = geometry.axes
    if not geometry.shared:
        return [(name, [axis.name for axis in axes if axis.stage == name]) for name in stages]
    if geometry.config.rail.shared_homing is None:
        raise InputError(
            "Homing could drive one carriage into another. If each has a home switch of its own that it cannot pass, "
            f'say so with shared_homing = "staggered" under [rail]; otherwise use homing = "never". {_HELP}'
        )
    down = [homes_down(axis) for axis in axes]
    # Those nearest to the end that they head for go first, and clear the way.
    order = [n for n in range(len(axes)) if down[n]] + [n for n in reversed(range(len(axes))) if not down[n]]
    calls: list[tuple[str, list[str]]] = []
    turns: dict[int, tuple[int, int]] = {}
    for n in order:
        if n in turns:
            continue
        forced = stages[axes[n].stage].homing_order
        members = [m for m in order if axes[m].stage == axes[n].stage] if forced else [n]
        for m in members:
            turns[m] = (len(calls), _group(axes[m], forced) if forced else 0)
        calls.append((axes[n].stage, [axes[m].name for m in members]))
    for lower, upper in itertools.pairwise(range(len(axes))):
        _check_pair(geometry, lower, upper, down, turns)
    _check_lifts(axes, stages, calls)
    return calls


def bystanders(geometry: Geometry, stages: Mapping[str, StageInfo]) -> dict[str, list[str]]:
    """For each stage that has any, the axes that carry no antenna but that its firmware homes all the same."""
    found = {}
    for name, info in stages.items():
        used = {axis.name.upper() for axis in geometry.axes if axis.stage == name}
        if others := [axis for group in info.homing_order or () for axis in group if axis.upper() not in used]:
            found[name] = others
    return found


def side_effects(geometry: Geometry, stages: Mapping[str, StageInfo]) -> list[str]:
    """What homing does to other axes, to be said before anything moves."""
    notes = [
        f'Stage "{name}" homes {" and ".join(others)} too: its firmware cannot leave an axis out.'
        for name, others in bystanders(geometry, stages).items()
    ]
    return notes + [
        f'Stage "{name}" may lift {axis} by a few millimetres to home. mamove then lowers it again.'
        for name, info in stages.items()
        for axis in info.lifted_by_homing
    ]


def homes_down(axis: Axis) -> bool:
    """Whether the home switch lies towards the start of the rail."""
    return _switch(axis) < axis.to_rail((axis.info.low + axis.info.high) / 2)


def _switch(axis: Axis) -> float:
    if axis.info.home is None:
        raise InputError(
            f'Stage "{axis.stage}" does not say where axis {axis.name} homes, so homing a shared rail cannot be shown '
            f'to be safe. Turn homing on in the controller, or use homing = "never". {_HELP}'
        )
    return axis.to_rail(axis.info.home)


def _group(axis: Axis, forced: tuple[tuple[str, ...], ...]) -> int:
    for index, group in enumerate(forced):
        if axis.name.upper() in (name.upper() for name in group):
            return index
    raise InputError(f'Stage "{axis.stage}" leaves axis {axis.name} out of its homing cycle. {_HELP}')


def _check_lifts(axes: Sequence[Axis], stages: Mapping[str, StageInfo], calls: Sequence[tuple[str, list[str]]]) -> None:
    """A carriage may be lifted only once it stands at its switch, where it has the room of a pull-off."""
    for number, axis in enumerate(axes, 1):
        first = next(names for stage, names in calls if stage == axis.stage)
        if axis.name.upper() in stages[axis.stage].lifted_by_homing and axis.name not in first:
            raise InputError(
                f'Homing is not safe: stage "{axis.stage}" may move axis {axis.name} (antenna {number}) towards a '
                f"neighbour while it homes another. Wire the carriage nearest to the switches to {axis.name}. {_HELP}"
            )


def _check_pair(
    geometry: Geometry, lower: int, upper: int, down: list[bool], turns: Mapping[int, tuple[int, int]]
) -> None:
    below, above = geometry.axes[lower], geometry.axes[upper]
    pair = f"antennas {lower + 1} and {upper + 1}"
    width = geometry.config.rail.carriage_width or 0.0
    pull_off = max(below.info.pull_off, above.info.pull_off)
    if down[lower] and not down[upper]:
        # They part, but each then backs off its switch towards wherever the other may still be.
        gap = min(above.low - _switch(below), _switch(above) - below.high)
        if gap < width + pull_off - SLACK:
            raise InputError(
                f"Homing is not safe: {pair} home to opposite ends, and one may be standing where the other backs off "
                f"its switch. Give each a `travel` that stays {mm(width + pull_off)} from the other's switch. {_HELP}"
            )
        return
    if (gap := _switch(above) - _switch(below)) < width + pull_off - SLACK:
        raise InputError(
            f"Homing is not safe: the switches of {pair} are {mm(gap)} apart, and carriages {mm(width)} wide that back "
            f"off by {mm(pull_off)} need {mm(width + pull_off)}. Check each antenna's origin. {_HELP}"
        )
    if down[lower] == down[upper]:
        leader, follower = (lower, upper) if down[lower] else (upper, lower)
        if turns[follower] < turns[leader]:
            first = geometry.axes[follower]
            raise InputError(
                f'Homing is not safe: stage "{first.stage}" homes axis {first.name} (antenna {follower + 1}) while '
                f"antenna {leader + 1} may still be in its way. Wire the carriage nearest to the switches to the axis "
                f"that homes first (Z on stock Grbl), and give each board neighbouring carriages. {_HELP}"
            )
