"""Which stops a placement visits, and in what order. It moves nothing."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mamove.calibration import Paths
from mamove.channel import ChannelMap
from mamove.controller.hardware.geometry import Positions
from mamove.controller.hardware.rig import Rig
from mamove.controller.runs.plan import OVERHEAD, Plan, Stop, travel_time
from mamove.optimizer import Layout, Solution
from mamove.optimizer.matrix import has_phase

CHOSEN, LANDMARK = "chosen", "landmark"

_FEWEST_POINTS = {True: 4, False: 5}
"""With phase and without: how many points it takes before another room is most unlikely to match them all."""
_APART = 1 / 3
"""Wavelengths. Points this far apart fade nearly independently."""
_RECHECKED = {False: 3, True: 6}
"""Without baselines and with them. A comparison is what gets published, so it is watched more closely."""


@dataclass(frozen=True)
class Call:
    """One stop of a tour."""

    purpose: str
    """`CHOSEN`, `LANDMARK`, or a baseline's name."""
    stop: Stop


def calls_for(
    rig: Rig, solution: Solution, channel: ChannelMap, compare: bool, start: Positions
) -> tuple[list[Call], Call]:
    """Every call of a placement, checked against the limits, and the one at which the rig is expected to stay."""
    chosen = [Call(CHOSEN, stop) for stop in stops_for(rig, solution)]
    comparable = has_phase(channel) and (solution.carriages is None or bool(rig.calibration.get(Paths)))
    landmarks = _landmarks(rig, channel, solution, _FEWEST_POINTS[comparable] - len(solution.positions), start)
    calls = [Call(LANDMARK, stop) for stop in landmarks] + chosen
    for name, layout in solution.baselines.items():
        if layout and compare:
            calls += [Call(name, stop) for stop in stops_for(rig, layout)]
    for call in calls:
        rig.geometry.check(call.stop.layout)
    return calls, chosen[int(np.argmax(solution.gains)) if solution.carriages is None else 0]


class Tour:
    """Orders and times the calls. `plan` is the scan's: each point is approached from the side that it was then."""

    def __init__(self, rig: Rig, plan: Plan | None, calls: Sequence[Call], last: Call, reading_time: float) -> None:
        self._rig, self._plan, self.calls, self.last = rig, plan, list(calls), last
        self._stay = readings_at_a_stop(rig, reading_time) * (reading_time + OVERHEAD)

    def first_pass(self, start: Positions, recheck: bool) -> tuple[list[Call], list[Call]]:
        """Its order, and with `recheck` the few calls to make again afterwards, to see whether the room has moved."""
        pairs = itertools.product(self._orders(start, 0), self._rechecks() if recheck else [[]])
        return min(pairs, key=lambda pair: self._time_to_rest(start, [*pair[0], *pair[1]], {}))

    def on_the_way(self, start: Positions, end: Stop) -> list[Call]:
        """The order for a first pass after which the rig must go on to `end`."""

        def time_to_the_end(order: list[Call]) -> float:
            return self.times(start, order, {})[-1] + self.travel(order[-1].stop.layout, end)

        return min(self._orders(start, 0), key=time_to_the_end)

    def later_pass(self, start: Positions, number: int, waits: Mapping[Call, float]) -> list[Call]:
        """The order for pass `number`, counted from 0. `waits` says how long from now until each call is due."""
        return min(self._orders(start, number), key=lambda order: self._time_to_rest(start, order, waits))

    def times(self, start: Positions, calls: Sequence[Call], waits: Mapping[Call, float]) -> list[float]:
        """About when each of these calls would end."""
        rig, here, now, ends = self._rig, start, 0.0, []
        for call in calls:
            now = max(now + self.travel(here, call.stop), waits.get(call, 0.0))
            now, here = now + self._stay * rig.meter.sweeps(call.stop.antennas), call.stop.layout
            ends.append(now)
        return ends

    def travel(self, start: Positions, stop: Stop) -> float:
        """About how long it takes to get to a stop from the proper side, and settle."""
        moving = travel_time(self._rig.geometry, start, stop, self._plan)
        return moving + self._rig.motion.settle if moving else 0.0

    def _time_to_rest(self, start: Positions, calls: Sequence[Call], waits: Mapping[Call, float]) -> float:
        return self.times(start, calls, waits)[-1] + self.travel(calls[-1].stop.layout, self.last.stop)

    def _rechecks(self) -> Iterator[list[Call]]:
        """The rechecks worth timing: points that fade apart, on the way to the last call from either side."""
        if self._rig.geometry.shared:
            yield [self.last]
            return
        comparing = any(call.purpose not in (CHOSEN, LANDMARK) for call in self.calls)
        gap = _APART * self._rig.config.wavelength
        nearest = sorted(self.calls, key=lambda call: _distance(call, self.last))
        below = [call for call in nearest if _along_the_rail(call) < _along_the_rail(self.last)]
        above = [call for call in nearest if call not in below]
        for preferred in (below + above, above + below):
            picked = [self.last]
            for call in preferred:
                if all(_distance(call, other) >= gap for other in picked):
                    picked.append(call)
            yield picked[: _RECHECKED[comparing]][::-1]

    def _orders(self, start: Positions, number: int) -> Iterator[list[Call]]:
        """The orders worth timing for a pass. One carriage mingles the layouts' points in all of them."""
        if self._rig.geometry.shared:
            # Each layout takes its turn to go first, so that drift favours none.
            turn = number % len(self.calls)
            yield self.calls[turn:] + self.calls[:turn]
            return
        rising = sorted(self.calls, key=_along_the_rail)
        yield rising
        yield rising[::-1]
        # To end at the last call: all on one side of it, and then all on the other.
        split = rising.index(self.last)
        for first, second in itertools.permutations([rising[:split], rising[split + 1 :]]):
            for one_way, other_way in itertools.product((1, -1), repeat=2):
                yield [*first[::one_way], *second[::other_way], self.last]
        if self._rig.config.is_plane:
            yield _nearest_first(start, self.calls)


