"""The methods on bare arrays: positions in metres along a line, and linear gains with NaN where missing.

Each returns the chosen points' indices, in ascending order of position.
"""

from numpy.typing import ArrayLike

from mamove.channel import Indices
from mamove.optimizer.line import Line
from mamove.optimizer.methods import choose


def _indices(method: str, line: Line) -> Indices:
    return line.indices(choose(line, method))


def optimal(positions: ArrayLike, gains: ArrayLike, antennas: int, min_spacing: float) -> Indices:
    """The points with the greatest sum of gains that keep the spacing, in O(NM)."""
    return _indices("optimal", Line.of(positions, gains, antennas, min_spacing))


def graph(positions: ArrayLike, gains: ArrayLike, antennas: int, min_spacing: float) -> Indices:
    """The same optimum by the paper's fixed-hop shortest path, in O(NM^2), for up to 4,000 points."""
    return _indices("graph", Line.of(positions, gains, antennas, min_spacing))


def sequential(positions: ArrayLike, gains: ArrayLike, antennas: int, min_spacing: float) -> Indices:
    """The paper's Algorithm 1: one update of each antenna, starting from `selection`."""
    return _indices("sequential", Line.of(positions, gains, antennas, min_spacing))


def selection(positions: ArrayLike, gains: ArrayLike, antennas: int, min_spacing: float) -> Indices:
    """The strongest of a comb of fixed antennas, packed at the spacing from the top end."""
    return _indices("selection", Line.of(positions, gains, antennas, min_spacing))


def fixed(positions: ArrayLike, gains: ArrayLike, antennas: int, min_spacing: float) -> Indices:
    """The points nearest to an even array at the spacing about the centre, whatever their gains."""
    return _indices("fixed", Line.of(positions, gains, antennas, min_spacing))
