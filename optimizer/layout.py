"""What the solver returns."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

from mamove.channel import Complexes, Floats, Indices
from mamove.optimizer.objectives import GAIN, Objective
from mamove.optimizer.objectives.objective import precoder_json
from mamove.units import decibels


@dataclass(frozen=True, eq=False)
class Layout:
    """Where one method puts N antennas."""

    method: str
    positions: Floats
    """Metres, ascending: shape (N,), or (N, 2) by x and then y."""
    indices: Indices
    """Into the channel's points."""
    gains: Floats
    """Each antenna's linear gain."""
    carriages: tuple[int, ...] | None
    """The carriage on each position, counted from 0. None where the channel has no carriages."""
    _: KW_ONLY
    objective: Objective = GAIN
    """What `value` measures, with its transmit SNR."""
    h: Complexes | None = None
    """The channel there, as the map has it: shape (F, K, N), for frequencies, receivers and antennas."""

    @property
    def value(self) -> float:
        """In the objective's unit."""
        return self.gain_db if self.h is None or self.objective.additive else self.objective.value(self.h)

    @property
    def rates(self) -> Floats | None:
        """Each receiver's rate in bit/s/Hz, where the objective defines one."""
        return None if self.h is None else self.objective.rates(self.h)

    @property
    def gain(self) -> float:
        """The received power under MRT, for unit transmit power."""
        return float(self.gains.sum())

    @property
    def gain_db(self) -> float:
        return decibels(self.gain)

    def as_json(self) -> dict[str, Any]:
        """`gain_db` is None for a gain of zero, since JSON has no infinity. So is a `value` that is not finite."""
        rates = self.rates
        return {
            "method": self.method,
            "positions_m": self.positions.tolist(),
            "gain": self.gain,
            "gain_db": self.gain_db if self.gain > 0 else None,
            "value": _finite(self.value),
            "rates": None if rates is None else rates.tolist(),
        }


@dataclass(frozen=True, eq=False)
class Solution(Layout):
    """A layout, with what fixed antennas would have had and what is known of the optimum."""

    baselines: dict[str, Layout | None]
    """Always "selection" and "fixed"; for objectives other than the gain, also "sequential" and "gain".

    Each is None where the points allow none.
    """
    weights: Complexes | None
    """Unit-norm MRT weights, as `mrt_weights` gives them. None without phase."""
    proven: bool
    """Whether the method proved that no layout on these points has a greater value."""
    upper_bound: float | None
    """No layout on these points has more gain than this. None unless the method sought a proof about the gain."""
    _: KW_ONLY
    value_bound: float | None = None
    """No layout on these points has a greater value than this. None where there is no such bound."""
    receivers: tuple[str, ...] = ()
    precoder: Complexes | None = None
    """As `Objective.precoder` gives it, from the map. None without phase."""

    def as_json(self) -> dict[str, Any]:
        return {
            **super().as_json(),
            **self.objective.as_json(),
            "baselines": {name: layout.as_json() if layout else None for name, layout in self.baselines.items()},
            "proven": self.proven,
            "upper_bound": self.upper_bound,
            "value_bound": _finite(self.value_bound),
            "receivers": list(self.receivers),
            "precoder": precoder_json(self.precoder),
        }


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
