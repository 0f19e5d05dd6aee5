"""Lost motion: the shift between the channel as seen going up the rail and as seen coming down."""

import numpy as np

from mamove.calibration.probe import MISFIT, CannotReveal, Probe, Samples, antenna_of, moving_axes, tracks
from mamove.calibration.results import Backlash
from mamove.optimizer.alignment import Alignment, align
from mamove.units import mm

_OVERSHOOT = 3e-3
MOST_BACKLASH = 0.8 * _OVERSHOOT
"""That this procedure can measure."""
_GOAL = 0.012e-3
_USELESS = 0.1e-3
_PASSES = 6


def measure_backlash(probe: Probe) -> Backlash:
    """Each point is approached from below, then at once from above, so that drift has no time to pass for a shift."""
    fits: dict[int, Alignment] = {}
    for track in tracks(probe, wavelengths=6, step=0.2, overshoot=_OVERSHOOT):
        samples = {axis: Samples() for axis in moving_axes(track)}
        step = min(track[1][axis] - track[0][axis] for axis in samples)
        for _ in range(_PASSES):
            for stop in track:
                for from_above in (False, True):
                    # The step from the last stop takes up the slack only if it is long enough.
                    if from_above or stop is track[0] or step < _OVERSHOOT:
                        detour = _OVERSHOOT if from_above else -_OVERSHOOT
                        probe.move({axis: x + detour * (axis in samples) for axis, x in stop.items()}, settle=False)
                    reached = probe.move(stop)
                    for axis, each in samples.items():
                        each.take(probe, antenna_of(probe, axis), reached[axis], 24, group=from_above)
            fits |= {axis: _fit(each, probe.wavelength) for axis, each in samples.items()}
            worst = max(float(fits[axis].shift_errors[0]) for axis in samples)
            if worst <= _GOAL or worst > _USELESS * np.sqrt(_PASSES):
                break
    for axis, fit in fits.items():
        _judge(axis, fit, min(MOST_BACKLASH, probe.wavelength / 4))
    ordered = [fits[axis] for axis in sorted(fits)]
    return Backlash(
        backlash_m=[max(float(fit.shifts[0]), 0.0) for fit in ordered],
        uncertainty_m=[float(fit.shift_errors[0]) for fit in ordered],
    )


def _fit(samples: Samples, wavelength: float) -> Alignment:
    positions, values, variances = samples.arrays()
    from_above = np.array(samples.groups, dtype=float)[:, None]
    return align(positions, values, wavelength, variances, from_above, samples.elapsed()[:, None])


def _judge(axis: int, fit: Alignment, most: float) -> None:
    shift, error = float(fit.shifts[0]), float(fit.shift_errors[0])
    if fit.misfit > MISFIT:
        raise CannotReveal(
            f"No shift makes the two directions of axis {axis + 1} agree. The room may have changed, or the backlash "
            f"may be over the {mm(most)} that this procedure can measure."
        )
    if error > _USELESS:
        raise CannotReveal(
            f"The channel changes too little along axis {axis + 1} to show its backlash: it is too flat or too noisy, "
            "or people keep changing it. Put a reflector near the rail, raise the power, or wait for a still room."
        )
    if shift > most:
        raise CannotReveal(
            f"Axis {axis + 1} has {mm(most)} of backlash or more, which is past what this procedure can "
            "measure. Tighten the belt, the nut or the coupling."
        )
    if shift < -max(5 * error, 0.05e-3):
        raise CannotReveal(
            f"Axis {axis + 1} seems to overshoot by {mm(-shift)}, which backlash cannot cause. The antenna may still "
            "be ringing: run `mamove calibrate settle` first."
        )