def readings_at_a_stop(rig: Rig, reading_time: float, briefly: bool = False) -> int:
    """Enough to show the noise and a burst, and more where they are cheap."""
    return max(rig.averages, 4 if briefly or reading_time >= 0.1 else 8)


def stops_for(rig: Rig, layout: Layout) -> list[Stop]:
    """One stop for an array; one for each position of a virtual array."""
    if layout.carriages is None:
        return [Stop(tuple(np.atleast_1d(position).tolist()), (0,)) for position in layout.positions]
    wanted = dict(zip(layout.carriages, layout.positions.tolist(), strict=True))
    return [Stop(rig.geometry.complete(wanted, rig.start()), layout.carriages)]


def _landmarks(rig: Rig, channel: ChannelMap, layout: Layout, count: int, start: Positions) -> list[Stop]:
    """More points of the map to read, for a layout too small to tell its own room from another.

    They lie near the layout, and for one carriage on its way there from `start` if they can.
    """
    points = channel.positions.reshape(len(channel.positions), -1)
    distances = np.linalg.norm(points[:, None] - layout.positions.reshape(len(layout.positions), -1), axis=2)
    costs = distances.min(axis=1)
    if channel.carriage_gains is None:
        costs = 1.1 * costs + np.linalg.norm(points - start, axis=1)
    gap = _APART * rig.config.wavelength
    free = np.isfinite(channel.gains) & (distances.min(axis=1) >= gap)
    stops: list[Stop] = []
    while len(stops) < count and free.any():
        index = int(np.argmin(np.where(free, costs, np.inf)))
        free &= np.linalg.norm(points - points[index], axis=1) >= gap
        if channel.carriage_gains is None:
            stops.append(Stop(tuple(points[index].tolist()), (0,)))
        elif able := np.flatnonzero(np.isfinite(channel.carriage_gains[:, index])).tolist():
            near, place = stops_for(rig, layout)[0].layout, float(points[index, 0])
            carriage = able[int(np.argmin(np.abs(np.array(near)[able] - place)))]
            stops.append(Stop(rig.geometry.complete({carriage: place}, near), (carriage,)))
    return sorted(stops)


def _nearest_first(start: Positions, calls: Sequence[Call]) -> list[Call]:
    left, order, here = list(calls), [], start
    while left:
        order.append(left.pop(int(np.argmin([math.dist(here, call.stop.layout) for call in left]))))
        here = order[-1].stop.layout
    return order


def _along_the_rail(call: Call) -> Positions:
    """A plane goes row by row."""
    return call.stop.layout[::-1]


def _distance(one: Call, other: Call) -> float:
    return math.dist(one.stop.layout, other.stop.layout)
