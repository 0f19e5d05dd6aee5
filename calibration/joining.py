"""Finds the cables and offsets under which all the carriages of a convoy saw one field."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from mamove.calibration.convoy import Means
from mamove.channel import Complexes, Floats, Values
from mamove.optimizer.alignment import align
from mamove.optimizer.coupled.fit import Posterior, Prior, Readings, design_of, fit_array, guess_cables
from mamove.optimizer.coupled.model import Hardware
from mamove.optimizer.field import Waves, fit_field

_DECISIVE = 12.0
"""One fit rules out another if its likelihood is e to this power greater."""
_RIVAL = 4.0
"""A second shift is worth a whole fit if it leaves less than so many times the best one's mismatch."""
_SPOILT, _REFITS = 30.0, 3
"""A miss of so many times the median one is chance less than once in a thousand readings, even without phase."""
_LEAKY_NEIGHBOURS = 7
"""Ports further apart than this are taken not to leak into each other, which keeps a large array's fit small."""


@dataclass(frozen=True, eq=False)
class Tangent:
    """The fit made linear about its result. A row is a reading, in standard deviations of its scatter about the fit."""

    residuals: Values
    by_gain: Values
    by_phase: Values
    """The slopes by the cable of each antenna after the first, in nepers and radians."""
    by_position: Values
    """By each carriage's position, in metres."""
    by_rest: Values
    """By the drift and the field's waves, each in units of its usual size."""


@dataclass(frozen=True, eq=False)
class Joint:
    """One value for each antenna, relative to the first, with its standard uncertainty."""

    cables: Complexes
    """Logarithms: nepers, and radians."""
    cable_errors: Complexes
    offsets: Floats
    offset_errors: Floats
    unexplained: float
    """The share of the signal's power that neither the fit nor the readings' noise accounts for."""
    evidence: float
    misses: Floats
    """For each reading, its squared distance from the fit over its variance."""
    tangent: Tangent
    interaction: Posterior | None = None
    """The whole fit, if the readings show coupling or leakage."""


def join(means: Means, wavelength: float, offsets: Floats, held: bool = False) -> Joint:
    """From a first guess at the offsets, which must be within a fraction of a wavelength, or with those `held`."""
    return (_join_fields if means.has_phase else _join_powers)(means, wavelength, offsets, held)


def without_spoilt(means: Means, wavelength: float, joint: Joint) -> tuple[Means, Joint]:
    """Someone who walks by spoils a few stops. Leave out the readings that are far worse than most, and fit again."""
    for _ in range(_REFITS):
        sound = joint.misses <= _SPOILT * max(float(np.median(joint.misses)), 1.0)
        if sound.all():
            break
        rows = {name: values[sound] for name, values in vars(means).items() if name != "layouts"}
        means = replace(means, **rows)
        joint = join(means, wavelength, joint.offsets)
    return means, joint


def likely_shifts(means: Means, wavelength: float, furthest: float) -> list[list[float]]:
    """For each pair of neighbours, the shifts of the upper one that match its readings to the lower's, best first."""
    found, positions = [], means.positions
    for lower, upper in itertools.pairwise(range(means.layouts.shape[1])):
        below, above = means.antennas == lower, means.antennas == upper
        field = fit_field(positions[below], means.values[below], wavelength)
        shifts = np.linspace(-furthest, furthest, 2 * int(np.ceil(24 * furthest / wavelength)) + 1)
        mismatches = np.ones(len(shifts))
        for n, shift in enumerate(shifts):
            moved = positions[above] + shift
            shared = (moved >= positions[below].min()) & (moved <= positions[below].max())
            if shared.sum() > 2 and np.ptp(moved[shared]) > wavelength / 4:
                expected, seen = field.at(moved[shared]), means.values[above][shared]
                mismatches[n] -= abs(np.vdot(expected, seen) / np.linalg.norm(expected) / np.linalg.norm(seen)) ** 2
        padded = np.pad(mismatches, 1, constant_values=np.inf)
        dips = np.flatnonzero((mismatches <= padded[:-2]) & (mismatches < padded[2:]))
        # Half a step of this search spoils a perfect match by up to 0.02.
        dips = dips[mismatches[dips] < _RIVAL * mismatches.min() + 0.02]
        found.append(shifts[dips[np.argsort(mismatches[dips])]].tolist())
    return found


@dataclass(frozen=True)
class Ambiguity:
    """Two distances of an antenna from the one below it, against the rig file's, which fit alike."""

    antenna: int
    shifts: tuple[float, float]


def settle_fringes(
    means: Means, wavelength: float, joint: Joint, shifts: list[list[float]], overcount: float
) -> tuple[Joint, Ambiguity | None]:
    """A field of few paths repeats along the rail, so a fit can lock on a whole period away. Try the others.

    `overcount` readings are worth one independent reading.
    """
    margin = overcount * _margin(len(means.values) / overcount)
    for upper, rivals in enumerate(shifts, 1):
        tried = [joint]
        for rival in rivals:
            change = rival - (joint.offsets[upper] - joint.offsets[upper - 1])
            if abs(change) > wavelength / 5:
                tried.append(join(means, wavelength, joint.offsets + change * (np.arange(len(shifts) + 1) >= upper)))
        joint, *others = sorted(tried, key=lambda each: -each.evidence)
        for other in others:
            best, second = (float(each.offsets[upper] - each.offsets[upper - 1]) for each in (joint, other))
            if abs(best - second) > wavelength / 5 and joint.evidence - other.evidence < margin:
                return joint, Ambiguity(upper, (best, second))
    return joint, None


