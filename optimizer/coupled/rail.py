"""A rail's free field together with the antennas that will stand in it, and the best layout for an objective there."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mamove.channel import ChannelMap, Complexes, Floats, power_of
from mamove.errors import InputError
from mamove.optimizer.beamforming import mrt_weights
from mamove.optimizer.coupled.model import Hardware
from mamove.optimizer.coupled.search import Rules, Worth, nearest, search, with_idle
from mamove.optimizer.layout import Layout, Solution
from mamove.optimizer.line import Line
from mamove.optimizer.objectives import Objective
from mamove.optimizer.solver import solve

IMPROVED = ("optimal", "graph")
"""The methods that seek the best layout. The others keep theirs, and only its worth is predicted afresh."""

_SEARCHED_FREQUENCIES = 8
_WIDER = (1.0, 1.2, 1.4, 1.6)
"""Coupling changes its sign with distance, so the paper's program is run at these multiples of the spacing."""


@dataclass(frozen=True, eq=False)
class CoupledRail:
    channel: ChannelMap
    """The free field, with its traces. The antennas in use stand only where it has a gain."""
    hardware: Sequence[Hardware]
    wavelengths: Floats
    """One of each for each of the map's frequencies."""

    def h(self, layouts: Floats, columns: Sequence[int] | None = None) -> Complexes:
        """For S layouts of K antennas: (S, F, R, K)."""
        assert self.channel.traces
        field, at = self.channel.traces.values, nearest(self.channel.positions, layouts)
        columns = range(len(self.wavelengths)) if columns is None else columns
        read = [self.hardware[f].read(layouts, field[:, :, f][at], float(self.wavelengths[f])) for f in columns]
        return np.stack(read, axis=1).swapaxes(2, 3)

    def worth(self, objective: Objective, in_use: tuple[int, ...]) -> Worth:
        """A search looks at a few frequencies of a band, evenly spread."""
        count = len(self.wavelengths)
        columns = np.unique(((np.arange(_SEARCHED_FREQUENCIES) + 0.5) * count / _SEARCHED_FREQUENCIES).astype(int))
        return lambda layouts: objective.values(self.h(layouts, columns.tolist())[..., list(in_use)])

    def starts(self, plain: Solution, rules: Rules) -> Iterator[Floats]:
        """The plain solution and its baselines, and then the optima without coupling at several spacings."""
        layouts: list[Layout] = [plain, *filter(None, plain.baselines.values())]
        for share in _WIDER:
            spacing = share * max(rules.spacing, rules.pitch)
            try:
                layouts.append(solve(self.channel, len(rules.in_use), spacing, objective=plain.objective, time_limit=0))
            except InputError:  # the antennas no longer fit
                break
        return (with_idle(layout.positions, rules.in_use, rules.reach) for layout in layouts)

    def selection(self, plain: Solution, rules: Rules, deadline: float) -> Layout | None:
        """A switch would select its antennas by what they deliver together, so this baseline gets a search too."""
        baseline = plain.baselines.get("selection")
        if baseline is None or baseline.carriages != plain.carriages:
            return baseline
        start = with_idle(baseline.positions, rules.in_use, rules.reach)
        return replace(
            baseline,
            positions=search(self.worth(plain.objective, rules.in_use), rules, [start], deadline, 0)[
                list(rules.in_use)
            ],
        )


def comb_of(channel: ChannelMap, antennas: int, spacing: float) -> Floats:
    """The fixed antennas that `selection` chooses among."""
    line = Line.of(channel.positions, channel.gains, antennas, max(spacing, channel.carriage_pitch))
    return np.asarray(line.positions[line.comb()])


def restated(solution: Solution, channel: ChannelMap, h_of: Callable[[Layout], Complexes]) -> Solution:
    """The solution and its baselines with the channels that `h_of` gives them, and without any claim of a proof."""

    def changes(layout: Layout) -> dict[str, Any]:
        h = h_of(layout)
        gains = power_of(h).sum(axis=1).mean(axis=0)
        return {"indices": nearest(channel.positions, layout.positions), "gains": gains, "h": h}

    h = h_of(solution)
    return replace(
        solution,
        **changes(solution),
        baselines={name: each and replace(each, **changes(each)) for name, each in solution.baselines.items()},
        weights=mrt_weights(h[0, 0]) if h.shape[:2] == (1, 1) else None,
        precoder=solution.objective.precoder(h),
        proven=False,
        upper_bound=None,
        value_bound=None,
    )
