"""How long the antenna rings after a stop, watched where the channel is steepest."""

import numpy as np

from mamove.calibration.probe import CannotReveal, Probe, antenna_of, survey, tracks
from mamove.calibration.results import Settle
from mamove.channel import Floats, power_of
from mamove.optimizer.field import fit_field
from mamove.units import mm

_STOPS = 16
_WINDOWS = (1.0, 2.0, 4.0, 8.0, 16.0)
_SLOWEST_READING = 0.06
_COARSEST = 2e-3
_MARGIN = 1.15


def measure_settle(probe: Probe) -> Settle:
    """The wait after which ringing moves a reading by less than one reading's noise, on any axis."""
    found = {}
    for track in tracks(probe, wavelengths=8, step=0.2):
        for axis, samples in survey(probe, track, 8).items():
            positions, values, variances = samples.arrays()
            field = fit_field(positions, values, probe.wavelength, variances)
            fine = np.linspace(positions[1], positions[-1], 800)
            slopes = field.slope(fine)
            if not np.iscomplexobj(values):
                # Power is watched as amplitude, away from the nulls, where an amplitude folds over.
                slopes = slopes / (2 * np.sqrt(np.maximum(field.at(fine), 0.1 * values.mean())))
            steepest = int(np.argmax(np.abs(slopes)))
            level = np.sqrt(power_of(values).mean())
            if max(np.sqrt(samples.noise), 0.01 * level) >= _COARSEST * abs(slopes[steepest]):
                raise CannotReveal(
                    f"The channel along axis {axis + 1} is too flat or too noisy to show ringing of under "
                    f"{mm(_COARSEST)}. Put a reflector near the rail, or raise the power, and try again."
                )
            target = (
                {**track[0], axis: float(fine[steepest])} if probe.config.is_plane else {axis: float(fine[steepest])}
            )
            found[axis] = _watch(probe, axis, target, complex(slopes[steepest]))
    wait, uncertainty, _ = max(found.values())
    return Settle(wait_s=wait, uncertainty_s=uncertainty, ringing_m=[found[axis][2] for axis in sorted(found)])


def _watch(probe: Probe, axis: int, target: dict[int, float], slope: complex) -> tuple[float, float, float]:
    """The wait, its uncertainty, and the swing."""
    low, high = probe.reach[axis]
    run_up = (
        max(target[axis] - 0.03, low) if target[axis] - low > high - target[axis] else min(target[axis] + 0.03, high)
    )
    for window in _WINDOWS:
        records = []
        for _ in range(_STOPS):
            probe.move({**target, axis: run_up}, settle=False)
            probe.move(target, settle=False)
            records.append(_record(probe, antenna_of(probe, axis), window, slope))
        # The swing that equals the noise. The survey's own figure may hold some of the ringing.
        visible = float(np.sqrt(np.mean([np.mean(np.diff(r[1, r[0] > 0.7 * window]) ** 2) for r in records])))
        visible = max(visible, 1e-6)
        halves = [_ring_down(np.hstack(records[half::2]), visible)[0] for half in (0, 1)]
        quiet, swing = _ring_down(np.hstack(records), visible)
        if quiet < 0.6 * window:
            return _MARGIN * quiet, abs(halves[0] - halves[1]) / 2, swing
    raise CannotReveal(f"Axis {axis + 1} is still moving {_WINDOWS[-1]:g} s after a stop. Stiffen the antenna's mount.")


def _record(probe: Probe, antenna: int, window: float, slope: complex) -> Floats:
    """Times since the stop, and the antenna's displacement from where it comes to rest."""
    stopped, times, values = probe.now(), [], []
    while probe.now() - stopped < window:
        when, what = probe.sample(antenna, 4)
        times.append(when - stopped)
        values.append(what if np.iscomplexobj(what) else np.sqrt(np.abs(what)))
    elapsed, swing = np.concatenate(times), (np.concatenate(values) / slope).real
    if (period := float(np.median(np.diff(elapsed)))) > _SLOWEST_READING:
        raise CannotReveal(
            f"A reading takes {period * 1e3:.0f} ms, too slow to follow ringing; the limit is "
            f"{_SLOWEST_READING * 1e3:.0f} ms. Use fewer sweep points or a wider IF bandwidth for this calibration."
        )
    return np.array([elapsed, swing - swing[elapsed > 0.7 * window].mean()])


def _ring_down(records: Floats, visible: float) -> tuple[float, float]:
    """When the ringing last exceeds `visible`, and its size at the stop."""
    from scipy.optimize import least_squares

    times, swings = records

    def waves(decay: float, frequency: float, at: Floats) -> Floats:
        turns = np.exp(at * (2j * np.pi * frequency - 1 / decay))
        return np.column_stack([turns.real, turns.imag])

    def misses(logs: Floats) -> Floats:
        design = waves(float(np.exp(logs[0])), float(np.exp(logs[1])), times)
        return np.asarray((design @ np.linalg.lstsq(design, swings, rcond=None)[0] - swings) / visible)

    window = float(times.max())
    period = window * (np.count_nonzero(np.diff(times) < 0) + 1) / len(times)
    frequencies = np.arange(0.5, 0.5 / period * window, 0.25) / window
    spectrum = np.abs(np.exp(-2j * np.pi * np.outer(frequencies, times)) @ (swings * np.exp(-3 * times / window)))
    bounds = np.log([[period, 0.4 / window], [4 * window, 0.6 / period]])
    first = np.clip(np.log([window / 6, frequencies[np.argmax(spectrum)]]), *bounds)
    decay, frequency = np.exp(least_squares(misses, first, bounds=(bounds[0], bounds[1])).x)
    size = float(np.linalg.norm(np.linalg.lstsq(waves(decay, frequency, times), swings, rcond=None)[0]))
    quiet = float(decay * np.log(size / visible)) if size > visible else 0.0

    # A mount with several modes is not one damped wave, so the readings themselves have the last word.
    bins = (times / period).astype(int)
    counts = np.bincount(bins)
    means = np.bincount(bins, swings) / np.maximum(counts, 1)
    loud = np.flatnonzero(np.abs(means) > visible * (1 + 3 / np.sqrt(np.maximum(counts, 1))))
    quiet = max(quiet, float((loud[-1] + 1) * period) if loud.size else 0.0)
    return quiet, size if quiet else 0.0
