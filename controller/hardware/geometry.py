"""Where carriages may stand, and how they get from one layout to another without touching. No I/O."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mamove.config import RigConfig
from mamove.controller.hardware.clearance import Errors, extra_for_doubt, least_gap
from mamove.drivers import AxisInfo, StageInfo
from mamove.errors import InputError
from mamove.kinematics import move_time
from mamove.units import mm

Positions = tuple[float, ...]
"""A rail position for every axis: one for each carriage, or x and y on a plane."""

SLACK = 1e-9
"""Allowed for floating-point rounding."""

_HOPS = (2, 3, 5)
_HOP_OVERHEAD = 0.02


@dataclass(frozen=True)
class Axis:
    """One axis, and the map between its machine coordinates and the rail."""

    title: str
    stage: str
    name: str
    info: AxisInfo
    origin: float
    sign: float
    speed: float
    backlash: float
    low: float
    high: float
    """Where the stage and the rig file's `travel` let the carriage go, on the rail."""
    tolerance: float
    """How far from its target a finished move may read: a step, a dropped move, and the report's last digit."""

    def to_machine(self, position: float) -> float:
        """Rounded to a whole step."""
        return round((self.origin + self.sign * position) / self.info.step) * self.info.step

    def drive_for(self, position: float, trailing: bool) -> float:
        """The machine coordinate that puts the carriage there. On the way down it trails its drive by the backlash."""
        return self.to_machine(position - self.backlash if trailing else position)

    def to_rail(self, machine: float) -> float:
        return (machine - self.origin) * self.sign


