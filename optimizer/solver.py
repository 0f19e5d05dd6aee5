"""One entry for every kind of channel, and every objective."""

import time
from typing import NamedTuple

import numpy as np

from mamove.channel import ChannelMap, Complexes, Floats, Indices
from mamove.errors import InputError, suggest
from mamove.optimizer import checks, matrix
from mamove.optimizer.beamforming import mrt_weights
from mamove.optimizer.joint import methods as joint
from mamove.optimizer.joint.on_line import LineRegion
from mamove.optimizer.joint.on_plane import PlaneRegion
from mamove.optimizer.joint.problem import Problem, margin
from mamove.optimizer.layout import Layout, Solution
from mamove.optimizer.line import Choice, Line
from mamove.optimizer.methods import ON_A_LINE, choose, fixed, no_layout, selection
from mamove.optimizer.objectives import Objective, ObjectiveLike, objective_of
from mamove.optimizer.plane import baselines as on_a_plane
from mamove.optimizer.plane.optimum import optimum, sequential
from mamove.optimizer.plane.packing import any_layout
from mamove.optimizer.plane.problem import Plane
from mamove.units import decibels

METHODS = tuple(ON_A_LINE)
BASELINES = ("selection", "fixed")


class _Task(NamedTuple):
    channel: ChannelMap
    objective: Objective
    method: str
    deadline: float

    def layout(self, name: str, indices: Indices, gains: Floats, carriages: list[int] | None = None) -> Layout:
        positions = np.asarray(self.channel.positions)[indices].astype(np.float64)
        h = matrix.matrix_at(self.channel, indices, gains)
        used = None if carriages is None else tuple(carriages)
        return Layout(name, positions, indices, gains, used, objective=self.objective, h=h)

    def problem(self, antennas: int, source: Indices | None, gains: Floats) -> Problem:
        columns = matrix.amplitudes(self.channel)
        return Problem.of(self.objective, antennas, columns if source is None else columns[source], gains)


def solve(
    channel: ChannelMap,
    antennas: int,
    min_spacing: float,
    *,
    method: str = "optimal",
    time_limit: float = 30.0,
    objective: ObjectiveLike = "gain",
    snr_db: float | None = None,
    transmit_snr_db: float | None = None,
) -> Solution:
    """Choose the points for `antennas` antennas, every two at least `min_spacing` metres apart.

    `objective` and the SNRs are as for `objective_of`. At `time_limit`, in seconds, the best layout found comes with a
    bound. The gain on a line needs no limit.
    """
    if method not in METHODS:
        raise InputError(f'There is no method "{method}". {suggest(str(method), METHODS)}')
    deadline = time.monotonic() + checks.amount(time_limit, "time limit", "seconds")
    goal = objective_of(objective, snr_db=snr_db, transmit_snr_db=transmit_snr_db)
    if channel.response is not None and np.shape(channel.response) != np.shape(channel.gains):
        raise InputError("The channel's response must have one value for each gain.")
    space = _checked(channel, antennas, min_spacing)
    task = _Task(channel, goal.on(channel, space.antennas), method, deadline)
    layouts, bound = _on_a_line(task, space) if isinstance(space, Line) else _on_a_plane(task, space)
    if (chosen := layouts[method]) is None:
        raise no_layout(method)
    assert chosen.h is not None
    proven = bound is not None and bound <= (chosen.gain if goal.additive else chosen.value + margin(chosen.value))
    value_bound = decibels(bound) if goal.additive and bound is not None else bound
    return Solution(
        **vars(chosen),
        baselines={name: layouts[name] for name in (BASELINES if goal.additive else joint.BASELINES)},
        weights=_weights(channel, chosen),
        proven=proven,
        upper_bound=bound if goal.additive else None,
        value_bound=chosen.value if proven else value_bound,
        receivers=matrix.receivers_of(channel),
        precoder=task.objective.precoder(chosen.h) if matrix.has_phase(channel) else None,
    )


def _checked(channel: ChannelMap, antennas: int, spacing: float) -> Line | Plane:
    if checks.reals(channel.positions, "positions").ndim != 1:
        plane = Plane.of(channel.positions, channel.gains, antennas, spacing)
        if channel.carriage_gains is not None:
            raise InputError("Carriages share a rail, and these positions are on a plane. Leave out carriage_gains.")
        return plane
    if channel.carriage_gains is None:
        return Line.of(channel.positions, channel.gains, antennas, spacing)
    return Line.of(channel.positions, channel.carriage_gains, antennas, spacing, pitch=channel.carriage_pitch)


def _on_a_line(task: _Task, line: Line) -> tuple[dict[str, Layout | None], float | None]:
    """Each method's layout, and a bound: on the gain if the objective is additive, otherwise on its value."""
    method, bound = task.method, None
    found: dict[str, Choice | None] = {"fixed": fixed(line, _on_rig_grid(task.channel, line.source))}
    if task.objective.additive:
        found["selection"] = selection(line)
        if not found.get(method):
            found[method] = choose(line, method)
        if method in ("optimal", "graph") and (best := found[method]):
            bound = float(line.gains(best).sum())
    else:
        if line.best() is None:
            raise line.too_many()
        rail, problem = LineRegion(line), task.problem(line.antennas, line.source, line.scores)
        centred = rail.sites(found["fixed"]) if found["fixed"] else None
        sites, bound = joint.layouts(problem, rail, centred, method, task.deadline)
        found = {name: None if layout is None else rail.choice(layout) for name, layout in sites.items()}
    return {
        name: task.layout(name, line.indices(choice), line.gains(choice), choice.carriages) if choice else None
        for name, choice in found.items()
    }, bound


def _on_a_plane(task: _Task, plane: Plane) -> tuple[dict[str, Layout | None], float | None]:
    method, deadline, bound = task.method, task.deadline, None
    if method == "graph":
        raise InputError(
            'Method "graph" is for a line: its path keeps the spacing only between consecutive points, which on a '
            'plane is not enough. Use method "optimal".'
        )
    start = any_layout(plane, deadline)
    found = {"fixed": on_a_plane.fixed(plane, _on_rig_grid(task.channel, plane.source))}
    if task.objective.additive:
        found["selection"] = on_a_plane.selection(plane)
        if method == "optimal":
            found[method], bound = optimum(plane, [start, *filter(None, map(found.get, BASELINES))], deadline)
        elif method == "sequential":
            found[method] = sequential(plane, found["selection"] or start)
    else:
        problem = task.problem(plane.antennas, plane.source, plane.gains)
        centred = np.array(found["fixed"]) if found["fixed"] else None
        sites, bound = joint.layouts(problem, PlaneRegion(plane, start), centred, method, deadline)
        found = {name: None if layout is None else layout.tolist() for name, layout in sites.items()}
    return {
        name: task.layout(name, plane.source[points], plane.gains[points]) if points else None
        for name, points in found.items()
    }, bound


def _on_rig_grid(channel: ChannelMap, source: Indices | None) -> Indices | None:
    """The map's `rig_grid`, as the solver numbers its points."""
    if channel.traces and not matrix.traces_of(channel):
        return None  # it was made for other points, too
    if channel.rig_grid is None or source is None:
        return channel.rig_grid
    return np.flatnonzero(np.isin(source, channel.rig_grid))


def _weights(channel: ChannelMap, layout: Layout) -> Complexes | None:
    if channel.response is None:
        return None
    response = np.asarray(channel.response)[layout.indices]
    if not np.isfinite(response).all():
        return None
    # A carriage may deliver more or less than the shared response says, so the sizes come from its own gains.
    return mrt_weights(np.sqrt(layout.gains) * np.exp(1j * np.angle(response)))
