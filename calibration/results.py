"""What each procedure finds. SI units; every `uncertainty` is one standard deviation."""

from pydantic import BaseModel, ConfigDict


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


class Paths(Result):
    """One value for each antenna, relative to the first. None where the measurement could not show it."""

    gain_db: list[float]
    gain_uncertainty_db: list[float]
    phase_deg: list[float] | None
    phase_uncertainty_deg: list[float] | None
    offset_m: list[float] | None
    offset_uncertainty_m: list[float] | None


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