class Geometry:
    def __init__(self, config: RigConfig, stages: Mapping[str, StageInfo], corrected: Errors, measured: Errors) -> None:
        """Positions are corrected for the errors in `corrected`. The clearance allows for those in `measured` too."""
        self.config, self._stages = config, stages
        count, rail = len(config.axes), config.rail
        backlash, offsets = corrected.backlash or [0.0] * count, corrected.offsets or [0.0] * count
        self.axes = [_build_axis(config, n, stages, backlash[n], offsets[n]) for n in range(count)]
        self.shared = len(config.antennas) > 1
        self.spans = [(rail.start, rail.stop)] * count
        if rail.y_start is not None and rail.y_stop is not None:
            self.spans[1] = (rail.y_start, rail.y_stop)
        self._limits = [
            (max(axis.low, start), min(axis.high, stop))
            for axis, (start, stop) in zip(self.axes, self.spans, strict=True)
        ]
        self._least_gap = least_gap(config, corrected, measured)
        self._safe_gap = self._least_gap + extra_for_doubt(config, corrected)
        rounding = 2 * max(axis.tolerance for axis in self.axes)
        self._refuse_without_room(self._least_gap + rounding if self.shared else 0.0)
        self.pitch = min(self._safe_gap + rounding, _widest_pitch(self._limits)) if self.shared else 0.0
        """The least distance at which neighbours are sent to stand: enough for unknown errors and for rounding."""
        self.reach = _leaving_room(self._limits, self.pitch) if self.shared else self._limits
        """For each axis, the part of the rail where it can stand and leave its neighbours room."""

    def check(self, layout: Sequence[float]) -> None:
        """Refuse a layout that, once rounded to steps, breaks a limit or the clearance."""
        for axis, position, (start, stop) in zip(self.axes, layout, self.spans, strict=True):
            if not start - SLACK <= position <= stop + SLACK:
                raise InputError(
                    f"{axis.title} cannot go to {mm(position)}: the rail runs from {mm(start)} to {mm(stop)}."
                )
            if not axis.low - SLACK <= position <= axis.high + SLACK:
                prefix = "y_" if self.config.is_plane and axis is self.axes[1] else ""
                way_out = f"Lower rail.{prefix}stop" if position > axis.high else f"Raise rail.{prefix}start"
                raise InputError(
                    f'{axis.title} cannot reach {mm(position)}: stage "{axis.stage}" axis {axis.name} travels from '
                    f"{mm(axis.low)} to {mm(axis.high)}. {way_out} in the rig file, or check the antenna's origin."
                )
        if self.shared:
            rounded = [axis.to_rail(axis.to_machine(x)) for axis, x in zip(self.axes, layout, strict=True)]
            for number, (lower, upper) in enumerate(itertools.pairwise(rounded), 1):
                if upper - lower < self._least_gap - SLACK:
                    raise InputError(
                        f"Antennas {number} and {number + 1} cannot stand at {mm(lower)} and {mm(upper)}: carriages "
                        f"keep their order and need {mm(self._least_gap)} between centres."
                    )

    def doubts(self, layout: Sequence[float]) -> list[str]:
        """A sentence for each pair that `check` lets pass, but that errors still unknown could make touch."""
        return [
            f"Antennas {number} and {number + 1} will stand {mm(upper - lower)} apart. Under {mm(self._safe_gap)}, "
            "backlash or an origin that is slightly out could make them touch. See `mamove calibrate`."
            for number, (lower, upper) in enumerate(itertools.pairwise(layout), 1)
            if self.shared and upper - lower < self._safe_gap - SLACK
        ]

    def unreachable(self) -> list[str]:
        """A sentence for each stretch of a shared rail that no carriage can reach."""
        start, stop = self.spans[0]
        ends = zip([start, *(high for _, high in self.reach)], [*(low for low, _ in self.reach), stop], strict=True)
        gaps = [(a, b) for a, b in ends if self.shared and b - a > 1e-6]
        return [f"No carriage reaches from {mm(a)} to {mm(b)}.{self.way_to_more_reach()}" for a, b in gaps]

    def way_to_more_reach(self) -> str:
        """A sentence to append to a complaint about reach, if errors still unknown are costing some."""
        if not self.shared or self._safe_gap <= self._least_gap:
            return ""
        return (
            f" Carriages keep {mm(self._safe_gap - self._least_gap)} of extra room for errors not yet measured: see "
            "`mamove calibrate` and rail.origin_tolerance."
        )

    def complete(self, wanted: Mapping[int, float], near: Sequence[float]) -> Positions:
        """A layout with the `wanted` axes in place, and the others as close to `near` as they can stand."""
        bounds = [(wanted[n], wanted[n]) if n in wanted else limits for n, limits in enumerate(self._limits)]
        if not self.shared:
            return tuple(min(max(x, low), high) for x, (low, high) in zip(near, bounds, strict=True))
        # An idle antenna close to a live one couples to it, so keep the antennas' spacing too where there is room.
        spacing, widest = max(self.pitch, self.config.rail.min_spacing), _widest_pitch(bounds)
        gap = spacing if spacing <= widest + SLACK else min(self.pitch, widest)
        layout: list[float] = []
        for n, (low, high) in enumerate(_leaving_room(bounds, gap)):
            floor = max(layout[-1] + gap, low) if layout else low
            layout.append(wanted.get(n, min(max(near[n], floor), high)))
        return tuple(layout)

    def drives_for(self, layout: Sequence[float], trailing: Sequence[bool]) -> Positions:
        return tuple(axis.drive_for(x, behind) for axis, x, behind in zip(self.axes, layout, trailing, strict=True))

    def phases(self, start: Sequence[float], end: Sequence[float]) -> list[list[int]]:
        """The axes to move, in groups that may each run at once.

        Neighbours on one coordinated board keep a gap that changes linearly, so safe ends make a safe move. Any other
        two may run in any timing, so the stretches that they sweep must stay apart. Either way it is also safe for
        any board to stop part-way.
        """
        pending = [n for n, axis in enumerate(self.axes) if abs(end[n] - start[n]) > axis.info.step / 2]
        if not self.shared:
            return [pending] if pending else []
        at, groups = list(start), []
        while pending:
            group = set(pending)
            while (held := self._first_conflict(at, end, group)) is not None:
                group.remove(held)
            if not group:
                raise InputError("The carriages are out of order, so no safe path leads to that layout. Home them.")
            groups.append(sorted(group))
            for n in group:
                at[n] = end[n]
                pending.remove(n)
        return groups

    def hops(self, start: Sequence[float], end: Sequence[float]) -> list[Positions]:
        """The layouts to go through, ending with `end`.

        Boards that must take turns over a long move can follow each other in short hops, which may be quicker.
        """
        ways = [[tuple(end)]]
        if len(self.phases(start, end)) < 2:
            return ways[0]
        furthest = max(abs(b - a) for a, b in zip(start, end, strict=True))
        ways += [self._in_hops(start, end, furthest / count) for count in _HOPS]
        return min(ways, key=lambda way: self._time_through([start, *way]) + _HOP_OVERHEAD * len(way))

    def duration(self, start: Sequence[float], end: Sequence[float]) -> float:
        """About how long the move takes, without settling."""
        return self._time_through([start, *self.hops(start, end)])

    def _in_hops(self, start: Sequence[float], end: Sequence[float], length: float) -> list[Positions]:
        """In each hop a carriage goes at most `length` towards its target, and stops short of its neighbour.

        So no gap on the way is tighter than the pitch, unless it is so at the start or the end, and `phases` makes
        each hop safe as it does any move.
        """
        way = [tuple(start)]
        while len(way) <= 3 * max(_HOPS):
            at, to = way[-1], list(way[-1])
            for sign, order in ((1, reversed(range(len(at)))), (-1, range(len(at)))):
                for n in order:
                    room, ahead = min(sign * (end[n] - at[n]), length), n + sign
                    if 0 <= ahead < len(at):
                        leader = to[ahead] if self._move_as_one(n, ahead) else at[ahead]
                        room = min(room, sign * (leader - at[n]) - min(self.pitch, sign * (end[ahead] - end[n])))
                    if room > SLACK:
                        to[n] = at[n] + sign * room
            if tuple(to) == at or math.dist(to, end) < SLACK:
                break
            way.append(tuple(to))
        return [*way[1:], tuple(end)]

    def _move_as_one(self, n: int, other: int) -> bool:
        stage = self.axes[n].stage
        return stage == self.axes[other].stage and self._stages[stage].coordinated

    def _time_through(self, layouts: Sequence[Sequence[float]]) -> float:
        legs = itertools.pairwise(layouts)
        return sum(self.phase_time(start, end, group) for start, end in legs for group in self.phases(start, end))

    def phase_time(self, start: Sequence[float], end: Sequence[float], group: Sequence[int]) -> float:
        axes = self.axes
        return max(move_time(end[n] - start[n], axes[n].speed, axes[n].info.acceleration) for n in group)

    def _first_conflict(self, at: Sequence[float], end: Sequence[float], moving: set[int]) -> int | None:
        for lower, upper in itertools.pairwise(range(len(at))):
            rises = lower in moving and end[lower] > at[lower]
            falls = upper in moving and end[upper] < at[upper]
            together = {lower, upper} <= moving and self._move_as_one(lower, upper)
            if together or not (rises or falls):
                continue
            gap = (end[upper] if falls else at[upper]) - (end[lower] if rises else at[lower])
            # On the way they keep the room for unknown errors, unless the layout asked for is itself tighter.
            needed = max(min(self._safe_gap, end[upper] - end[lower]), self._least_gap)
            if gap < needed - self.axes[lower].tolerance - self.axes[upper].tolerance:
                return lower if rises else upper
        return None

    def _refuse_without_room(self, pitch: float) -> None:
        reach = _leaving_room(self._limits, pitch) if self.shared else self._limits
        for axis, (low, high), (start, stop) in zip(self.axes, reach, self.spans, strict=True):
            if low > high:
                room = f", and each carriage needs {mm(pitch)}" if self.shared else ""
                raise InputError(
                    f'{axis.title} has nowhere to stand: stage "{axis.stage}" axis {axis.name} travels from '
                    f"{mm(axis.low)} to {mm(axis.high)}, the rail runs from {mm(start)} to {mm(stop)}{room}. "
                    "Check the antenna's origin: it is the machine coordinate of rail position 0."
                )


