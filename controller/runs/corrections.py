"""From a run's raw readings to its channel. Every correction is applied here, on load."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from mamove.calibration.drift import Drift, by_point, pair_up
from mamove.channel import Complexes, Floats, Indices, Values
from mamove.controller.runs.assessment.assessment import Assessment
from mamove.controller.runs.history import MAP_ROLES, Record
from mamove.controller.runs.noise import NEIGHBOURS, noise_of
from mamove.errors import InputError
from mamove.optimizer.alignment import align
from mamove.units import wavelength_of


@dataclass(frozen=True, eq=False)
class Corrected:
    positions: Floats
    values: Values
    variances: Floats | None
    """From noise and from the room's movement."""
    notes: list[str]


def correct(found: Assessment) -> Corrected:
    """The mean at each point, as the first antenna would have seen it at the end of the scan."""
    flying, flown = found.flown
    # Standing readings show a flight's latency. Those of a closing check are left out, so it leaves the map as it was.
    last = max((record.visit for record in found.history.good if record.role in MAP_ROLES), default=0)
    roles = ("scan", "reference") if flying else ("scan",)
    standing = [record for record in found.history.good if record.role in roles and record.visit <= last]
    records = standing + flying
    if not records:
        raise InputError("The run has no readings yet.")
    has_phase = found.yardstick.parts == 2
    noise = _pooled_noise(found)
    factors, notes = _drift_factors(found, records, noise)
    factors *= found.cables[[record.antenna for record in records], None, None]
    values = np.array([record.values for record in records]) / (factors if has_phase else np.abs(factors) ** 2)
    positions = np.array([record.target for record in standing] + list(flown))
    if noise is None:
        return _averaged(positions, values, None, notes)

    variances = noise / np.abs(factors) ** 2 + _movement(found, values) * _sharing(found, standing)[:, None, None]
    if not has_phase:
        variances = 4 * variances * (np.abs(values + found.yardstick.floor) + noise / np.abs(factors) ** 2)
    if flying and standing:
        ways = {event["n"]: np.sign(event["to_m"] - event["from_m"]) for event in found.history.of_kind("flight")}
        directions = np.array([0.0] * len(standing) + [ways[record.visit] for record in flying])
        positions, note = _without_latency(found, positions, values[:, 0], variances[:, 0], directions)
        notes.append(note)
    return _averaged(positions, values, variances, notes)


def drift_course(found: Assessment) -> tuple[Floats, Complexes, Floats, Complexes]:
    """The times and gains of the fitted drift, and the times and gains that the reference points showed."""
    drift, records = found.comparison.drift, found.history.good
    visited, shown = [], []
    for series in by_point(found.visits):
        first = series[0]
        start = _gain(drift, [first.time], [first.epoch])[0] / max(np.vdot(first.values, first.values).real, 1e-300)
        visited += [visit.time for visit in series]
        shown += [start * np.vdot(first.values, visit.values) for visit in series]
    times = [record.ended for record in records]
    fitted = _gain(drift, times, [record.epoch for record in records])
    return np.array(times), fitted, np.array(visited), np.array(shown, dtype=complex)


def _averaged(positions: Floats, values: Values, variances: Floats | None, notes: list[str]) -> Corrected:
    points, index, counts = np.unique(positions.round(9), axis=0, return_inverse=True, return_counts=True)
    order, starts = np.argsort(index.ravel(), kind="stable"), np.cumsum(counts) - counts
    each = counts[:, None, None]
    means = np.add.reduceat(values[order], starts) / each
    spread = None if variances is None else np.add.reduceat(variances[order], starts) / each**2
    return Corrected(points[:, 0] if points.shape[1] == 1 else points, means, spread, notes)


def _blocks(found: Assessment) -> list[Indices]:
    """The sweep in groups that drift together, the rig's own frequency first."""
    labels = np.round(np.log(np.maximum(found.frequencies, 1) / found.frequencies[found.column]) / (2 * NEIGHBOURS))
    return [np.flatnonzero(labels == label) for label in sorted(np.unique(labels), key=abs)]


def _pooled_noise(found: Assessment) -> Floats | None:
    """A few repeats give a rough figure at each frequency, so neighbours are pooled."""
    noise = noise_of(found.stays, found.yardstick.floor)
    if noise is not None:
        for block in _blocks(found):
            noise[:, block] = noise[:, block].mean(axis=1, keepdims=True)
    return noise


