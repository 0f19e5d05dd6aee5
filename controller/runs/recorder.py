"""Moves, reads, and puts each reading on disk before the next move."""

import itertools
import logging
import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mamove.controller.hardware.rig import Rig
from mamove.controller.runs.history import RECOVERED, History, Record, stays
from mamove.controller.runs.log import LogWriter
from mamove.controller.runs.noise import Yardstick, neighbours
from mamove.controller.runs.plan import Plan, Stop, approach, point_of
from mamove.drivers import Reading
from mamove.drivers.instrument.floor import Floor
from mamove.errors import HardwareError
from mamove.storage import timestamp

log = logging.getLogger("mamove")

PASSING = 2.0
"""Seconds for which someone walking by disturbs the channel before, and after, that is plain to see."""

_QUICK = 0.25
"""Seconds. If reading every antenna takes less, a second reading costs little beside the move."""
_FALSE_ALARMS = 1e-3
"""How often a sound reading is taken again."""
_MOST_ATTEMPTS = 12
_RECENT = 600
_WATCHING = 8
"""Readings in a row that tell a passer-by from a burst."""


def readings_in_a_stay(rig: Rig, antennas: Sequence[int], count: int) -> int:
    """A lone reading cannot show that it is spoilt, so it gets a second as its witness where that is cheap."""
    return max(count, 2) if rig.meter.info.reading_time * rig.meter.sweeps(antennas) < _QUICK else count