def _leaving_room(bounds: Sequence[tuple[float, float]], pitch: float) -> list[tuple[float, float]]:
    """Each carriage's bounds, narrowed so that all the others fit within theirs at `pitch`."""
    lows, highs = [low for low, _ in bounds], [high for _, high in bounds]
    for n in range(1, len(bounds)):
        lows[n] = max(lows[n], lows[n - 1] + pitch)
        highs[-1 - n] = min(highs[-1 - n], highs[-n] - pitch)
    return list(zip(lows, highs, strict=True))


def _widest_pitch(bounds: Sequence[tuple[float, float]]) -> float:
    """The most that all neighbours can stand apart, each carriage within its bounds."""
    pairs = itertools.combinations(range(len(bounds)), 2)
    return min((bounds[upper][1] - bounds[lower][0]) / (upper - lower) for lower, upper in pairs)


def _build_axis(config: RigConfig, n: int, stages: Mapping[str, StageInfo], backlash: float, offset: float) -> Axis:
    wiring = config.axes[n]
    stage, info = config.stages[wiring.stage], stages[wiring.stage].axes[wiring.axis]
    sign = -1.0 if wiring.reversed else 1.0
    origin = wiring.origin - sign * offset
    low, high = -float("inf"), float("inf")
    if stage.homing != "never":
        # Whole steps inside the limits, so that rounding never leaves them.
        inside = (-((-info.low + SLACK) // info.step) * info.step, ((info.high + SLACK) // info.step) * info.step)
        low, high = sorted((machine - origin) * sign for machine in inside)
        low += backlash  # on the way down, the drive runs this far ahead of the carriage
    if wiring.travel:
        low, high = max(low, wiring.travel[0]), min(high, wiring.travel[1])
    title = f"The antenna's {'xy'[n]} axis" if config.is_plane else f"Antenna {n + 1}"
    speed = info.speed(stage.speed)
    tolerance = info.step + info.min_move + 3e-6
    return Axis(title, wiring.stage, wiring.axis, info, origin, sign, speed, backlash, low, high, tolerance)
