"""What each procedure finds. SI units; every `uncertainty` is one standard deviation."""

from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict

from mamove.channel import Complexes
from mamove.optimizer.coupled.fit import Posterior
from mamove.units import decibels

Pair = tuple[float, float]


class Result(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Backlash(Result):
    """One value for each axis."""

    backlash_m: list[float]
    uncertainty_m: list[float]


class Settle(Result):
    wait_s: float
    uncertainty_s: float
    ringing_m: list[float]
    """For each axis, how far the antenna swings just after a stop. Zero where that is under the noise."""


class Interaction(Result):
    """How the antennas and the switch's ports feel each other. A complex number is a pair: real, imaginary."""

    coupling: tuple[Pair, Pair, Pair]
    """The terms of `mamove.optimizer.coupled.model.Hardware.coupling`."""
    coupling_uncertainty: tuple[Pair, Pair, Pair]
    leaks: list[list[Pair]]
    """What each port lets through of each antenna, against its own."""
    leakage_db: float
    """The mean power of those."""
    unexplained_db: float
    """What the model left of the readings, beyond noise and the room's movement, against the signal."""

    @classmethod
    def of(cls, fit: Posterior, unexplained: float) -> "Interaction":
        def pairs(values: Complexes) -> Any:
            return np.stack([values.real, values.imag], axis=-1).tolist()

        return cls(
            coupling=pairs(fit.best.hardware.coupling),
            coupling_uncertainty=pairs(fit.errors.coupling),
            leaks=pairs(fit.best.hardware.leaks.round(6)),
            leakage_db=decibels(fit.leakage),
            unexplained_db=decibels(unexplained),
        )


class Paths(Result):
    """One value for each antenna, relative to the first. None where the measurement could not show it."""

    gain_db: list[float]
    gain_uncertainty_db: list[float]
    phase_deg: list[float] | None
    phase_uncertainty_deg: list[float] | None
    offset_m: list[float] | None
    offset_uncertainty_m: list[float] | None
    interaction: Interaction | None = None
    """None unless the readings showed coupling or leakage."""


class Noise(Result):
    floor_db: float
    """The noise power of one reading, on the scale of the gains."""
    uncertainty_db: float
    snr_db: float
    """The mean gain along the rail, over the floor."""
    repeatability_db: float
    """The standard deviation of the gain at one point, from one arrival to the next."""
    averages: int
    """The readings a point that bring `snr_db` up to 30 dB."""


RESULTS: dict[str, type[Result]] = {"backlash": Backlash, "settle": Settle, "paths": Paths, "noise": Noise}
