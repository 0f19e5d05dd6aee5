"""A radio field is band-limited in space, so a few readings fix it everywhere.

The field is modelled as a Gaussian process: a sum of plane waves from all directions. On a line its kernel is
J0(2 pi d / wavelength). Power has twice the bandwidth of the field, and a mean.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mamove.channel import Complexes, Floats, Values, power_of
from mamove.errors import InputError
from mamove.units import mm

MAX_WAVES = 4000


@dataclass(frozen=True, eq=False)
class Waves:
    """Real basis functions, scaled so that independent unit weights give a field of unit power."""

    wavenumbers: Floats
    """Shape (K, dimensions). Each gives a cosine and a sine."""
    scales: Floats
    centre: Floats

    @classmethod
    def over(cls, positions: Floats, wavelength: float, has_phase: bool) -> "Waves":
        points = positions.reshape(len(positions), -1)
        shortest = wavelength if has_phase else wavelength / 2
        spans = np.ptp(points, axis=0) / shortest
        count = np.pi * spans[0] + 16 if len(spans) == 1 else np.pi * np.prod(1.5 * spans + 3)
        if count > MAX_WAVES:
            raise InputError(
                f"The scan spans {mm(float(np.ptp(points, axis=0).max()))}, too many wavelengths of {mm(wavelength)} "
                f"to rebuild: it would take {count:.0f} plane waves, and the limit is {MAX_WAVES}."
            )
        if len(spans) == 1:
            half = int(count / 2) + 1
            directions = np.cos(np.pi * (np.arange(half) + 0.5) / (2 * half))[:, None]
        else:
            across, up = (np.arange(0.5, 1.5 * span + 4) / (1.5 * span + 3) for span in spans)
            directions = np.stack(np.meshgrid(np.concatenate([-across, across]), up), axis=-1).reshape(-1, 2)
            directions = directions[np.hypot(*directions.T) <= 1.05]
        scales = np.full(len(directions), len(directions) ** -0.5)
        if not has_phase:
            directions = np.vstack([directions, np.zeros(len(spans))])
            scales = np.append(scales, 1.0) / np.sqrt(2)
        return cls(2 * np.pi / shortest * directions, scales, (points.min(axis=0) + points.max(axis=0)) / 2)

    def at(self, positions: Floats) -> Floats:
        angles = (positions.reshape(len(positions), -1) - self.centre) @ self.wavenumbers.T
        return np.hstack([np.cos(angles) * self.scales, np.sin(angles) * self.scales])

    def slopes(self, positions: Floats) -> Floats:
        """Along the first axis."""
        cosines, sines = np.hsplit(self.at(positions), 2)
        return np.hstack([-sines * self.wavenumbers[:, 0], cosines * self.wavenumbers[:, 0]])


@dataclass(frozen=True, eq=False)
class Field:
    """What readings say of the field, or of the power, between them."""

    waves: Waves
    weights: Values
    spread: Floats
    """`spread @ spread.T` is the covariance of the weights."""
    power: float
    """The mean square of the readings."""
    noise: float
    """The mean noise variance of the readings, as given or as estimated."""
    misfit: float
    """The share of `power` that neither waves nor the given noise can explain; 0 unless that is beyond doubt."""

    def at(self, positions: Floats) -> Values:
        return np.asarray(self.waves.at(positions) @ self.weights)

    def slope(self, positions: Floats) -> Values:
        return np.asarray(self.waves.slopes(positions) @ self.weights)

    def variance(self, positions: Floats) -> Floats:
        return np.asarray(((self.waves.at(positions) @ self.spread) ** 2).sum(axis=1))

    def knows(self, variances: Floats) -> NDArray[np.bool_]:
        """Where a value with this variance rests on readings, and is not a guess across a gap."""
        return variances <= min(max(0.03 * self.power, 2 * self.noise), 0.5 * self.power)

    def draws(self, positions: Floats, count: int, rng: np.random.Generator) -> Values:
        """Fields that the readings allow: shape (count, positions)."""
        normal = rng.normal(size=(2, len(self.weights), count))
        kicks = (normal[0] + 1j * normal[1]) / np.sqrt(2) if np.iscomplexobj(self.weights) else normal[0]
        return np.asarray((self.waves.at(positions) @ (self.weights[:, None] + self.spread @ kicks)).T)


def fit_field(positions: Floats, values: Values, wavelength: float, variances: Floats | None = None) -> Field:
    """Fit complex readings, or real powers. Without `variances`, the noise is estimated from the fit."""
    has_phase = bool(np.iscomplexobj(values))
    waves = Waves.over(positions, wavelength, has_phase)
    power = float(np.mean(np.abs(values) ** 2))
    if not power > 0:
        raise InputError("Every reading is zero, so there is no field to rebuild.")
    # Noise on a power grows with the power.
    shape = np.ones(len(values)) if has_phase else (np.abs(values) + 0.05 * np.sqrt(power)) / np.sqrt(power)
    deviations = np.sqrt(shape * power if variances is None else _floored(variances, power))
    design = waves.at(positions) * np.sqrt(power) / deviations[:, None]
    strengths, directions = np.linalg.eigh(design.T @ design)
    strengths = np.maximum(strengths, 0)
    whitened = values / deviations
    projections = directions.T @ (design.T @ whitened)

    # The readings' energy along each direction that waves can produce, and in all the rest together.
    real = strengths > strengths[-1] * 1e-13
    energies = np.abs(projections[real]) ** 2 / strengths[real]
    rest = max(float(np.sum(np.abs(whitened) ** 2) - energies.sum()), 0.0)
    spare = max(len(values) - int(real.sum()), 0)
    scale, misfit = 1.0, 0.0
    if variances is None:
        scale = _likeliest_noise(strengths[real], energies, rest, spare)
    else:
        misfit = _misfit(strengths[real], energies, rest, spare, has_phase) * float(np.mean(deviations**2)) / power
    weights = directions @ (projections / (strengths + scale)) * np.sqrt(power)
    spread = directions * np.sqrt(power * scale / (strengths + scale))
    return Field(waves, weights, spread, power, scale * float(np.mean(deviations**2)), misfit)


def _floored(variances: Floats, power: float) -> Floats:
    """Positions are never exact, so nothing is trusted beyond 60 dB."""
    return variances + 1e-6 * power


def _likeliest_noise(strengths: Floats, energies: Floats, rest: float, spare: int) -> float:
    scales = np.logspace(-6, 1, 141)[:, None]
    cost = (np.log(strengths + scales) + energies / (strengths + scales)).sum(axis=1)
    cost += (spare * np.log(scales) + (rest if spare else 0.0) / scales)[:, 0]
    # A few readings fit as well with no noise as with some, so take the most that they allow.
    return float(scales[np.flatnonzero(cost <= cost.min() + 1)[-1], 0])


def _misfit(strengths: Floats, energies: Floats, rest: float, spare: int, has_phase: bool) -> float:
    """Excess energy, in noise variances a reading, along the directions in which waves put next to nothing."""
    # Paths along the rail excite the weak directions more than the average room does.
    expected = 1 + 8 * strengths
    weak = strengths < 0.01 * strengths[-1]
    count = int(weak.sum()) + spare
    total = float((energies / expected)[weak].sum()) + (rest if spare else 0.0)
    if not beyond_chance(total, count * (2 if has_phase else 1), count):
        return 0.0
    return max((float((energies - expected)[weak].sum()) + rest - spare) / count, 0.0)


def beyond_chance(total: float, freedom: float, mean: float) -> bool:
    """Whether a sum of squares with this mean, and these real degrees of freedom, is too large to be noise.

    The bound is Wilson and Hilferty's at 4.5 standard deviations, widened for a noise level that is itself estimated.
    """
    if freedom <= 0:
        return False
    width = 2 / (9 * freedom)
    return bool(total > 1.3 * mean * (1 - width + 4.5 * np.sqrt(width)) ** 3)


@dataclass(frozen=True, eq=False)
class Alignment:
    """The shifts and gains that make groups of readings agree with one field, with their standard uncertainties."""

    shifts: Floats
    shift_errors: Floats
    gains: Complexes
    """Logarithms: nepers of amplitude, and radians."""
    gain_errors: Complexes
    misfit: float
    """The share of the readings' power that is left unexplained; 0 if noise accounts for it."""


