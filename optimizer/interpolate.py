"""Rebuilds a measured channel on a fine grid."""

from dataclasses import replace

import numpy as np

from mamove.channel import Floats, Traces
from mamove.doubt import Doubt
from mamove.errors import InputError
from mamove.optimizer.field import Field, fit_field
from mamove.units import mm, wavelength_of

MOST_UNEXPLAINED = 0.003
"""The share of the readings' power that may go unexplained before the model is held not to fit."""

MAX_FITS = 2000
MAX_POINTS = 50_000
_PLANE_POINTS = 15_000


def fine_grid(positions: Floats, wavelength: float) -> Floats:
    """Round steps of about 1/120 wavelength along a line (0.5 mm at 5 GHz), and up to 1/30 on a plane."""
    low, high = positions.min(axis=0), positions.max(axis=0)
    wanted = wavelength / 119
    if positions.ndim == 2:
        wanted = min(max(wavelength / 29.9, float(np.sqrt(np.prod(high - low) / _PLANE_POINTS))), wavelength / 8)
    decade = 10 ** np.floor(np.log10(wanted))
    step = decade * max(size for size in (1, 2, 2.5, 5) if size * decade <= wanted)
    axes = [
        np.round(start + step * np.arange(int((stop - start) / step + 1e-6) + 1), 9)
        for start, stop in zip(np.atleast_1d(low), np.atleast_1d(high), strict=True)
    ]
    return axes[0] if positions.ndim == 1 else np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)


def fit_column(traces: Traces, receiver: int, column: int, wavelength: float) -> Field:
    values = traces.values[:, receiver, column]
    known = np.isfinite(values)
    if known.sum() < 3:
        raise InputError(f"Rebuilding needs at least 3 measured points, and there are {known.sum()}.")
    variances = traces.variances
    if variances is not None:
        variances = np.broadcast_to(variances, traces.values.shape)[known, receiver, column]
    return fit_field(traces.positions[known], values[known], wavelength, variances)


def interpolate(traces: Traces, also: Floats | None = None) -> Traces:
    """The same channel on a fine grid and `also` at these points, with its variance. Far from any reading it is NaN.

    Every receiver and frequency is rebuilt, so pass only what `Traces.select` leaves.
    """
    if traces.frequencies is None and traces.frequency is None:
        raise InputError("Rebuilding needs the wavelength, and this input names no frequency. Give --frequency.")
    frequencies = np.array([traces.frequency]) if traces.frequencies is None else traces.frequencies
    count, receivers, columns = traces.values.shape
    if receivers * columns > MAX_FITS or count > MAX_POINTS:
        raise InputError(
            f"Too much to rebuild: {count} points by {receivers * columns} traces; the limits are {MAX_POINTS} and "
            f"{MAX_FITS}. Narrow --band, or solve on the points as measured."
        )
    fields = [[fit_column(traces, r, c, wavelength_of(f)) for c, f in enumerate(frequencies)] for r in range(receivers)]
    grid = fine_grid(traces.positions, wavelength_of(float(frequencies.mean())))
    step = np.diff(np.unique(grid if grid.ndim == 1 else grid[:, 0]))
    grid = grid if also is None else np.unique(np.concatenate([grid, also]), axis=0)
    values = np.array([[field.at(grid) for field in row] for row in fields]).transpose(2, 0, 1)
    variances = np.array([[field.variance(grid) for field in row] for row in fields]).transpose(2, 0, 1)
    power, noise, misfit = (
        np.array([[getattr(field, name) for field in row] for row in fields]) for name in ("power", "noise", "misfit")
    )
    if not traces.has_phase:
        values = np.maximum(values, 0)
    for receiver, column in np.ndindex(receivers, columns):
        values[~fields[receiver][column].knows(variances[:, receiver, column]), receiver, column] = np.nan
    known = np.isfinite(values).all(axis=(1, 2))
    if not known.any():
        raise InputError("The readings are too few or too noisy to rebuild the field anywhere. Solve them as measured.")

    notes = [
        f"Rebuilt from {count} points on a {mm(float(step.min()) if step.size else 0.0)} grid, with a typical "
        f"error of {np.sqrt(np.mean(variances[known] / power)):.1%} of the signal."
    ]
    doubts = []
    unexplained = float(np.mean(misfit if traces.variances is not None else noise / power))
    if unexplained > (MOST_UNEXPLAINED if traces.variances is not None else 0.03):
        doubts.append(
            Doubt(
                "misfit",
                f"Waves of this frequency leave {min(unexplained, 1):.1%} of the readings unexplained, so the "
                "rebuilt field is in doubt.",
                "Check the frequency and the positions, or solve on the points as measured.",
            )
        )
    widest = wavelength_of(float(frequencies.max())) / (2 if traces.has_phase else 4)
    if not known.all() or (traces.positions.ndim == 1 and np.diff(traces.positions).max() > widest):
        doubts.append(
            Doubt(
                "gaps",
                f"Between readings that lie over {mm(widest)} apart, the field is in doubt. "
                f"It is unknown at {1 - known.mean():.0%} of the points, which are left out.",
                "Measure more points, or solve on them as measured.",
            )
        )
    notes, doubts = [*traces.notes, *notes], [*traces.doubts, *doubts]
    return replace(traces, positions=grid, values=values, variances=variances, notes=tuple(notes), doubts=tuple(doubts))
