"""A radio field is band-limited in space, so a few readings fix it everywhere.

The field is modelled as a Gaussian process: a sum of plane waves from all directions. On a line its kernel is
J0(2 pi d / wavelength). Power has twice the bandwidth of the field, and a mean.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mamove.channel import Floats, Values
from mamove.errors import InputError
from mamove.optimizer.chance import chance_limit
from mamove.units import mm

MAX_WAVES = 4000

_FALSE_MISFITS = 1e-5
"""How often readings of a band-limited field are found not to fit one."""
_NOISE_DOUBT = 1.3
"""The noise that they are held against is itself an estimate, and may be this much too low."""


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
            # Direction cosines. They must end at 1, or a wave that runs along the plane is missing from the sum.
            across, up = (np.arange(0.5, n) / (n - 0.5) for n in np.ceil(1.5 * spans + 3.5))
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
    worst_noise: float
    """The largest of them. That of a power grows with the power."""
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
        return variances <= min(max(0.03 * self.power, 2 * self.worst_noise), 0.5 * self.power)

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
    deviations = np.sqrt(shape * power if variances is None else floored(variances, power))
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
    noise = scale * deviations**2
    return Field(waves, weights, spread, power, float(noise.mean()), float(noise.max()), misfit)


def floored(variances: Floats, power: float) -> Floats:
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
    if not count or total <= _NOISE_DOUBT * count * chance_limit(count * (2 if has_phase else 1), _FALSE_MISFITS):
        return 0.0
    return max((float((energies - expected)[weak].sum()) + rest - spare) / count, 0.0)


def shifted(
    positions: Floats, values: Values, variances: Floats, wavelength: float, point: Floats, shifts: Floats
) -> tuple[Values, Values, NDArray[np.bool_]]:
    """Each column of `values` at `point`, the same at each of `point + shifts`, and whether that change is known."""
    waves = Waves.over(np.vstack([positions, point]), wavelength, bool(np.iscomplexobj(values)))
    design, covariance, deviations = _regression(waves, positions, values, variances)
    here, there = waves.at(point[None, :]), waves.at(point + shifts)
    weights = covariance @ design.T @ (values / deviations[:, None]) * np.sqrt(_mean_square(values))
    steps = there - here
    is_known = np.sum(steps @ covariance * steps, axis=1) < 0.1 * np.sum(steps**2, axis=1)
    return (here @ weights)[0], there @ weights, is_known


def left_out_errors(positions: Floats, values: Values, variances: Floats, wavelength: float) -> tuple[Floats, float]:
    """How far each value lies from what the other points predict for it, squared, over the variance of that.

    NaN where they predict little. Also gives the degrees of freedom that the fit leaves.
    """
    waves = Waves.over(positions, wavelength, bool(np.iscomplexobj(values)))
    design, covariance, deviations = _regression(waves, positions, values, variances)
    whitened = values / deviations[:, None]
    spare = 1 - np.sum(design @ covariance * design, axis=1)
    squares = np.abs(whitened - design @ (covariance @ (design.T @ whitened))) ** 2 / spare[:, None]
    return np.where(spare[:, None] > 0.2, squares, np.nan), float(spare.sum())


def _regression(waves: Waves, positions: Floats, values: Values, variances: Floats) -> tuple[Floats, Floats, Floats]:
    """The waves at each point over its noise, the covariance of their weights, and that noise's deviation."""
    power = _mean_square(values)
    deviations = np.sqrt(floored(variances, power))
    design = waves.at(positions) * np.sqrt(power) / deviations[:, None]
    return design, np.linalg.inv(design.T @ design + np.eye(design.shape[1])), deviations


def _mean_square(values: Values) -> float:
    return max(float(np.mean(np.abs(values) ** 2)), 1e-200)
