"""Shifts and gains that make groups of readings agree with one field: backlash, latency, cables and offsets."""

import functools
from dataclasses import dataclass

import numpy as np

from mamove.channel import Complexes, Floats, Values
from mamove.optimizer.field import Waves, floored

_LARGEST_GAIN = 3.0
"""Nepers or radians."""
_POOR_FIT = 3.0
"""Times the noise."""


@dataclass(frozen=True, eq=False)
class Alignment:
    """The shifts and gains, with their standard uncertainties."""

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
    """Fit `values = field(positions + shifts @ s) * exp(gains @ g)` on a line, for s and g.

    `shifts` and `gains` have a row for each reading. `start` is a first guess at g. What the field cannot reveal comes
    back with a large uncertainty: up to a quarter wavelength, or 3 nepers or radians.
    """
    from scipy.optimize import least_squares

    has_phase = bool(np.iscomplexobj(values))
    parts, moved, scaled = 2 if has_phase else 1, shifts.shape[1], gains.shape[1]
    waves = Waves.over(positions, wavelength, has_phase)
    power = float(np.mean(np.abs(values) ** 2))
    deviations = np.sqrt(floored(variances, power))
    whitened = values / deviations
    factors = np.hstack([gains, 1j * gains]) if has_phase else np.hstack([2 * gains, 0 * gains])
    first = np.zeros(scaled, dtype=complex) if start is None else start
    guess = np.concatenate([np.zeros(moved), first.real, first.imag])
    prior = np.concatenate([np.full(moved, wavelength / 4), np.full(2 * scaled, _LARGEST_GAIN)])

    @functools.lru_cache(maxsize=1)
    def best_field(*unknowns: float) -> tuple[Values, Values, Values]:
        """For given shifts and gains the field is linear, so it is solved for outright and not searched for."""
        points = positions + shifts @ np.array(unknowns[:moved])
        scale = (np.exp(factors @ np.array(unknowns[moved:])) * np.sqrt(power) / deviations)[:, None]
        design = waves.at(points) * scale
        solver = np.linalg.solve(design.conj().T @ design + np.eye(design.shape[1]), design.conj().T)
        return design, solver, waves.slopes(points) * scale

    def real(rows: Values) -> Floats:
        return np.concatenate([rows.real, rows.imag]) * np.sqrt(2) if has_phase else rows

    def residuals(unknowns: Floats) -> Floats:
        design, solver, _ = best_field(*unknowns)
        weights = solver @ whitened
        return np.concatenate([real(whitened - design @ weights), real(weights), (unknowns - guess) / prior])

    def jacobian(unknowns: Floats) -> Floats:
        design, solver, slopes = best_field(*unknowns)
        weights = solver @ whitened
        direct = np.hstack([shifts * (slopes @ weights)[:, None], factors * (design @ weights)[:, None]])
        # Only the part of each derivative that the field itself cannot absorb carries information.
        absorbed = solver @ direct
        return np.vstack([real(design @ absorbed - direct), real(-absorbed), np.diag(1 / prior)])

    def fit_from(shift: float) -> tuple[float, Floats, Floats]:
        """The unexplained variance over the noise, the unknowns, and their covariance."""
        begin = guess + shift * (np.arange(len(guess)) < moved)
        fit = least_squares(residuals, begin, jacobian, x_scale=prior / 2, ftol=1e-6, xtol=1e-6, max_nfev=40)
        design, solver, _ = best_field(*fit.x)
        freedom = len(values) - float(np.einsum("ij,ji->", design, solver).real) - len(guess) / parts
        unexplained = float(np.sum(fit.fun[: parts * len(values)] ** 2)) / parts / max(freedom, 1.0)
        slopes = jacobian(fit.x)
        return unexplained, fit.x, np.asarray(np.linalg.inv(slopes.T @ slopes), dtype=np.float64)

    fits = [fit_from(0.0)]
    if fits[0][0] > _POOR_FIT and moved:  # a shift of a good part of a wavelength may lie in another valley
        fits += [fit_from(side * wavelength / 5) for side in (-1, 1)]
    unexplained, found, covariance = min(fits, key=lambda fit: fit[0])
    errors = np.sqrt(np.diag(covariance) * max(unexplained, 1.0))
    shift, size, turn = np.split(found, [moved, moved + scaled])
    shift_error, size_error, turn_error = np.split(errors, [moved, moved + scaled])
    misfit = (unexplained - 1) * float(np.mean(deviations**2)) / power if unexplained > _POOR_FIT else 0.0
    return Alignment(shift, shift_error, size + 1j * turn, size_error + 1j * turn_error, misfit)
