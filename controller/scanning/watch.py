"""Watches the reference points, and tells drift from lost steps from a changed room."""

from collections.abc import Sequence

import numpy as np

from mamove.calibration.drift import Drift, fit_drift
from mamove.controller.runs.corrections import neighbours
from mamove.controller.runs.history import Record, amplitudes, noise_of, revisits, stays
from mamove.controller.runs.plan import Plan, Stop, point_of
from mamove.controller.runs.recorder import Recorder
from mamove.controller.scanning.strategies import reference_count
from mamove.errors import HardwareError

_MOST_SLIPS = 3
_WANTED_SNR = 10**3.8
_MOST_TOP_UPS = 3


class ChannelChanged(HardwareError):
    """A run cannot be resumed, because its earlier points no longer read as they did."""


class Watch:
    def __init__(self, recorder: Recorder) -> None:
        self._recorder, self._rig, self._history = recorder, recorder.rig, recorder.history
        self._columns = neighbours(self._rig.meter.info.frequencies, self._rig.config.frequency)
        self._slips = 0
        self.last_time = recorder.time()

    def open(self, plan: Plan) -> None:
        """Read the reference points for the first time."""
        if self._history.good:
            self._recorder.void(0, self._history.next, "The first reading of the reference points was cut short.")
        self._tour(plan, plan.references)
        self._passed("opened")

    def top_up(self, stop: Stop, records: list[Record]) -> None:
        """The rig stands at a reference point and has these readings of it: take as many more as a check needs."""
        count = reference_count(self._rig, stop)
        records = records + self._recorder.read("reference", stop.antennas, count - len(records) // len(stop.antennas))
        for _ in range(_MOST_TOP_UPS):
            groups = stays(records)
            noise = noise_of(groups)
            signal = sum(np.sum(np.abs(amplitudes(g)[:, :, self._columns].mean(axis=0)) ** 2) * len(g) for g in groups)
            if noise is None or signal >= _WANTED_SNR * noise[:, self._columns].mean():
                return
            records += self._recorder.read("reference", stop.antennas, count)

    def drift(self, records: Sequence[Record] | None = None) -> Drift:
        """Over these readings, or over all since the room last changed."""
        if records is None:
            records = self._between(self._history.comparable, self._history.next)
        return fit_drift(revisits(records, self._columns))

    def verify(self, plan: Plan, *, strict: bool = False, rehome: bool = False) -> bool:
        """Go round the reference points. Returns False if readings were withdrawn and must be taken again.

        A changed room is a warning, or with `strict` an error. With `rehome`, a good round is followed by another
        after homing.
        """
        history, recorder = self._history, self._recorder
        stops = self._tour_stops(plan)
        before = history.next
        self._tour(plan, stops)
        consistent, can_home = self.drift().consistent, self._rig.may_home_unasked()
        after = history.next
        if can_home and (rehome or not consistent):
            # Homing undoes lost steps and nothing else, so a second round tells them from a change in the room.
            self._rig.motion.home()
            self._tour(plan, stops)
            consistent = self.drift().consistent
        if consistent:
            self._passed("same")
            return True
        if can_home:
            assert history.checked is not None
            fresh = self._between(after, history.next)
            sound = self.drift(self._between(history.comparable, history.checked) + fresh).consistent
            slipped = not self.drift(self._between(before, history.next)).consistent
            if sound or slipped:
                self._withdraw(history.checked if sound else 0, after - 1, slipped)
                return False
        share = f"{min(self.drift().unexplained, 1):.1%}"
        cause = "The room has changed" if can_home else "The room has changed, or steps were lost"
        if strict:
            recorder.void(before, history.next, "The channel was no longer the one that this run began with.")
            raise ChannelChanged(
                f"{cause}: earlier points now read differently, by {share} of the signal. Old and new readings would "
                "not make one map, so put things back as they were, or start a new scan."
            )
        recorder.warn(
            f"{cause} during the scan: reference points differ by {share} of the signal, beyond drift. "
            "The map mixes two channels. Scan again before trusting it.",
            doubt="room" if can_home else "room or steps",
        )
        self._passed("changed", since=after if can_home else before)
        return True

    def _withdraw(self, first: int, last: int, certain: bool) -> None:
        cause = "Steps were lost" if certain else "Steps were lost, or something moved and came back"
        count = sum(record.role != "reference" for record in self._between(first, last + 1))
        self._recorder.void(first, last, f"{cause}.")
        self._passed("slipped")
        self._slips += 1
        if self._slips >= _MOST_SLIPS:
            raise HardwareError("The stage keeps losing steps. Lower its speed, or look for what is in its way.")
        self._recorder.warn(
            f"{cause}: the reference points changed, and were put right by homing. "
            f"{count} readings were withdrawn and are measured again."
        )

    def _passed(self, verdict: str, **content: int) -> None:
        self._recorder.event("check", verdict=verdict, **content)
        self.last_time = self._recorder.time()

    def _between(self, first: int, end: int) -> list[Record]:
        return [record for record in self._history.good if first <= record.n < end]

    def _tour_stops(self, plan: Plan) -> list[Stop]:
        """The reference points, and two measured since the last check: homing may have hidden steps lost by then."""
        plane, checked = self._rig.config.is_plane, self._history.checked or 0
        recent = {(r.antenna, r.target) for r in self._between(checked, self._history.next) if r.role == "scan"}
        done = [s for s in plan.stops if any((a, point_of(s.layout, a, plane)) in recent for a in s.antennas)]
        latest = [done[-1], done[len(done) // 2]] if done else []
        return sorted(dict.fromkeys([*latest, *plan.references]), key=lambda stop: stop.layout[::-1], reverse=True)

    def _tour(self, plan: Plan, stops: Sequence[Stop]) -> None:
        for stop in stops:
            self._recorder.go(stop, plan)
            self.top_up(stop, [])
