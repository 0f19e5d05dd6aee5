"""What a placement's readings say: the noise, whether the room moves, which looks stand, and the mean. No I/O.

A *spot* is one antenna at one call, and a *pass* reads the spots once. Arrays have shape (passes, F, K, spots).
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mamove.channel import Complexes, Floats, Indices, Values, power_of
from mamove.controller.placing.tour import Call
from mamove.controller.placing.visitor import Look, Pass
from mamove.optimizer.chance import chance_limit
from mamove.optimizer.matrix import matrix_of

FALSE_ALARM = 1e-3
"""How often chance alone may make a still room seem to move, or a sound look seem spoilt. Either costs only time."""


class Survey:
    def __init__(self, calls: Sequence[Call], passes: Sequence[Pass]) -> None:
        """The first pass must hold every call."""
        self.calls, self.passes = calls, passes
        self._spots = [(call, n) for call in calls for n in range(len(call.stop.antennas))]
        self._made = np.array([[call in each for call, _ in self._spots] for each in passes])
        looks = [each[call][n] for each in passes for call, n in self._spots if call in each]
        self.has_phase = bool(np.iscomplexobj(looks[0].mean))
        self._parts = 2 if self.has_phase else 1
        """Real numbers in each value."""
        self._noise_freedom = self._parts * sum((len(look.records) - 1) * look.mean.size for look in looks)
        self._h = _aligned(self._spread_out(matrix_of(np.array([look.mean for look in looks])), 0.0))
        self._noise = self._spread_out(_noise_in(looks), 1.0)

    def spots(self, *purposes: str) -> Indices:
        return np.flatnonzero([call.purpose in purposes for call, _ in self._spots])

    def reached(self, spots: Indices) -> Floats:
        """The positions read back: shape (N,), or (N, 2) on a plane."""
        points = np.array([self.passes[0][call][n].reached for call, n in self._spots])[spots]
        return points[:, 0] if points.shape[1] == 1 else points

    @cached_property
    def spoilt(self) -> NDArray[np.bool_]:
        """Shape (passes, spots): the looks far from most others of their spot, as when someone walks by."""
        if len(self.passes) < 3 or not self._made.all():
            return np.zeros_like(self._made)
        h, noise = self._h, self._noise
        apart = (power_of(h[:, None] - h) / (noise[:, None] + noise)).mean(axis=(2, 3))
        # Only one step between passes crosses a lasting change, so the median step does not grow with it.
        usual = max(float(np.quantile(np.diagonal(apart, 1), 0.5, method="lower")), 1.0)
        from_most = np.sort(apart, axis=1)[:, len(h) // 2]
        spoilt = from_most > usual * chance_limit(self._parts, FALSE_ALARM) / chance_limit(self._parts, 0.5)
        # Where no two looks agree, none can be singled out.
        return np.asarray(spoilt & ((~spoilt).sum(axis=0) >= 2))

    @property
    def counts(self) -> Indices:
        """How many looks stand, for each spot."""
        return np.asarray(self._standing.sum(axis=0).ravel())

    @property
    def mean(self) -> Complexes:
        return np.asarray((self._h * self._standing).sum(axis=0) / self.counts)

    def means_without_each_pass(self) -> Complexes:
        return np.asarray((self.mean * self.counts - self._h * self._standing) / (self.counts - self._standing))

    @property
    def noise(self) -> Floats:
        """E|error|^2 that the instrument's noise gives one look at each spot."""
        return np.asarray((self._noise * self._standing).sum(axis=0) / self.counts)

    @property
    def movement(self) -> Floats:
        """E|change|^2 from pass to pass beyond the noise, for each receiver: shape (K, 1)."""
        return np.asarray(max(self._scatter[0] - 1, 0.0) * self.noise.mean(axis=(0, 2))[:, None])

    @property
    def shows_movement(self) -> bool:
        """Whether the looks differ by more than noise can explain: an F test."""
        ratio, freedom = self._scatter
        return freedom > 0 and bool(ratio > chance_limit(freedom, FALSE_ALARM, self._noise_freedom))

    @cached_property
    def _scatter(self) -> tuple[float, int]:
        """The looks' variance about their means over that of the noise, and its degrees of freedom."""
        chi_squared = 2 * float((power_of(self._h - self.mean) / self._noise * self._standing).sum())
        turned = (len(self.passes) - 1) * self.has_phase
        freedom = self._h[0, :, :, 0].size * (self._parts * int((self.counts - 1).sum()) - turned)
        return (chi_squared / freedom if freedom > 0 else 1.0), freedom

    @property
    def _standing(self) -> NDArray[np.bool_]:
        return np.asarray(self._made & ~self.spoilt)[:, None, None, :]

    def _spread_out(self, columns: Values, filler: float) -> Values:
        """From one column for each look that was made, shape (F, K, looks), to one for each pass and spot."""
        table = np.full((*columns.shape[:2], *self._made.shape), filler, dtype=columns.dtype)
        table[:, :, self._made] = columns
        return np.moveaxis(table, 2, 0)


def _aligned(h: Complexes) -> Complexes:
    """Each pass turned to the phase of the first. An instrument's phase drifts, and that changes no layout's worth."""
    return np.asarray(h * np.exp(1j * np.angle((h[0] * h.conj()).sum(axis=-1, keepdims=True))))


def _noise_in(looks: Sequence[Look]) -> Floats:
    """E|error|^2 of each look's amplitude, shape (F, K, looks). One stay says little, so all are pooled."""
    means, scatter = np.array([look.mean for look in looks]).T, np.array([look.scatter for look in looks]).T
    counts = np.array([len(look.records) for look in looks])
    if np.iscomplexobj(means):
        noise, powers = scatter.mean(axis=-1, keepdims=True) / counts, power_of(means)
    else:
        # The noise on a power grows with the power, and does not vanish with it.
        powers = np.abs(means)
        shares = powers + np.sqrt(scatter) + np.finfo(float).tiny
        of_power = shares * scatter.sum(axis=-1, keepdims=True) / shares.sum(axis=-1, keepdims=True) / counts
        noise = np.sqrt(powers**2 + of_power) - powers
    # An instrument that rounds its noise away is still not exact.
    return np.asarray(np.maximum(noise, 1e-9 * powers.mean() + 1e-100))
