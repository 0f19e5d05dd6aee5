"""Carries out a plan. It always works from what the log says, so resuming and recovering are the same as starting."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mamove.channel import power_of
from mamove.controller.runs.history import Record, noise_of, stays
from mamove.controller.runs.plan import Plan, Point, Stop, point_of
from mamove.controller.runs.recorder import Recorder
from mamove.controller.runs.run import Run
from mamove.controller.scanning import doubt, fly
from mamove.controller.scanning.strategies import dense_plan
from mamove.controller.scanning.watch import Watch
from mamove.errors import HardwareError, InputError

_MOST_FLIGHTS = 6
_MOST_EXTRA_STOPS = 8
_MOST_AVERAGES = 32
_SPARSE_SNR = 10**3.0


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
    def __init__(self, run: Run, recorder: Recorder, progress: Callable[[Progress], None] | None) -> None:
        self._run, self._recorder, self._progress = run, recorder, progress
        self._rig, self._history = recorder.rig, recorder.history
        self._watch = Watch(recorder)
        self._resuming = self._in_doubt = self._history.checked is not None
        self._plane = self._rig.config.is_plane
        self._flights = 0

    def finish(self) -> None:
        self._rig.persist(self._advance, self._reach, self._on_fault)

    @property
    def _plan(self) -> Plan:
        assert self._history.plan
        return self._history.plan

    def _extensions(self) -> list[dict[str, Any]]:
        """The events that added stops to the present plan."""
        adopted = self._history.of_kind("plan")[-1]["n"]
        return [event for event in self._history.of_kind("extend") if event["n"] > adopted]

    def _reach(self) -> int:
        return sum(record.role != "reference" for record in self._history.readings)

    def _on_fault(self, error: HardwareError, reconnected: bool) -> None:
        self._in_doubt = True
        if reconnected:
            self._recorder.event("reconnect")
        self._recorder.warn(f"Recovered from a fault. {error}")

    def _advance(self) -> None:
        while True:
            if self._history.checked is None:
                self._watch.open(self._plan)
            elif self._in_doubt:
                self._watch.verify(self._plan, strict=self._resuming)
            self._in_doubt = self._resuming = False
            if self._measure_missing() and self._conclude():
                return

    def _measure_missing(self) -> bool:
        """False if a check on the way withdrew some of the readings."""
        plan, recorder, taken = self._plan, self._recorder, self._history.taken
        references, interval = set(plan.references), self._rig.config.scan.reference_interval
        previous, planned = None, len(plan.stops) - sum(len(event["stops"]) for event in self._extensions())
        for index, stop in enumerate(plan.stops):
            if plan.strategy == "fly" and index == 1:
                self._fly()
            lacking: dict[int, list[int]] = {}
            for antenna in stop.antennas:
                if (count := plan.averages - taken.get((antenna, point_of(stop.layout, antenna, self._plane)), 0)) > 0:
                    lacking.setdefault(count, []).append(antenna)
            if not lacking:
                continue
            overdue = plan.strategy != "fly" and self._history.time - self._watch.last_time > interval
            if overdue and not self._watch.verify(plan):
                return False
            in_step = previous == index - 1 and index < planned and not overdue
            recorder.go(stop, None if in_step else plan)
            previous = index
            records = []
            for count, antennas in lacking.items():
                records += recorder.read("scan", antennas, count)
            if plan.strategy == "sparse":
                records += recorder.read("scan", stop.antennas, self._averages_for_noise() - plan.averages)
            if stop in references:
                self._watch.top_up(stop, records)
            if self._progress and plan.strategy != "fly":
                for record in {record.antenna: record for record in records}.values():
                    self._show(record, record.target, (index + 1) / len(plan.stops))
        return True

    def _averages_for_noise(self) -> int:
        """A reading costs far less than a stop, so a noisy rig averages more and stops no more often."""
        groups, column = stays(self._history.good), self._rig.meter.column
        noise = noise_of(groups)
        signal = np.mean([power_of(group[0].values[:, column]).sum() for group in groups])
        if noise is None or not signal > 0:
            return 0
        columns = slice(max(column - 5, 0), column + 6)
        return min(math.ceil(_SPARSE_SNR * noise[:, columns].mean(axis=1).sum() / signal), _MOST_AVERAGES)

    def _fly(self) -> None:
        plan, wavelength = self._plan, self._rig.config.wavelength
        start, stop = plan.stops[0].layout[0], plan.stops[1].layout[0]

        def seen(record: Record, position: float) -> None:
            if self._progress:
                self._show(record, (position,), (position - start) / (stop - start))

        while gaps := fly.gaps(self._recorder, plan):
            low, high = gaps[0]
            if high - low > min(2 * wavelength, 0.9 * (stop - start)) and self._flights < _MOST_FLIGHTS:
                self._flights += 1
                fly.fly(self._recorder, plan, low, high, seen)
            else:
                self._recorder.event("extend", stops=fly.stops_across(low, high, wavelength))

    def _show(self, record: Record, position: Point, fraction: float) -> None:
        assert self._progress
        value = record.values.item(0, self._rig.meter.column)
        gain = abs(value) ** 2 if isinstance(value, complex) else value
        self._progress(Progress(min(fraction, 1.0), position, gain, record.ended))

    def _conclude(self) -> bool:
        """False if there is more to measure."""
        plan, watch = self._plan, self._watch
        # A stage that has lost steps once may lose them again where only homing shows it.
        slipped = any(check["verdict"] == "slipped" for check in self._history.of_kind("check"))
        steady, rehome = watch.drift().steady, self._rig.config.scan.rehome or slipped
        if plan.strategy == "sparse" and not steady:
            if watch.verify(plan, rehome=True):
                self._fall_back("the reference point changed (drift, lost steps or the room)")
            return False
        if plan.strategy != "grid" and steady and self._refine():
            return False
        # Extra stops come after the scan has left its last reference point.
        unwatched = plan.stops[-1] not in plan.references
        if (rehome or unwatched or not steady) and not watch.verify(plan, rehome=rehome):
            return False
        if plan.strategy == "sparse" and not watch.drift().steady:
            return False
        return plan.strategy == "grid" or steady or not self._refine()

    def _refine(self) -> bool:
        """Whether a quick scan needs more: a dense scan if the model does not fit, else a stop where it is in doubt."""
        plan = self._plan
        traces = self._run.traces()
        if share := doubt.misfit(traces if plan.strategy == "sparse" else traces.select(), self._rig.geometry.shared):
            if self._rig.may_home_unasked():
                self._rig.motion.home()  # lost steps are one cause of a misfit
            self._fall_back(f"waves of this frequency leave {min(share, 1):.1%} of the readings unexplained")
            return True
        if plan.strategy == "fly" or len(self._extensions()) >= _MOST_EXTRA_STOPS:
            return False
        try:
            loss, position = doubt.next_point(doubt.fit_receivers(traces), self._run.channel(), self._rig.config)
        except InputError:  # too noisy to rebuild, or too many antennas: `place` will say which
            return False
        if loss <= doubt.WORTH_A_STOP_DB:
            return False
        geometry, measured = self._rig.geometry, {target[0] for _, target in self._history.taken}
        while position in measured:
            position = round(position + math.copysign(1e-4, sum(geometry.spans[0]) / 2 - position), 9)
        here = plan.stops[-1].layout
        able = [n for n, (low, high) in enumerate(geometry.reach) if low <= position <= high]
        if not able:
            return False
        antenna = min(able, key=lambda n: abs(here[n] - position))
        stop = Stop(geometry.complete({antenna: position}, here), (antenna,))
        self._recorder.event("extend", stops=[stop], expected_loss_db=loss)
        return True

    def _fall_back(self, why: str) -> None:
        reason = f"The {self._plan.strategy} scan fell back to a dense one, because {why}."
        self._recorder.warn(reason)
        self._recorder.void(0, self._history.next, reason)
        asked = self._plan.averages if self._plan.strategy == "sparse" and self._plan.averages > 2 else 1
        self._recorder.adopt(dense_plan(self._rig, max(asked, self._rig.averages), reason))
