"""The noise of one reading, how well a point repeats, and the averaging that a scan needs."""

import math

import numpy as np

from mamove.calibration.probe import CannotReveal, Probe, antenna_of, reading_noise, survey, tracks
from mamove.calibration.results import Noise
from mamove.channel import power_of
from mamove.units import decibels

_WANTED_SNR_DB = 30.0
_ARRIVALS = 12
_READINGS = 64


def measure_noise(probe: Probe) -> Noise:
    track = tracks(probe, wavelengths=8, step=0.4)[0]
    surveyed = survey(probe, track, 4)
    gains = {axis: power_of(samples.arrays()[1]) for axis, samples in surveyed.items()}
    axis = max(gains, key=lambda each: gains[each].max())
    strongest = 1 + int(np.argmax(gains[axis][1:]))
    arrivals = []
    for _ in range(_ARRIVALS):
        probe.move(track[strongest - 1], settle=False)
        probe.move(track[strongest])
        arrivals.append(probe.sample(antenna_of(probe, axis), _READINGS)[1])
    noise = float(np.mean([reading_noise(values) for values in arrivals]))
    levels = power_of(np.array([values.mean() for values in arrivals]))
    if not noise > 0:
        raise CannotReveal("Every reading is the same, so the instrument is rounding its noise away, or is on hold.")
    # An analyser averages its floor into every reading, so the readings scatter far less than the floor is high.
    floor = float(probe.settings.get("floor_mw", noise))
    if levels.mean() < max(5 * noise, floor / 10) or not np.mean(list(gains.values())) > 0:
        raise CannotReveal("There is no signal clear of the noise. Check the cables and that the transmitter is on.")
    signal = float(np.mean(list(gains.values())))
    # Successive differences are correlated, which leaves two thirds of the degrees of freedom.
    freedom = _ARRIVALS * (_READINGS - 1) * (2 if np.iscomplexobj(arrivals[0]) else 1) / 1.5
    error = probe.settings.get("floor_uncertainty_mw", noise * math.sqrt(2 / freedom))
    return Noise(
        floor_db=decibels(floor),
        uncertainty_db=decibels(1 + error / floor),
        snr_db=decibels(signal / floor),
        repeatability_db=float(np.std(10 * np.log10(levels), ddof=1)),
        # Within half a decibel is not worth twice the readings.
        averages=max(math.ceil(10 ** ((_WANTED_SNR_DB - 0.5) / 10) * noise / signal), 1),
    )
