"""How long to measure: one pass in a still room, and in one that moves, enough passes to average it out."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mamove.channel import Floats, power_of
from mamove.controller.hardware.geometry import Positions
from mamove.controller.hardware.rig import Rig
from mamove.controller.placing.placement import Placement
from mamove.controller.placing.survey import Survey
from mamove.controller.placing.tour import Tour, calls_for
from mamove.controller.placing.visitor import Pass, Visitor
from mamove.controller.runs.plan import Stop
from mamove.controller.runs.run import Run
from mamove.optimizer.matrix import amplitudes

log = logging.getLogger("mamove")

PASSES, MOST_PASSES = 5, 9
LEAST_PAUSE = 8.0
"""Seconds between looks at one spot. The jackknife has no room for correlation, so this is more than a scan allows."""
RECHECK_PAUSE = 2.0
_FRESH = 30.0
"""For so many seconds after a scan, its word that the room is still is taken."""
_NEGLIGIBLE = 10**-4.5
"""Movement below this share of the signal changes the gain of eight antennas by about 0.01 dB."""


@dataclass(frozen=True, eq=False)
class EarlyPass:
    """A first pass that was made before the scan had closed."""

    start: Positions
    looks: Pass
    ended: float
    """On the rig's clock."""


@dataclass(frozen=True, eq=False)
class Schedule:
    tour: Tour
    scanned_movement: Floats
    """E|change|^2 of the channel, as the scan found it: shape (K, 1), for the receivers."""
    pause: float
    """Looks this many seconds apart see the room independently."""
    recheck: bool
    """Whether to look again at a few spots, because the scan's word that the room is still may no longer hold."""

    @classmethod
    def of(
        cls, rig: Rig, run: Run, placement: Placement, compare: bool, reading_time: float, start: Positions
    ) -> "Schedule":
        channel, ended = placement.channel, run.ended_at(rig)
        tour = Tour(rig, run.history.plan, *calls_for(rig, placement.solution, channel, compare, start), reading_time)
        signal = np.nanmean(power_of(amplitudes(channel)), axis=(0, 1))[:, None]
        # A comparison takes long enough for drift to matter, and the recheck shows that too.
        recheck = compare or ended is None or rig.clock.now() - ended > _FRESH
        return cls(tour, run.room.share * signal, max(1.3 * run.room.memory, LEAST_PAUSE), recheck)

    def movement(self, survey: Survey) -> Floats:
        """The greater of what the scan saw and what the passes show: shape (K, 1)."""
        return np.asarray(np.maximum(self.scanned_movement, survey.movement * survey.shows_movement))

    def room_moves(self, survey: Survey) -> bool:
        signal = float(power_of(survey.mean).mean()) + np.finfo(float).tiny
        # A mean over a band averages the noise, but hardly the movement.
        return matters(self.movement(survey).mean() / signal, survey.noise.mean() / len(survey.mean) / signal)

    def settled(self, survey: Survey) -> bool:
        """Whether there are enough passes. The last must stand whole, or a lasting change could pass for a blip."""
        if survey.spoilt[-1].any():
            return False
        if self.room_moves(survey):
            return len(survey.passes) >= PASSES and survey.counts.min() >= PASSES - 1
        return len(survey.passes) >= 2

    def carry_out(
        self, rig: Rig, visitor: Visitor, surprising: Callable[[Survey], bool], early: EarlyPass | None
    ) -> Survey:
        """After a `surprising` first pass comes a second, to tell a lasting change from someone walking by."""
        tour = self.tour
        order, recheck = tour.first_pass(rig.start(), self.recheck)
        passes = [visitor.complete(order, early.looks, early.ended) if early else visitor.visit(order)]
        survey = Survey(tour.calls, passes)
        if not (self.room_moves(survey) or surprising(survey)):
            if not recheck:
                return survey
            rechecked = Survey(tour.calls, [*passes, visitor.visit(recheck, RECHECK_PAUSE)])
            if not self.room_moves(rechecked):
                return rechecked
        while not self.settled(survey) and len(passes) < MOST_PASSES:
            log.info("Pass %d, to tell the channel from the room's movement.", len(passes) + 1)
            order = tour.later_pass(rig.start(), len(passes), visitor.waits(self.pause))
            passes = [*passes, visitor.visit(order, self.pause, briefly=True)]
            survey = Survey(tour.calls, passes)
        return survey

    def duration(self, start: Positions, moving: bool) -> float:
        """About how long `carry_out` takes if nothing surprises it, and then the way to the last stop."""
        tour = self.tour
        order, recheck = tour.first_pass(start, self.recheck)
        times = tour.times(start, order, {})
        for number in range(1, PASSES if moving else 1 + self.recheck):
            pause, now, here = self.pause if moving else RECHECK_PAUSE, times[-1], order[-1].stop.layout
            waits = {call: then + pause - now for call, then in zip(order, times, strict=True)}
            order = tour.later_pass(here, number, waits) if moving else recheck
            times = [now + time for time in tour.times(here, order, waits)]
        return times[-1] + tour.travel(order[-1].stop.layout, tour.last.stop)

    def added_to_a_return(self, start: Positions, back: Stop) -> float:
        """About how much longer a still room's job gets if its first pass rides on the way from `start` to `back`."""
        tour = self.tour
        order, (_, recheck) = tour.on_the_way(start, back), tour.first_pass(back.layout, self.recheck)
        riding = tour.times(start, order, {})[-1] + tour.travel(order[-1].stop.layout, back) - tour.travel(start, back)
        return riding + (
            tour.times(back.layout, recheck, {})[-1] if recheck else tour.travel(back.layout, tour.last.stop)
        )


def matters(movement: float, noise: float) -> bool:
    """Whether movement is worth more passes: not if one look's noise hides it. Both are shares of the signal."""
    return movement > max(noise / 2, _NEGLIGIBLE)
