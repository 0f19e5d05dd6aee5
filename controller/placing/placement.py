"""What placing returns: the prediction, the measurement, and the verdict."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from mamove.channel import ChannelMap, Complexes, Floats
from mamove.controller.placing.channels import Forecast
from mamove.controller.placing.coupling.findings import Coupling
from mamove.controller.placing.tour import CHOSEN
from mamove.doubt import Doubt
from mamove.errors import MamoveError
from mamove.optimizer import Layout, Solution, mrt_weights
from mamove.optimizer.matrix import variances_at
from mamove.optimizer.objectives.objective import precoder_json
from mamove.units import decibels

_DB = 10 / math.log(10)


@dataclass(frozen=True, eq=False)
class Measurement:
    """Fresh readings of one layout, antenna by antenna. Every uncertainty is one standard deviation."""

    reached: Floats
    """Positions as read back from the stages."""
    gains: Floats
    errors: Floats
    """The uncertainty of each gain."""
    response: Complexes | None
    _: KW_ONLY
    sum_uncertainty_db: float | None = None
    """Of the gains' sum, where their errors are not independent: a moving room changes them together."""
    value: float = math.nan
    """By the objective, in its unit."""
    value_uncertainty: float = math.nan
    rates: Floats | None = None
    """Each receiver's rate in bit/s/Hz, where the objective defines one."""
    h: Complexes | None = None
    """Shape (F, K, N), for frequencies, receivers and antennas. None without phase."""

    @property
    def gain_db(self) -> float:
        return decibels(float(self.gains.sum()))

    @property
    def uncertainty_db(self) -> float:
        return uncertainty_db(self.gains, self.errors) if self.sum_uncertainty_db is None else self.sum_uncertainty_db


@dataclass(frozen=True)
class Lead:
    """By how much the chosen layout measured better than a baseline: in gain, and by the objective."""

    gain_db: float
    uncertainty_db: float
    value: float
    value_uncertainty: float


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
    _: KW_ONLY
    doubts: tuple[Doubt, ...] = ()
    """Every reason, from the scan or from the measurement, to doubt the numbers or that the positions are the best."""
    leads: dict[str, Lead] = field(default_factory=dict)
    """Over each baseline in `compared`."""
    passes: int = 0
    """How many times every position was visited."""
    job_time_s: float | None = None
    """From the first connection to the rig until the placement's end."""
    forecast: Forecast | None = None
    """What the antennas should read, where that is not simply what the map says."""
    coupling: Coupling | None = None
    """None unless the antennas were taken to feel each other."""

    @property
    def verified(self) -> bool:
        return self.measured is not None and not self.failures

    @property
    def trusted(self) -> bool:
        return not self.doubts

    @property
    def weights(self) -> Complexes | None:
        """Unit-norm MRT weights from the measurement, cables included. None without phase."""
        response = self.measured.response if self.measured else None
        return mrt_weights(response) if response is not None and response.any() else None

    @property
    def precoder(self) -> Complexes | None:
        """The objective's precoder, shape (F, N, streams), from the measurement and so with the cables included."""
        h = self.measured.h if self.measured else None
        return None if h is None else self.solution.objective.precoder(h)

    def as_json(self) -> dict[str, Any]:
        solution, weights = self.solution, self.weights
        content = solution.as_json() | _measured(self.measured)
        for name, baseline in content["baselines"].items():
            if baseline:
                baseline |= _measured(self.compared.get(name)) | _lead(self.leads.get(name))
        content |= {
            **predicted_uncertainties(self.channel, solution),
            "gains": solution.gains.tolist(),
            "carriages": solution.carriages and [carriage + 1 for carriage in solution.carriages],
            "weights": None if weights is None else [[weight.real, weight.imag] for weight in weights.tolist()],
            "precoder": precoder_json(self.precoder),
            "passes": self.passes,
            "job_time_s": self.job_time_s,
            "verified": self.verified,
            "trusted": self.trusted,
            "doubts": [doubt.as_json() for doubt in self.doubts],
            "failures": list(self.failures),
            "warnings": list(self.warnings),
            "virtual": self.virtual,
            "simulated": self.simulated,
        }
        return content | {"coupling": self._coupling_json(content)}

    def _coupling_json(self, content: dict[str, Any]) -> dict[str, Any] | None:
        if self.coupling is None:
            return None
        h = {name: each.h for name, each in {CHOSEN: self.measured, **self.compared}.items() if each}
        uncertainty = content["measured_uncertainty_db" if self.measured else "gain_uncertainty_db"]
        return self.coupling.as_json(self.solution.objective, h, uncertainty)


class VerificationFailed(MamoveError):
    """The measurement did not bear the prediction out. The placement is on record, and in `placement`."""

    def __init__(self, placement: Placement) -> None:
        super().__init__("\n".join(["Verification failed.", *placement.failures]))
        self.placement = placement


def predicted_uncertainties(channel: ChannelMap, layout: Layout) -> dict[str, float | None]:
    """The JSON keys for what the map's errors do to a layout's gain and to its value."""
    errors, variances = predicted_errors(channel, layout), variances_at(channel, layout.indices, layout.gains)
    of_gain = of_value = None if errors is None else _finite(uncertainty_db(layout.gains, errors))
    if not layout.objective.additive and layout.h is not None and variances is not None:
        of_value = _finite(layout.objective.uncertainty(layout.h, variances))
    return {"gain_uncertainty_db": of_gain, "value_uncertainty": of_value}


def predicted_errors(channel: ChannelMap, layout: Layout) -> Floats | None:
    """The standard uncertainty of each of a layout's gains, where the map has any."""
    if channel.gain_errors is None:
        return None
    mapped = np.maximum(channel.gains[layout.indices], 1e-300)
    return np.asarray(channel.gain_errors[layout.indices] * layout.gains / mapped)


def uncertainty_db(gains: Floats, errors: Floats) -> float:
    """Of a sum of gains with independent errors."""
    return _DB * float(np.linalg.norm(errors)) / float(gains.sum()) if gains.sum() > 0 else math.inf


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _measured(measurement: Measurement | None) -> dict[str, Any]:
    return {
        "reached_m": measurement and measurement.reached.round(9).tolist(),
        "measured_gains": measurement and measurement.gains.tolist(),
        "measured_gain_db": measurement and _finite(measurement.gain_db),
        "measured_uncertainty_db": measurement and _finite(measurement.uncertainty_db),
        "measured_value": measurement and _finite(measurement.value),
        "measured_value_uncertainty": measurement and _finite(measurement.value_uncertainty),
        "measured_rates": None if measurement is None or measurement.rates is None else measurement.rates.tolist(),
    }


def _lead(lead: Lead | None) -> dict[str, Any]:
    return {
        "measured_over_db": lead and _finite(lead.gain_db),
        "measured_over_uncertainty_db": lead and _finite(lead.uncertainty_db),
        "measured_over_value": lead and _finite(lead.value),
        "measured_over_value_uncertainty": lead and _finite(lead.value_uncertainty),
    }
