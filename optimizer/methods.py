"""The five methods on a line. Each gives None where it has no layout."""

import math
from collections.abc import Callable

import numpy as np

from mamove.channel import Floats, Indices
from mamove.errors import InputError
from mamove.optimizer.checks import TOLERANCE, clearance
from mamove.optimizer.line import Choice, Line

MAX_GRAPH_VERTICES = 4000


def graph(line: Line) -> Choice | None:
    """The paper's (N+1)-hop shortest path, over every edge. With carriages, a vertex is a carriage on a point."""
    scores = np.atleast_2d(line.scores)
    # From the top down, so that ties fall as in `optimal`.
    carriages, points = np.argwhere(scores >= 0)[::-1].T
    size = len(points)
    if size > MAX_GRAPH_VERTICES:
        raise InputError(
            f'Method "graph" holds an edge for every pair of points, and this input makes {size:,} vertices; the limit '
            f'is {MAX_GRAPH_VERTICES:,}. Method "optimal" finds the same optimum.'
        )
    if size < line.antennas:
        return None
    places, costs = line.positions[points], -scores[carriages, points]
    if line.has_carriages:
        apart = carriages[:, None] - carriages
        gaps = np.array([clearance(line.gap(k)) if k else np.inf for k in range(len(scores))])
        edges = places < places[:, None] - gaps[apart.clip(0)]
    else:
        edges = places < places[:, None] - clearance(line.spacing)
    # weights[j, i] is the edge from i to j, so that each minimum runs along memory.
    weights = np.where(edges, costs, np.inf)
    through, vertices = np.empty_like(weights), np.arange(size)
    # The hop from the first dummy vertex is free, and the hop to the last costs the last point's weight.
    lengths, parents = np.zeros(size), []
    for _ in range(line.antennas - 1):
        parents.append(np.add(weights, lengths, out=through).argmin(axis=1))
        lengths = through[vertices, parents[-1]]
    path = [int((lengths + costs).argmin())]
    if lengths[path[0]] == np.inf:
        return None
    for parent in reversed(parents):
        path.insert(0, int(parent[path[0]]))
    return Choice(points[path].tolist(), carriages[path].tolist() if line.has_carriages else None)


def selection(line: Line) -> Choice | None:
    """The best of a comb of fixed antennas."""
    return line.best(line.comb())


def sequential(line: Line) -> Choice | None:
    """The paper's Algorithm 1: from `selection`, each antenna in turn takes the best point that the others leave."""
    start = selection(line) or line.best(rescore=lambda _, gains: np.minimum(gains, 0.0))
    return update_each(line, start) if start else None


def update_each(line: Line, start: Choice) -> Choice:
    points, carriages, places = list(start.points), start.carriages, line.positions

    def shadow(point: int, carriages_apart: int = 1) -> slice:
        """The points too near to an antenna on `point`."""
        place, gap = places.item(point), clearance(line.gap(carriages_apart))
        return slice(places.searchsorted(place - gap), places.searchsorted(place + gap, "right"))

    shadows = [shadow(point) for point in points]
    for n in range(line.antennas):
        if carriages is None:
            gains, shut = line.scores.copy(), shadows[:n] + shadows[n + 1 :]
        else:
            # A carriage cannot pass its neighbours.
            gains, shut = line.scores[carriages[n]].copy(), []
            if n:
                shut.append(slice(shadow(points[n - 1], carriages[n] - carriages[n - 1]).stop))
            if n + 1 < line.antennas:
                shut.append(slice(shadow(points[n + 1], carriages[n + 1] - carriages[n]).start, None))
        present = gains[points[n]]
        for stretch in shut:
            gains[stretch] = -np.inf
        if gains[best := int(gains.argmax())] > present:
            points[n], shadows[n] = best, shadow(best)
    return Choice(sorted(points), carriages)


def fixed(line: Line, preferred: Indices | None = None) -> Choice | None:
    """The layout nearest, in least squares, to an even array at the least spacing about the centre.

    It stands on the `preferred` points if they hold such a layout.
    """
    measured = line.measured()
    on_preferred = None if preferred is None else _centred(line, np.intersect1d(measured, preferred))
    return on_preferred or _centred(line, measured)


def _centred(line: Line, measured: Indices) -> Choice | None:
    if len(measured) < line.antennas:
        return None
    places = line.positions[measured]
    ideal, slack = centred_row(places, line.antennas, line.gap())
    near = (places >= ideal[0] - slack) & (places <= ideal[-1] + slack)
    measured, places = measured[near], places[near]

    def nearness(n: int, gains: Floats) -> Floats:
        scores = slack**2 - (places - ideal[n]) ** 2
        return np.where((scores >= 0) & (gains >= 0), scores, -np.inf)

    nearest = line.best(measured, nearness)
    # Once more on those points alone, for the carriages that serve them best.
    return line.best(np.array(nearest.points)) if nearest else None


def centred_row(places: Floats, antennas: int, spacing: float) -> tuple[Floats, float]:
    """Ideal positions about the centre of the ascending `places`, and how far from them still counts as that array."""
    steps = np.diff(places)
    step = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    # On a grid the array's pitch rounds up to whole steps, which moves its ends outward.
    pitch = step * max(1, math.ceil(clearance(spacing) / step)) if step else spacing
    slack = (max(spacing, step) + (antennas - 1) * max(pitch - spacing, 0)) / 2
    # A hair low, so that ties go low whatever the rounding.
    centre = (places[0] + places[-1]) / 2 - 1e-4 * step
    return centre + spacing * (np.arange(antennas) - (antennas - 1) / 2), slack * (1 + TOLERANCE) + 2e-4 * step


ON_A_LINE: dict[str, Callable[[Line], Choice | None]] = {
    "optimal": Line.best,
    "graph": graph,
    "sequential": sequential,
    "selection": selection,
    "fixed": fixed,
}


def no_layout(method: str) -> InputError:
    """The error for a baseline that the points cannot form, though the antennas fit."""
    wanted = "a centred array at the minimum spacing" if method == "fixed" else "enough evenly packed antennas"
    return InputError(f'Method "{method}" needs {wanted}, and the usable points allow none. Use method "optimal".')


def choose(line: Line, method: str) -> Choice:
    choice = ON_A_LINE[method](line)
    if choice is None:
        raise line.too_many() if line.most_that_fit() < line.antennas else no_layout(method)
    return choice
