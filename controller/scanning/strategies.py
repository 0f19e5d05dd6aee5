"""The ways to scan: what each plans, what it needs of the rig, and how long it takes."""

import itertools
import math
from dataclasses import dataclass

from mamove.calibration import Paths
from mamove.controller.hardware.rig import Rig
from mamove.controller.runs.flight import REPORT_INTERVAL
from mamove.controller.runs.plan import Plan, Stop, pick_references, raster, share_out, spaced
from mamove.errors import InputError, suggest
from mamove.kinematics import move_time
from mamove.units import duration, mm

STRATEGIES = ("grid", "sparse", "fly", "auto")

_SPARSE_STEP = 0.42
"""Wavelengths. Half a wavelength would just fix the field."""
_OVERHEAD = 0.005
"""A guess at the exchanges round each move and each sweep, for estimates only."""


@dataclass(frozen=True)
class Estimate:
    """What a scan would do. Nothing has moved."""

    strategy: str
    reason: str
    points: int
    rig_time_s: float
    lead_in_s: float
    """The way to the first position, with its reference readings. Homing comes on top."""


def make_plan(rig: Rig, strategy: str, points: int | None, step: float | None, averages: int | None) -> Plan:
    """A plan, with every stop checked against limits and clearance."""
    if strategy not in STRATEGIES:
        raise InputError(f'There is no strategy "{strategy}". {suggest(strategy, STRATEGIES)}')
    if points is not None and step is not None:
        raise InputError("Give --points or --step, not both.")
    if averages is not None and not 1 <= averages <= 10_000:
        raise InputError(f"--averages must be from 1 to 10000, not {averages}.")
    if strategy in ("fly", "auto") and (points is not None or step is not None):
        raise InputError(f"--strategy {strategy} chooses its own points. Leave out --points and --step.")
    if rig.config.scan.rehome and not rig.may_home_unasked():
        raise InputError('scan.rehome homes at the end of the scan, which needs homing = "auto" or --yes.')
    if strategy == "fly" and averages is not None:
        raise InputError("A flight cannot stay to average. Leave out --averages.")
    averages = averages or rig.averages
    if strategy == "auto":
        return _quickest(rig, averages)
    if reason := _obstacle(rig, strategy):
        raise InputError(f"This rig cannot scan with --strategy {strategy}: {reason}. Use --strategy auto or grid.")
    plan = _fly(rig) if strategy == "fly" else (_grid if strategy == "grid" else _sparse)(rig, points, step, averages)
    for stop in (plan.stops[-1], *plan.stops, *plan.references):
        rig.geometry.check(stop.layout)
    return plan


def dense_plan(rig: Rig, averages: int, reason: str) -> Plan:
    """What a quick strategy falls back to: the rig's own grid, or an eighth of a wavelength if that is finer."""
    usual = make_plan(rig, "grid", None, None, averages)
    span = rig.geometry.spans[0]
    fine = make_plan(rig, "grid", _count(span, rig.config.wavelength / 7.9), None, averages)
    plan = max(usual, fine, key=count_points)
    plan.reason = reason
    return plan


def estimate(rig: Rig, plan: Plan) -> Estimate:
    geometry, sweep = rig.geometry, rig.meter.info.reading_time + _OVERHEAD

    def travel(stops: list[Stop]) -> float:
        legs = itertools.pairwise(stops)
        return sum(geometry.duration(a.layout, b.layout) + _OVERHEAD for a, b in legs)

    def stay(stop: Stop, count: int) -> float:
        return rig.motion.settle + sweep * count * rig.meter.sweeps(stop.antennas)

    moving, points = travel(plan.stops), count_points(plan)
    if plan.strategy == "fly":
        length = plan.stops[-1].layout[0] - plan.stops[0].layout[0]
        moving = move_time(length, plan.speed, geometry.axes[0].info.acceleration)
        points += int(moving / sweep)
    counts = {stop: max(plan.averages, reference_count(rig, stop)) for stop in plan.references}
    scanning = moving + sum(stay(stop, counts.get(stop, plan.averages)) for stop in plan.stops)
    here = [Stop(geometry.complete({}, rig.position), ())] if rig.position else []
    lead_in = travel([*here, *plan.references, plan.stops[0]]) + sum(stay(*each) for each in counts.items())
    return Estimate(plan.strategy, plan.reason, points, scanning, lead_in)


def count_points(plan: Plan) -> int:
    return sum(len(stop.antennas) for stop in plan.stops)


def reference_count(rig: Rig, stop: Stop) -> int:
    """Readings an antenna at a reference point: enough to know the noise, and more where they are cheap."""
    each = rig.meter.info.reading_time * rig.meter.sweeps(stop.antennas)
    return max(2, math.ceil(6 / len(stop.antennas)), int(min(0.1 / max(each, 1e-6), 10)))


def _count(span: tuple[float, float], step: float) -> int:
    return math.ceil((span[1] - span[0]) / step - 1e-6) + 1


