"""Readings that stand out from the field that their neighbours show: a burst, or someone walking by."""

from dataclasses import replace

import numpy as np

from mamove.channel import Floats
from mamove.controller.runs.assessment.comparison import Mask
from mamove.controller.runs.assessment.samples import MapSamples
from mamove.controller.runs.history import Record
from mamove.controller.runs.noise import NOTICEABLE, Yardstick
from mamove.controller.runs.recorder import PASSING
from mamove.optimizer.chance import chance_limit
from mamove.optimizer.field import left_out_errors

FALSE_ALARMS = 1e-2
"""How often a sound scan has a reading withdrawn."""

_WIDER = 1.4
"""Moving people and bending cables add detail a little finer than a still room's, and are let pass."""
_PIECE = 12
"""Wavelengths of rail that are fitted at a time."""
_LEAST_TESTED = 12
_MOST_ROUNDS = 12


def outliers(samples: MapSamples, yardstick: Yardstick, wavelength: float) -> list[Record]:
    """Along the rail, or each row of a plane, wherever the readings lie densely enough to check each other."""
    along = samples.positions[:, :1]
    stretches = np.hstack([np.floor((along - along.min()) / (_PIECE * wavelength)), samples.positions[:, 1:]])
    pieces = np.unique(stretches, axis=0, return_inverse=True)[1].ravel()
    rate, on_a_line = FALSE_ALARMS / len(pieces), replace(samples, positions=along)
    is_out = np.zeros(len(pieces), dtype=bool)
    for piece in np.unique(pieces):
        rows = np.flatnonzero(pieces == piece)
        is_out[rows] = _stand_out(on_a_line.only(rows), yardstick, wavelength / _WIDER, rate)
    times = np.array([group[0].started for group in samples.records])
    for moment in _passers_by(times, is_out):
        is_out |= np.abs(times - moment) < PASSING / 2
    return [record for row in np.flatnonzero(is_out).tolist() for record in samples.records[row]]


def _stand_out(samples: MapSamples, yardstick: Yardstick, wavelength: float, rate: float) -> Mask:
    """A wild reading drags the fit, and its neighbours with it, so the worst go first and the rest are fitted again."""
    is_out = np.zeros(len(samples.positions), dtype=bool)
    size, parts = samples.values.shape[1], yardstick.parts
    least = NOTICEABLE * yardstick.signal / max(yardstick.noise, 1e-12 * yardstick.signal, 1e-300)
    for _ in range(_MOST_ROUNDS):
        rows = np.flatnonzero(~is_out)
        if len(rows) < _LEAST_TESTED or not samples.values.any():
            break
        squares, spare = left_out_errors(
            samples.positions[rows], samples.values[rows], samples.variances[rows], wavelength
        )
        tested = np.isfinite(squares[:, 0])
        if tested.sum() < _LEAST_TESTED:
            break
        rows, squares = rows[tested], squares[tested]
        # The quietest quarter sets the scale, so a rough field passes and a long disturbance does not.
        scale = max(float(np.quantile(squares, 0.25) / chance_limit(parts, 0.75)), 1.0)
        known_with = np.inf if scale == 1 else spare * parts / 2
        own = squares[:, 0] / max(scale * float(chance_limit(parts, rate / 2, known_with)), least)
        mean = squares.mean(axis=1) / max(scale * float(chance_limit(parts * size**0.5, rate / 2, known_with)), least)
        worst = np.maximum(own, mean)
        if worst.max() <= 1:
            break
        is_out[rows[worst >= max(worst.max() / 2, 1)]] = True
    return is_out


def _passers_by(times: Floats, is_out: Mask) -> Floats:
    """The moments at which many readings in a row stand out, as bursts would not by chance."""
    order = np.argsort(times)
    run = np.convolve(is_out[order].astype(int), np.ones(9, dtype=int))[4 : 4 + len(times)]
    return np.asarray(times[order][(run >= 5) & is_out[order]])
