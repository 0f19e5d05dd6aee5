"""Measures a predicted placement, and returns it with its numbers and its verdict."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mamove.calibration import Noise, Paths
from mamove.channel import Complexes, Floats, power_of
from mamove.controller.hardware.rig import Rig
from mamove.controller.placing import verdict
from mamove.controller.placing.channels import Channels, gains_of, map_forecast
from mamove.controller.placing.measuring import MOST_PASSES, EarlyPass, Schedule
from mamove.controller.placing.placement import Lead, Measurement, Placement
from mamove.controller.placing.request import Request
from mamove.controller.placing.survey import FALSE_ALARM, Survey
from mamove.controller.placing.tour import CHOSEN, LANDMARK
from mamove.controller.placing.uncertainty import Uncertain, Variants
from mamove.controller.placing.visitor import Visitor
from mamove.controller.runs.plan import Stop
from mamove.controller.runs.run import Run
from mamove.doubt import Doubt
from mamove.drivers.instrument.floor import Floor
from mamove.optimizer.objectives import GAIN, Objective

_UNSTEADY = Doubt(
    "unsteady",
    f"The channel kept changing through {MOST_PASSES} passes, so the measurement may mix several channels.",
    "Place again when the room is quieter.",
)


class Verification:
    def __init__(
        self, rig: Rig, run: Run, placement: Placement, request: Request, early: EarlyPass | None = None
    ) -> None:
        """Plans every stop, and checks it against the limits. Nothing moves yet."""
        self._rig, self._placement, self._early = rig, placement, early
        start = early.start if early else rig.start()
        self._schedule = Schedule.of(rig, run, placement, request.compare, rig.meter.info.reading_time, start)
        self._calls = self._schedule.tour.calls
        forecast = placement.forecast or map_forecast(run, placement.channel)
        judged = [call for purpose in (CHOSEN, LANDMARK) for call in self._calls if call.purpose == purpose]
        self._expected = Channels.joined([forecast(call.stop) for call in judged])
        # An instrument with a floor has one receiver, so there is at most one weight.
        weight = 1.0 if request.weights is None else max(request.weights)
        self._floor_error = weight * Floor.reported(rig.meter.info.settings).uncertainty

    def carry_out(self, visitor: Visitor) -> Placement:
        placement, objective = self._placement, self._placement.solution.objective
        survey = self._schedule.carry_out(self._rig, visitor, self._surprising, self._early)
        variants = self._variants(survey)
        names = dict.fromkeys(call.purpose for call in self._calls if call.purpose not in (CHOSEN, LANDMARK))
        measured = _measurement(survey, variants, CHOSEN, objective)
        visitor.park(self._resting_place(measured))

        failures, doubts = verdict.judge(self._evidence(survey))
        if len(survey.passes) == MOST_PASSES and not self._schedule.settled(survey):
            doubts.append(_UNSTEADY)
        # Where it failed, `failures` says it all.
        warnings = [*placement.warnings, *self._rig.cautions(), *([] if failures else map(str, doubts))]
        return replace(
            placement,
            measured=measured,
            compared={name: _measurement(survey, variants, name, objective) for name in names},
            leads={name: _lead(survey, variants, name, objective) for name in names},
            passes=sum(len(each) == len(survey.calls) for each in survey.passes),
            failures=tuple(failures),
            warnings=tuple(dict.fromkeys(warnings)),
            doubts=(*placement.doubts, *doubts),
        )

    def _resting_place(self, measured: Measurement) -> Stop:
        """For a virtual array, the strongest position. The rail is not crossed for one that only chance put ahead."""
        chosen, expected = [call for call in self._calls if call.purpose == CHOSEN], self._schedule.tour.last
        if not self._placement.virtual:
            return expected.stop
        best, planned = int(np.argmax(measured.gains)), chosen.index(expected)
        by_chance = 2 * np.hypot(measured.errors[best], measured.errors[planned])
        return chosen[best if measured.gains[best] - measured.gains[planned] > by_chance else planned].stop

    def _surprising(self, survey: Survey) -> bool:
        """Stricter than the verdict, since a false alarm costs only a pass."""
        evidence = self._evidence(survey)
        return bool(verdict.judge(evidence)[1] or verdict.mismatch(evidence, verdict.MAP_ERROR / 5, FALSE_ALARM))

    def _evidence(self, survey: Survey) -> verdict.Evidence:
        variances = (survey.noise + self._schedule.movement(survey)) / survey.counts + self._arrival(survey)
        spots = np.concatenate([survey.spots(CHOSEN), survey.spots(LANDMARK)])
        return verdict.Evidence(
            self._placement.solution,
            self._expected,
            Channels(survey.mean, variances, survey.has_phase).only(spots),
            self._rig.config.place.tolerance,
            self._floor_error,
            cables_known=self._placement.virtual or bool(self._rig.calibration.get(Paths)),
        )

    def _variants(self, survey: Survey) -> Variants:
        if self._schedule.room_moves(survey):
            return Variants.from_passes(survey, self._floor_error)
        return Variants.from_noise(survey, self._schedule.movement(survey) + self._arrival(survey), self._floor_error)

    def _arrival(self, survey: Survey) -> Floats:
        """The calibrated repeatability, as a variance of each amplitude: shape (K, spots)."""
        noise = self._rig.calibration.get(Noise)
        share = 10 ** (noise.repeatability_db / 10) - 1 if noise else 0.0
        return np.asarray(power_of(survey.mean).mean(axis=0) * share**2 / 2)


def _of_layout(survey: Survey, variants: Variants, name: str, quantity: Callable[[Complexes], Floats]) -> Uncertain:
    spots = survey.spots(name)
    return variants.of(lambda h: quantity(h[..., spots]))


def _measurement(survey: Survey, variants: Variants, name: str, objective: Objective) -> Measurement:
    spots = survey.spots(name)
    h = survey.mean[..., spots]
    gains, gain, value = (_of_layout(survey, variants, name, f) for f in (gains_of, GAIN.values, objective.values))
    return Measurement(
        survey.reached(spots),
        gains.value,
        gains.uncertainty,
        response=h[0, 0] if survey.has_phase and h.shape[:2] == (1, 1) else None,
        sum_uncertainty_db=float(gain.uncertainty),
        value=float(value.value),
        value_uncertainty=float(value.uncertainty),
        rates=objective.rates(h),
        h=h if survey.has_phase else None,
    )


def _lead(survey: Survey, variants: Variants, baseline: str, objective: Objective) -> Lead:
    gain, value = (
        _of_layout(survey, variants, CHOSEN, quantity) - _of_layout(survey, variants, baseline, quantity)
        for quantity in (GAIN.values, objective.values)
    )
    return Lead(float(gain.value), float(gain.uncertainty), float(value.value), float(value.uncertainty))
