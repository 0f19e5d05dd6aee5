"""The dynamic programs: the best chain of points along a line, one point a layer.

Scores are zero or more, or -inf where a layer may not stand.
"""

from collections.abc import Callable, Iterable

import numpy as np

from mamove.channel import Floats, Indices
from mamove.optimizer.checks import clearance


def points_behind(positions: Floats, spacing: float) -> Indices:
    """For each of the ascending positions, how many lie at least `spacing` below it."""
    return positions.searchsorted(positions - clearance(spacing))


def best_chain(layers: Iterable[Floats], antennas: int, behind: Indices) -> list[int] | None:
    """The points with the greatest sum of their layers' scores, in O(NM) time and NM bytes. None if none fit.

    Ties go to the higher point.
    """
    size = len(behind)
    # best[j] is the best sum of the layers so far within the first j points.
    best, total = np.zeros(size + 1), np.empty(size)
    # Floats that are not negative sort as their bits do, and the integer maximum has no NaN to look out for.
    total_bits, best_bits = total.view(np.int64), best[1:].view(np.int64)
    # Which points attain a layer's running maximum is all that the way back needs.
    records = bytearray(antennas * size)
    for scores, record in zip(layers, np.frombuffer(records, np.bool_).reshape(antennas, size), strict=True):
        best.take(behind, None, total, "clip")
        total += scores
        best[0] = -np.inf
        np.maximum.accumulate(total_bits, 0, None, best_bits)
        np.equal(total_bits, best_bits, record)
    if best[-1] < 0:
        return None
    chain, end = [], size
    for start in range((antennas - 1) * size, -1, -size):
        point = records.rfind(1, start, start + end) - start
        chain.append(point)
        end = behind.item(point)
    return chain[::-1]


def best_carriage_chain(
    score: Callable[[int, int], Floats], antennas: int, behind: list[Indices]
) -> tuple[list[int], list[int]] | None:
    """The best points and the carriages that stand on them, or None if none fit.

    `score(n, k)` is for carriage k as the n-th antenna. `behind[i]` is `points_behind` for two antennas with i idle
    carriages between them, for i up to the number of idle carriages.
    """
    choices, size = len(behind), len(behind[0])
    # best[n, i, j]: the best sum within the first j points, when antenna n is carriage n + i.
    best = np.full((antennas, choices, size + 1), -np.inf)
    for n, idle in np.ndindex(antennas, choices):
        below = np.full(size, -np.inf if n else 0.0)
        for earlier in range(idle + 1 if n else 0):
            np.maximum(below, best[n - 1, earlier][behind[idle - earlier]], out=below)
        np.maximum.accumulate(below + score(n, n + idle), out=best[n, idle, 1:])
    if best[-1, :, -1].max() < 0:
        return None
    points, carriages, ends = [], [], [size] * choices
    for n in reversed(range(antennas)):
        idle = int(np.argmax(best[n, range(len(ends)), ends]))
        point = int(best[n, idle].searchsorted(best[n, idle, ends[idle]])) - 1
        points.append(point)
        carriages.append(n + idle)
        ends = [behind[idle - earlier].item(point) for earlier in range(idle + 1)]
    return points[::-1], carriages[::-1]
