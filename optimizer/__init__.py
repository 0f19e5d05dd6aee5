"""Where to put the antennas: solvers and baselines on a line or a plane. No I/O."""

from mamove.optimizer.arrays import fixed, graph, optimal, selection, sequential
from mamove.optimizer.beamforming import mrt_weights, received_power
from mamove.optimizer.layout import Layout, Solution
from mamove.optimizer.objectives import OBJECTIVES, Objective, objective_of
from mamove.optimizer.solver import METHODS, solve

__all__ = [
    "METHODS",
    "OBJECTIVES",
    "Layout",
    "Objective",
    "Solution",
    "fixed",
    "graph",
    "mrt_weights",
    "objective_of",
    "optimal",
    "received_power",
    "selection",
    "sequential",
    "solve",
]
