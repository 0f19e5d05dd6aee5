"""Some layout that fits, or the error that says how many antennas do."""

import math
import time
from dataclasses import replace
from itertools import islice

import numpy as np

from mamove.errors import InputError
from mamove.optimizer import checks
from mamove.optimizer.plane.problem import MAX_ANTENNAS, Plane
from mamove.optimizer.plane.search import Search
from mamove.units import mm

COUNTING_TIME = 2.0
"""Seconds to spend on the exact count, once the request is known to be impossible."""


def any_layout(plane: Plane, deadline: float) -> list[int]:
    """The greedy layout if that fits, since it is a good start; otherwise a tighter packing."""
    wanted = min(plane.antennas, MAX_ANTENNAS + 1)
    x, y = plane.points.T
    layout: list[int] = []
    outermost = np.hypot(x - (x.min() + x.max()) / 2, y - (y.min() + y.max()) / 2)
    for keys in ((plane.gains,), (y, x), (x, y), (outermost,)):
        if len(layout) < wanted:
            layout = max(layout, plane.pack(np.lexsort(keys)[::-1], wanted), key=len)
    if len(layout) < wanted:
        layout = _pack_exactly(plane, layout, wanted, deadline)
    if plane.antennas > MAX_ANTENNAS:
        raise InputError(f"{plane.antennas} antennas were asked for; on a plane the limit is {MAX_ANTENNAS}.")
    return layout


def _pack_exactly(plane: Plane, layout: list[int], wanted: int, deadline: float) -> list[int]:
    most = _area_bound(plane)
    if most < wanted:
        deadline = min(deadline, time.monotonic() + COUNTING_TIME)
    search = Search(replace(plane, gains=np.ones(len(plane.gains))), deadline)
    if (cliques := len(list(islice(search.heads(search.everything), wanted)))) < wanted:
        most, deadline = min(most, cliques), min(deadline, time.monotonic() + COUNTING_TIME)
    while len(layout) < min(wanted, most):
        finished = search.run(search.everything, len(layout) + 1, 0.0, deadline)
        if search.found:
            layout = search.order[search.found].tolist()
        elif finished:
            most = len(layout)
        else:
            break
    if len(layout) == wanted:
        return layout
    if most < plane.antennas:
        fit = f"at most {most} fit" if most == len(layout) else f"{len(layout)} fit, and no more than {most} can"
        raise checks.too_many(plane.antennas, plane.spacing, fit)
    raise InputError(
        f"No way to keep {plane.antennas} antennas {mm(plane.spacing)} apart was found within the time limit: "
        f"{len(layout)} fit, and more may. Ask for fewer antennas or a smaller spacing, or allow more time."
    )


def _area_bound(plane: Plane) -> int:
    """Oler's inequality for the rectangle round the points."""
    size = len(plane.points)
    if plane.spacing < 1e-12:
        return size
    width, height = np.ptp(plane.points, axis=0) / checks.clearance(plane.spacing)
    return int(min(size, 2 / math.sqrt(3) * width * height + width + height + 1 + 1e-9))
