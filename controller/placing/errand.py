"""A placement's first pass, made on a flying scan's way back to its closing check. The rail is then crossed only twice.

```python
errand = Errand(rig, antennas, request)
run = scan_by_plan(rig, make_plan(rig, "fly", then_place=True), errand=errand)
placement = place_as_requested(rig, run, antennas, request, errand=errand)
```
"""

from mamove.controller.hardware.rig import Rig
from mamove.controller.placing.measuring import EarlyPass, Schedule
from mamove.controller.placing.prediction import predict
from mamove.controller.placing.request import Request
from mamove.controller.placing.visitor import Visitor, recording
from mamove.controller.runs.run import Run
from mamove.errors import InputError

_UPSETS = ("home", "plan", "extend", "warning", "reconnect")
"""After any of these in the scan's log, what was read before may be of another map, or of other positions."""


class Errand:
    def __init__(self, rig: Rig, antennas: int | None, request: Request) -> None:
        self._rig, self._antennas, self._request = rig, antennas, request
        self._early: EarlyPass | None = None
        self._since = 0

    def __call__(self, run: Run) -> None:
        """A fault is left to the scan, whose log must show it."""
        rig, start, plan = self._rig, self._rig.start(), run.history.plan
        assert plan
        request = self._request.settled(rig.config, run.frequencies)
        try:
            placement = predict(run, rig.config, self._antennas, request, rig.geometry)
            tour = Schedule.of(rig, run, placement, request.compare, rig.meter.info.reading_time, start).tour
        except InputError:  # the placement itself will say why, once the scan is safely done
            return
        with recording(rig, run) as recorder:
            looks = Visitor(recorder, run, request).visit_once(tour.on_the_way(start, plan.references[0]))
        self._early, self._since = EarlyPass(start, looks, rig.clock.now()), run.history.next

    def early_pass(self, run: Run) -> EarlyPass | None:
        """None unless it was made, and the scan then closed without trouble."""
        later = [event["kind"] for event in run.history.events if event["n"] >= self._since]
        return None if any(kind in _UPSETS for kind in later) else self._early
