"""The noise that a receiver reads with no signal, from readings taken either side of the signal."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mamove.channel import Floats

_BURST = 6.0
"""A reading this many deviations above the median was hit by someone else's transmission."""
_CLEARLY = 4.0
"""Standard errors."""
_MAD_TO_DEVIATION = 1.4826


class Floor(NamedTuple):
    power: float
    uncertainty: float
    """The standard error."""

    @classmethod
    def reported(cls, settings: Mapping[str, Any]) -> "Floor":
        """The one that a driver takes off each reading, from the settings that it reports. Zero if it takes none."""
        return cls(float(settings.get("floor_mw", 0.0)), float(settings.get("floor_uncertainty_mw", 0.0)))

    def as_settings(self) -> dict[str, float]:
        return {"floor_mw": self.power, "floor_uncertainty_mw": self.uncertainty}

    def exceeds(self, other: "Floor", factor: float = 1.0) -> bool:
        """Whether it is more than `factor` times the other, beyond what chance explains."""
        return self.power - factor * other.power > _CLEARLY * math.hypot(self.uncertainty, factor * other.uncertainty)


def floor_of(sides: Sequence[Floats]) -> Floor:
    """The mean of one or two sides, each of two readings or more. A side that is clearly higher holds a signal."""
    quiet = sorted((_without_bursts(side) for side in sides), key=np.mean)
    if _mean(quiet[-1]).exceeds(_mean(quiet[0])):
        return _mean(quiet[0])
    return _mean(np.concatenate(quiet))


def _without_bursts(powers: Floats) -> Floats:
    median = np.median(powers)
    deviation = _MAD_TO_DEVIATION * np.median(np.abs(powers - median))
    return np.asarray(powers[powers <= median + _BURST * deviation])


def _mean(powers: Floats) -> Floor:
    return Floor(float(powers.mean()), float(powers.std(ddof=1)) / math.sqrt(len(powers)))
