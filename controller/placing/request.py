"""What the user asks of a placement, besides the number of antennas."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from mamove.channel import Floats, Traces
from mamove.config import RigConfig
from mamove.errors import InputError, suggest
from mamove.optimizer.objectives import GAIN, Objective

COUPLINGS = ("auto", "dipole", "none")


@dataclass(frozen=True)
class Request:
    """The fields follow the flags of `mamove place`."""

    method: str = "optimal"
    objective: Objective = GAIN
    compare: bool = False
    min_spacing: float | None = None
    frequency: float | None = None
    band: tuple[float, float] | None = None
    weights: Sequence[float] | None = None
    interpolate: bool | None = None
    time_limit: float = 30.0
    coupling: str = "auto"

    def __post_init__(self) -> None:
        if self.coupling not in COUPLINGS:
            raise InputError(f'There is no coupling "{self.coupling}". {suggest(str(self.coupling), COUPLINGS)}')

    def settled(self, config: RigConfig, sweep: Floats) -> "Request":
        """With the spacing and the band that follow from the rig and the objective, where the user gave none."""
        spacing = config.rail.min_spacing if self.min_spacing is None else self.min_spacing
        return replace(self, min_spacing=spacing, band=self.objective.band(sweep, self.frequency, self.band))

    def select(self, traces: Traces) -> Traces:
        return traces.select(self.frequency, band=self.band, weights=self.weights)

    def as_json(self) -> dict[str, Any]:
        """What it takes to get the same map again."""
        return {
            "frequency_hz": self.frequency,
            "band_hz": self.band,
            "receiver_weights": self.weights,
            "interpolate": self.interpolate,
            "min_spacing_m": self.min_spacing,
        }
