"""A request on a plane, checked once."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from mamove.channel import Floats, Indices
from mamove.errors import InputError
from mamove.optimizer import checks

MAX_POINTS = 100_000
MAX_ANTENNAS = 256


@dataclass(frozen=True, eq=False)
class Plane:
    points: Floats
    """The measured points, shape (M, 2), by x and then y."""
    gains: Floats
    antennas: int
    spacing: float
    source: Indices
    """Each point's index in the caller's arrays."""

    @classmethod
    def of(cls, positions: ArrayLike, gains: ArrayLike, antennas: int, spacing: float) -> "Plane":
        antennas = checks.count(antennas, "antennas")
        spacing = checks.amount(spacing, "minimum spacing", "metres")
        points = checks.reals(positions, "positions")
        if points.shape[1:] != (2,):
            raise InputError(f"Positions have shape (M,) on a line or (M, 2) on a plane, not {points.shape}.")
        scores = checks.scores(gains, points.shape[:1])
        checks.finite_positions(points)
        measured = np.flatnonzero(scores >= 0)
        if not measured.size:
            raise checks.nothing_measured()
        if measured.size > MAX_POINTS:
            raise InputError(
                f"The plane has {measured.size:,} points; the solver's limit is {MAX_POINTS:,}. "
                "Use a coarser grid or a smaller region."
            )
        source = measured[np.lexsort(points[measured].T[::-1])]
        return cls(points[source], scores[source], antennas, spacing, source)

    def gain(self, layout: list[int]) -> float:
        return float(self.gains[layout].sum())

    def pack(self, order: Indices, most: int | None = None, *, square: bool = False) -> list[int]:
        """Take points in `order` while they keep the spacing; with `square`, keep it along x or along y."""
        gap = checks.clearance(self.spacing)
        side = max(self.spacing, 1e-9 * float(np.ptp(self.points))) or 1.0
        cells = ((self.points[order] - self.points.min(axis=0)) // side).astype(np.int64)
        around = list(product((0, -1, 1), repeat=2))
        placed: dict[tuple[int, int], list[list[float]]] = {}
        taken: list[int] = []
        for point, (x, y), (i, j) in zip(order.tolist(), self.points[order].tolist(), cells.tolist(), strict=True):
            near = ((x - u, y - v) for di, dj in around for u, v in placed.get((i + di, j + dj), ()))
            if any(max(abs(dx), abs(dy)) <= gap if square else dx * dx + dy * dy <= gap * gap for dx, dy in near):
                continue
            placed.setdefault((i, j), []).append([x, y])
            taken.append(point)
            if len(taken) == most:
                break
        return taken
