"""Proposes layouts for a coupled array, and states the chosen one as a placement. It moves nothing."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mamove.channel import Complexes, Floats
from mamove.controller.placing.coupling.estimate import WELL_DESCRIBED, ArrayEstimate
from mamove.controller.placing.coupling.findings import Attempt, Coupling
from mamove.controller.placing.placement import Placement
from mamove.controller.placing.request import Request
from mamove.controller.placing.tour import CHOSEN
from mamove.controller.runs.coupling import ArrayFit
from mamove.controller.runs.plan import Stop
from mamove.doubt import Doubt
from mamove.optimizer import Layout
from mamove.optimizer.coupled.rail import IMPROVED, comb_of, restated
from mamove.optimizer.coupled.search import Rules, Worth, search, with_idle
from mamove.units import decibels

_MISFIT = 0.01
"""The share of the readings' power that the model may leave unexplained."""
_PROBED = np.array([0, 1 / 4, 1 / 2, 3 / 4])
"""Wavelengths beyond the least spacing. Coupling turns with the gap, so each of these shows another side of it."""
_ASSUMED = Doubt(
    "coupling-assumed",
    "Behind this reflective switch the readings do not show how the antennas couple at work, so they are taken for "
    "half-wave dipoles.",
    "If they are, say so with `--coupling dipole`. If they do not couple, use `--coupling none`.",
)
_REFLECTIVE = (
    "The calibration shows that the switch's idle ports are not matched. Set reflective = true under [switch]."
)


