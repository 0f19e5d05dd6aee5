"""A line, as a region of sites."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mamove.channel import Floats, Indices
from mamove.optimizer.chain import points_behind
from mamove.optimizer.joint.branch import BranchAndBound
from mamove.optimizer.joint.climb import search, settle
from mamove.optimizer.joint.problem import Problem
from mamove.optimizer.joint.trellis import Slots
from mamove.optimizer.line import Choice, Line


@dataclass(frozen=True, eq=False)
class LineRegion:
    line: Line

    def sites(self, choice: Choice) -> Indices:
        return np.asarray(choice.points + len(self.line.positions) * np.array(choice.carriages or 0))

    def choice(self, layout: Indices) -> Choice:
        carriages, points = np.divmod(layout, len(self.line.positions))
        return Choice(points.tolist(), carriages.tolist() if self.line.has_carriages else None)

    def comb(self) -> "LineRegion":
        teeth = np.isin(np.arange(len(self.line.positions)), self.line.comb())
        return LineRegion(replace(self.line, scores=np.where(teeth, self.line.scores, -np.inf)))

    def greatest(self, scores: Floats, deadline: float = math.inf) -> Indices | None:
        """The layout with the greatest sum of a score for each site. On a line that needs no deadline."""
        line = self.line
        found = replace(line, scores=np.where(line.scores >= 0, scores.reshape(line.scores.shape), -np.inf)).best()
        return self.sites(found) if found else None

    def free(self, layout: Indices, n: int) -> Indices:
        line = self.line
        carriages, points = np.divmod(layout, len(line.positions))
        if not line.has_carriages:
            usable, behind = line.scores >= 0, points_behind(line.positions, line.spacing)
            for point in np.delete(points, n).tolist():
                usable[behind[point] : behind.searchsorted(point, "right")] = False
            return np.flatnonzero(usable)
        # A carriage cannot pass its neighbours, but an idle one between them may take its place.
        usable = np.zeros(line.scores.shape, np.bool_)
        has_lower, has_upper = n > 0, n + 1 < len(layout)
        for own in range(carriages[n - 1] + 1 if has_lower else 0, carriages[n + 1] if has_upper else len(usable)):
            usable[own] = line.scores[own] >= 0
            if has_lower:
                usable[own] &= points_behind(line.positions, line.gap(own - carriages[n - 1])) > points[n - 1]
            if has_upper:
                usable[own, points_behind(line.positions, line.gap(carriages[n + 1] - own))[points[n + 1]] :] = False
        return np.flatnonzero(usable)

    def shaken(self, layout: Indices, rng: np.random.Generator) -> Indices:
        scores = rng.random(self.line.scores.size)
        scores[layout] = rng.choice([0.0, 2.0], len(layout))
        shaken = self.greatest(scores)
        assert shaken is not None
        return shaken

    def optimum(self, problem: Problem, starts: list[Indices], deadline: float) -> tuple[Indices, float | None]:
        """The best layout found, and a value that none exceeds, if the objective allows a bound."""
        if not problem.concave:
            return search(problem, self, starts, deadline), None
        start = max(starts, key=problem.value)
        tree = BranchAndBound(problem, Slots.of(self.line), start, lambda layout: settle(problem, self, layout))
        bound = tree.run(deadline)
        return tree.layout, bound
