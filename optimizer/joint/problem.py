"""What layouts are worth, and the tangents that bound it.

A site is a carriage on a point, numbered carriage x M + point; without carriages, just a point. A layout is N sites.
Its sum is S = rho G, and a blend is a weighted mean of several layouts' sums.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mamove.channel import Complexes, Floats, Indices, power_of
from mamove.errors import InputError
from mamove.optimizer.matrix import cable_gains
from mamove.optimizer.objectives.objective import Concave, Objective, gram

MAX_TERM_BYTES = 500_000_000
_NUDGE = 1e-7
"""Tangents are taken this far inside the cone of matrices, since on its edge the slope may be infinite."""
_OVERSTEP, _LEAST_STRIDE = 1.4, 0.15
"""F falls most steeply just before it reaches a layout, so a parabola's top is short. These affect speed alone."""


def margin(value: float) -> float:
    """A layout is better only by more than this; otherwise the last digits of a flat channel would be searched."""
    return 1e-10 * abs(value) + 1e-12 if np.isfinite(value) else 0.0


@dataclass(frozen=True, eq=False)
class Tangents:
    """One for each of a batch. No layout is worth more than `bound` of the total of its sites' scores."""

    at_points: Floats
    """Each point's score, shape (B, M)."""
    cables: Floats
    values: Floats
    """The objective's, where each tangent touches it."""
    totals: Floats
    """The total of scores there."""
    multiple: float
    """The objective is this times ln F."""

    def scores(self, tangent: Indices | int, sites: Indices) -> Floats:
        return np.asarray(self.at_points[tangent, sites % self.at_points.shape[1]] * self.cables[sites])

    def bound(self, totals: Floats) -> Floats:
        """F lies below its tangent, so ln F(S') <= ln F(S) + ln(1 + the tangent's relative rise)."""
        with np.errstate(divide="ignore"):
            return np.asarray(self.values + self.multiple * np.log1p(np.maximum(self._rise(totals), -1)))

    def needed(self, value: float) -> Floats:
        """The total at which `bound` reaches `value`."""
        return np.asarray(self.totals + self.multiple * np.expm1((value - self.values) / self.multiple))

    def strides(self, totals: Floats, values: Floats) -> Floats:
        """The share of the way to go towards layouts with these totals and values, by a parabola through F."""
        rise = np.maximum(self._rise(totals), 0)
        sag = rise - np.expm1((values - self.values) / self.multiple)
        return np.asarray(np.clip(_OVERSTEP * rise / np.maximum(2 * sag, 1e-100), _LEAST_STRIDE, 1))

    def _rise(self, totals: Floats) -> Floats:
        return (totals - self.totals) / self.multiple


@dataclass(frozen=True, eq=False)
class Problem:
    objective: Objective
    antennas: int
    columns: Complexes
    """Each point's column of h, shape (M, F, K). Zero where it is missing."""
    cables: Floats
    """Each site's power over that of its point's column."""

    @classmethod
    def of(cls, objective: Objective, antennas: int, columns: Complexes, gains: Floats) -> "Problem":
        """`gains` has a row for each carriage, or is one row. It is -inf where no antenna can stand."""
        columns = np.where(np.isfinite(columns).all(axis=(1, 2), keepdims=True), columns, 0)
        cables = cable_gains(np.moveaxis(columns, 0, -1), gains)
        return cls(objective, antennas, columns, cables.ravel())

    @property
    def concave(self) -> Concave | None:
        return self.objective.formula if isinstance(self.objective.formula, Concave) else None

    def h(self, layouts: Indices) -> Complexes:
        """Shape (..., F, K, N) for layouts of shape (..., N)."""
        columns = self.columns[layouts % len(self.columns)] * np.sqrt(self.cables[layouts])[..., None, None]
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

    def tangents(self, sums: Complexes) -> Tangents:
        """At `sums`, of shape (B, F, K, K)."""
        assert self.concave
        sums = sums + _NUDGE * self.typical
        slopes = _flat(self.concave.gradient(sums, self.antennas)) / sums.shape[1]
        touching, multiple = (slopes * _flat(sums)).sum(axis=1), self.concave.multiple(sums.shape[-1])
        return Tangents(slopes @ self._terms.T, self.cables, self.relaxed(sums), touching, multiple)

    def scatter(self, blends: Complexes, layouts: Indices, shares: Floats) -> Floats:
        """The variance of each antenna's term of S over layouts (B, T, N), as the tangents at `blends` weigh it."""
        assert self.concave
        slopes = self.concave.gradient(blends + _NUDGE * self.typical, self.antennas)
        columns = self.h(layouts).transpose(0, 4, 2, 3, 1)
        overlaps = self.objective.rho * columns.conj().swapaxes(-1, -2) @ (slopes[:, None] @ columns)
        alike = power_of(overlaps).mean(axis=2)
        return np.asarray(np.einsum("bntt,bt->bn", alike, shares) - np.einsum("bntu,bt,bu->bn", alike, shares, shares))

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
