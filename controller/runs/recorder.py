"""Moves, reads, and puts each reading on disk before the next move."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mamove.controller.hardware.rig import Rig
from mamove.controller.runs.history import History, Record
from mamove.controller.runs.log import LogWriter
from mamove.controller.runs.plan import Plan, Stop, approach
from mamove.drivers import Reading
from mamove.errors import HardwareError
from mamove.storage import timestamp

log = logging.getLogger("mamove")


class Recorder:
    def __init__(self, rig: Rig, path: Path, history: History) -> None:
        self.rig, self.history = rig, history
        self._log = LogWriter(path)
        self._offset = history.time - rig.clock.now()
        self._plane = rig.config.is_plane
        self._stop, self._visit = Stop((), ()), 0
        self._position: tuple[float, ...] = ()

    def start(self, run: str) -> None:
        """Mark a new spell of work, with the bench as it now is. `run` ties the log to its manifest."""
        self.event("start", run=run, date=timestamp(), settle_s=self.rig.motion.settle, devices=self.rig.snapshot())

    def time(self, on_clock: float | None = None) -> float:
        """The log's own time, which runs on from one spell of work to the next."""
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
        self.warn(f"Recovered from a fault. {error}")

    def void(self, first: int, last: int, reason: str) -> None:
        """Withdraw the readings from `n` = first to last. They stay in the log."""
        self.event("void", first=first, last=last, reason=reason)

    def go(self, stop: Stop, as_in: Plan | None = None) -> None:
        """With `as_in`, arrive from the side that its scan does."""
        if as_in and (short := approach(self.rig.geometry, as_in.stops, stop, self.rig.motion.position)):
            self.rig.motion.move(short, settle=False)
        self._position = self.rig.motion.move(stop.layout)
        self._stop, self._visit = stop, self.history.next

    def read(self, role: str, antennas: Sequence[int], count: int) -> list[Record]:
        """Read where `go` last went."""
        records = []
        try:
            for antenna, reading in self.rig.meter.read(antennas, count):
                own = slice(None) if self._plane else slice(antenna, antenna + 1)
                target, position = self._stop.layout[own], self._position[own]
                records.append(self.keep(role, antenna, self._visit, target, position, reading))
                self.rig.clock.check()
        finally:
            self._log.sync()
        return records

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
