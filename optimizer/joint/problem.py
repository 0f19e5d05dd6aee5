"""What layouts are worth, and the tangents that bound it.

A site is a carriage on a point, numbered carriage x M + point; without carriages, just a point. A layout is N sites.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mamove.channel import Complexes, Floats, Indices
from mamove.errors import InputError
from mamove.optimizer.matrix import path_gains
from mamove.optimizer.objectives.objective import Concave, Objective, gram

MAX_TERM_BYTES = 500_000_000
_NUDGE = 1e-7
"""Tangents are taken this far inside the cone of matrices, since on its edge the slope may be infinite."""
_STRIDES = np.array([1.0, 0.5, 0.25, 0.1, 0.03])
"""The shares of the way to a layout that a Frank-Wolfe step tries."""


def margin(value: float) -> float:
    """A layout is better only by more than this; otherwise the last digits of a flat channel would be searched."""
    return 1e-10 * abs(value) + 1e-12 if np.isfinite(value) else 0.0


@dataclass(frozen=True, eq=False)
class Tangents:
    """One for each of a batch. No layout is worth more than `bound` of the sum of its sites' scores."""

    scores: Floats
    """Shape (B, sites)."""
    values: Floats
    """Where each touches the objective."""
    sums: Floats
    """The sum of scores there."""
    multiple: float

    def bound(self, sums: Floats) -> Floats:
        """F lies below its tangent, so c ln F(S') <= c ln F(S) + c ln(1 + the tangent's rise / c)."""
        with np.errstate(divide="ignore"):
            rise = np.maximum((sums - self.sums) / self.multiple, -1)
            return np.asarray(self.values + self.multiple * np.log1p(rise))

    def needed(self, value: float) -> Floats:
        """The sum of scores at which `bound` reaches `value`."""
        return np.asarray(self.sums + self.multiple * np.expm1((value - self.values) / self.multiple))


@dataclass(frozen=True, eq=False)
class Problem:
    objective: Objective
    antennas: int
    columns: Complexes
    """Each point's column of h, shape (M, F, K). Zero where it is missing."""
    paths: Floats
    """Each site's power over that of its point's column."""

    @classmethod
    def of(cls, objective: Objective, antennas: int, columns: Complexes, gains: Floats) -> "Problem":
        """`gains` has a row for each carriage, or is one row. It is -inf where no antenna can stand."""
        columns = np.where(np.isfinite(columns).all(axis=(1, 2), keepdims=True), columns, 0)
        paths = path_gains(np.moveaxis(columns, 0, -1), np.maximum(gains, 0))
        return cls(objective, antennas, columns, paths.ravel())

    @property
    def concave(self) -> Concave | None:
        return self.objective.formula if isinstance(self.objective.formula, Concave) else None

    def h(self, layouts: Indices) -> Complexes:
        """Shape (..., F, K, N) for layouts of shape (..., N)."""
        columns = self.columns[layouts % len(self.columns)] * np.sqrt(self.paths[layouts])[..., None, None]
        return np.moveaxis(columns, -3, -1)

    def values(self, layouts: Indices) -> Floats:
        """For shape (B, N)."""
        at_once = max(1, 2_000_000 // (self.antennas * self.columns[0].size))
        parts = [layouts[start : start + at_once] for start in range(0, len(layouts), at_once)]
        return np.concatenate([self.objective.values(self.h(part)) for part in parts])

    def value(self, layout: Indices) -> float:
        return self.objective.value(self.h(layout))

    def sums(self, layouts: Indices) -> Complexes:
        """S = rho G for each layout: shape (..., F, K, K)."""
        return self.objective.rho * gram(self.h(layouts))

    def relaxed(self, sums: Complexes) -> Floats:
        """The value of any S, such as a blend of several layouts'."""
        assert self.concave
        return np.asarray(self.concave.value(sums, self.antennas).mean(axis=-1))

    def stride(self, blends: Complexes, layouts: Indices) -> tuple[Complexes, Floats, Floats]:
        """A Frank-Wolfe step from each blend towards its layout: the new blends, the strides, the layouts' values."""
        tried = blends + _STRIDES[:, None, None, None, None] * (self.sums(layouts) - blends)
        values = self.relaxed(tried)
        best = values.argmax(axis=0)
        return tried[best, np.arange(len(blends))], _STRIDES[best], values[0]

    def tangents(self, sums: Complexes, sites: Indices) -> Tangents:
        """The objective's tangents at `sums`, of shape (B, F, K, K), as a score for each of `sites`."""
        assert self.concave
        sums = sums + _NUDGE * self.typical
        slopes = _flat(self.concave.gradient(sums, self.antennas)) / sums.shape[1]
        points, inverse = np.unique(sites % len(self.columns), return_inverse=True)
        scores = (slopes @ self._terms[points].T)[:, inverse] * self.paths[sites]
        multiple = self.concave.multiple(sums.shape[-1])
        return Tangents(scores, self.relaxed(sums), (slopes * _flat(sums)).sum(axis=1), multiple)

    @cached_property
    def typical(self) -> Complexes:
        """S for antennas spread over all the points."""
        everywhere = self.objective.rho * gram(np.moveaxis(self.columns, 0, -1)) * self.antennas / len(self.columns)
        return np.asarray(everywhere + np.eye(everywhere.shape[-1]) * (1e-4 * everywhere + 1e-30))

    @cached_property
    def _terms(self) -> Floats:
        """What an antenna on each point adds to S."""
        points, frequencies, receivers = self.columns.shape
        if (size := 16 * points * frequencies * receivers**2) > MAX_TERM_BYTES:
            raise InputError(
                f"{points:,} points, {receivers} receivers and {frequencies:,} frequencies need {size / 1e6:,.0f} MB; "
                f"the solver's limit is {MAX_TERM_BYTES / 1e6:.0f} MB. Narrow --band, or use a coarser grid."
            )
        return _flat(self.objective.rho * gram(self.columns[..., None]))


def _flat(matrices: Complexes) -> Floats:
    """Rows of real numbers whose dot product, for Hermitian A and B, is trace(A B)."""
    return np.ascontiguousarray(matrices, dtype=np.complex128).view(np.float64).reshape(len(matrices), -1)
