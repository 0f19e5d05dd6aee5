"""What would settle a doubt: the cheapest step that the assessment still asks for. Nothing here moves the rig."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mamove.calibration.drift import Visit, pair_up
from mamove.controller.runs.assessment.assessment import Assessment
from mamove.controller.runs.assessment.slips import HARMFUL, stretches
from mamove.controller.runs.history import MAP_ROLES, History, Record
from mamove.controller.runs.plan import Plan, Stop, point_of
from mamove.controller.runs.recorder import PASSING
from mamove.controller.scanning.steps import Home, Listen, Round, Step, Withdraw

LEAST_PAIRS = 4
"""Of values that are read twice. With fewer, a room that moves may happen to look still."""

_MOST_SUSPECTS = 4
_THIN, _THIN_SPREAD = 3, 8
_FAINT = 0.02
"""A share of the signal's power. People who make no larger changes can keep still through a short listen."""


@dataclass(frozen=True)
class Remedies:
    found: Assessment
    plan: Plan
    is_plane: bool
    may_home: bool

    def on_the_way(self) -> Step | None:
        """After a fault, a resumption, or a long time."""
        if not self._has_gone_round(thoroughly=True):
            return self._thorough_round()
        return self._settle_change() or self._settle_shift() or self._withdraw_unvouched()

    def at_the_end(self, rehome: bool) -> Step | None:
        """Once nothing is left to measure. With `rehome`, it ends by homing and reading again in any case."""
        return (
            self._round_after_upset()
            or self._withdraw_spoilt()
            or self._settle_change()
            or self._vouch()
            or self._settle_shift()
            or self._withdraw_unvouched()
            or self._withdraw_outliers()
            or self._look_past_blind_spot(rehome)
        )

    def only_return_is_left(self) -> bool:
        """Nothing has gone wrong so far, and the closing round is still to come."""
        is_sound = self.found.comparison.is_steady and not self.found.spoilt and not self.found.outlying
        return is_sound and self._history.upset < self._last_mapped and not self._has_gone_round()

    def before_falling_back(self) -> Step | None:
        """Lost steps and people both look like a misfit, and a new plan would hide the evidence of the first."""
        return None if self._has_gone_round(thoroughly=True) else self._thorough_round()

    @property
    def _history(self) -> History:
        return self.found.history

    def _round_after_upset(self) -> Step | None:
        """The points that were read just before a homing are the ones that can tell what it changed."""
        if self._history.upset < self._last_mapped or self._has_gone_round():
            return None
        before = self._history.of_kind("round", self._last_mapped)
        is_short = self._has_homed_to_check() and not any(event["thorough"] for event in before)
        return Round(self.plan.references) if is_short else self._thorough_round()

    def _settle_change(self) -> Step | None:
        found = self.found
        is_unexplained = (
            found.comparison.hints_at_movement if found.comparison.is_steady else not found.comparison.is_consistent
        )
        if (is_unexplained or found.heard.listened) and not found.heard.is_measured(closely=False):
            return Listen(self._listening_post())
        if found.comparison.is_steady:
            return None
        if not self._has_gone_round(thoroughly=True):
            return self._thorough_round()  # a few points can pass a slip off as drift; points from all through cannot
        if not found.has_changed:
            return None
        could_be_people = found.heard.share or found.comparison.excess.max() < _FAINT
        if could_be_people and not found.heard.is_measured(closely=True):
            return Listen(self._listening_post())
        if step := self._withdraw_since_slip() or self._withdraw_passer_by():
            return step
        if not self._has_homed_to_check():
            return Home() if self.may_home else None
        return self._withdraw_opening()

    def _settle_shift(self) -> Step | None:
        """Among people, the reference points alone show only a large slip, so more points are read again."""
        found = self.found
        if not found.heard.share or found.has_changed:
            return None
        is_unclear = found.shifted or any(stretch.smallest_slip > HARMFUL for stretch in found.stretches)
        if is_unclear and not self._has_gone_round(thoroughly=True):
            return self._thorough_round()
        if not found.shifted:
            return None
        until = found.shifted[0].until
        if until is None:
            return Home() if self.may_home and not self._has_homed_to_check() else None
        # People blur when it happened, so all since the check before is withdrawn.
        since = max((e["n"] for e in self._history.of_kind("check") if e["n"] < found.shifted[0].after), default=0)
        records = [record for record in self._history.good if since < record.visit < until and record.role != "listen"]
        return Withdraw(records, "Steps were lost: the field at the reference points had shifted.", is_slip=True)

    def _withdraw_passer_by(self) -> Step | None:
        """A few seconds that differ from what came both before and after were not lost steps, which last."""
        found = self.found
        worst = np.argsort(found.comparison.excess)[::-1][:_MOST_SUSPECTS]
        for odd in dict.fromkeys(visit for index in worst for visit in found.comparison.pairs[index]):
            others = [visit for visit in found.visits if abs(visit.time - odd.time) > PASSING]
            rest = found.compare(pair_up(others))
            if not rest.pulled_apart(odd.antenna, odd.n).any() or not (
                rest.is_steady if self._is_thin else rest.is_consistent
            ):
                continue
            # Without those seconds, the other points must still be able to show a slip.
            left = stretches(self._history, rest, found.samples, found.wavelength)
            if all(stretch.is_watched and not stretch.is_blind for stretch in left):
                near = [s for s in found.stays if abs((s[0].started + s[-1].ended) / 2 - odd.time) <= PASSING]
                near.append([record for record in found.flown[0] if abs(record.started - odd.time) <= PASSING])
                return Withdraw([record for stay in near for record in stay], "Something moved and came back.")
        return None

    def _withdraw_since_slip(self) -> Step | None:
        """If homing has changed what the points read, or has put them back as they first were."""
        found, history = self.found, self._history
        homed = history.homings[-1]
        if homed < self._last_mapped or found.visits[0].n > homed:
            return None
        is_certain = not self._agree(lambda visit: visit.n > self._last_mapped) or (
            self._has_homed_to_check() and self._agree(lambda visit: visit.n < homed)
        )
        sound = self._last_sound_moment(homed)
        if sound is None and not is_certain:
            return None
        sound = sound or 0
        records = [record for record in history.good if sound < record.visit < homed and record.role != "listen"]
        cause = "Steps were lost" if is_certain else "Steps were lost, or something moved and came back"
        return Withdraw(records, f"{cause}: the reference points changed, and were put right by homing.", is_slip=True)

    def _last_sound_moment(self, homed: int) -> int | None:
        """The latest check, or else the first visit, up to which all agrees with what was read after the homing."""
        first = self.found.visits[0].n
        checks = [event["n"] for event in self._history.of_kind("check", first) if event["n"] < homed]
        for moment in [*reversed(checks), first]:
            comparison = self.found.compare_visits(lambda visit: not moment < visit.n < homed)  # noqa: B023
            across = sum(old.n < homed < new.n for old, new in comparison.pairs) * self.found.yardstick.size
            # Drift can explain any change in one or two values.
            if comparison.is_consistent if across > LEAST_PAIRS + 2 else across and comparison.is_steady:
                return moment
        return None

    def _withdraw_opening(self) -> Step | None:
        """A room that changed before the first point was measured has left the map alone."""
        began = next((record.visit for record in self._history.good if record.role in MAP_ROLES), self._history.next)
        opening = [record for record in self._history.good if record.visit < began and record.role != "listen"]
        is_one_spell = opening and self._history.spell(began) == self._history.spell(opening[0].n)
        if is_one_spell and self._agree(lambda visit: visit.n >= began, across=began):
            return Withdraw(opening, "The room changed before the first point was measured.")
        return None

    def _vouch(self) -> Step | None:
        if self._has_gone_round(thoroughly=True):
            return None
        is_unwatched = any(not stretch.is_watched for stretch in self.found.stretches)
        if self._has_gone_round():
            return self._thorough_round() if is_unwatched else None
        values = len(self.found.comparison.pairs) * len(self.found.yardstick.columns)
        opened = next((e["n"] for e in self._history.of_kind("check", self._history.latest("plan"))), 0)
        is_blind = any(stretch.is_blind and stretch.after > opened for stretch in self.found.stretches)
        if is_unwatched or is_blind:
            return Round(self.plan.references[::-1] if self.plan.returns else self.plan.references)
        return Round(self.plan.references[1:]) if values < LEAST_PAIRS and self.plan.references[1:] else None

    def _withdraw_unvouched(self) -> Step | None:
        """Homing has erased whatever these readings were owed, and they cannot be read again to find out."""
        lost = [s for s in self.found.stretches if s.until and (s.is_blind or not s.is_watched)]
        records = [
            record
            for record in self._history.good
            if record.role in MAP_ROLES
            and any(s.antenna == record.antenna and s.after < record.visit < (s.until or 0) for s in lost)
        ]
        return Withdraw(records, "Nothing could vouch for them after the homing.") if records else None

    def _withdraw_spoilt(self) -> Step | None:
        records = self.found.spoilt
        return Withdraw(records, "They differ from the other readings of their stay.") if records else None

    def _withdraw_outliers(self) -> Step | None:
        records = [] if self.found.has_changed else self.found.outlying
        return Withdraw(records, "They disagree with the readings around them.") if records else None

    def _look_past_blind_spot(self, rehome: bool) -> Step | None:
        is_blind = any(stretch.is_blind and stretch.until is None for stretch in self.found.stretches)
        may_be_slip = self._is_thin and not self.found.comparison.is_steady
        return (
            Home() if self.may_home and (rehome or is_blind or may_be_slip) and not self._has_homed_to_check() else None
        )

    @property
    def _is_thin(self) -> bool:
        """With so few values to a reading, a slip changes a point just as drift might."""
        return self.found.yardstick.size < _THIN

    def _agree(self, is_chosen: Callable[[Visit], bool], across: int | None = None) -> bool:
        """Whether these visits are consistent. With `across`, some pair must also reach from there to later."""
        comparison = self.found.compare_visits(is_chosen)
        reaches = across is None or any(old.n <= across < new.n for old, new in comparison.pairs)
        return reaches and comparison.is_consistent

    @cached_property
    def _last_mapped(self) -> int:
        """The end of the last stay or flight that added to the map."""
        last = next((record for record in reversed(self._history.good) if record.role in MAP_ROLES), None)
        return last.n if last else self._history.latest("plan")

    def _has_gone_round(self, thoroughly: bool = False) -> bool:
        rounds = self._history.of_kind("round", max(self._last_mapped, self._history.upset))
        return any(event["thorough"] or not thoroughly for event in rounds)

    def _has_homed_to_check(self) -> bool:
        return any(event.get("check") for event in self._history.of_kind("home", self._last_mapped))

    def _thorough_round(self) -> Round:
        """The reference points, and points from all through each spell since the last check."""
        history = self._history
        since = max((e["n"] for e in history.of_kind("check") if e["n"] < self._last_mapped), default=0)
        spells: dict[int, dict[Stop, None]] = {}
        for record in history.good:
            if record.role == "scan" and record.n > since:
                spells.setdefault(history.spell(record.n), {})[self._stop_of(record)] = None
        stops = list(self.plan.references)
        for done in map(list, spells.values()):
            spread = np.linspace(0, len(done) - 1, _THIN_SPREAD if self._is_thin else 3).round().astype(int)
            stops += [done[index] for index in spread] + done[-2:]
            # A carriage's last point may lie at an earlier stop than the others'.
            stops += {antenna: stop for stop in done for antenna in stop.antennas}.values()
        return Round(sorted(set(stops), key=lambda stop: stop.layout[::-1], reverse=True), is_thorough=True)

    def _listening_post(self) -> Stop:
        """The latest reference point that is not in a null, where a power would show too little of the movement."""
        listened = next((record for record in reversed(self._history.good) if record.role == "listen"), None)
        if listened and (listened.antenna, listened.target) in self._stops:
            return self._stop_of(listened)
        visits = [visit for visit in self.found.visits if (visit.antenna, visit.point) in self._stops]
        enough = 0.3 * self.found.yardstick.signal
        post = max(visits, key=lambda visit: (min(float(np.mean(np.abs(visit.values) ** 2)), enough), visit.n))
        return self._stops[post.antenna, post.point]

    def _stop_of(self, record: Record) -> Stop:
        return self._stops[record.antenna, record.target]

    @cached_property
    def _stops(self) -> dict[tuple[int, tuple[float, ...]], Stop]:
        stops = (*self.plan.references, *self.plan.stops)
        return {(a, point_of(stop.layout, a, self.is_plane)): stop for stop in stops for a in stop.antennas}