def align(
    positions: Floats,
    values: Values,
    wavelength: float,
    variances: Floats,
    shifts: Floats,
    gains: Floats,
    start: Complexes | None = None,
) -> Alignment:
    """Fit `values = field(positions + shifts @ s) * exp(gains @ g)` on a line, for s and g, by Gauss-Newton.

    `shifts` and `gains` have a row for each reading. `start` is a first guess at g. What the field cannot reveal comes
    back with a large uncertainty: up to a quarter wavelength, or 3 nepers or radians.
    """
    has_phase = bool(np.iscomplexobj(values))
    waves = Waves.over(positions, wavelength, has_phase)
    power = float(np.mean(np.abs(values) ** 2))
    deviations = np.sqrt(_floored(variances, power))
    moved, scaled = shifts.shape[1], gains.shape[1]
    factors = np.hstack([gains, 1j * gains]) if has_phase else np.hstack([2 * gains, 0 * gains])
    first = np.zeros(scaled, dtype=complex) if start is None else start
    guess = np.concatenate([np.zeros(moved), first.real, first.imag])
    prior = np.concatenate([np.full(moved, 4 / wavelength), np.full(2 * scaled, 1 / 3)]) ** 2
    parts = 2 if has_phase else 1
    found, whitened = guess.copy(), values / deviations
    for _ in range(40):
        points = positions + shifts @ found[:moved]
        row = (np.exp(factors @ found[moved:]) * np.sqrt(power) / deviations)[:, None]
        design = waves.at(points) * row
        solver = np.linalg.solve(design.conj().T @ design + np.eye(design.shape[1]), design.conj().T)
        weights = solver @ whitened
        model = design @ weights
        jacobian = np.hstack([shifts * ((waves.slopes(points) * row) @ weights)[:, None], factors * model[:, None]])
        # Only the part of each derivative that the field itself cannot absorb carries information.
        free = jacobian - design @ (solver @ jacobian)
        covariance = np.linalg.inv(parts * (jacobian.conj().T @ free).real + np.diag(prior))
        step = covariance @ (parts * (free.conj().T @ whitened).real - prior * (found - guess))
        errors = np.sqrt(np.diag(covariance))
        found += step / max(1.0, 2 * float(np.max(np.abs(step) * np.sqrt(prior))))
        if np.all(np.abs(step) < 0.01 * errors):
            break
    freedom = max(len(values) - float(np.einsum("ij,ji->", design, solver).real) - len(found) / parts, 1.0)
    residual = float(power_of((whitened - model).astype(complex)).sum()) / freedom
    errors *= np.sqrt(max(residual, 1.0))
    _, size, turn = np.split(found, [moved, moved + scaled])
    _, size_error, turn_error = np.split(errors, [moved, moved + scaled])
    misfit = (residual - 1) * float(np.mean(deviations**2)) / power if residual > 3 else 0.0
    return Alignment(found[:moved], errors[:moved], size + 1j * turn, size_error + 1j * turn_error, misfit)
