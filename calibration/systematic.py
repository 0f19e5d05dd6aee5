"""How far a fit overrates its readings when the antennas are not those of its model.

The fit takes all that it leaves unexplained for noise, which averages out over readings. But the model's own error
follows the field: an antenna meets the same error whenever it comes back to the same stretch of the rail.
"""

from dataclasses import dataclass

import numpy as np

from mamove.calibration.convoy import Means

_GOOD_MODEL = 10 ** (-35 / 10)
"""Of the signal's power: the model leaves less than this of a field solver's dipoles, whose results stay sound."""
_SIGMAS = 3.0


@dataclass(frozen=True)
class Systematic:
    share: float
    """Of the readings' scatter about the fit, the part that is surely the model's error."""
    readings_per_stretch: float
    """How often an antenna was read within half a wavelength, over which the field stays alike."""

    @classmethod
    def of(cls, means: Means, wavelength: float, unexplained: float, movement: float) -> "Systematic":
        """`unexplained` and `movement` are shares of the signal's power, beyond noise."""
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
        excess = unexplained - movement - by_chance - _GOOD_MODEL
        share = max(excess, 0.0) / (unexplained + noise)
        return cls(share, max(count / stretches, 1.0))

    @property
    def overcount(self) -> float:
        """So many readings are worth one independent reading: the design effect of a sample taken in clusters."""
        return 1 + self.share * (self.readings_per_stretch - 1)
