"""Fixed antennas on a plane. Each baseline gives None where the points allow none."""

import math
from dataclasses import replace

import numpy as np

from mamove.channel import Floats, Indices
from mamove.optimizer import methods
from mamove.optimizer.checks import clearance
from mamove.optimizer.line import Line
from mamove.optimizer.plane.problem import Plane


def lattice(plane: Plane) -> Indices:
    """A square lattice, packed at the spacing from the corner of greatest x and y."""
    return np.array(plane.pack(np.arange(len(plane.points))[::-1], square=True))


def selection(plane: Plane) -> list[int] | None:
    """The strongest of the lattice."""
    points = lattice(plane)
    if len(points) < plane.antennas:
        return None
    return sorted(points[np.argsort(-plane.gains[points], kind="stable")[: plane.antennas]].tolist())


def fixed(plane: Plane, preferred: Indices | None = None) -> list[int] | None:
    """A centred block at the spacing, as near to square as the region allows; on `preferred` points if they hold it."""
    if preferred is not None and preferred.size:
        part = replace(plane, points=plane.points[preferred], gains=plane.gains[preferred])
        if found := fixed(part):
            return sorted(preferred[found].tolist())
    antennas = plane.antennas
    axes = [np.unique(axis) for axis in plane.points.T]
    wider = bool(np.ptp(axes[0]) >= np.ptp(axes[1]))
    along, across = axes if wider else axes[::-1]
    columns_fit, rows_fit = (
        Line(axis, np.zeros(len(axis)), 1, plane.spacing).most_that_fit() for axis in (along, across)
    )
    rows = max(min(math.isqrt(antennas), rows_fit), math.ceil(antennas / columns_fit))
    long, short = _centred(along, math.ceil(antennas / rows), plane.spacing), _centred(across, rows, plane.spacing)
    if long is None or short is None:
        return None
    block = np.array([(u, v) if wider else (v, u) for u in long for v in short])
    return _nearest(plane, block[:antennas])


def _centred(axis: Floats, antennas: int, spacing: float) -> Floats | None:
    choice = methods.fixed(Line(axis, np.zeros(len(axis)), antennas, spacing))
    return axis[choice.points] if choice else None


def _nearest(plane: Plane, block: Floats) -> list[int] | None:
    """Measured points for the block's, each within half a spacing. Those that have one in place choose first."""
    x, y = plane.points.T
    options = []
    for u, v in block:
        strip = np.arange(x.searchsorted(u - plane.spacing), x.searchsorted(u + plane.spacing, "right"))
        errors = np.hypot(x[strip] - u, y[strip] - v)
        options.append((errors.min(), strip[errors.argsort(kind="stable")[: (errors <= plane.spacing / 2).sum()]]))
    layout: list[int] = []
    for _, near in sorted(options, key=lambda option: option[0]):
        for point in near.tolist():
            if (np.hypot(x[layout] - x[point], y[layout] - y[point]) > clearance(plane.spacing)).all():
                layout.append(point)
                break
        else:
            return None
    return sorted(layout)
