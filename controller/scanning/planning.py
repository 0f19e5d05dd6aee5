"""Choosing a strategy's plan, checking it, and saying how long it would take."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mamove.controller.hardware.geometry import Positions
from mamove.controller.hardware.rig import Rig
from mamove.controller.runs.plan import OVERHEAD, Plan, Stop, count_for, travel_time, usual_step
from mamove.controller.runs.recorder import readings_in_a_stay
from mamove.controller.scanning.strategies import STRATEGIES
from mamove.controller.scanning.strategies.strategy import Wish
from mamove.errors import InputError, suggest
from mamove.kinematics import move_time
from mamove.units import duration

AUTO = "auto"


@dataclass(frozen=True)
class Estimate:
    """What a scan would do. Nothing has moved."""

    strategy: str
    reason: str
    points: int
    rig_time_s: float
    lead_in_s: float
    """The way to the first position, with its reference readings. Homing comes on top."""


def make_plan(
    rig: Rig,
    strategy: str,
    points: int | None = None,
    step: float | None = None,
    averages: int | None = None,
    then_place: bool = False,
) -> Plan:
    """A plan, with every stop checked against limits and clearance."""
    if strategy not in (*STRATEGIES, AUTO):
        raise InputError(f'There is no strategy "{strategy}". {suggest(strategy, [*STRATEGIES, AUTO])}')
    if points is not None and step is not None:
        raise InputError("Give --points or --step, not both.")
    if averages is not None and not 1 <= averages <= 10_000:
        raise InputError(f"--averages must be from 1 to 10000, not {averages}.")
    if strategy == AUTO and (points is not None or step is not None):
        raise InputError(f"--strategy {strategy} chooses its own points. Leave out --points and --step.")
    if rig.config.scan.rehome and not rig.may_home_unasked():
        raise InputError('scan.rehome homes at the end of the scan, which needs homing = "auto" or --yes.')
    if strategy == AUTO:
        return _quickest(rig, averages, then_place)
    if reason := STRATEGIES[strategy].obstacle(rig):
        raise InputError(f"This rig cannot scan with --strategy {strategy}: {reason}. Use --strategy auto or grid.")
    plan = STRATEGIES[strategy].plan(rig, Wish(points, step, averages, then_place))
    for stop in (plan.stops[-1], *plan.stops, *plan.references):
        rig.geometry.check(stop.layout)
    return plan


def dense_plan(rig: Rig, averages: int, reason: str) -> Plan:
    """What a quick strategy falls back to: the rig's own grid, or the usual one if that is finer."""
    usual = make_plan(rig, "grid", None, None, averages)
    points = max(count_for(span, usual_step(rig.config)) for span in rig.geometry.spans)
    fine = make_plan(rig, "grid", points, None, averages)
    plan = max(usual, fine, key=count_points)
    plan.reason = reason
    return plan


def estimate(rig: Rig, plan: Plan) -> Estimate:
    geometry, sweep = rig.geometry, rig.meter.info.reading_time + OVERHEAD

    def travel(start: Positions, stops: Sequence[Stop], as_in: Plan | None = plan) -> float:
        starts = [start, *(stop.layout for stop in stops)]
        return sum(travel_time(geometry, here, stop, as_in) for here, stop in zip(starts, stops, strict=False))

    def stay(stop: Stop, count: int) -> float:
        return rig.motion.settle + sweep * readings_in_a_stay(rig, stop.antennas, count) * rig.meter.sweeps(
            stop.antennas
        )

    counts = {stop: max(plan.averages, reference_count(rig, stop)) for stop in plan.references}
    scanning = travel(plan.stops[0].layout, plan.stops, as_in=None)
    scanning += sum(stay(stop, counts.get(stop, plan.averages)) for stop in plan.stops)
    points = count_points(plan)
    for first in plan.flights:
        start, end = plan.stops[first].layout, plan.stops[first + 1].layout
        flight = move_time(end[0] - start[0], plan.speed, geometry.axes[0].info.acceleration)
        scanning, points = scanning + flight - geometry.duration(start, end), points + int(flight / sweep)
    # Reference points that the scan does not come to by itself are read again after it.
    closing = plan.references[::-1] if plan.returns else [s for s in plan.references if s not in plan.stops]
    scanning += travel(plan.stops[-1].layout, closing) + sum(stay(stop, counts[stop]) for stop in closing)
    lead_in = travel(rig.start(), [*plan.references, plan.stops[0]]) + sum(stay(*each) for each in counts.items())
    return Estimate(plan.strategy, plan.reason, points, scanning, lead_in)


def count_points(plan: Plan) -> int:
    return sum(len(stop.antennas) for stop in plan.stops)


def reference_count(rig: Rig, stop: Stop) -> int:
    """Readings an antenna at a reference point: enough to know the noise, and more where they are cheap."""
    each = rig.meter.info.reading_time * rig.meter.sweeps(stop.antennas)
    return max(2, math.ceil(6 / len(stop.antennas)), int(min(0.1 / max(each, 1e-6), 10)))


def _quickest(rig: Rig, averages: int | None, then_place: bool) -> Plan:
    plans, remarks = [], []
    for name, strategy in STRATEGIES.items():
        if reason := strategy.obstacle(rig) or strategy.drawback(rig):
            remarks.append(f"not {name}, because {reason}")
        else:
            plan = make_plan(rig, name, None, None, averages if strategy.can_average else None, then_place)
            timed = estimate(rig, plan)
            plans.append((timed.lead_in_s + timed.rig_time_s, plan))
            remarks.append(f"{name} would take {duration(plans[-1][0])}")
    plan = min(plans, key=lambda timed: timed[0])[1]
    plan.reason = f"Chose {plan.strategy}, the quickest that this rig supports, lead-in included: {'; '.join(remarks)}."
    return plan
