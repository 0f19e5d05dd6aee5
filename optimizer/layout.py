"""What the solver returns."""

from dataclasses import dataclass
from typing import Any

from mamove.channel import Complexes, Floats, Indices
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

    @property
    def gain(self) -> float:
        """The received power under MRT, for unit transmit power."""
        return float(self.gains.sum())

    @property
    def gain_db(self) -> float:
        return decibels(self.gain)

    def as_json(self) -> dict[str, Any]:
        """`gain_db` is None for a gain of zero, since JSON has no infinity."""
        return {
            "method": self.method,
            "positions_m": self.positions.tolist(),
            "gain": self.gain,
            "gain_db": self.gain_db if self.gain > 0 else None,
        }


@dataclass(frozen=True, eq=False)
class Solution(Layout):
    """A layout, with what fixed antennas would have had and what is known of the optimum."""

    baselines: dict[str, Layout | None]
    """Always "selection" and "fixed", each None where the points allow none."""
    weights: Complexes | None
    """Unit-norm MRT weights, as `mrt_weights` gives them. None without phase."""
    proven: bool
    """Whether the method proved that no layout on these points has more gain."""
    upper_bound: float | None
    """No layout on these points has more gain than this. None from a method that seeks no proof."""

    def as_json(self) -> dict[str, Any]:
        return super().as_json() | {
            "baselines": {name: layout.as_json() if layout else None for name, layout in self.baselines.items()},
            "proven": self.proven,
            "upper_bound": self.upper_bound,
        }
