"""`fly`: read during one pass at constant speed, and rebuild the field."""

import math

import numpy as np

from mamove.controller.hardware.rig import Rig
from mamove.controller.runs.flight import REPORT_INTERVAL
from mamove.controller.runs.plan import Plan, Stop
from mamove.controller.runs.run import Run
from mamove.controller.scanning.steps import Extend, FallBack, Fly, Measure, Step
from mamove.controller.scanning.strategies.misfit import fall_back_on_misfit
from mamove.controller.scanning.strategies.strategy import OVERHEAD, Strategy, shortest_wave, unmeasured
from mamove.errors import InputError
from mamove.optimizer import Objective

_MOST_FLIGHTS = 8
_WIDEST_GAP = 0.4
"""Of the shortest wave."""


class Flying(Strategy):
    can_average = False

    def obstacle(self, rig: Rig) -> str | None:
        axis = rig.geometry.axes[0]
        if rig.config.is_plane:
            return "it is a plane"
        if rig.geometry.shared:
            return "it has several carriages"
        if not rig.motion.infos[axis.stage].reports_in_motion:
            return f'stage "{axis.stage}" does not report its position while it moves'
        if _speed(rig) < 200 * axis.info.step:
            return f"a reading takes {rig.meter.info.reading_time:.2g} s, so the stage would have to creep"
        return None

    def plan(self, rig: Rig, points: int | None, step: float | None, averages: int | None) -> Plan:
        """The run-up lies inside the rail, and a standing reading at each end covers it.

        The other reference points show the latency, and lie near the end so that reading them again costs little.
        """
        if points is not None or step is not None:
            raise InputError("--strategy fly chooses its own points. Leave out --points and --step.")
        if averages is not None:
            raise InputError("A flight cannot stay to average. Leave out --averages.")
        start, stop = rig.geometry.spans[0]
        apart = min(0.4 * rig.config.wavelength, (stop - start) / 3)
        references = [Stop((round(stop - n * apart, 6) if n else stop,), (0,)) for n in range(3)]
        return Plan("fly", "", [Stop((start,), (0,)), references[0]], references, 4, _speed(rig), rebuilt=True)

    def measure(self, rig: Rig, run: Run) -> Step | None:
        """The first end, then any stretch over which the readings lie too far apart, then the other stops."""
        plan, indices = run.history.plan, unmeasured(rig, run)
        assert plan
        if 0 in indices:
            return Measure([0])
        known = np.unique([*run.assessment.flown[1], *(stop.layout[0] for stop in plan.stops)])
        gaps = np.flatnonzero(np.diff(known) > _WIDEST_GAP * shortest_wave(rig))
        if not gaps.size:
            return Measure(indices) if indices else None
        low, high = known[gaps[0] : gaps[0] + 2].tolist()
        is_long = high - low > min(2 * rig.config.wavelength, 0.9 * np.ptp(known))
        if is_long and len(run.history.of_kind("flight", run.history.latest("start"))) < _MOST_FLIGHTS:
            return Fly(low, high)
        count = math.ceil((high - low) / (0.15 * rig.config.wavelength))
        return Extend([Stop((round(float(x), 9),), (0,)) for x in np.linspace(low, high, count + 1)[1:-1]])

    def review(self, rig: Rig, run: Run, objective: Objective) -> FallBack | None:
        return fall_back_on_misfit(run.traces(), with_neighbours=False)


def _speed(rig: Rig) -> float:
    """The antenna moves at most 1/16 wavelength in a sweep, and is up to speed within a quarter wavelength."""
    axis, (start, stop) = rig.geometry.axes[0], rig.geometry.spans[0]
    run_up = min(shortest_wave(rig) / 4, (stop - start) / 8)
    by_reports = (stop - start) / (8 * REPORT_INTERVAL)
    by_sweep = shortest_wave(rig) / 16 / (rig.meter.info.reading_time + OVERHEAD)
    return min(axis.speed, by_sweep, by_reports, math.sqrt(2 * axis.info.acceleration * run_up))
