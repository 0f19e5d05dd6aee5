"""How far a fit overrates its readings when the antennas are not those of its model.

The fit takes all that it leaves unexplained for noise, which averages out over readings. But the model's own error
follows the field: an antenna meets the same error whenever it comes back to the same stretch of the rail.
"""

from dataclasses import dataclass

import numpy as np

from mamove.calibration.convoy import Means
from mamove.calibration.joining import Joint

_GOOD_MODEL = 10 ** (-45 / 10)
"""Of the signal's power: the model leaves less than this of a field solver's dipoles, whose results stay sound."""
_LEAST_LASTING = 1e-6
"""Positions are never exact, so nothing is trusted beyond 60 dB."""
_SIGMAS = 3.0
_DISTURBED = 4.0
"""A stop that repeats so many times worse than the median one had a passer-by, who says nothing of the other stops."""


@dataclass(frozen=True)
class Systematic:
    lasting: float
    """The share of the signal's power that the fit leaves unexplained, though it repeats."""
    share: float
    """Of the readings' scatter about the fit, the part that is the model's error."""
    readings_per_stretch: float
    """How often an antenna was read within half a wavelength, over which the field stays alike."""

    @classmethod
    def of(cls, means: Means, wavelength: float, joint: Joint, pairs: list[tuple[int, int]]) -> "Systematic":
        """`pairs` are the numbers of two visits to one stop."""
        noises, stretches = [], 0.0
        for antenna in np.unique(means.antennas):
            own = means.antennas == antenna
            sizes = np.abs(means.values[own])
            # An error e in the field changes a power P by a variance of 2 P |e|^2.
            signal = np.mean(sizes**2) if means.has_phase else 2 * np.mean(sizes) ** 2
            noises.append(np.mean(means.variances[own]) / signal)
            stretches += 1 + float(np.ptp(means.positions[own])) / (wavelength / 2)
        noise, count = float(np.mean(noises)), len(means.values)
        by_chance = _SIGMAS * noise * float(np.sqrt((1 if means.has_phase else 2) / count))
        scatter = joint.unexplained + noise
        movement = max(_unrepeated(means, joint, pairs) * scatter - noise, 0.0)
        lasting = max(joint.unexplained - movement, _LEAST_LASTING)
        share = max(lasting - by_chance - _GOOD_MODEL, 0.0) / scatter
        return cls(lasting, share, max(count / stretches, 1.0))

    @property
    def overcount(self) -> float:
        """So many readings are worth one independent reading: the design effect of a sample taken in clusters."""
        return 1 + self.share * (self.readings_per_stretch - 1)


def _unrepeated(means: Means, joint: Joint, pairs: list[tuple[int, int]]) -> float:
    """Of the readings' scatter about the fit, the part that is new at each visit: noise, and the room's movement."""
    residuals = np.full(means.layouts.shape, np.nan, dtype=complex)
    residuals[means.stops, means.antennas] = joint.tangent.residuals
    # Each real part of a residual has unit variance, so a difference of two unrelated ones has 2.
    if_unrelated = 4 if means.has_phase else 2
    changes = [np.abs(residuals[second] - residuals[first]) ** 2 / if_unrelated for first, second in pairs]
    by_stop = np.array([np.nanmean(each) for each in changes if np.isfinite(each).any()])
    return float(by_stop[by_stop <= _DISTURBED * np.median(by_stop)].mean()) if len(by_stop) else 0.0
