"""What a scan will do: the stops, and the reference points that watch over them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mamove.config import RigConfig
from mamove.controller.hardware.geometry import SLACK, Geometry, Positions
from mamove.errors import InputError
from mamove.units import mm

MAX_POINTS = 250_000
OVERHEAD = 0.005
"""Seconds: a guess at the exchanges round each move and each sweep, for estimates."""
_APPROACH = 2e-3

Point = tuple[float, ...]
"""Where one antenna is: (x,) on a rail, (x, y) on a plane."""


class Stop(NamedTuple):
    layout: Positions
    antennas: tuple[int, ...]
    """Those that are read there."""

    @classmethod
    def from_json(cls, content: Sequence[Sequence[Any]]) -> "Stop":
        return cls(tuple(content[0]), tuple(content[1]))


@dataclass
class Plan:
    strategy: str
    reason: str
    stops: list[Stop]
    references: list[Stop]
    """Read on the way to the first stop, and again whenever the channel is checked."""
    averages: int
    speed: float = 0.0
    """Of a flying scan."""
    rebuilt: bool = False
    """The readings are meant to be solved on as a field rebuilt between them, and not as they are."""
    flights: list[int] = field(default_factory=list)
    """The stops that a flight leaves from, by index. It ends at the next."""

    @property
    def returns(self) -> bool:
        """The scan must go back to its reference points at the end, since its last stop is not among them."""
        return self.stops[-1] not in self.references

    @property
    def end(self) -> Positions:
        return (self.references[0] if self.returns else self.stops[-1]).layout

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Plan":
        stops, references = ([Stop.from_json(stop) for stop in content[key]] for key in ("stops", "references"))
        strategy, speed = content["strategy"], content["speed"]
        # Release 0.1 stored neither of these.
        rebuilt, flights = content.get("rebuilt", strategy != "grid"), content.get("flights", [0] if speed else [])
        return cls(strategy, content["reason"], stops, references, content["averages"], speed, rebuilt, flights)


def point_of(layout: Sequence[float], antenna: int, plane: bool) -> Point:
    return tuple(layout) if plane else (layout[antenna],)


def spaced(span: tuple[float, float], points: int | None, step: float | None) -> list[float]:
    """`points` from end to end, or as many as fit `step` apart from the start."""
    start, stop = span
    if points is None:
        assert step is not None
        if not 0 < step <= stop - start + SLACK:
            raise InputError(f"The step must be above zero and at most the rail's {mm(stop - start)}, not {mm(step)}.")
        points = int(min((stop - start) / step + 1e-6, 1e15)) + 1
        stop = start + step * (points - 1)
    if not 2 <= points <= MAX_POINTS:
        raise InputError(f"A scan takes from 2 to {MAX_POINTS} points, not {points}.")
    return list(np.linspace(start, stop, points).round(9).clip(*span).tolist())


def count_for(span: tuple[float, float], step: float) -> int:
    """The fewest points from end to end that lie at most `step` apart."""
    return math.ceil((span[1] - span[0]) / step - 1e-6) + 1


def usual_step(config: RigConfig) -> float:
    """An eighth of a wavelength on a rail and a quarter on a plane, with a little to spare for round lengths."""
    return config.wavelength / (3.95 if config.is_plane else 7.9)


def grid_lines(config: RigConfig, points: int | None = None, step: float | None = None) -> list[list[float]]:
    """A grid's points along the rail, or along x and y. By default they are the rig's own."""
    rail = config.rail
    spans = [(rail.start, rail.stop)]
    if rail.y_start is not None and rail.y_stop is not None:
        spans.append((rail.y_start, rail.y_stop))
    if points is None and step is None:
        points, step = config.scan.points, config.scan.step
    if points is None and step is None:
        return [spaced(span, count_for(span, usual_step(config)), None) for span in spans]
    return [spaced(span, points, step) for span in spans]


def raster(xs: Sequence[float], ys: Sequence[float]) -> list[Stop]:
    """A plane, row by row, back and forth."""
    if len(xs) * len(ys) > MAX_POINTS:
        raise InputError(f"A scan takes at most {MAX_POINTS} points, not {len(xs)} x {len(ys)}.")
    return [Stop((x, y), (0,)) for row, y in enumerate(ys) for x in (xs[::-1] if row % 2 else xs)]


def share_out(geometry: Geometry, points: Sequence[float]) -> list[Stop]:
    """Stops that cover every point that some carriage can reach, each carriage on a stretch of its own."""
    if not geometry.shared:
        return [Stop((x,), (0,)) for x in points]
    count = len(geometry.reach)
    able = {x: [n for n, (low, high) in enumerate(geometry.reach) if low - SLACK <= x <= high + SLACK] for x in points}
    reachable = [x for x in points if able[x]]
    if not reachable:
        raise InputError("No carriage can reach any point of the scan. Use more points, or check each origin.")
    queues: list[list[float]] = [[] for _ in range(count)]
    for index, x in reversed(list(enumerate(reachable))):
        fair = index * count // len(reachable)
        queues[min(able[x], key=lambda n: abs(n - fair))].append(x)
    stops: list[Stop] = []
    near = tuple(queue[-1] if queue else low for queue, (low, _) in zip(queues, geometry.reach, strict=True))
    while any(queues):
        wanted: dict[int, float] = {}
        # From the top, because a carriage that moves up makes room for the one below.
        for n in reversed(range(count)):
            if queues[n] and all(x - queues[n][-1] >= (m - n) * geometry.pitch - SLACK for m, x in wanted.items()):
                wanted[n] = queues[n].pop()
        near = geometry.complete(wanted, near)
        stops.append(Stop(near, tuple(sorted(wanted))))
    return stops


def pick_references(stops: Sequence[Stop], count: int) -> list[Stop]:
    """The last stop and others spread before it, in the order met on the way to the first.

    The scan itself then comes back to each, after a different time, at no cost in travel.
    """
    last = len(stops) - 1
    picked = [stops[index] for index in sorted({last - last * n // count for n in range(count)}, reverse=True)]
    # The first reading of a scan is the start of its watch, so that stop must read every carriage that it can.
    fullest = max(reversed(stops), key=lambda stop: len(stop.antennas))
    picked = list(dict.fromkeys([fullest, *picked]))
    # A carriage with few points may have none among these, and its lost steps would go unseen.
    watched = {antenna for stop in picked for antenna in stop.antennas}
    for stop in reversed(stops):
        if not watched.issuperset(stop.antennas):
            picked.append(stop)
            watched.update(stop.antennas)
    return picked


def approach(geometry: Geometry, stops: Sequence[Stop], stop: Stop, here: Positions) -> Positions | None:
    """Where to go first, so as to reach `stop` from the side that a scan of `stops` does. None to go straight there.

    Backlash that is not calibrated then cancels. A rail is scanned upwards, and a plane's rows back and forth.
    """
    if all(axis.backlash for axis in geometry.axes):
        return None
    sides = [-1.0] * len(here)
    if geometry.config.is_plane and stop in stops:
        rows = list(dict.fromkeys(each.layout[1] for each in stops))
        sides[0] = 1.0 if rows.index(stop.layout[1]) % 2 else -1.0
    ways = list(zip(stop.layout, sides, geometry.reach, strict=True))
    short = tuple(min(max(x + side * _APPROACH, low), high) for x, side, (low, high) in ways)
    if all(
        near == x or side * (now - x) > _APPROACH / 2 for near, now, (x, side, _) in zip(short, here, ways, strict=True)
    ):
        return None
    return short


def travel_time(geometry: Geometry, here: Positions, stop: Stop, as_in: Plan | None) -> float:
    """About how long it takes to get to `stop`, without settling. With `as_in`, from the side that its scan does."""
    if here == stop.layout:
        return 0.0
    short = approach(geometry, as_in.stops, stop, here) if as_in else None
    legs = itertools.pairwise([here, short, stop.layout] if short else [here, stop.layout])
    return sum(geometry.duration(*leg) + OVERHEAD for leg in legs)
