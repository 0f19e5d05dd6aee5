"""Which points to read again, and where to listen."""

import numpy as np

from mamove.controller.runs.plan import Stop
from mamove.controller.scanning.situation import Situation
from mamove.controller.scanning.steps import Listen, Round

_SPREAD, _THIN_SPREAD = 3, 8
_NULL = 0.3
"""A share of the mean signal's power."""


def thorough_round(now: Situation) -> Round:
    """The reference points, and points from all through each spell since the last check."""
    history = now.history
    since = max((e["n"] for e in history.of_kind("check") if e["n"] < now.last_mapped), default=0)
    spells: dict[int, dict[Stop, None]] = {}
    for record in history.good:
        if record.role == "scan" and record.n > since:
            spells.setdefault(history.spell(record.n), {})[now.stops[record.antenna, record.target]] = None
    stops = list(now.plan.references)
    for done in map(list, spells.values()):
        spread = np.linspace(0, len(done) - 1, _THIN_SPREAD if now.is_thin else _SPREAD).round().astype(int)
        stops += [done[index] for index in spread] + done[-2:]
        # A carriage's last point may lie at an earlier stop than the others'.
        stops += {antenna: stop for stop in done for antenna in stop.antennas}.values()
    return Round(sorted(set(stops), key=lambda stop: stop.layout[::-1], reverse=True), is_thorough=True)


def listen(now: Situation) -> Listen:
    """Where it began, or else at the latest point that is not in a null, where a power shows too little movement."""
    listened = next((record for record in reversed(now.history.good) if record.role == "listen"), None)
    if listened and (listened.antenna, listened.target) in now.stops:
        return Listen(now.stops[listened.antenna, listened.target])
    visits = [visit for visit in now.found.visits if (visit.antenna, visit.point) in now.stops]
    enough = _NULL * now.found.yardstick.signal
    post = max(visits, key=lambda visit: (min(float(np.mean(np.abs(visit.values) ** 2)), enough), visit.n))
    return Listen(now.stops[post.antenna, post.point])
