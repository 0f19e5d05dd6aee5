"""Carries out a plan. It always works from what the log says, so resuming and recovering are the same as starting."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from mamove.controller.runs.assessment.doubts import no_signal
from mamove.controller.runs.history import MAP_ROLES, Record
from mamove.controller.runs.plan import Plan, Point, Stop, point_of
from mamove.controller.runs.recorder import Recorder, readings_in_a_stay
from mamove.controller.runs.run import Run
from mamove.controller.scanning import remedies, steps
from mamove.controller.scanning.flying import fly
from mamove.controller.scanning.planning import dense_plan, reference_count
from mamove.controller.scanning.situation import Situation
from mamove.controller.scanning.strategies import STRATEGIES
from mamove.controller.scanning.strategies.strategy import Strategy
from mamove.errors import HardwareError
from mamove.optimizer import Objective

log = logging.getLogger("mamove")

_MOST_SLIPS = 3
_MOST_WITHDRAWALS = 12
"""Since the map last grew. After that the scan ends, with whatever doubt is left."""
_LISTENS, _LISTEN_INTERVAL = 5, 1.5
_FIRST_REFERENCE_SNR = 3e4
"""Over all the values of its readings together. The rig's repeatability, and not the noise, then hides a slip."""
_MOST_READINGS = 40


class ChannelChanged(HardwareError):
    """A run cannot be resumed, because its earlier points no longer read as they did."""


@dataclass(slots=True)
class Progress:
    """Passed to a scan's `progress` function after each point."""

    fraction: float
    """Of the present plan. It can fall, when readings are withdrawn or a quick scan falls back to a dense one."""
    position: Point
    gain: float
    """Raw, at the rig's frequency, for the first receiver."""
    time_s: float
    """On the rig's clock."""


