"""Reads while the carriage moves."""

import math
from collections.abc import Callable

from mamove.controller.hardware.geometry import Positions
from mamove.controller.runs.flight import REPORT_INTERVAL
from mamove.controller.runs.history import Record
from mamove.controller.runs.plan import Plan, Point
from mamove.controller.runs.recorder import Recorder
from mamove.kinematics import move_time

_MARGIN = 0.03
"""Seconds kept clear of the ramps, since a move starts a little after it is sent."""


def fly(
    recorder: Recorder, plan: Plan, start: Positions, stop: Positions, seen: Callable[[Record, Point], None]
) -> None:
    """One flight along the rail, or along a row. `seen` is given each reading, and roughly where it was taken."""
    rig, length, row = recorder.rig, stop[0] - start[0], start[1:]
    rig.motion.move(start, settle=False)
    acceleration, velocity = rig.geometry.axes[0].info.acceleration, math.copysign(plan.speed, length)
    ramp = plan.speed / acceleration
    cruise = move_time(length, plan.speed, acceleration) - 2 * (ramp + _MARGIN)
    flight = recorder.history.next
    recorder.event("flight", from_m=start[0], to_m=stop[0], y_m=row[0] if row else None, speed_m_per_s=plan.speed)
    with rig.motion.gliding(stop, plan.speed) as report:
        first = rig.clock.now() + ramp + _MARGIN
        last = first + cruise
        rig.clock.sleep(first - rig.clock.now())
        interval, sweep = cruise / max(int(cruise / REPORT_INTERVAL), 1), rig.meter.info.reading_time
        while True:
            at, position = report()
            recorder.event("report", flight=flight, at_s=round(recorder.time(at), 6), position_m=position)
            due = min(first + interval * (math.floor((rig.clock.now() - first) / interval + 0.5) + 1), last)
            if rig.clock.now() + sweep > last:
                break
            while True:
                for antenna, reading in rig.meter.read([0], 1):
                    record = recorder.keep("fly", antenna, flight, (), (), reading)
                    seen(record, (position + velocity * (rig.meter.moment(reading) - at), *row))
                rig.clock.check()
                if rig.clock.now() + sweep > due:
                    break
