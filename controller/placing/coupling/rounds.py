"""Places with the rig in the loop: propose a layout, drive there, read, fit again, until a further move would not pay.

A scan sees few gaps between antennas, so it shows their coupling poorly. Readings at a proposed layout show it just
where it counts.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mamove.channel import Floats, power_of
from mamove.controller.hardware.rig import Rig
from mamove.controller.placing.coupling.estimate import WELL_DESCRIBED, ArrayEstimate
from mamove.controller.placing.coupling.findings import Attempt
from mamove.controller.placing.coupling.planner import Planner
from mamove.controller.placing.coupling.prediction import estimate_of, planner_of, without_rounds
from mamove.controller.placing.placement import Placement
from mamove.controller.placing.request import Request
from mamove.controller.placing.survey import Survey
from mamove.controller.placing.tour import Call, stops_for
from mamove.controller.placing.visitor import Visitor
from mamove.controller.runs.coupling import ArrayFit, Sight
from mamove.controller.runs.plan import Stop
from mamove.controller.runs.run import Run
from mamove.doubt import Doubt
from mamove.optimizer.objectives import GAIN

_MOST_ROUNDS, _MOST_PROBES = 4, 3
_WORTH_A_ROUND_DB = 0.015
_WORTH_A_SECOND_DB = 0.006
"""Of travel. Between two layouts that are nearly as good, the nearer is taken."""
_SURPRISING = 0.002
"""So much of the power left unexplained is more than chance gives a fit to a few dozen readings."""
_NOT_COUPLED = "This array's own readings show no coupling that matters, so --coupling dipole changed nothing."
_POWER_ALONE = "Antennas that feel their neighbours would also do this, and power alone cannot show their coupling."
_COUPLING_OR_STEPS = Doubt(
    "coupling-or-steps",
    "The readings suggest that the antennas feel their neighbours, so these positions may not be the best. Lost steps "
    "would look the same, and no other layout is safe after those.",
    "Run `mamove calibrate paths` and scan again; or give --yes, so that mamove may home to tell which.",
)
_HOMED = "The first measurement differed from the map, so the rig was homed and the layout was measured again."


class CouplingLoop:
    def __init__(self, rig: Rig, run: Run, plain: Placement, request: Request) -> None:
        """`plain` is the placement that leaves coupling out. Nothing moves yet."""
        self._rig, self._run, self._request = rig, run, request
        self._estimate = estimate_of(run, rig.config, request)
        self.first = without_rounds(plain, run, rig.config, request, self._estimate)
        """What is measured unless the readings show coupling that matters."""
        self._plain = plain

    def carry_out(self, visitor: Visitor, verify: Callable[[Placement], Placement]) -> Placement:
        """`verify` measures a placement afresh. An array without coupling gets that once, and nothing else."""
        rig, estimate = self._rig, self._estimate
        if estimate is None:
            placement = verify(self.first)
            if placement.virtual or rig.meter.info.has_phase or placement.doubts == self.first.doubts:
                return placement
            return _warned(placement, _POWER_ALONE)
        planner = planner_of(self._plain, self._run, self._request, rig.geometry.reach, rig.geometry.pitch)
        rounds = _Rounds(rig, visitor, planner, estimate)
        if estimate.matters(planner.spacing):
            return verify(rounds.carry_out())
        placement = verify(self.first)
        rounds.learn_from(placement)
        if rounds.suspects_coupling:
            if rounds.rules_out_lost_steps:
                return verify(rounds.carry_out())
            # After lost steps, a further layout could drive that carriage into its neighbour.
            if not rig.may_home_unasked():
                return _doubted(placement, _COUPLING_OR_STEPS)
            visitor.home()
            rounds = _Rounds(rig, visitor, planner, estimate)
            rounds.read_plain()
            rounds.follow_a_hint()
            if rounds.estimate.matters(planner.spacing):
                return verify(rounds.carry_out())
            placement = _warned(verify(self.first), _HOMED)
        return _warned(placement, _NOT_COUPLED) if self._request.coupling == "dipole" else placement


def _warned(placement: Placement, warning: str) -> Placement:
    return replace(placement, warnings=(*placement.warnings, warning))


def _doubted(placement: Placement, doubt: Doubt) -> Placement:
    placement = replace(placement, doubts=(*placement.doubts, doubt))
    if placement.failures:
        return replace(placement, failures=(*placement.failures, str(doubt)))
    return _warned(placement, str(doubt))


class _Rounds:
    def __init__(self, rig: Rig, visitor: Visitor, planner: Planner, estimate: ArrayEstimate) -> None:
        self._rig, self._visitor, self._planner, self.estimate = rig, visitor, planner, estimate
        self._plain = self._completed(np.array(planner.whole(planner.plain.solution).layout))
        self._made: list[tuple[Sight, float]] = []
        """Each round, with its predicted gain. The estimate has seen the probes too, but they cannot be chosen."""

    def learn_from(self, placement: Placement) -> None:
        """The plain layout has just been measured, and the rig stands there."""
        measured, here = placement.measured, self._rig.position
        assert measured
        assert measured.h is not None
        assert here
        self._plain = self._completed(np.array(here))
        variances = np.broadcast_to(measured.errors**2 / (2 * np.maximum(measured.gains, 1e-300)), measured.h.shape)
        sight = self._learn(Sight(self._plain, self._planner.in_use, measured.h, variances))
        self._made.append((sight, placement.solution.gain_db))

    def read_plain(self) -> None:
        self._try(self._plain)

    @property
    def suspects_coupling(self) -> bool:
        return self.estimate.matters(self._planner.spacing) or self.estimate.is_hinted_at(self._planner.spacing)

    @property
    def rules_out_lost_steps(self) -> bool:
        """A slip changes one antenna's reading. So the others must show the coupling without it, whichever it is."""
        array, config = self.estimate.array, self.estimate.config
        (sight,) = array.sights
        others = (ArrayFit(array.run, array.traces, [sight.without(antenna)]) for antenna in sight.antennas)
        return (
            len(sight.antennas) > 2
            and array.main.unexplained <= _SURPRISING
            and all(ArrayEstimate(each, config).matters(self._planner.spacing) for each in others)
        )

    def follow_a_hint(self) -> None:
        """If the readings so far hint at coupling, read other layouts until that is plain or gone."""
        spacing, layouts = self._planner.spacing, [self._plain]
        while self.estimate.is_hinted_at(spacing) and len(layouts) <= _MOST_PROBES:
            if (layout := self._planner.probe(self.estimate, layouts)) is None:
                break
            self._look(layout)
            layouts.append(layout)

    def carry_out(self) -> Placement:
        planner = self._planner
        while len(self._made) < _MOST_ROUNDS:
            best = self._best() if self._made else None
            proposed = self._completed(planner.propose(self.estimate, best, self._travel_db))
            if best is not None and not planner.gained_db(self.estimate, best, proposed) >= _WORTH_A_ROUND_DB:
                break
            self._try(proposed if planner.may_improve else self._plain)
        if self._must_read_plain():
            self.read_plain()
        chosen = self._best()
        self._visitor.park(self._stop(chosen))
        return planner.placement(
            self.estimate, chosen, lambda baseline: stops_for(self._rig, baseline)[0], self._plain, self._record()
        )

    def _must_read_plain(self) -> bool:
        """Where the model may not describe the antennas, only a reading can show that the plain layout is beaten."""
        array = self.estimate.array
        if self.estimate.is_assumed or any(np.allclose(layout, self._plain) for layout in self._seen):
            return False
        return not array.is_calibrated or array.model_error > WELL_DESCRIBED or array.main.unexplained > _SURPRISING

    def _record(self) -> list[Attempt]:
        estimate, earlier = self.estimate, [self._plain, *self._seen[:-1]]
        return [
            Attempt(
                layout_m=tuple(sight.layout.tolist()),
                is_plain=np.allclose(sight.layout, self._plain),
                predicted_db=predicted,
                measured_db=GAIN.value(sight.h),
                gained_db=self._planner.gained_db(estimate, before, sight.layout),
            )
            for (sight, predicted), before in zip(self._made, earlier, strict=True)
        ]

    @property
    def _seen(self) -> list[Floats]:
        return [sight.layout for sight, _ in self._made]

    def _best(self) -> Floats:
        return max(self._seen, key=lambda layout: self._planner.gained_db(self.estimate, self._plain, layout))

    def _try(self, layout: Floats) -> None:
        predicted = GAIN.value(self.estimate.as_read(layout)[..., list(self._planner.in_use)])
        self._made.append((self._look(layout), predicted))

    def _look(self, layout: Floats) -> Sight:
        call = Call("coupling", self._stop(layout))
        self._rig.geometry.check(call.stop.layout)
        survey = Survey([call], [self._visitor.visit([call])])
        variances = survey.noise + self.estimate.array.run.room.share * power_of(survey.mean).mean(-1, keepdims=True)
        return self._learn(Sight(layout, call.stop.antennas, survey.mean, variances))

    def _learn(self, sight: Sight) -> Sight:
        self.estimate = ArrayEstimate(self.estimate.array.seeing(sight), self.estimate.config)
        return sight

    def _stop(self, layout: Floats) -> Stop:
        return Stop(tuple(layout.tolist()), self._planner.in_use)

    def _completed(self, layout: Floats) -> Floats:
        """With the idle carriages where the final measurement would put them."""
        wanted = {carriage: float(layout[carriage]) for carriage in self._planner.in_use}
        return np.array(self._rig.geometry.complete(wanted, layout.tolist()))

    def _travel_db(self, layouts: Floats) -> Floats:
        speeds = np.array([axis.speed for axis in self._rig.geometry.axes])
        return np.asarray(_WORTH_A_SECOND_DB * (np.abs(layouts - self._rig.start()) / speeds).max(axis=1))