def _margin(readings: float) -> float:
    """Two fits of equal merit match different readings to each other, so their likelihoods differ by chance."""
    return _DECISIVE + float(np.sqrt(readings))


def _join_fields(means: Means, wavelength: float, offsets: Floats, held: bool) -> Joint:
    count = len(offsets)
    readings = Readings(**vars(means) | {"drift": np.hstack([means.drift, 1j * means.drift])}, wavelength=wavelength)
    waves = Waves.over((means.layouts + offsets).ravel(), wavelength, has_phase=True)
    ideal, others = Hardware.ideal(count), np.arange(count) > 0
    start = replace(ideal, offsets=offsets)
    start = replace(start, cables=np.where(others, guess_cables(readings, start, waves), 0))
    apart = np.abs(np.subtract.outer(range(count), range(count)))
    plain = replace(
        ideal, cables=np.where(others, 3 + 3j, 0), offsets=np.where(others, 0 if held else wavelength / 4, 0.0)
    )
    leaks = np.where((apart > 0) & (apart <= _LEAKY_NEIGHBOURS), 0.01 + 0.01j, 0)
    coupled = replace(plain, coupling=np.array([1, 1, 0.3]) * (1 + 1j), leaks=leaks)
    without = fit_array(readings, Prior(start, plain), waves)
    fit = fit_array(readings, Prior(start, coupled), waves)
    # The fuller model pays for its freedom in the evidence, so any lead at all is a reason to allow for it.
    interaction = fit if fit.evidence > without.evidence else None
    fit = interaction or without
    misses = np.abs(means.values - fit.best.expect(readings)) ** 2 / np.maximum(means.variances, 1e-6 * fit.power)
    found, errors, tangent = fit.best.hardware, fit.errors, _tangent_of_fields(fit, readings)
    return Joint(
        found.cables,
        errors.cables,
        found.offsets,
        errors.offsets,
        fit.unexplained,
        fit.evidence,
        misses,
        tangent,
        interaction,
    )


def _tangent_of_fields(fit: Posterior, readings: Readings) -> Tangent:
    """Coupling and leaks are held as they were found."""
    best, count, step = fit.best, readings.layouts.shape[1], 1e-7
    strengths = fit.power * np.exp(2 * best.hardware.cables.real)[readings.antennas]
    # Half of a reading's variance is in its real part, and half in its imaginary part.
    deviations = np.sqrt((readings.variances + fit.unexplained * strengths) / 2)[:, None]
    expected = best.expect(readings)[:, None]
    moved = [best.expect(replace(readings, layouts=readings.layouts + shift)) for shift in step * np.eye(count)]
    by_gain = expected * (readings.antennas[:, None] == np.arange(1, count)) / deviations
    by_wave = design_of(best.hardware, readings, best.waves) * np.sqrt(fit.power / 2)
    return Tangent(
        residuals=((readings.values[:, None] - expected) / deviations)[:, 0],
        by_gain=by_gain,
        by_phase=1j * by_gain,
        by_position=(np.column_stack(moved) - expected) / step / deviations,
        by_rest=np.hstack([expected * readings.drift, by_wave, 1j * by_wave]) / deviations,
    )


def _join_powers(means: Means, wavelength: float, offsets: Floats, held: bool) -> Joint:
    """Powers alone do not fix the field that couples, so this fit leaves coupling unexplained."""
    count, positions = len(offsets), means.positions + offsets[means.antennas]
    levels = np.log([np.mean(np.abs(means.values[means.antennas == n])) for n in range(count)]) / 2
    others = (means.antennas[:, None] == np.arange(1, count)).astype(float)
    start = np.concatenate([levels[1:] - levels[0], np.zeros(means.drift.shape[1])]).astype(complex)
    shapes, movers = np.hstack([others, means.drift]), others * (not held)
    fit = align(positions, means.values, wavelength, means.variances, movers, shapes, start)
    factors, positions = np.exp(2 * shapes @ fit.gains.real), positions + movers @ fit.shifts
    values, variances = means.values / factors, means.variances / factors**2
    field = fit_field(positions, values, wavelength, variances)
    residuals, floored = values - field.at(positions), np.maximum(variances, 1e-6 * np.mean(values) ** 2)
    relative = residuals**2 / floored
    deviations = np.sqrt(floored * max(relative.mean(), 1.0))[:, None]
    by_level = 2 * field.at(positions)[:, None] / deviations
    tangent = Tangent(
        residuals=residuals / deviations[:, 0],
        by_gain=by_level * others,
        by_phase=0 * others,
        by_position=field.slope(positions)[:, None] * np.eye(count)[means.antennas] / deviations,
        by_rest=np.hstack([by_level * means.drift, field.waves.at(positions) * np.sqrt(field.power) / deviations]),
    )
    # An error e in the field changes a power P by a variance of 2 P |e|^2.
    unexplained = max(float(np.mean(residuals**2 - variances) / (2 * np.mean(values) ** 2)), 0.0)
    return Joint(
        np.append(0, fit.gains[: count - 1].real).astype(complex),
        np.append(0, fit.gain_errors[: count - 1].real).astype(complex),
        offsets + np.append(0, fit.shifts),
        np.append(0, fit.shift_errors),
        unexplained,
        -len(values) / 2 * float(np.log(relative.mean())),
        relative,
        tangent,
    )
