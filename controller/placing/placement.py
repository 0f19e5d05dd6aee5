"""What placing returns: the prediction, the measurement, and the verdict."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mamove.channel import ChannelMap, Complexes, Floats
from mamove.errors import MamoveError
from mamove.optimizer import Layout, Solution, mrt_weights
from mamove.units import decibels

_DB = 10 / math.log(10)


@dataclass(frozen=True, eq=False)
class Measurement:
    """Fresh readings of one layout, antenna by antenna."""

    reached: Floats
    """Positions as read back from the stages."""
    gains: Floats
    errors: Floats
    """The standard uncertainty of each gain."""
    response: Complexes | None

    @property
    def gain_db(self) -> float:
        return decibels(float(self.gains.sum()))

    @property
    def uncertainty_db(self) -> float:
        return uncertainty_db(self.gains, self.errors)


@dataclass(frozen=True, eq=False)
class Placement:
    solution: Solution
    channel: ChannelMap
    """The map that it was solved on."""
    virtual: bool
    """One antenna stood in each position in turn, and its readings were summed."""
    simulated: bool
    measured: Measurement | None = None
    """None if nothing was moved."""
    compared: dict[str, Measurement] = field(default_factory=dict)
    """The baselines that were measured too."""
    failures: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    trusted: bool = True
    """False if the scan, or the measurement, gives reason to doubt that these are the best positions."""

    @property
    def verified(self) -> bool:
        return self.measured is not None and not self.failures

    @property
    def weights(self) -> Complexes | None:
        """Unit-norm MRT weights from the measurement, cables included. None without phase."""
        response = self.measured.response if self.measured else None
        return mrt_weights(response) if response is not None and response.any() else None

    def as_json(self) -> dict[str, Any]:
        solution, measured, weights = self.solution, self.measured, self.weights
        errors = predicted_errors(self.channel, solution)
        content = solution.as_json() | _measured(measured)
        for name, baseline in content["baselines"].items():
            if baseline:
                baseline |= _measured(self.compared.get(name))
        return content | {
            "gains": solution.gains.tolist(),
            "gain_uncertainty_db": None if errors is None else _finite(uncertainty_db(solution.gains, errors)),
            "carriages": solution.carriages and [carriage + 1 for carriage in solution.carriages],
            "weights": None if weights is None else [[weight.real, weight.imag] for weight in weights.tolist()],
            "verified": self.verified,
            "trusted": self.trusted,
            "failures": list(self.failures),
            "warnings": list(self.warnings),
            "virtual": self.virtual,
            "simulated": self.simulated,
        }


class VerificationFailed(MamoveError):
    """The measured gain was well below the prediction. The placement is on record, and in `placement`."""

    def __init__(self, placement: Placement) -> None:
        super().__init__("\n".join(["Verification failed.", *placement.failures]))
        self.placement = placement


def predicted_errors(channel: ChannelMap, layout: Layout) -> Floats | None:
    """The standard uncertainty of each of a layout's gains, where the map has any."""
    if channel.gain_errors is None:
        return None
    mapped = np.maximum(channel.gains[layout.indices], 1e-300)
    return np.asarray(channel.gain_errors[layout.indices] * layout.gains / mapped)


def uncertainty_db(gains: Floats, errors: Floats) -> float:
    """Of a sum of gains."""
    return _DB * float(np.linalg.norm(errors)) / float(gains.sum()) if gains.sum() > 0 else math.inf


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _measured(measurement: Measurement | None) -> dict[str, Any]:
    return {
        "reached_m": measurement and measurement.reached.round(9).tolist(),
        "measured_gains": measurement and measurement.gains.tolist(),
        "measured_gain_db": measurement and _finite(measurement.gain_db),
        "measured_uncertainty_db": measurement and _finite(measurement.uncertainty_db),
    }
