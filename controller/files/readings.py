"""Single readings in any order, and how they become `Traces`: sorted, with repeats averaged and gaps marked."""

from dataclasses import dataclass, field

import numpy as np

from mamove.channel import Floats, Indices, Traces, Values, power_of
from mamove.controller.files import limits
from mamove.controller.files.stamp import Stamp
from mamove.controller.files.table import listing
from mamove.errors import InputError
from mamove.units import hertz, mm

# SCPI instruments report "not a number" as 9.91e37 and infinity as 9.9e37.
OVERRANGE = 9e37
# Two repeats whose phases are 60 degrees apart keep this share of their power in a complex mean.
_COHERENT = 0.75


@dataclass(frozen=True, eq=False)
class Readings:
    """K readings; every array has shape (K,)."""

    coordinates: dict[str, Floats]
    """Metres, by axis."""
    frequencies: Floats | None
    receiver: Indices
    """An index into `receivers`."""
    receivers: tuple[str, ...]
    values: Values
    scale: str
    """What the values are measured in. Readings of different scales cannot be compared."""
    notes: tuple[str, ...] = ()
    stamp: Stamp = field(default_factory=Stamp)


def distinct_frequencies(frequencies: Floats) -> tuple[Floats, Indices]:
    """The frequencies in order, and each reading's index there. 0.3 GHz and 300 MHz differ in their last bit."""
    exact = np.unique(frequencies)
    tones = exact[np.r_[True, np.diff(exact) > 1e-13 * exact[1:]]]
    return tones, np.searchsorted(tones, frequencies, side="right") - 1


def assemble(source: object, readings: Readings) -> Traces:
    notes = list(readings.notes)
    positions, point = _points(source, readings.coordinates, notes)
    tones, tone = (None, 0) if readings.frequencies is None else distinct_frequencies(readings.frequencies)
    shape = (len(positions), len(readings.receivers), 1 if tones is None else len(tones))
    limits.check_count(source, shape[0] * shape[1] * shape[2], limits.VALUES, "points x receivers x frequencies")
    cell = np.asarray((point * shape[1] + readings.receiver) * shape[2] + tone, dtype=np.intp)
    present = ~np.isnan(readings.values)
    if not present.any():
        raise InputError(f"{source} holds no values: every reading is empty or out of range.")
    if not readings.values[present].any():
        raise InputError(f"{source}: every value read is zero. Pick what was measured with --parameter or --value.")
    values = _average(cell[present], readings.values[present], shape, notes)

    empty = np.isnan(values)
    if (lost := empty.all(axis=(1, 2))).any():
        where = listing(" by ".join(map(mm, np.atleast_1d(position))) for position in positions[lost])
        notes.append(f"No value at {lost.sum()} of {len(positions)} points: {where}.")
    if tones is not None and len(tones) > 1:
        notes.append(f"{len(tones)} frequencies, {hertz(tones[0])} to {hertz(tones[-1])}.")
    stamp = readings.stamp
    if stamp.simulated:
        notes.append("The file is marked as simulated.")
    receivers = tuple(map(stamp.name_of, readings.receivers))
    return Traces(positions, values, tones, receivers, stamp.frequency, tuple(notes), stamp.simulated)


def _points(source: object, coordinates: dict[str, Floats], notes: list[str]) -> tuple[Floats, Indices]:
    """The distinct points in order, and each reading's index there. Within a nanometre is the same place."""
    axes = {}
    for name, metres in coordinates.items():
        exact = np.unique(metres)
        ticks = exact[np.r_[True, np.diff(exact) > 1e-9]]
        axes[name] = (np.round(ticks, 12) + 0.0, np.searchsorted(ticks, metres, side="right") - 1)
    moving = [name for name, (ticks, _) in axes.items() if len(ticks) > 1] or list(axes)[:1]
    if len(moving) > 2:
        raise InputError(f'{source} varies in {listing(moving)}. Pick a plane, as in --where "{moving[-1]}=0".')
    notes += [f"{name} is {mm(ticks[0])} throughout." for name, (ticks, _) in axes.items() if name not in moving]
    if len(moving) == 1:
        positions, point = axes[moving[0]]
        count = f"{len(positions)} points on a line, {mm(positions[0])} to " if len(positions) > 1 else "One point, at "
        notes.append(f"{count}{mm(positions[-1])}.")
        return positions, point
    (xs, x), (ys, y) = (axes[name] for name in moving)
    pairs, point = np.unique(x * len(ys) + y, return_inverse=True)
    notes.append(f"{len(pairs)} points on a plane, {mm(xs[0])} to {mm(xs[-1])} by {mm(ys[0])} to {mm(ys[-1])}.")
    return np.column_stack([xs[pairs // len(ys)], ys[pairs % len(ys)]]), point


def _average(cell: Indices, values: Values, shape: tuple[int, int, int], notes: list[str]) -> Values:
    size = shape[0] * shape[1] * shape[2]
    counts = np.bincount(cell, minlength=size)
    if counts.max() == 1:
        grid = np.full(size, np.nan, dtype=values.dtype)
        grid[cell] = values
        return grid.reshape(shape)

    def mean(of: Floats) -> Floats:
        return (np.bincount(cell, of, size) / np.where(counts, counts, np.nan)).reshape(shape)

    repeated = f"Up to {counts.max()} repeats at {(counts.reshape(shape) > 1).any(axis=(1, 2)).sum()} of the points"
    power = mean(power_of(values))
    if not np.iscomplexobj(values):
        notes.append(f"{repeated} are averaged as linear power.")
        return power
    average = mean(values.real) + 1j * mean(values.imag)
    kept, aligned = power_of(average), mean(np.abs(values)) ** 2
    if np.nansum(kept) < _COHERENT * np.nansum(aligned):
        notes.append(
            f"{repeated} disagree in phase and would cancel, so their powers are averaged and phase is dropped."
        )
        return power
    notes.append(f"{repeated} are averaged as complex numbers.")
    # In a null, noise scatters the phase and the complex mean is still the best estimate.
    typical = np.nansum(aligned, axis=0) / np.maximum((~np.isnan(aligned)).sum(axis=0), 1)
    cancelled = (kept < _COHERENT * aligned) & (aligned > 0.1 * typical)
    if cancelled.any():
        cells, first = np.unique(cell, return_index=True)
        phase = np.angle(values[first[np.searchsorted(cells, np.flatnonzero(cancelled))]])
        average[cancelled] = np.sqrt(power[cancelled]) * np.exp(1j * phase)
        notes.append(
            f"At {cancelled.any(axis=(1, 2)).sum()} of them repeats disagree in phase and would cancel: "
            "there the power is averaged, and the phase is the first reading's."
        )
    return average