class Scanner:
    def __init__(
        self,
        run: Run,
        recorder: Recorder,
        objective: Objective,
        progress: Callable[[Progress], None] | None,
        errand: Callable[[Run], None] | None,
    ) -> None:
        """`errand` may move the rig. It is run once, if a flight ends far from the reference points."""
        self._run, self._recorder, self._objective, self._progress = run, recorder, objective, progress
        self._errand = errand
        self._rig, self._history = recorder.rig, recorder.history
        self._began = self._history.next
        self._plane = self._rig.config.is_plane
        self._checked_at = self._history.time
        self._slips = self._withdrawals = self._most_points = self._blind_spells = 0

    def finish(self) -> None:
        self._rig.persist(self._advance, self._readings_made, self._recorder.on_fault)

    @property
    def _plan(self) -> Plan:
        assert self._history.plan
        return self._history.plan

    @property
    def _strategy(self) -> Strategy:
        return STRATEGIES[self._plan.strategy]

    def _readings_made(self) -> int:
        return sum(record.role in MAP_ROLES for record in self._history.readings)

    def _advance(self) -> None:
        self._recorder.note_homing()
        while True:
            if self._history.latest("check") < self._history.latest("plan") or not self._history.good:
                self._take(steps.Round(self._plan.references))
                self._pass_check("opened")
            elif self._is_check_due():
                self._check()
            elif step := self._strategy.measure(self._rig, self._run) or self._conclusion():
                self._take(step)
            else:
                return

    def _is_check_due(self) -> bool:
        is_late = self._history.time - self._checked_at > self._rig.config.scan.reference_interval
        checks = [event["n"] for event in self._history.of_kind("home") if event.get("check")]
        is_upset = self._history.upset > max([self._history.latest("check"), *checks])
        return is_upset or (is_late and self._run.missing > 0)

    def _check(self) -> None:
        """Go round the reference points, and mend what they show."""
        is_resuming = self._history.latest("check") < self._began
        was_sound = self._history.of_kind("check")[-1]["verdict"] != "changed"
        while step := self._bounded(remedies.on_the_way(self._situation())):
            self._take(step)
        has_changed = bool(self._history.good) and self._run.assessment.has_changed
        if has_changed and is_resuming and was_sound:
            self._refuse_to_resume()
        self._pass_check("changed" if has_changed else "same")

    def _conclusion(self) -> steps.Step | None:
        """With nothing left to measure: the remedy for a doubt, or else what the strategy makes of the readings."""
        now = self._situation()
        found, plan = now.found, now.plan
        if no_signal(found):
            return None
        wish = self._strategy.review(self._rig, self._run, self._objective)
        if isinstance(wish, steps.Extend) and found.comparison.is_steady:
            return wish  # the closing check can wait until after the extra stops
        if self._errand and plan.flights and plan.returns and not wish and remedies.only_return_is_left(now):
            return steps.RunErrand()
        # A stage that has lost steps once may lose them again where only homing shows it.
        has_slipped = any(check["verdict"] == "slipped" for check in self._history.of_kind("check"))
        if remedy := self._bounded(remedies.at_the_end(now, self._rig.config.scan.rehome or has_slipped)):
            return remedy
        if found.has_changed:
            return steps.FallBack("the room changed", is_new_room=True) if plan.rebuilt and now.may_home else None
        if found.shifted:
            return None
        # Lost steps and people both look like a misfit, and a new plan would hide the evidence of the first.
        return (remedies.go_round_thoroughly(now) or wish) if isinstance(wish, steps.FallBack) else wish

    def _situation(self) -> Situation:
        return Situation(self._run.assessment, self._plan, self._plane, self._rig.may_home_unasked())

    def _bounded(self, step: steps.Step | None) -> steps.Step | None:
        return None if isinstance(step, steps.Withdraw) and self._withdrawals >= _MOST_WITHDRAWALS else step

    def _take(self, step: steps.Step) -> None:
        match step:
            case steps.Measure(indices):
                self._measure(indices)
            case steps.Fly(start, stop):
                fly(self._recorder, self._plan, start, stop, self._show_in_flight)
            case steps.Extend(stops, loss):
                self._recorder.event("extend", stops=stops, expected_loss_db=loss)
            case steps.FallBack():
                self._fall_back(step)
            case steps.Round(stops, is_thorough):
                for stop in stops:
                    self._recorder.go(stop, self._plan)
                    self._read_reference(stop, 0)
                self._recorder.event("round", thorough=is_thorough)
            case steps.Listen(stop):
                self._listen(stop)
            case steps.RunErrand():
                errand, self._errand = self._errand, None
                assert errand
                errand(self._run)
                self._recorder.note_homing()
            case steps.Home():
                self._rig.motion.home()
                self._recorder.note_homing(check=True)
            case steps.Withdraw():
                self._withdraw(step)

    def _measure(self, indices: list[int]) -> None:
        """Ends early if a check falls due, or if a passer-by has spoilt stops that lie behind."""
        plan, recorder, taken = self._plan, self._recorder, self._history.taken
        extra = sum(len(event["stops"]) for event in self._history.of_kind("extend", self._history.latest("plan")))
        planned = len(plan.stops) - extra  # these are reached from the proper side by going in order
        references, interval, previous = set(plan.references), self._rig.config.scan.reference_interval, None
        for index in indices:
            stop, points = plan.stops[index], len(taken)
            is_next = previous == index - 1 or (bool(plan.flights) and self._is_at(stop))
            recorder.go(stop, None if is_next and index < planned else plan)
            previous = index
            count = self._strategy.averages(plan, recorder.yardstick)
            lacking: dict[int, list[int]] = {}
            for antenna in stop.antennas:
                if (had := taken[antenna, point_of(stop.layout, antenna, self._plane)]) < plan.averages:
                    lacking.setdefault(count - had, []).append(antenna)
                    points += not had
            records = [record for n, some in lacking.items() for record in recorder.read_soundly("scan", some, n)]
            if stop in references and lacking:
                self._read_reference(stop, readings_in_a_stay(self._rig, stop.antennas, min(lacking)))
            if not plan.speed:
                for record in {record.antenna: record for record in records}.values():
                    self._show(record, record.target, (index + 1) / len(plan.stops))
            if len(taken) < points or self._history.time - self._checked_at > interval:
                return

    def _read_reference(self, stop: Stop, already: int) -> None:
        """The first reference point alone watches the move that follows it, so it is read with the least noise."""
        # Where noise hid the answer, measuring again in the same way would hide it again.
        count = min(reference_count(self._rig, stop) * 3**self._blind_spells, _MOST_READINGS)
        if count > already:
            self._recorder.read_soundly("reference", stop.antennas, count - already)
        yardstick = self._recorder.yardstick
        if stop == self._plan.references[0] and yardstick.signal > 0:
            wanted = _FIRST_REFERENCE_SNR * yardstick.noise / yardstick.signal / yardstick.size
            if (more := min(round(wanted), 4 * count, _MOST_READINGS) - count) > 1:
                self._recorder.read_soundly("reference", stop.antennas, more)

    def _listen(self, stop: Stop) -> None:
        if not self._run.assessment.heard.listened:
            log.info("The reference points do not repeat exactly, so the rig stands still to see if the room moves.")
        for _ in range(_LISTENS):
            due = self._rig.clock.now() + _LISTEN_INTERVAL
            self._recorder.go(stop, None if self._is_at(stop) else self._plan)
            self._recorder.read_soundly("listen", stop.antennas, 4 if self._recorder.yardstick.size == 1 else 2)
            self._rig.clock.sleep(due - self._rig.clock.now())

    def _is_at(self, stop: Stop) -> bool:
        ways = zip(self._rig.motion.position, stop.layout, self._rig.geometry.axes, strict=True)
        return all(abs(here - there) <= axis.tolerance for here, there, axis in ways)

    def _withdraw(self, step: steps.Withdraw) -> None:
        if self._run.points > self._most_points and not self._plan.speed:
            self._most_points, self._withdrawals = self._run.points, 0
        self._recorder.withdraw(step.records, step.reason)
        self._withdrawals += 1
        self._blind_spells += step.was_blind
        if not step.is_slip:
            return
        self._pass_check("slipped")
        self._slips += 1
        if self._slips >= _MOST_SLIPS:
            raise HardwareError("The stage keeps losing steps. Lower its speed, or look for what is in its way.")
        count = sum(record.role in MAP_ROLES for record in step.records)
        self._recorder.warn(f"{step.reason} {count} readings were withdrawn and are measured again.")

    def _fall_back(self, step: steps.FallBack) -> None:
        plan = self._plan
        reason = f"The {plan.strategy} scan fell back to a dense one, because {step.because}."
        dense = dense_plan(self._rig, max(self._strategy.asked_averages(plan), self._rig.averages), reason)
        self._recorder.warn(reason)
        if step.is_new_room:
            self._recorder.void(0, self._history.next, reason)
        else:
            self._recorder.withdraw([record for record in self._history.good if record.role in MAP_ROLES], reason)
            dense.references = list(dict.fromkeys([*plan.references[:1], *dense.references]))
        self._recorder.adopt(dense)

    def _refuse_to_resume(self) -> None:
        share = min(float(self._run.assessment.comparison.excess.max()), 1.0)
        cause = "The room has changed" if self._rig.may_home_unasked() else "The room has changed, or steps were lost"
        self._recorder.void(self._began, self._history.next, "The channel was not the one that this run began with.")
        raise ChannelChanged(
            f"{cause}: earlier points now read differently, by {share:.1%} of the signal. Old and new readings would "
            "not make one map, so put things back as they were, or start a new scan."
        )

    def _pass_check(self, verdict: str) -> None:
        self._recorder.event("check", verdict=verdict)
        self._checked_at = self._history.time

    def _show_in_flight(self, record: Record, position: Point) -> None:
        stops, flights = self._plan.stops, self._plan.flights
        row = next(n for n, first in enumerate(flights) if stops[first].layout[1:] == position[1:])
        start, end = (stop.layout[0] for stop in stops[flights[row] : flights[row] + 2])
        self._show(record, position, (row + (position[0] - start) / (end - start)) / len(flights))

    def _show(self, record: Record, position: Point, fraction: float) -> None:
        if self._progress:
            value = record.values.item(0, self._rig.meter.column)
            gain = abs(value) ** 2 if isinstance(value, complex) else value
            self._progress(Progress(min(fraction, 1.0), position, gain, record.ended))
