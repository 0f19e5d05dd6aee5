"""A plane, as a region of sites: the search of `climb`, and a bound from the objective's tangents."""

import time
from dataclasses import dataclass, replace

import numpy as np

from mamove.channel import Floats, Indices
from mamove.optimizer.checks import clearance, share_of_time
from mamove.optimizer.joint.climb import search
from mamove.optimizer.joint.on_line import LineRegion
from mamove.optimizer.joint.problem import Problem, margin
from mamove.optimizer.line import Line
from mamove.optimizer.plane import baselines
from mamove.optimizer.plane.optimum import optimum
from mamove.optimizer.plane.problem import Plane

_TANGENTS, _STARTS = 24, 8
_SECONDS_A_TANGENT = 0.1


@dataclass(frozen=True, eq=False)
class PlaneRegion:
    plane: Plane
    start: list[int]
    """Any layout that fits."""

    def comb(self) -> LineRegion:
        """Any points of the lattice keep the spacing, so they can be taken for a line that asks for none."""
        numbers = np.arange(len(self.plane.points))
        scores = np.where(np.isin(numbers, baselines.lattice(self.plane)), 0.0, -np.inf)
        return LineRegion(Line(numbers.astype(np.float64), scores, self.plane.antennas, 0.0))

    def greatest(self, scores: Floats, deadline: float) -> Indices:
        return np.array(self._additive(scores, deadline)[0])

    def _additive(self, scores: Floats, deadline: float) -> tuple[list[int], float]:
        return optimum(replace(self.plane, gains=np.maximum(scores, 0)), [self.start], deadline)

    def free(self, layout: Indices, n: int) -> Indices:
        x, y = self.plane.points.T
        usable = np.ones(len(x), np.bool_)
        for u, v in self.plane.points[np.delete(layout, n)]:
            usable &= (x - u) ** 2 + (y - v) ** 2 > clearance(self.plane.spacing) ** 2
        return np.flatnonzero(usable)

    def shaken(self, layout: Indices, rng: np.random.Generator) -> Indices:
        shaken = layout.copy()
        for n in rng.permutation(len(layout))[: rng.integers(len(layout)) + 1].tolist():
            shaken[n] = rng.choice(self.free(shaken, n))
        return shaken

    def optimum(self, problem: Problem, starts: list[Indices], deadline: float) -> tuple[Indices, float | None]:
        """The best layout found, and a value that none exceeds, if the objective allows a bound."""
        if not problem.concave:
            return search(problem, self, starts, deadline), None
        layouts, bound = self._frank_wolfe(problem, share_of_time(deadline, 0.5))
        best = search(problem, self, sorted([*starts, *layouts], key=problem.value, reverse=True)[:_STARTS], deadline)
        value = problem.value(best)
        return best, bound if bound > value + margin(value) else value

    def _frank_wolfe(self, problem: Problem, deadline: float) -> tuple[list[Indices], float]:
        """Each tangent's best layout, and the least of their bounds."""
        blend, sites = problem.typical[None], np.arange(len(self.plane.points))
        layouts, bound = [], np.inf
        for step in range(_TANGENTS):
            tangent = problem.tangents(blend)
            until = min(share_of_time(deadline, 1 / (_TANGENTS - step)), time.monotonic() + _SECONDS_A_TANGENT)
            scores = tangent.scores(0, sites)
            layout, most = self._additive(scores, until)
            layouts.append(np.array(layout))
            bound = min(bound, tangent.bound(np.array([most])).item())
            reached = problem.sums(layouts[-1][None])
            stride = tangent.strides(scores[layout].sum(keepdims=True), problem.relaxed(reached)).item()
            blend = blend + stride * (reached - blend)
            if time.monotonic() >= deadline:
                break
        return layouts, bound
