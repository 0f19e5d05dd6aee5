"""The sequential update, on a line or a plane: each antenna in turn takes the best site that the others leave."""

import math
import time
from collections.abc import Iterable
from typing import Protocol

import numpy as np

from mamove.channel import Indices
from mamove.optimizer.joint.problem import Problem, margin

PATIENCE = 40
"""A search without a proof ends after this many fresh starts in a row have found nothing better."""


class Region(Protocol):
    def free(self, layout: Indices, n: int) -> Indices:
        """The sites that the n-th antenna could move to while the others stay."""

    def shaken(self, layout: Indices, rng: np.random.Generator) -> Indices:
        """Another layout that fits, which keeps some of this one."""


def settle(problem: Problem, region: Region, start: Indices, deadline: float = math.inf) -> Indices:
    """Update until no antenna moves."""
    layout, value = start.copy(), problem.value(start)
    n = unmoved = 0
    while unmoved < len(layout) and time.monotonic() < deadline:
        sites = region.free(layout, n)
        if problem.concave:
            # The objective lies below its tangent, so a site that does not score higher there cannot be better.
            tangent = problem.tangents(problem.sums(layout[None]))
            sites = sites[tangent.scores(0, sites) > tangent.scores(0, layout)[n]]
        unmoved += 1
        if sites.size:
            trials = np.tile(layout, (len(sites), 1))
            trials[:, n] = sites
            values = problem.values(trials)
            if values.max() > value + margin(value):
                layout, value, unmoved = trials[values.argmax()], float(values.max()), 1
        n = (n + 1) % len(layout)
    return np.sort(layout)


def search(problem: Problem, region: Region, starts: Iterable[Indices], deadline: float) -> Indices:
    """Settle from each start; then shake the best layout and settle again, for as long as that pays."""
    distinct = {tuple(start.tolist()): start for start in starts}
    best = max((settle(problem, region, start, deadline) for start in distinct.values()), key=problem.value)
    value, failures, rng = problem.value(best), 0, np.random.default_rng(0)
    while failures < PATIENCE and time.monotonic() < deadline:
        layout = settle(problem, region, region.shaken(best, rng), deadline)
        failures += 1
        if (found := problem.value(layout)) > value + margin(value):
            best, value, failures = layout, found, 0
    return best
