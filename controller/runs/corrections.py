"""From a run's raw readings to its channel. Every correction is applied here, on load."""

from dataclasses import dataclass

import numpy as np

from mamove.calibration.drift import Drift, Visit, fit_drift
from mamove.channel import Complexes, Floats, Indices, Values, nearest_frequency
from mamove.controller.runs.flight import locate
from mamove.controller.runs.history import History, Record, noise_of, revisits, stays
from mamove.errors import InputError
from mamove.optimizer.field import align
from mamove.units import wavelength_of

_NEIGHBOURS = 0.021
"""Frequencies within this share of each other drift together."""


@dataclass(frozen=True, eq=False)
class Corrected:
    positions: Floats
    values: Values
    variances: Floats | None
    notes: list[str]


def neighbours(frequencies: Floats, frequency: float) -> Indices:
    centre = frequencies[nearest_frequency(frequencies, frequency)]
    return np.flatnonzero(np.abs(frequencies - centre) <= _NEIGHBOURS * centre)


def drift_gains(drift: Drift, records: list[Record]) -> Complexes:
    """What drift has done to each reading, relative to the last."""
    gains = drift.gain(np.array([r.ended for r in records]), np.array([r.epoch for r in records]))
    return np.asarray(gains / gains[np.argmax([r.ended for r in records])])


def correct(history: History, frequencies: Floats, frequency: float, cables: Complexes) -> Corrected:
    """The mean at each point, as the first antenna would have seen it at the end of the scan."""
    column = nearest_frequency(frequencies, frequency)
    wavelength = wavelength_of(float(frequencies[column]))
    flying, flown = locate(history, column, wavelength)
    roles = ("scan", "reference") if flying else ("scan",)
    standing = [record for record in history.good if record.role in roles]
    records = standing + flying
    if not records:
        raise InputError("The run has no readings yet.")
    values = np.array([record.values for record in records])
    has_phase = bool(np.iscomplexobj(values))
    factors, notes = _drift_factors(history, records, frequencies, frequency)
    factors *= cables[[record.antenna for record in records], None, None]
    values = values / (factors if has_phase else np.abs(factors) ** 2)

    noise = noise_of(stays(history.good))
    variances = None
    if noise is not None:
        # A few repeats give a rough figure at each frequency, so neighbours are pooled.
        for block in _blocks(frequencies, frequency):
            noise[:, block] = noise[:, block].mean(axis=1, keepdims=True)
        variances = noise / np.abs(factors) ** 2
        variances = variances if has_phase else 4 * variances * (np.abs(values) + variances)

    positions = np.array([record.target for record in standing] + [(x,) for x in flown])
    if flying and standing and variances is not None and history.plan:
        moving = (np.arange(len(records)) >= len(standing))[:, None].astype(np.float64)
        fit = align(positions[:, 0], values[:, 0, column], wavelength, variances[:, 0, column], moving, moving[:, :0])
        shift, error = float(fit.shifts[0]), float(fit.shift_errors[0])
        if error < wavelength / 50:
            latency = -shift / history.plan.speed
            positions = np.clip(positions + moving * shift, positions.min(), positions[: len(standing)].max())
            notes.append(f"Removed a latency of {latency * 1e3:.1f} +/- {error / history.plan.speed * 1e3:.1f} ms.")
        else:
            notes.append("The channel is too flat or too noisy to show the latency, so none was removed.")

    points, index, counts = np.unique(positions.round(9), axis=0, return_inverse=True, return_counts=True)
    order, starts = np.argsort(index.ravel(), kind="stable"), np.cumsum(counts) - counts
    each = counts[:, None, None]
    means = np.add.reduceat(values[order], starts) / each
    spread = None if variances is None else np.add.reduceat(variances[order], starts) / each**2
    return Corrected(points[:, 0] if points.shape[1] == 1 else points, means, spread, notes)


def _blocks(frequencies: Floats, frequency: float) -> list[Indices]:
    """The sweep in groups that drift together, the rig's own frequency first."""
    centre = frequencies[nearest_frequency(frequencies, frequency)]
    labels = np.round(np.log(np.maximum(frequencies, 1) / centre) / (2 * _NEIGHBOURS))
    return [np.flatnonzero(labels == label) for label in sorted(np.unique(labels), key=abs)]


def _drift_factors(
    history: History, records: list[Record], frequencies: Floats, frequency: float
) -> tuple[Complexes, list[str]]:
    blocks = _blocks(frequencies, frequency)
    factors = np.ones((len(records), 1, len(frequencies)), dtype=complex)
    for block in blocks:
        factors[:, 0, block] = drift_gains(fit_drift(revisits(history.good, block)), records)[:, None]
    own = factors[:, 0, blocks[0][0]]
    if (own == 1).all():
        return factors, []
    size = f"{np.ptp(20 * np.log10(np.abs(own))):.2f} dB"
    if np.iscomplexobj(records[0].values):
        size += f" and {np.degrees(np.ptp(np.unwrap(np.angle(own)))):.1f} degrees"
    return factors, [f"Corrected a drift of {size}."]


def drift_course(
    history: History, frequencies: Floats, frequency: float
) -> tuple[Floats, Complexes, Floats, Complexes]:
    """The times and gains of the fitted drift, and the times and gains that the reference points showed."""
    visits = revisits(history.good, neighbours(frequencies, frequency))
    drift = fit_drift(visits)
    firsts: dict[object, Visit] = {}
    shown = []
    for visit in visits:
        first = firsts.setdefault((visit.antenna, visit.point), visit)
        start = drift.gain(np.array([first.time]), np.array([first.epoch]))[0]
        shown.append(
            start * np.vdot(first.values, visit.values) / max(np.vdot(first.values, first.values).real, 1e-300)
        )
    times = np.array([record.ended for record in history.good])
    fitted = drift.gain(times, np.array([record.epoch for record in history.good]))
    return times, fitted, np.array([visit.time for visit in visits]), np.array(shown, dtype=complex)