def _grid(rig: Rig, points: int | None, step: float | None, averages: int) -> Plan:
    config, spans = rig.config, rig.geometry.spans
    if points is None and step is None:
        points, step = config.scan.points, config.scan.step
    usual = config.wavelength / (3.95 if config.is_plane else 7.9)
    lines = [
        spaced(span, points if points is not None or step is not None else _count(span, usual), step)
        for span in (spans if config.is_plane else spans[:1])
    ]
    coarsest = max(axis.info.step + axis.info.min_move for axis in rig.geometry.axes)
    if (gap := min(line[1] - line[0] for line in lines)) < coarsest * (1 - 1e-6):
        raise InputError(f"Points {mm(gap)} apart are closer than the stage's least move, {mm(coarsest)}. Use fewer.")
    stops = raster(*lines) if config.is_plane else share_out(rig.geometry, lines[0])
    return Plan("grid", "", stops, pick_references(stops, 3), averages)


def _sparse(rig: Rig, points: int | None, step: float | None, averages: int) -> Plan:
    geometry = rig.geometry
    span = (geometry.reach[0][0], geometry.reach[-1][1]) if geometry.shared else geometry.spans[0]
    shortest = rig.config.wavelength * (1 if rig.meter.info.has_phase else 0.5)
    automatic = points is None and step is None
    if automatic:
        carriages = len(geometry.axes)
        # Joining several carriages needs more to spare, and a stop costs the same however many of them read.
        wanted = max(_count(span, _SPARSE_STEP * shortest) + (carriages - 1), 6)
        points = carriages * math.ceil(wanted / carriages)
    line = spaced(span, points, step)
    if line[1] - line[0] > 0.48 * shortest or len(line) < 4:
        needed = max(_count(span, 0.48 * shortest), 4)
        raise InputError(f"{len(line)} points are too few to rebuild this rail's field. It takes at least {needed}.")
    if automatic and not geometry.shared:
        # Detail finer than a wave's aliases on an even grid. One point off the grid shows it.
        middle = len(line) // 2
        line.insert(middle, round((line[middle - 1] + line[middle]) / 2, 9))
    stops = share_out(geometry, line)
    # Two readings a point show the noise.
    return Plan("sparse", "", stops, pick_references(stops, 1), max(averages, 2))


def _fly_speed(rig: Rig) -> float:
    """The antenna moves at most 1/16 wavelength in a sweep, and is up to speed within a quarter wavelength."""
    axis, (start, stop) = rig.geometry.axes[0], rig.geometry.spans[0]
    shortest = rig.config.wavelength * (1 if rig.meter.info.has_phase else 0.5)
    run_up = min(shortest / 4, (stop - start) / 8)
    by_reports = (stop - start) / (8 * REPORT_INTERVAL)
    by_sweep = shortest / 16 / (rig.meter.info.reading_time + _OVERHEAD)
    return min(axis.speed, by_sweep, by_reports, math.sqrt(2 * axis.info.acceleration * run_up))


def _fly(rig: Rig) -> Plan:
    """The run-up lies inside the rail, and a standing reading at each end covers it."""
    start, stop = rig.geometry.spans[0]
    references = [Stop((round(start + (stop - start) * share, 6),), (0,)) for share in (0.64, 0.31)]
    ends = [Stop((start,), (0,)), Stop((stop,), (0,))]
    return Plan("fly", "", ends, [ends[1], *references], 4, _fly_speed(rig))


def _obstacle(rig: Rig, strategy: str) -> str | None:
    if strategy != "grid" and rig.config.is_plane:
        return "it is a plane"
    if strategy == "fly":
        stage = rig.geometry.axes[0].stage
        if rig.geometry.shared:
            return "it has several carriages"
        if not rig.motion.infos[stage].reports_in_motion:
            return f'stage "{stage}" does not report its position while it moves'
        if _fly_speed(rig) < 200 * rig.geometry.axes[0].info.step:
            return f"a reading takes {rig.meter.info.reading_time:.2g} s, so the stage would have to creep"
    return None


def _quickest(rig: Rig, averages: int) -> Plan:
    plans, remarks = [], []
    for strategy in STRATEGIES[:-1]:
        reason = _obstacle(rig, strategy)
        if strategy == "sparse" and rig.geometry.shared and not rig.calibration.get(Paths):
            reason = "joining the carriages needs `mamove calibrate paths`"
        if reason:
            remarks.append(f"not {strategy}, because {reason}")
        else:
            plan = make_plan(rig, strategy, None, None, None if strategy == "fly" else averages)
            plans.append((estimate(rig, plan).rig_time_s, plan))
            remarks.append(f"{strategy} would take {duration(plans[-1][0])}")
    plan = min(plans, key=lambda timed: timed[0])[1]
    plan.reason = f"Chose {plan.strategy}, the quickest that this rig supports: {'; '.join(remarks)}."
    return plan
