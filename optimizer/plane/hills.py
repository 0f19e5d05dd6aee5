"""A proof for a finely sampled plane, hill by hill.

There, a crowded hill has thousands of nearly equal layouts, and one search would try each with each of every other
hill's. So the hills are searched apart, as if antennas on different hills could not be in conflict. That gives a bound.
Where the best such layout does have a conflict, the two hills become one; once it has none, it is the optimum.
"""

import itertools
import math
import time
from dataclasses import dataclass, field

import numpy as np

from mamove.optimizer.plane.problem import Plane
from mamove.optimizer.plane.search import ROUNDING, Search

_NEIGHBOURS = 9
"""On a grid, a point and the eight around it."""
_MOST_SHADOWED = 4
"""If one antenna shuts out more hills than this, as on a noisy map, they would nearly all have to be joined."""
_MOST_WORK = 100_000
"""Hills times N^2, which is the work of sharing out the antennas once."""


@dataclass(eq=False)
class Hill:
    points: int
    """As the bits of an integer, by rank."""
    most: list[float]
    """For 0, 1, ... antennas, a gain that they cannot exceed here. The list ends where no more fit."""
    layouts: dict[int, list[int]] = field(default_factory=lambda: {0: []})
    """For the numbers of antennas whose `most` is known to be reached."""


def hills_of(plane: Plane, search: Search) -> list[Hill] | None:
    """Each point belongs to the peak that steps to the strongest neighbour lead to. None if there are too many."""
    from scipy.spatial import KDTree

    points = plane.points[search.order]
    nearest = KDTree(points).query(points, min(_NEIGHBOURS, len(points)))[1]
    peak = np.maximum(np.reshape(nearest, (len(points), -1)).max(axis=1), np.arange(len(points)))
    while (peak != peak[peak]).any():
        peak = peak[peak]
    tops, hills = np.unique(peak), []
    shadow = np.mean([search.conflicts(top).bit_count() for top in tops[-8:].tolist()])
    if shadow * len(tops) > _MOST_SHADOWED * len(points) or len(tops) * plane.antennas**2 > _MOST_WORK:
        return None
    for top in tops:
        bits = int.from_bytes(np.packbits(peak == top, bitorder="little").tobytes(), "little")
        heads = itertools.islice(search.heads(bits), plane.antennas)
        hills.append(Hill(bits, list(itertools.accumulate((search.gains[head] for head in heads), initial=0.0))))
    return hills


def _together(first: list[float], second: list[float], antennas: int) -> list[tuple[float, int]]:
    """For each number of antennas on two lists of `most`: the greatest gain, and how many then go to the second."""
    return [
        max((first[n - k] + second[k], k) for k in range(max(n - len(first) + 1, 0), min(n + 1, len(second))))
        for n in range(min(len(first) + len(second) - 1, antennas + 1))
    ]


def _share_out(hills: list[Hill], antennas: int) -> tuple[float, dict[Hill, int]]:
    """The greatest sum of `most`, and the antennas that each hill then gets."""
    most, tables = [0.0], []
    for hill in hills:
        tables.append(_together(most, hill.most, antennas))
        most = [gain for gain, _ in tables[-1]]
    shares, left = {}, antennas
    for hill, table in zip(hills[::-1], tables[::-1], strict=True):
        if count := table[left][1]:
            shares[hill], left = count, left - count
    return most[antennas], shares


def by_hills(plane: Plane, search: Search, gain: float, until: float) -> tuple[list[int] | None, float]:
    """The optimum as ranks, if it beats `gain` and was found in time; and a gain that no layout exceeds."""
    hills, bound = hills_of(plane, search), math.inf
    while hills and time.monotonic() < until:
        bound, shares = _share_out(hills, plane.antennas)
        if bound <= gain * (1 + ROUNDING):
            return None, gain
        if unknown := [(count, hill) for hill, count in shares.items() if count not in hill.layouts]:
            count, hill = min(unknown, key=lambda pair: pair[0])
            # Only a layout that could lift the whole above `gain` is of interest.
            floor = hill.most[count] - (bound - gain)
            if not search.run(hill.points, count, floor, until):
                break
            hill.most[count] = sum(search.gains[point] for point in search.found) if search.found else floor
            if search.found:
                hill.layouts[count] = search.found
            continue
        standing = [(point, hill) for hill, count in shares.items() for point in hill.layouts[count]]
        pairs = itertools.combinations(standing, 2)
        clash = next(((one, other) for (a, one), (b, other) in pairs if search.conflicts(a) >> b & 1), None)
        if clash is None:
            return [point for point, _ in standing], bound
        one, other = clash
        joined = Hill(one.points | other.points, [most for most, _ in _together(one.most, other.most, plane.antennas)])
        hills = [*(hill for hill in hills if hill not in clash), joined]
    return None, bound
