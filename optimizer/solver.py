"""One entry for every kind of channel."""

import time

import numpy as np

from mamove.channel import ChannelMap, Complexes
from mamove.errors import InputError, suggest
from mamove.optimizer import checks
from mamove.optimizer.beamforming import mrt_weights
from mamove.optimizer.layout import Layout, Solution
from mamove.optimizer.line import Choice, Line
from mamove.optimizer.methods import ON_A_LINE, choose, no_layout
from mamove.optimizer.plane import baselines as on_a_plane
from mamove.optimizer.plane.optimum import optimum, sequential
from mamove.optimizer.plane.problem import Plane
from mamove.optimizer.plane.room import any_layout

METHODS = tuple(ON_A_LINE)
BASELINES = ("selection", "fixed")


def solve(
    channel: ChannelMap, antennas: int, min_spacing: float, *, method: str = "optimal", time_limit: float = 30.0
) -> Solution:
    """Choose the points for `antennas` antennas, every two at least `min_spacing` metres apart.

    `time_limit`, in seconds, is for planes: at the limit the best layout found comes with an upper bound.
    """
    if method not in METHODS:
        raise InputError(f'There is no method "{method}". {suggest(str(method), METHODS)}')
    time_limit = checks.amount(time_limit, "time limit", "seconds")
    if channel.response is not None and np.shape(channel.response) != np.shape(channel.gains):
        raise InputError("The channel's response must have one value for each gain.")
    if checks.reals(channel.positions, "positions").ndim == 1:
        layout, baselines, bound = _on_a_line(channel, antennas, min_spacing, method)
    else:
        layout, baselines, bound = _on_a_plane(channel, antennas, min_spacing, method, time.monotonic() + time_limit)
    return Solution(
        **vars(layout),
        baselines=baselines,
        weights=_weights(channel, layout),
        proven=bound is not None and bound <= layout.gain,
        upper_bound=bound,
    )


def _on_a_line(
    channel: ChannelMap, antennas: int, spacing: float, method: str
) -> tuple[Layout, dict[str, Layout | None], float | None]:
    if channel.carriage_gains is None:
        line = Line.of(channel.positions, channel.gains, antennas, spacing)
    else:
        line = Line.of(channel.positions, channel.carriage_gains, antennas, spacing, pitch=channel.carriage_pitch)

    def layout(name: str, choice: Choice) -> Layout:
        carriages = None if choice.carriages is None else tuple(choice.carriages)
        return Layout(name, line.positions[choice.points], line.indices(choice), line.gains(choice), carriages)

    chosen = layout(method, choose(line, method))
    baselines = {name: layout(name, choice) if (choice := ON_A_LINE[name](line)) else None for name in BASELINES}
    return chosen, baselines, chosen.gain if method in ("optimal", "graph") else None


def _on_a_plane(
    channel: ChannelMap, antennas: int, spacing: float, method: str, deadline: float
) -> tuple[Layout, dict[str, Layout | None], float | None]:
    plane = Plane.of(channel.positions, channel.gains, antennas, spacing)
    if method == "graph":
        raise InputError(
            'Method "graph" is for a line: its path keeps the spacing only between consecutive points, which on a '
            'plane is not enough. Use method "optimal".'
        )
    if channel.carriage_gains is not None:
        raise InputError("Carriages share a rail, and these positions are on a plane. Leave out carriage_gains.")

    def layout(name: str, chosen: list[int]) -> Layout:
        return Layout(name, plane.points[chosen], plane.source[chosen], plane.gains[chosen], None)

    start = any_layout(plane, deadline)
    found = {"selection": on_a_plane.selection(plane), "fixed": on_a_plane.fixed(plane)}
    baselines = {name: layout(name, chosen) if chosen else None for name, chosen in found.items()}
    if method == "optimal":
        chosen, bound = optimum(plane, [start, *filter(None, found.values())], deadline)
        return layout(method, chosen), baselines, bound
    if method == "sequential":
        return layout(method, sequential(plane, found["selection"] or start)), baselines, None
    if (baseline := baselines[method]) is None:
        raise no_layout(method)
    return baseline, baselines, None


def _weights(channel: ChannelMap, layout: Layout) -> Complexes | None:
    if channel.response is None:
        return None
    response = np.asarray(channel.response)[layout.indices]
    if not np.isfinite(response).all():
        return None
    # A carriage may deliver more or less than the shared response says, so the sizes come from its own gains.
    return mrt_weights(np.sqrt(layout.gains) * np.exp(1j * np.angle(response)))
