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

    With best[n, j] the greatest sum for the first n antennas within the first j points, antenna n either stands on
    point j, with the others far enough behind it, or it does not:

        best[n, j + 1] = max(scores[n, j] + best[n - 1, behind[j]], best[n, j])

    This is the paper's shortest path, with a running maximum in place of its search over edges.
    """
    size = len(behind)
    best, on_point = np.zeros(size + 1), np.empty(size)
    with_point = best[1:]
    # Where standing on the point won, or tied. The way back needs no more, so one row of `best` is enough.
    wins = np.empty((antennas, size), np.bool_)
    for scores, won in zip(layers, wins, strict=True):
        best.take(behind, out=on_point, mode="clip")  # all are in range, and "clip" spares NumPy a copy
        on_point += scores
        best[0] = -np.inf
        np.fmax.accumulate(on_point, out=with_point)
        np.equal(on_point, with_point, out=won)
    if best[-1] < 0:
        return None
    chain, end = [], size
    for won in wins[::-1]:
        last_win = end - 1 - int(won[end - 1 :: -1].argmax())
        chain.append(last_win)
        end = behind.item(last_win)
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
