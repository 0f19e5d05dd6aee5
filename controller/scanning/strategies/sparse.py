"""`sparse`: stop a little more often than every half wavelength, and rebuild the field."""

import math

from mamove.calibration import Paths
from mamove.controller.hardware.rig import Rig
from mamove.controller.runs.noise import Yardstick, neighbours
from mamove.controller.runs.plan import Plan, Stop, count_for, pick_references, share_out, spaced
from mamove.controller.runs.run import Run
from mamove.controller.scanning.remedies import LEAST_PAIRS
from mamove.controller.scanning.steps import Extend, FallBack
from mamove.controller.scanning.strategies.misfit import fall_back_on_misfit
from mamove.controller.scanning.strategies.stakes import next_point
from mamove.controller.scanning.strategies.strategy import Strategy, shortest_wave
from mamove.errors import InputError
from mamove.optimizer import Objective

WORTH_A_STOP_DB = 0.02

_STEP, _WIDEST_STEP = 0.42, 0.48
"""Of the shortest wave. Half of it would just fix the field."""
_MOST_EXTRA_STOPS = 8
_LEAST_AVERAGES, _MOST_AVERAGES = 2, 32
_WANTED_SNR = 1e3


class Sparse(Strategy):
    def obstacle(self, rig: Rig) -> str | None:
        return "it is a plane" if rig.config.is_plane else None

    def drawback(self, rig: Rig) -> str | None:
        is_unjoined = rig.geometry.shared and not rig.calibration.get(Paths)
        return "joining the carriages needs `mamove calibrate paths`" if is_unjoined else None

    def plan(self, rig: Rig, points: int | None, step: float | None, averages: int | None) -> Plan:
        geometry, shortest, carriages = rig.geometry, shortest_wave(rig), len(rig.geometry.axes)
        span = (geometry.reach[0][0], geometry.reach[-1][1]) if geometry.shared else geometry.spans[0]
        automatic = points is None and step is None
        if automatic:
            # Joining several carriages needs more to spare, and a stop costs the same however many of them read.
            wanted = max(count_for(span, _STEP * shortest) + (carriages - 1), 6)
            points = carriages * math.ceil(wanted / carriages)
        line = spaced(span, points, step)
        if line[1] - line[0] > _WIDEST_STEP * shortest or len(line) < 4:
            needed = max(count_for(span, _WIDEST_STEP * shortest), 4)
            raise InputError(
                f"{len(line)} points are too few to rebuild this rail's field. It takes at least {needed}."
            )
        columns = len(neighbours(rig.meter.info.frequencies, rig.config.frequency))
        references = math.ceil(LEAST_PAIRS / (columns * carriages))
        if automatic and not geometry.shared:
            # Detail finer than a wave's aliases on an even grid. One point off the grid shows it.
            middle = len(line) // 2
            line.insert(middle, round((line[middle - 1] + line[middle]) / 2, 9))
            if references > 1:  # one value may sit on a flat spot, and a point beside the last shows whether it does
                line.insert(-1, round(line[-1] - shortest / 12, 9))
        stops = share_out(geometry, line)
        averages = max(averages or rig.averages, _LEAST_AVERAGES)
        return Plan("sparse", "", stops, pick_references(stops, references), averages, rebuilt=True)

    def averages(self, plan: Plan, yardstick: Yardstick) -> int:
        """A reading costs far less than a stop, so a noisy rig averages more and stops no more often."""
        wanted = _WANTED_SNR * yardstick.noise / yardstick.signal if yardstick.signal > 0 else 0
        # With one value to a reading, it takes a few readings to see someone walking by.
        return max(min(math.ceil(wanted), _MOST_AVERAGES), plan.averages, 4 if yardstick.size == 1 else 0)

    def asked_averages(self, plan: Plan) -> int:
        return plan.averages if plan.averages > _LEAST_AVERAGES else 1

    def review(self, rig: Rig, run: Run, objective: Objective) -> Extend | FallBack | None:
        """A dense scan if the model does not fit; else one more stop, where the placement is most in doubt."""
        geometry, history = rig.geometry, run.history
        # Several antennas' cables are known at one frequency only, so their readings join at no other.
        if misfit := fall_back_on_misfit(run.traces(), with_neighbours=not geometry.shared):
            return misfit
        if len(history.of_kind("extend", history.latest("plan"))) >= _MOST_EXTRA_STOPS:
            return None
        try:
            loss, position = next_point(run, rig.config, objective)
        except InputError:  # too noisy to rebuild, or too many antennas: `place` will say which
            return None
        if loss <= WORTH_A_STOP_DB:
            return None
        measured = {target[0] for _, target in history.taken}
        while position in measured:
            position = round(position + math.copysign(1e-4, sum(geometry.spans[0]) / 2 - position), 9)
        assert history.plan
        here = history.plan.stops[-1].layout
        able = [n for n, (low, high) in enumerate(geometry.reach) if low <= position <= high]
        if not able:
            return None
        antenna = min(able, key=lambda n: abs(here[n] - position))
        return Extend([Stop(geometry.complete({antenna: position}, here), (antenna,))], loss)
