"""The methods and baselines, by any objective, on a line or a plane."""

import math

import numpy as np

from mamove.channel import Indices, power_of
from mamove.errors import InputError
from mamove.optimizer.checks import share_of_time
from mamove.optimizer.joint.climb import settle
from mamove.optimizer.joint.on_line import LineRegion
from mamove.optimizer.joint.on_plane import PlaneRegion
from mamove.optimizer.joint.problem import Problem

BASELINES = ("selection", "fixed", "sequential", "gain")


def layouts(
    problem: Problem, region: LineRegion | PlaneRegion, fixed: Indices | None, method: str, deadline: float
) -> tuple[dict[str, Indices | None], float | None]:
    """The baselines' layouts and the method's, by name; and a value that no layout exceeds, if one was sought."""
    objective = problem.objective
    if method == "graph":
        raise InputError(
            f'Method "graph" adds up a gain for each antenna, and objective "{objective.name}" is no such sum. '
            'Use method "optimal".'
        )
    if objective.separates:
        _check_independent(problem)
    served = power_of(problem.columns[:, :, objective.served or slice(None)]).mean(axis=1).sum(axis=1)
    gains = (problem.cables.reshape(-1, len(served)) * served).ravel()
    strongest = region.greatest(gains, share_of_time(deadline, 0.2))
    assert strongest is not None
    comb = region.comb()
    selection = comb.greatest(gains)
    if selection is not None:
        selection = comb.optimum(problem, [selection], share_of_time(deadline, 0.3))[0]
    # Without tangents to pass over most sites, even the baseline may take longer than the user will wait.
    until = math.inf if problem.concave else share_of_time(deadline, 0.5)
    found = {
        "selection": selection,
        "fixed": fixed,
        "sequential": settle(problem, region, strongest if selection is None else selection, until),
        "gain": strongest,
    }
    if method != "optimal":
        return found, None
    best, bound = region.optimum(problem, [layout for layout in found.values() if layout is not None], deadline)
    return found | {method: best}, bound


def _check_independent(problem: Problem) -> None:
    for h in np.moveaxis(problem.columns, 0, -1):
        alike = h / np.maximum(np.linalg.norm(h, axis=1, keepdims=True), 1e-300)
        if np.linalg.matrix_rank(alike, tol=1e-6) < len(h):
            raise InputError(
                f'Objective "{problem.objective.name}" cannot tell the users apart: at every point, one receiver reads '
                "nothing, or the same blend of the others. Check that each has a port and a place of its own."
            )