def _movement(found: Assessment, values: Values) -> Floats:
    """The room's variance on an amplitude. It is the same share of the signal at each receiver and frequency."""
    powers = np.mean(np.abs(values) ** found.yardstick.parts, axis=0)
    for block in _blocks(found):
        powers[:, block] = powers[:, block].mean(axis=1, keepdims=True)
    return np.asarray(found.room.share * found.yardstick.parts / 2 * powers)


def _sharing(found: Assessment, standing: list[Record]) -> Floats:
    """How many readings see the room just as each one does, so that averaging them does not lower its variance.

    They are those of its stay, or of its half wavelength of a flight.
    """
    _, stay, counts = np.unique(
        [(r.visit, r.antenna) for r in standing], axis=0, return_inverse=True, return_counts=True
    )
    flown = found.flown[1]
    apart = float(np.median(np.abs(np.diff(flown[:, 0])))) if len(flown) > 1 else found.wavelength
    return np.concatenate([counts[stay.ravel()], np.full(len(flown), max(found.wavelength / 2 / apart, 1.0))])


def _without_latency(
    found: Assessment, positions: Floats, values: Values, variances: Floats, directions: Floats
) -> tuple[Floats, str]:
    """A flying reading shows where the antenna was a moment earlier. The standing ones of its row say how much earlier.

    `directions` is 1 or -1 for a reading in flight, and 0 for a standing one.
    """
    assert found.history.plan
    speed, rows, near = found.history.plan.speed, positions[:, 1:].sum(axis=1), found.yardstick.columns
    # A rail has few standing readings, so the ends of the watched band help out. A sweep reaches each in its turn.
    columns = {found.column, near[0], near[-1]} if positions.shape[1] == 1 else {found.column}
    travel = speed * (found.flown[0][0].ended - found.flown[0][0].started) / len(found.frequencies)
    fits = []
    for row, column in itertools.product(np.unique(rows[directions != 0]), sorted(columns)):
        on = rows == row
        if not directions[on].all():
            x, ways = positions[on, 0] + directions[on] * travel * (column - found.column), directions[on, None]
            wavelength = wavelength_of(found.frequencies[column])
            fits.append(align(x, values[on, column], wavelength, variances[on, column], ways, ways[:, :0]))
    weights = np.array([fit.shift_errors[0] ** -2 for fit in fits])
    if weights.sum() <= (found.wavelength / 50) ** -2:
        return positions, "The channel is too flat or too noisy to show the latency, so none was removed."
    shift, error = float(np.average([fit.shifts[0] for fit in fits], weights=weights)), weights.sum() ** -0.5
    ends = positions[:, 0].min(), positions[:, 0].max()
    positions = np.column_stack([np.clip(positions[:, 0] + directions * shift, *ends), positions[:, 1:]])
    return positions, f"Removed a latency of {-shift / speed * 1e3:.1f} +/- {error / speed * 1e3:.1f} ms."


def _drift_factors(found: Assessment, records: list[Record], noise: Floats | None) -> tuple[Complexes, list[str]]:
    """What drift has done to each reading, relative to the last."""
    blocks = _blocks(found)
    times, epochs = [record.ended for record in records], [record.epoch for record in records]
    factors = np.ones((len(records), 1, len(found.frequencies)), dtype=complex)
    for block in blocks:
        drift = found.comparison.drift if block is blocks[0] or noise is None else _drift_in(found, block, noise)
        gains = _gain(drift, times, epochs)
        factors[:, 0, block] = (gains / gains[np.argmax(times)])[:, None]
    own = factors[:, 0, found.column]
    if (own == 1).all():
        return factors, []
    size = f"{np.ptp(20 * np.log10(np.abs(own))):.2f} dB"
    if found.yardstick.parts == 2:
        size += f" and {np.degrees(np.ptp(np.unwrap(np.angle(own)))):.1f} degrees"
    return factors, [f"Corrected a drift of {size}."]


def _drift_in(found: Assessment, block: Indices, noise: Floats) -> Drift | None:
    """Away from the rig's own frequency, where the signal and the noise are others."""
    variance = float(noise[:, block].mean())
    visits = found.visits_at(block, variance)
    if not visits:
        return None
    signal = float(np.mean([np.abs(visit.values) ** 2 for visit in visits]))
    yardstick = replace(found.yardstick, columns=block, noise=variance, signal=signal, size=len(visits[0].values))
    room = replace(found.heard, signal=signal)
    return replace(found.comparison, pairs=pair_up(visits), yardstick=yardstick, room=room).drift


def _gain(drift: Drift | None, times: list[float], epochs: list[int]) -> Complexes:
    return drift.gain(np.array(times), np.array(epochs)) if drift else np.ones(len(times), dtype=complex)
