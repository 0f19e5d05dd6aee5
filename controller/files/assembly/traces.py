"""Readings become `Traces`: sorted, with repeats averaged and gaps marked."""

import numpy as np

from mamove.channel import Floats, Indices, Traces, Values, power_of
from mamove.controller.files import limits
from mamove.controller.files.assembly.agreement import check_agreement, distinct_frequencies, notes_of
from mamove.controller.files.assembly.repeats import check_repeats
from mamove.controller.files.blocks.block import listing
from mamove.controller.files.meaning.readings import Readings
from mamove.controller.files.request import Request
from mamove.errors import InputError
from mamove.units import hertz, mm

# Two repeats whose phases are 60 degrees apart keep this share of their power in a complex mean.
_COHERENT = 0.75


def assemble(source: object, parts: list[Readings], request: Request, notes: list[str]) -> Traces:
    """`parts` are the readings of each block of each file. `notes` is what is known already."""
    check_agreement(parts)
    first, notes = parts[0], [*notes, *notes_of(parts)]
    receivers = list(dict.fromkeys(name for part in parts for name in part.receivers))
    coordinates = {axis: _joined([part.coordinates[axis] for part in parts]) for axis in first.coordinates}
    positions, cell = _points(source, coordinates, notes)
    cell *= len(receivers)
    cell += _joined([np.array([*map(receivers.index, part.receivers)])[part.receiver] for part in parts])
    tones = None
    if first.frequencies is not None:
        tones, tone = distinct_frequencies(_joined([p.frequencies for p in parts if p.frequencies is not None]))
        cell *= len(tones)
        cell += tone
    shape = (len(positions), len(receivers), 1 if tones is None else len(tones))
    limits.check_count(source, shape[0] * shape[1] * shape[2], limits.VALUES, "points x receivers x frequencies")
    notes += check_repeats(parts, cell, request)

    values = _joined([part.values for part in parts])
    if (missing := np.isnan(values)).any():
        cell, values = cell[~missing], values[~missing]
    if not len(values):
        raise InputError(f"{source} holds no values: every reading is empty or out of range.")
    if not values.any():
        raise InputError(f"{source}: every value read is zero. Pick what was measured with --parameter or --value.")
    values = _average(cell, values, shape, notes)

    if (lost := np.isnan(values).all(axis=(1, 2))).any():
        where = listing(" by ".join(map(mm, np.atleast_1d(position))) for position in positions[lost])
        notes.append(f"No value at {lost.sum()} of {len(positions)} points: {where}.")
    if tones is not None and len(tones) > 1:
        notes.append(f"{len(tones)} frequencies, {hertz(tones[0])} to {hertz(tones[-1])}.")
    stamp = first.origin.stamp
    if tones is None and request.frequency and not stamp.frequency:
        notes.append(
            f"The input names no frequency, so nothing is picked by {hertz(request.frequency)}: it is taken on trust."
        )
    if simulated := any(part.origin.stamp.simulated for part in parts):
        notes.append("The file is marked as simulated.")
    warnings = tuple(text for text in first.warnings if all(text in part.warnings for part in parts))
    names = tuple(map(stamp.name_of, receivers))
    return Traces(positions, values, tones, names, stamp.frequency, tuple(notes), simulated, warnings=warnings)


def _joined(arrays: list[Values]) -> Values:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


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