class Planner:
    def __init__(self, plain: Placement, request: Request, reach: Floats, pitch: float) -> None:
        """`plain` is the placement that leaves coupling out."""
        self.plain, self.request, self._reach = plain, request, reach
        assert plain.solution.carriages is not None
        assert request.min_spacing is not None
        self.in_use, self.objective = plain.solution.carriages, plain.solution.objective
        self.spacing, self._pitch = max(request.min_spacing, pitch), pitch
        self.may_improve = request.method in IMPROVED
        self._time_left = request.time_limit

    def whole(self, layout: Layout) -> Stop:
        assert layout.carriages is not None
        return Stop(tuple(with_idle(layout.positions, layout.carriages, self._reach).tolist()), layout.carriages)

    def propose(
        self, estimate: ArrayEstimate, last: Floats | None = None, cost_db: Callable[[Floats], Floats] | None = None
    ) -> Floats:
        """The best layout found, less what it costs to get there. Each search gets half of the time that is left."""
        if not self.may_improve:
            return np.array(self.whole(self.plain.solution).layout)
        began = time.monotonic()
        rail = estimate.rail(self.plain.channel, self._reach, self.request.interpolate is not False)
        rules = self._rules(rail.channel.positions[np.isfinite(rail.channel.gains)], estimate)
        starts = [*([] if last is None else [last]), *rail.starts(self.plain.solution, rules)]
        # The rig keeps idle carriages at the antennas' spacing wherever there is room, so the search does too.
        roomy = replace(rules, pitch=max(self._pitch, min(self.spacing, estimate.config.rail.min_spacing)))
        rules = roomy if len(roomy.allowed(starts[0][None])) else rules
        worth: Worth = rail.worth(self.objective, self.in_use)
        if cost_db:
            worth = _less(worth, cost_db, self._value_of_a_db(estimate.working(starts[0])[..., list(self.in_use)]))
        best = search(worth, rules, starts, began + self._time_left / 2)
        self._time_left = max(self._time_left - (time.monotonic() - began), 0.0)
        return best

    def probe(self, estimate: ArrayEstimate, seen: Sequence[Floats]) -> Floats | None:
        """The last layout, with one antenna brought close to a neighbour, at a gap that has not been tried.

        The neighbour stays where it is, so whatever changes in its reading is coupling.
        """
        rules, last = self._rules(self.plain.channel.positions, estimate), seen[-1]
        for gap in self.spacing + _PROBED * rules.wavelength:
            layouts = [
                np.where(np.arange(len(last)) == mover, last[stayer] + (mover - stayer) * gap, last)
                for stayer in self.in_use
                for mover in (stayer - 1, stayer + 1)
                if 0 <= mover < len(last)
                and all(abs(abs(each[mover] - each[stayer]) - gap) > rules.wavelength / 8 for each in seen)
            ]
            if layouts and len(allowed := rules.allowed(np.array(layouts))):
                return np.asarray(allowed[np.abs(allowed - last).max(axis=1).argmin()])
        return None

    def gained_db(self, estimate: ArrayEstimate, before: Floats, after: Floats) -> float:
        """At work, and on one scale for all objectives."""
        old, new = (estimate.working(layout)[..., list(self.in_use)] for layout in (before, after))
        return self.objective.shortfall_db(old, self.objective.value(new))

    def placement(
        self,
        estimate: ArrayEstimate,
        chosen: Floats,
        whole: Callable[[Layout], Stop],
        plain_layout: Floats,
        rounds: Sequence[Attempt] = (),
    ) -> Placement:
        """`whole` says where the idle carriages will stand for a baseline."""
        plain, array = self.plain, estimate.array
        rail = estimate.rail(plain.channel, self._reach, self.request.interpolate is not False)
        solution = replace(plain.solution, positions=chosen[list(self.in_use)])
        if self.may_improve:
            rules = self._rules(comb_of(plain.channel, len(self.in_use), self.spacing), estimate)
            selection = rail.selection(plain.solution, rules, time.monotonic() + self._time_left)
            solution = replace(solution, baselines=solution.baselines | {"selection": selection})
        stop = Stop(tuple(chosen.tolist()), self.in_use)

        def as_read(layout: Layout) -> Complexes:
            """Like a map's, without the calibrated cables' phases."""
            place = stop if layout is solution else whole(layout)
            h = estimate.as_read(np.array(place.layout)) * np.exp(-1j * np.angle(array.cables))
            return np.asarray(h[..., list(place.antennas)])

        stops = {CHOSEN: stop, **{name: whole(each) for name, each in solution.baselines.items() if each}}
        coupling = Coupling(
            assumed=estimate.is_assumed,
            level_db=decibels(estimate.level(self.spacing)),
            strength=estimate.strength,
            unexplained_db=decibels(array.main.unexplained),
            gained_db=self.gained_db(estimate, plain_layout, chosen),
            layout_m=stop.layout,
            rounds=tuple(rounds),
            at_work={name: estimate.at_work(each) for name, each in stops.items() if estimate.is_reflective},
        )
        # Waves alone were bound to misfit coupled readings. The coupled model's own misfit takes that doubt's place.
        outdated = {str(doubt) for doubt in plain.doubts if doubt.code == "misfit"}
        doubts = (*(doubt for doubt in plain.doubts if str(doubt) not in outdated), *self._doubts(estimate))
        warnings = [*(warning for warning in plain.warnings if warning not in outdated), *map(str, doubts)]
        if estimate.is_reflective and estimate.config.switch and not estimate.config.switch.reflective:
            warnings.append(_REFLECTIVE)
        if array.model_error > WELL_DESCRIBED:
            warnings.append(
                "These antennas are not quite like dipoles: in the calibration, the model left "
                f"{array.model_error:.1%} of their readings unexplained. That alone may make a measured field "
                "differ from the map."
            )
        # A fit that has seen the layout would excuse a loose cable there, so the scan alone forecasts if it can.
        judge = ArrayEstimate(ArrayFit(array.run, array.traces), estimate.config) if array.is_calibrated else estimate
        return replace(
            plain,
            solution=restated(solution, rail.channel, as_read),
            channel=rail.channel,
            warnings=tuple(dict.fromkeys(warnings)),
            doubts=doubts,
            forecast=judge.forecast,
            coupling=coupling,
        )

    def _doubts(self, estimate: ArrayEstimate) -> list[Doubt]:
        doubts = [_ASSUMED] if estimate.is_assumed and self.request.coupling != "dipole" else []
        if (share := estimate.array.main.unexplained) > _MISFIT:
            message = (
                f"The coupled model leaves {share:.1%} of the readings unexplained: the antennas are unlike dipoles, a "
                "cable is loose, or the room changed. The gain is as measured, but the positions may not be the best."
            )
            doubts.append(Doubt("coupling-misfit", message, "Run `mamove calibrate paths`, and scan again."))
        return doubts

    def _rules(self, points: Floats, estimate: ArrayEstimate) -> Rules:
        wavelength = float(estimate.array.wavelengths.mean())
        return Rules(points, self._reach, self.in_use, self.spacing, self._pitch, wavelength)

    def _value_of_a_db(self, h: Complexes) -> float:
        return float(np.nan_to_num(self.objective.value(h * 10 ** (1 / 20)) - self.objective.value(h)))


def _less(worth: Worth, cost_db: Callable[[Floats], Floats], value_of_a_db: float) -> Worth:
    return lambda layouts: worth(layouts) - value_of_a_db * cost_db(layouts)