class Recorder:
    def __init__(self, rig: Rig, path: Path, history: History) -> None:
        self.rig, self.history = rig, history
        self._log = LogWriter(path)
        self._offset = history.time - rig.clock.now()
        self._stop, self._visit = Stop((), ()), 0
        self._position: tuple[float, ...] = ()
        self._homings, self._began = rig.motion.homings, history.next
        self._columns = neighbours(rig.meter.info.frequencies, rig.config.frequency)
        self._yardstick: Yardstick | None = None
        self._yardstick_due, self._last_passer_by = 0, -math.inf

    def start(self, run: str) -> None:
        """Mark the start of a command's work, with the bench as it now is. `run` ties the log to its manifest."""
        self.event("start", run=run, date=timestamp(), settle_s=self.rig.motion.settle, devices=self.rig.snapshot())

    def time(self, on_clock: float | None = None) -> float:
        """The log's own time, which runs on from one command to the next."""
        return (self.rig.clock.now() if on_clock is None else on_clock) + self._offset

    def event(self, kind: str, **content: Any) -> None:
        event = {"n": self.history.next, "kind": kind, "time_s": round(self.time(), 6), **content}
        # A message may quote a file name that is not valid Unicode.
        self._log.append(
            {key: v.encode(errors="replace").decode() if type(v) is str else v for key, v in event.items()}
        )
        self.history.add_event(event)
        self._log.sync()

    def adopt(self, plan: Plan) -> None:
        self.event("plan", **vars(plan))

    def warn(self, message: str, **content: Any) -> None:
        self.event("warning", message=message, **content)
        log.warning("%s", message)

    def on_fault(self, error: HardwareError, reconnected: bool) -> None:
        """For `Rig.persist`."""
        if reconnected:
            self.event("reconnect")
        self.warn(f"{RECOVERED} {error}")

    def note_homing(self, **content: Any) -> None:
        """Log that the rig has found its position anew, if it has since the last call."""
        if self.rig.motion.homings != self._homings:
            self._homings = self.rig.motion.homings
            self.event("home", **content)

    def void(self, first: int, last: int, reason: str) -> None:
        """Withdraw the readings from `n` = first to last. They stay in the log."""
        self.event("void", first=first, last=last, reason=reason)

    def withdraw(self, records: Sequence[Record], reason: str) -> None:
        """`void`, for just these readings."""
        chosen = {record.n for record in records}
        first = min(chosen, default=self.history.next)
        since = reversed(list(itertools.takewhile(lambda record: record.n >= first, reversed(self.history.good))))
        for is_chosen, run in itertools.groupby((record.n for record in since), chosen.__contains__):
            if is_chosen:
                numbers = list(run)
                self.void(numbers[0], numbers[-1], reason)

    def go(self, stop: Stop, as_in: Plan | None = None, settle: bool = True) -> None:
        """Begin a stay. With `as_in`, arrive from the side that its scan does."""
        if as_in and (short := approach(self.rig.geometry, as_in.stops, stop, self.rig.motion.position)):
            self.rig.motion.move(short, settle=False)
        self._position = self.rig.motion.move(stop.layout, settle)
        self._stop, self._visit = stop, self.history.next

    def read(self, role: str, antennas: Sequence[int], count: int, witnesses: int = 0) -> list[Record]:
        """Read where `go` last went."""
        records: list[Record] = []
        done: Counter[int] = Counter()
        plane = self.rig.config.is_plane
        try:
            for antenna, reading in self.rig.meter.read(antennas, count + witnesses):
                done[antenna] += 1
                place = (point_of(self._stop.layout, antenna, plane), point_of(self._position, antenna, plane))
                own_role = role if done[antenna] <= count else "witness"
                records.append(self.keep(own_role, antenna, self._visit, *place, reading))
                self.rig.clock.check()
        finally:
            self._log.sync()
        return records

    def read_soundly(self, role: str, antennas: Sequence[int], count: int) -> list[Record]:
        """`count` readings of each antenna that agree with each other. Spoilt ones are withdrawn and taken again.

        Someone walking by is waited for, and the readings of the seconds before are withdrawn too.
        """
        witnesses = readings_in_a_stay(self.rig, antennas, count) - count
        records = self.read(role, antennas, count, witnesses)
        for _ in range(_MOST_ATTEMPTS):
            spoilt = [record for stay in stays(records) for record in self.yardstick.spoilt(stay, _FALSE_ALARMS)]
            if not spoilt:
                break
            if self._wait_for_passer_by(spoilt[0]):
                records = []
            else:
                self.withdraw(spoilt, "It differs from the other readings of its stay.")
                records = [record for record in records if record not in spoilt]
            for antenna in antennas:
                if lacking := count - sum((r.antenna, r.role) == (antenna, role) for r in records):
                    records += self.read(role, [antenna], lacking, witnesses)
        return [record for record in records if record.role == role]

    @property
    def yardstick(self) -> Yardstick:
        """From the latest standing readings, withdrawn or not, so that lasting noise is no longer a burst."""
        taken = len(self.history.readings)
        if self._yardstick is None or taken >= self._yardstick_due:
            standing = [record for record in self.history.readings if record.role != "fly"]
            self._yardstick = Yardstick.of(
                stays(standing[-_RECENT:]),
                self._columns,
                Floor.reported(self.rig.meter.info.settings).power,
            )
            self._yardstick_due = taken + min(taken // 2, 5 * _RECENT)
        return self._yardstick

    def keep(
        self,
        role: str,
        antenna: int,
        visit: int,
        target: tuple[float, ...],
        position: tuple[float, ...],
        reading: Reading,
    ) -> Record:
        history, offset = self.history, self._offset
        times = (float(reading.started) + offset, float(reading.ended) + offset)
        values, layout = reading.values.copy(), self._position if position else ()
        record = Record(history.next, role, antenna, visit, target, position, *times, history.epoch, values, layout)
        self._log.append(record.as_json())
        history.add_reading(record)
        return record

    def close(self) -> None:
        self._log.close()

    def _wait_for_passer_by(self, spoilt: Record) -> bool:
        """False if the channel is quiet again at once, as it is after a burst."""
        if self.rig.meter.info.reading_time * _WATCHING > PASSING or not self._is_disturbed(spoilt.antenna):
            return False
        # Withdrawn first, so that they are gone however the wait ends.
        # A disturbance that comes back at every stop, such as ringing, must not keep sending the scan back.
        since = spoilt.started - (PASSING if spoilt.started > self._last_passer_by + 3 * PASSING else 0)
        recent = itertools.takewhile(lambda record: record.ended >= since, reversed(self.history.readings))
        first = min(self._visit, *(record.n for record in recent))
        self.void(max(first, self._began), self.history.next, "Someone walked by.")
        log.info("Waiting for someone to walk by.")
        self.rig.clock.sleep(PASSING)
        for _ in range(_MOST_ATTEMPTS):
            is_disturbed = self._is_disturbed(spoilt.antenna)
            self.rig.clock.sleep(PASSING / 2)
            if not is_disturbed:
                break
        self._yardstick_due, self._last_passer_by = 0, self.time()
        return True

    def _is_disturbed(self, antenna: int) -> bool:
        watching = self.read("witness", [antenna], _WATCHING)
        self.withdraw(watching, "It only looked for someone walking by.")
        return len(self.yardstick.spoilt(watching, _FALSE_ALARMS)) == len(watching)
