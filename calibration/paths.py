"""Each antenna's cable and switch, and each carriage's offset, relative to the first antenna's."""

import itertools
from collections.abc import Callable, Mapping

import numpy as np

from mamove.calibration.probe import MARGIN, MISFIT, CannotReveal, Probe, Samples, reading_noise, tracks
from mamove.calibration.results import Paths
from mamove.channel import Complexes, Floats
from mamove.optimizer.field import Alignment, align, fit_field
from mamove.units import mm

_DB = 20 / np.log(10)
_GOALS = np.array([0.025 / _DB, np.radians(0.5), 0.05e-3])
"""The uncertainty sought in gain, phase and offset."""
_USELESS = 10
"""Times the goal."""
_PASSES = 6
_READINGS = 8


def measure_paths(probe: Probe) -> Paths:
    """All carriages scan up the rail and back. Where their stretches overlap, they must see one field."""
    count = len(probe.config.antennas)
    routes = tracks(probe, wavelengths=6, step=0.16)
    spans = {axis: (route[0][axis], route[-1][axis]) for route in routes for axis in route[0]}
    for lower, upper in itertools.pairwise(range(count)):
        if (overlap := spans[lower][1] - spans[upper][0]) < probe.wavelength / 2:
            raise CannotReveal(
                f"Antennas {lower + 1} and {upper + 1} share only {mm(max(overlap, 0))} of the rail, and it takes half "
                "a wavelength to compare them. Use `mamove calibrate paths --through`."
            )
    samples = Samples()
    for _ in range(_PASSES):
        for route in routes:
            for stop in [*route[1::2], *route[2::2][::-1]]:  # back again over the same stretch cancels drift
                _visit(probe, samples, stop)
        fit, errors = _fit(samples, count, probe.wavelength)
        if (errors <= _GOALS).all() or (errors > _USELESS * _GOALS * np.sqrt(_PASSES)).any():
            break
    has_phase = bool(np.iscomplexobj(samples.values))
    if (errors > _USELESS * _GOALS).any():
        raise CannotReveal(
            "The channel is too flat or too noisy to tell a carriage's offset from its cable. Put a reflector near "
            "the rail, or use `mamove calibrate paths --through`."
        )
    if fit.misfit > MISFIT:
        raise CannotReveal(
            "The antennas do not see the same field where their stretches overlap: the room may have changed, or the "
            "antennas differ. Keep the room still, or use `mamove calibrate paths --through`."
        )
    if probe.home_again():
        _confirm_by_homing(probe, samples, routes, fit)
    return _result(fit.gains[: count - 1], fit.gain_errors[: count - 1], has_phase, fit.shifts, fit.shift_errors)


def measure_through(probe: Probe, connect: Callable[[int], None]) -> Paths:
    """`connect` returns once the user has joined that antenna's cable straight to the receiver's."""
    logs, errors = [], []
    for antenna in range(len(probe.config.antennas)):
        connect(antenna)
        _, values = probe.sample(antenna, 128)
        has_phase = bool(np.iscomplexobj(values))
        level = complex(values.mean() if has_phase else np.sqrt(abs(values.mean())))
        noise = reading_noise(values)
        if abs(level) ** 2 < 20 * noise or not level:
            raise CannotReveal(f"Antenna {antenna + 1} shows no signal above the noise. Check the through connection.")
        logs.append(np.log(level))
        errors.append(np.sqrt(noise / (2 * len(values))) / abs(level))
    relative = np.hypot(errors[1:], errors[0]) * (1 + 1j)
    return _result(np.array(logs[1:]) - logs[0], relative, has_phase, None, None)


def _visit(probe: Probe, samples: Samples, stop: Mapping[int, float], first_group: int = 0) -> None:
    """Always arriving from below cancels backlash."""
    probe.move({axis: max(x - MARGIN / 2, probe.reach[axis][0]) for axis, x in stop.items()}, settle=False)
    reached = probe.move(stop)
    for antenna in stop:
        samples.take(probe, antenna, reached[antenna], _READINGS, group=first_group + antenna)


def _confirm_by_homing(probe: Probe, samples: Samples, routes: list[list[dict[int, float]]], fit: Alignment) -> None:
    """Steps lost during the procedure would be saved as an offset, and later put carriages where they are not."""
    count = len(probe.config.antennas)
    for route in routes:
        for stop in route[1 :: max(len(route) // 6, 1)]:
            _visit(probe, samples, stop, first_group=count)
    positions, values, variances = samples.arrays()
    groups = np.array(samples.groups)
    gains, shifts = np.append(0, fit.gains[: count - 1])[groups % count], np.append(0, fit.shifts)[groups % count]
    factors = np.exp(gains) if np.iscomplexobj(values) else np.exp(2 * gains.real)
    again = (groups[:, None] == count + np.arange(count)).astype(float)
    drift = samples.elapsed()[:, None] ** [1, 2]
    check = align(positions + shifts, values / factors, probe.wavelength, variances / abs(factors) ** 2, again, drift)
    moved = np.abs(check.shifts) > np.maximum(5 * check.shift_errors, 0.3e-3)
    if moved.any() or check.misfit > MISFIT:
        worst = int(np.argmax(np.abs(check.shifts)))
        raise CannotReveal(
            f"After homing again, antenna {worst + 1} reads as if it stood {mm(abs(check.shifts[worst]))} elsewhere. "
            "Steps were lost, or the room changed, so nothing is saved. Lower the speed, and try again."
        )


def _fit(samples: Samples, count: int, wavelength: float) -> tuple[Alignment, Floats]:
    positions, values, variances = samples.arrays()
    groups = np.array(samples.groups)
    # Chain the neighbours for a first guess, since a cable may turn the phase by any amount.
    start = np.zeros(count + 1, dtype=complex)
    for upper in range(1, count):
        below, above = groups == upper - 1, groups == upper
        shared = above & (positions <= positions[below].max())
        expected = fit_field(positions[below], values[below], wavelength, variances[below]).at(positions[shared])
        ratio = np.vdot(expected, values[shared]) / np.vdot(expected, expected)
        start[upper] = start[upper - 1] + np.log(complex(ratio)) * (1 if np.iscomplexobj(values) else 0.5)
    others = (groups[:, None] == np.arange(1, count)).astype(float)
    drift = samples.elapsed()[:, None] ** [1, 2]
    fit = align(
        positions, values, wavelength, variances, others, np.hstack([others, drift]), start[[*range(1, count), -1, -1]]
    )
    gain_errors = fit.gain_errors[: count - 1]
    phase_error = gain_errors.imag.max() if np.iscomplexobj(values) else 0.0
    return fit, np.array([gain_errors.real.max(), phase_error, fit.shift_errors.max()])


def _result(
    gains: Complexes, errors: Complexes, has_phase: bool, offsets: Floats | None, offset_errors: Floats | None
) -> Paths:
    def with_first(values: Floats | None) -> list[float] | None:
        return None if values is None else [0.0, *values.tolist()]

    return Paths.model_validate(
        {
            "gain_db": with_first(gains.real * _DB),
            "gain_uncertainty_db": with_first(errors.real * _DB),
            "phase_deg": with_first(np.angle(np.exp(1j * gains.imag), deg=True) if has_phase else None),
            "phase_uncertainty_deg": with_first(np.degrees(errors.imag) if has_phase else None),
            "offset_m": with_first(offsets),
            "offset_uncertainty_m": with_first(offset_errors),
        }
    )
