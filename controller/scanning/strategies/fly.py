"""`fly`: read during one pass at constant speed, or one for each row of a plane, and rebuild the field."""

import math

import numpy as np

from mamove.controller.hardware.geometry import Positions
from mamove.controller.hardware.rig import Rig
from mamove.controller.runs.flight import REPORT_INTERVAL
from mamove.controller.runs.plan import OVERHEAD, Plan, Stop, count_for, pick_references, raster, spaced
from mamove.controller.runs.run import Run
from mamove.controller.scanning.steps import Extend, FallBack, Fly, Measure, Step
from mamove.controller.scanning.strategies.misfit import fall_back_on_misfit
from mamove.controller.scanning.strategies.strategy import (
    SPACING,
    SPREAD_REFERENCES,
    Strategy,
    Wish,
    references_needed,
    shortest_wave,
    too_large_to_rebuild,
    unmeasured,
)
from mamove.errors import InputError
from mamove.optimizer import Objective
from mamove.optimizer.interpolate import MAX_POINTS

_MOST_FLIGHTS = 8
_WIDEST_GAP = 0.4
"""Of the shortest wave."""
_APART, _PAST_RUN_UP = 0.3, 0.2
"""Wavelengths."""
_AVERAGES = 4


class Flying(Strategy):
    can_average = False

    def obstacle(self, rig: Rig) -> str | None:
        axis = rig.geometry.axes[0]
        if rig.geometry.shared:
            return "it has several carriages"
        if not rig.motion.infos[axis.stage].reports_in_motion:
            return f'stage "{axis.stage}" does not report its position while it moves'
        if _speed(rig) < 200 * axis.info.step:
            return f"a reading takes {rig.meter.info.reading_time:.2g} s, so the stage would have to creep"
        rows = len(_over_a_plane(rig)[2]) if rig.config.is_plane else 1
        if rows * np.ptp(rig.geometry.spans[0]) / _speed(rig) > MAX_POINTS * (rig.meter.info.reading_time + 1e-3):
            return f"its flights would give over {MAX_POINTS} readings, too many to rebuild"
        return too_large_to_rebuild(rig)

    def plan(self, rig: Rig, wish: Wish) -> Plan:
        """The run-up lies inside the rail, and a standing reading at each end of a flight covers it."""
        if wish.has_points:
            raise InputError("--strategy fly chooses its own points. Leave out --points and --step.")
        if wish.averages is not None:
            raise InputError("A flight cannot stay to average. Leave out --averages.")
        stops, references, flights = _over_a_plane(rig) if rig.config.is_plane else _along_a_rail(rig, wish.then_place)
        return Plan("fly", "", stops, references, _AVERAGES, _speed(rig), rebuilt=True, flights=flights)

    def measure(self, rig: Rig, run: Run) -> Step | None:
        """The stops in their order, and each flight, or what it lacks, straight after the stop that it leaves from."""
        plan, indices = run.history.plan, unmeasured(rig, run)
        assert plan
        for first in plan.flights:
            if before := [index for index in indices if index <= first]:
                return Measure(before)
            if step := _cover_gap(rig, run, plan.stops[first].layout, plan.stops[first + 1].layout):
                return step
        return Measure(indices) if indices else None

    def review(self, rig: Rig, run: Run, objective: Objective) -> FallBack | None:
        return fall_back_on_misfit(run.traces(), with_neighbours=False)


def _along_a_rail(rig: Rig, then_place: bool) -> tuple[list[Stop], list[Stop], list[int]]:
    """The reference points lie at the end that the carriage starts nearer to, so it must go out and come back.

    Alone, the scan flies back. If a placement follows, it flies out, and the placement rides on the way back.
    """
    far, near = sorted(rig.geometry.spans[0], key=lambda end: -abs(end - rig.start()[0]))

    def inside(end: float, wavelengths: float) -> Stop:
        distance = min(wavelengths * rig.config.wavelength, abs(far - near) / 5 * wavelengths / _APART)
        return Stop((round(end + math.copysign(distance, (far + near) / 2 - end), 9),), (0,))

    references = [inside(near, n * _APART) for n in range(references_needed(rig))]
    # A standing reading inside the flown stretch shows the latency.
    if then_place:
        return [inside(near, 0), inside(far, 0), inside(far, _PAST_RUN_UP)], references, [0]
    return [inside(far, _PAST_RUN_UP), inside(far, 0), inside(near, 0)], references, [1]


def _over_a_plane(rig: Rig) -> tuple[list[Stop], list[Stop], list[int]]:
    across, up = rig.geometry.spans
    stops = raster(across, spaced(up, max(count_for(up, SPACING * shortest_wave(rig)), 4), None))
    return stops, pick_references(stops, max(references_needed(rig), SPREAD_REFERENCES)), list(range(0, len(stops), 2))


def _cover_gap(rig: Rig, run: Run, start: Positions, end: Positions) -> Fly | Extend | None:
    """For the first stretch of a row over which the readings lie too far apart to rebuild the field."""
    plan, row = run.history.plan, start[1:]
    assert plan
    flown = run.assessment.flown[1].reshape(-1, len(start))
    points = np.vstack([flown, *(stop.layout for stop in plan.stops)])
    known = np.unique(points[(points[:, 1:] == row).all(axis=1), 0])[:: 1 if end > start else -1]
    gaps = np.flatnonzero(np.abs(np.diff(known)) > _WIDEST_GAP * shortest_wave(rig))
    if not gaps.size:
        return None
    earlier = run.history.of_kind("flight", run.history.latest("start"))
    attempts = sum(event.get("y_m") == (row[0] if row else None) for event in earlier)
    if not (flown[:, 1:] == row).all(axis=1).any() and attempts < _MOST_FLIGHTS:
        return Fly(start, end)
    first, last = known[gaps[0] : gaps[0] + 2].tolist()
    if abs(last - first) > 2 * rig.config.wavelength and attempts < _MOST_FLIGHTS:
        return Fly((first, *row), (last, *row))
    count = math.ceil(abs(last - first) / (0.15 * rig.config.wavelength))
    return Extend([Stop((round(float(x), 9), *row), (0,)) for x in np.linspace(first, last, count + 1)[1:-1]])


def _speed(rig: Rig) -> float:
    """The antenna moves at most 1/16 wavelength in a sweep, and is up to speed within a quarter wavelength."""
    axis, (start, stop) = rig.geometry.axes[0], rig.geometry.spans[0]
    run_up = min(shortest_wave(rig) / 4, (stop - start) / 8)
    by_reports = (stop - start) / (8 * REPORT_INTERVAL)
    by_sweep = shortest_wave(rig) / 16 / (rig.meter.info.reading_time + OVERHEAD)
    return min(axis.speed, by_sweep, by_reports, math.sqrt(2 * axis.info.acceleration * run_up))
