"""Drives to stops and reads them as the map was read. Nothing else in placing moves the rig."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mamove.channel import Floats, Traces, Values
from mamove.controller.hardware.geometry import Positions
from mamove.controller.hardware.rig import Rig
from mamove.controller.placing.request import Request
from mamove.controller.placing.tour import CHOSEN, Call, readings_at_a_stop
from mamove.controller.runs.folder import PLACEMENTS
from mamove.controller.runs.history import History, Record
from mamove.controller.runs.plan import Point, Stop
from mamove.controller.runs.recorder import Recorder
from mamove.controller.runs.run import Run
from mamove.errors import HardwareError

_MOST_RETAKES = 3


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


Pass = Mapping[Call, Sequence[Look]]


class Visitor:
    def __init__(self, recorder: Recorder, run: Run, request: Request) -> None:
        self._recorder, self._rig, self._run, self._request = recorder, recorder.rig, run, request
        self._standing: tuple[Positions, Positions] | None = None
        """The last stop that was driven to, and the position read back there."""
        self._read_at: dict[Call, float] = {}

    def waits(self, pause: float) -> dict[Call, float]:
        """How long from now until each call has rested for `pause` seconds since it was last read."""
        return {call: then + pause - self._rig.clock.now() for call, then in self._read_at.items()}

    def visit(self, calls: Sequence[Call], pause: float = 0.0, briefly: bool = False) -> Pass:
        """Make the calls in turn, and return a look for each antenna. None is read within `pause` of its last time."""
        looks: dict[Call, list[Look]] = {}
        work = partial(self._make_the_rest, calls, looks, pause, briefly)
        return self._rig.persist(work, lambda: len(looks), self._recorder.on_fault)

    def visit_once(self, calls: Sequence[Call]) -> Pass:
        """`visit`, for a caller that recovers from faults itself."""
        return self._make_the_rest(calls, {}, pause=0.0, briefly=False)

    def complete(self, calls: Sequence[Call], earlier: Pass, ended: float) -> Pass:
        """`visit`, but for the calls that another visitor made. Its last ended at this time on the rig's clock."""
        kept, epoch = {call: earlier[call] for call in calls if call in earlier}, self._recorder.history.epoch
        self._read_at |= dict.fromkeys(kept, ended)
        looks = {**kept, **self.visit([call for call in calls if call not in kept])}
        return looks if self._recorder.history.epoch == epoch else self.visit(calls)  # the phase has started afresh

    def park(self, stop: Stop) -> None:
        """Nothing is read there, so it need not wait for the carriages to settle."""
        self._rig.persist(lambda: self._go(stop, settle=False), on_fault=self._recorder.on_fault)

    def home(self) -> None:
        self._rig.persist(self._rig.motion.home, on_fault=self._recorder.on_fault)
        self._recorder.note_homing(check=True)

    def _make_the_rest(
        self, calls: Sequence[Call], looks: dict[Call, list[Look]], pause: float, briefly: bool
    ) -> dict[Call, list[Look]]:
        count = readings_at_a_stop(self._rig, self._rig.meter.info.reading_time, briefly)
        for _ in range(_MOST_RETAKES):
            for call in calls:
                if call not in looks or not self._stands(looks[call]):
                    looks[call] = self._make(call, count, 0.0 if call in looks else pause)
        return looks

    def _stands(self, looks: Sequence[Look]) -> bool:
        """Not if a passer-by has had it withdrawn, or after a reconnection, when the phase starts afresh."""
        history, lasts = self._recorder.history, [look.records[-1] for look in looks]
        return all(record.epoch == history.epoch and record in reversed(history.good) for record in lasts)

    def _go(self, stop: Stop, settle: bool = True) -> None:
        is_there = self._standing == (stop.layout, self._rig.position)
        self._recorder.go(stop, None if is_there else self._run.history.plan, settle)
        self._standing = (stop.layout, self._rig.motion.position)

    def _make(self, call: Call, count: int, pause: float) -> list[Look]:
        rig, antennas = self._rig, call.stop.antennas
        self._go(call.stop)
        if (wait := self.waits(pause).get(call, 0.0)) > 0:
            rig.clock.sleep(wait)
        role = self._request.method if call.purpose == CHOSEN else call.purpose
        records = self._recorder.read_soundly(role, antennas, count)
        self._read_at[call] = rig.clock.now()
        return [self._look([record for record in records if record.antenna == antenna]) for antenna in antennas]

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


@contextlib.contextmanager
def recording(rig: Rig, run: Run) -> Iterator[Recorder]:
    """The run's log of placements, which says why if this one does not end."""
    path = run.path / PLACEMENTS
    with contextlib.closing(Recorder(rig, path, History.load(path))) as recorder:
        try:
            recorder.start(run.manifest["created"])
            yield recorder
        except BaseException as error:
            with contextlib.suppress(HardwareError):
                recorder.event("stopped", reason=str(error) or type(error).__name__)
            raise
