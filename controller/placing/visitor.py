"""Drives to stops and reads them as the map was read. Nothing else in placing moves the rig."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mamove.channel import Floats, Traces, Values
from mamove.controller.hardware.geometry import Positions
from mamove.controller.placing.request import Request
from mamove.controller.placing.tour import CHOSEN, Call, readings_at_a_stop
from mamove.controller.runs.history import Record
from mamove.controller.runs.plan import Point, Stop
from mamove.controller.runs.recorder import Recorder
from mamove.controller.runs.run import Run


@dataclass(frozen=True, eq=False)
class Look:
    """What one antenna read during one stay, at the frequencies and with the receivers' weights that were asked for."""

    reached: Point
    mean: Values
    """Shape (receivers, frequencies): complex amplitudes, or powers."""
    scatter: Floats
    """The variance of one reading about that mean."""
    records: Sequence[Record]
    """The raw readings, each with the position of every carriage."""


class Visitor:
    def __init__(self, recorder: Recorder, run: Run, request: Request) -> None:
        self._recorder, self._rig, self._run, self._request = recorder, recorder.rig, run, request
        self._standing: tuple[Positions, Positions] | None = None
        """The last stop that was driven to, and the position read back there."""
        self._read_at: dict[Call, float] = {}

    def waits(self, pause: float) -> dict[Call, float]:
        """How long from now until each call has rested for `pause` seconds since it was last read."""
        return {call: then + pause - self._rig.clock.now() for call, then in self._read_at.items()}

    def visit(self, calls: Sequence[Call], pause: float = 0.0) -> Mapping[Call, list[Look]]:
        """Make the calls in turn, and return a look for each antenna. None is read within `pause` of its last time."""
        rig, history = self._rig, self._recorder.history
        looks: dict[Call, list[Look]] = {}

        def make_the_rest() -> None:
            # Phases from before and after a reconnection cannot be combined.
            if any(look.records[0].epoch != history.epoch for look in itertools.chain(*looks.values())):
                looks.clear()
            for call in calls:
                if call not in looks:
                    self._go(call.stop)
                    if (wait := self.waits(pause).get(call, 0.0)) > 0:
                        rig.clock.sleep(wait)
                    looks[call] = self._read(call)

        rig.persist(make_the_rest, lambda: len(looks), self._recorder.on_fault)
        return looks

    def stay_at(self, stop: Stop) -> None:
        self._rig.persist(lambda: self._go(stop), on_fault=self._recorder.on_fault)

    def _go(self, stop: Stop) -> None:
        if self._standing != (stop.layout, self._rig.position):
            self._recorder.go(stop, self._run.history.plan)
            self._standing = (stop.layout, self._rig.motion.position)

    def _read(self, call: Call) -> list[Look]:
        role = self._request.method if call.purpose == CHOSEN else call.purpose
        count = readings_at_a_stop(self._rig, self._rig.meter.info.reading_time)
        records = self._recorder.read(role, call.stop.antennas, count)
        self._read_at[call] = self._rig.clock.now()
        return [self._look([r for r in records if r.antenna == antenna]) for antenna in call.stop.antennas]

    def _look(self, records: list[Record]) -> Look:
        manifest, values = self._run.manifest, np.array([record.values for record in records])
        whole = Traces(
            np.zeros(len(records)),
            values,
            self._run.frequencies,
            tuple(manifest["receivers"]),
            manifest["frequency_hz"],
        )
        values = self._request.select(whole).values
        return Look(records[0].position, values.mean(axis=0), values.var(axis=0, ddof=1), records)
