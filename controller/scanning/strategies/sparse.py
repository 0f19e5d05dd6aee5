"""`sparse`: stop a little more often than every half wavelength, and rebuild the field."""

import math

from mamove.calibration import Paths
from mamove.controller.hardware.rig import Rig
from mamove.controller.runs.coupling import free_of_coupling
from mamove.controller.runs.noise import Yardstick
from mamove.controller.runs.plan import Plan, Stop, count_for, pick_references, raster, share_out, spaced
from mamove.controller.runs.run import Run
from mamove.controller.scanning.steps import Extend, FallBack
from mamove.controller.scanning.strategies.misfit import fall_back_on_misfit
from mamove.controller.scanning.strategies.stakes import next_point
from mamove.controller.scanning.strategies.strategy import (
    SPACING,
    SPREAD_REFERENCES,
    Strategy,
    Wish,
    references_needed,
    shortest_wave,
    too_large_to_rebuild,
)
from mamove.errors import InputError
from mamove.optimizer import Objective

WORTH_A_STOP_DB = 0.02

_WIDEST_SPACING = 0.48
"""Of the shortest wave."""
_MOST_EXTRA_STOPS = 8
_LEAST_AVERAGES, _MOST_AVERAGES = 2, 32
_WANTED_SNR = 1e3


class Sparse(Strategy):
    def obstacle(self, rig: Rig) -> str | None:
        return too_large_to_rebuild(rig)

    def drawback(self, rig: Rig) -> str | None:
        is_unjoined = rig.geometry.shared and not rig.calibration.get(Paths)
        return "joining the carriages needs `mamove calibrate paths`" if is_unjoined else None

    def plan(self, rig: Rig, wish: Wish) -> Plan:
        geometry, references = rig.geometry, references_needed(rig)
        if rig.config.is_plane:
            stops = raster(*(_line(rig, span, wish) for span in geometry.spans))
            references = max(references, SPREAD_REFERENCES)
        elif geometry.shared:
            stops = share_out(geometry, _line(rig, (geometry.reach[0][0], geometry.reach[-1][1]), wish))
        else:
            line = _line(rig, geometry.spans[0], wish)
            if not wish.has_points:
                # Detail finer than a wave's aliases on an even grid. One point off the grid shows it.
                middle = len(line) // 2
                line.insert(middle, round((line[middle - 1] + line[middle]) / 2, 9))
                if references > 1:  # one value may sit on a flat spot, and a point beside it shows whether it does
                    line.insert(-1, round(line[-1] - shortest_wave(rig) / 12, 9))
            stops = share_out(geometry, line)
        averages = max(wish.averages or rig.averages, _LEAST_AVERAGES)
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
        traces = free_of_coupling(run, run.traces().select()) if geometry.shared else run.traces()
        if misfit := fall_back_on_misfit(traces, with_neighbours=len(geometry.axes) == 1):
            return misfit
        if rig.config.is_plane or len(history.of_kind("extend", history.latest("plan"))) >= _MOST_EXTRA_STOPS:
            return None
        try:
            loss, position = next_point(run, traces.select(), rig.config, objective)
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


def _line(rig: Rig, span: tuple[float, float], wish: Wish) -> list[float]:
    shortest, carriages, points = shortest_wave(rig), len(rig.config.antennas), wish.points
    if not wish.has_points:
        # Joining several carriages needs more to spare, and a stop costs the same however many of them read.
        wanted = max(count_for(span, SPACING * shortest) + (carriages - 1), 6)
        points = carriages * math.ceil(wanted / carriages)
    line = spaced(span, points, wish.step)
    if line[1] - line[0] > _WIDEST_SPACING * shortest or len(line) < 4:
        needed = max(count_for(span, _WIDEST_SPACING * shortest), 4)
        raise InputError(f"{len(line)} points are too few to rebuild this rig's field. It takes at least {needed}.")
    return line
