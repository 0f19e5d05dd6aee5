"""Goes through a placement without moving: whether it is possible, and how long it would take."""

from dataclasses import replace

import numpy as np

from mamove.calibration import Paths
from mamove.channel import ChannelMap, Floats, Traces, power_of
from mamove.controller.hardware.rig import Rig
from mamove.controller.placing.measuring import LEAST_PAUSE, Schedule, matters
from mamove.controller.placing.place import with_paths_of
from mamove.controller.placing.placement import Placement
from mamove.controller.placing.prediction import antennas_to_place, predict, solve_for, within_reach
from mamove.controller.placing.request import Request
from mamove.controller.placing.tour import Tour, calls_for, readings_at_a_stop
from mamove.controller.runs.history import stays
from mamove.controller.runs.noise import noise_of
from mamove.controller.runs.plan import Plan, point_of
from mamove.controller.runs.run import Run, refuse_unjoined
from mamove.optimizer.interpolate import fine_grid
from mamove.optimizer.objectives import GAIN

_ROOMS = 4
"""A placement's time depends on where the peaks lie, so before a scan it is averaged over so many made-up rooms."""
_COUPLING_TIME = 2.0
"""Seconds that a coupled array's rounds typically add, for estimates only."""


def rehearse(rig: Rig, plan: Plan, antennas: int | None, request: Request, as_errand: bool = False) -> float:
    """Refuse a placement that could not follow a scan by this plan.

    Returns about how much it would add to the scan's time, in a still room. `as_errand` is for a scan with an `Errand`.
    """
    count, request = antennas_to_place(rig.config, antennas), request.settled(rig.config, rig.meter.info.frequencies)
    if plan.rebuilt if request.interpolate is None else request.interpolate:
        refuse_unjoined(
            _blank(rig, request), len(rig.config.antennas), rig.meter.info.frequencies, rig.config.frequency
        )
    places, rng = _points(rig, plan), np.random.default_rng(0)
    # Whether the antennas fit at all may take a search on a plane, and a flat map ends that as soon as they do.
    flat = _for_the_carriages(rig, ChannelMap(places, np.ones(len(places))))
    solve_for(replace(request, objective=GAIN, time_limit=1.0), flat, count)
    times, rides = [], as_errand and plan.flights and plan.returns
    start = plan.stops[-1].layout if rides else plan.end
    for _ in range(_ROOMS):
        channel = _for_the_carriages(rig, _made_up_room(rig, places, request, rng))
        solution = solve_for(replace(request, time_limit=0.0), channel, count)
        tour = Tour(rig, plan, *calls_for(rig, solution, channel, request.compare, start), rig.meter.info.reading_time)
        schedule = Schedule(tour, np.zeros((1, 1)), LEAST_PAUSE, recheck=request.compare)
        times.append(
            schedule.added_to_a_return(start, plan.references[0]) if rides else schedule.duration(start, moving=False)
        )
    paths = rig.calibration.get(Paths)
    is_coupled = paths and paths.interaction and request.coupling != "none"
    return float(np.mean(times)) + (_COUPLING_TIME if is_coupled else 0.0)


def dry_run(rig: Rig, run: Run, antennas: int | None, request: Request) -> Placement:
    """The prediction, with an estimate of the whole job's time. It needs the stages, but not the instrument."""
    with with_paths_of(run, rig):
        placement = predict(run, rig.config, antennas, request, rig.geometry)
        records = run.history.good
        reading_time = float(np.median([record.ended - record.started for record in records]))
        schedule = Schedule.of(rig, run, placement, request.compare, reading_time, rig.start())
        noise, signal = noise_of(stays(records)), np.mean([power_of(record.values) for record in records])
        of_a_look = 0.0 if noise is None else float(np.median(noise)) / readings_at_a_stop(rig, reading_time)
        moving = signal > 0 and matters(run.room.share, of_a_look / signal)
        time = rig.job_time() + rig.homing_time() + schedule.duration(rig.start(), bool(moving))
    return replace(
        placement, job_time_s=time + (_COUPLING_TIME if placement.coupling and not placement.virtual else 0.0)
    )


def _points(rig: Rig, plan: Plan) -> Floats:
    """Those of the map that this plan would give."""
    plane = rig.config.is_plane
    points = np.unique([point_of(stop.layout, n, plane) for stop in plan.stops for n in stop.antennas], axis=0)
    points = points if plane else points[:, 0]
    return fine_grid(points, rig.config.wavelength) if plan.rebuilt else points


def _blank(rig: Rig, request: Request) -> Traces:
    """One point, with the receivers and frequencies that the request would leave of this rig's."""
    config, info = rig.config, rig.meter.info
    receivers = config.parameters(0)
    values = np.ones((1, len(receivers), len(info.frequencies)), complex if info.has_phase else float)
    return request.select(Traces(np.zeros(1), values, info.frequencies, receivers, config.frequency))


def _made_up_room(rig: Rig, points: Floats, request: Request, rng: np.random.Generator) -> ChannelMap:
    """Random fades."""
    info, receivers = rig.meter.info, _blank(rig, request).receivers
    parts = rng.normal(size=(2, len(points), len(receivers), 1))
    values = parts[0] + 1j * parts[1]
    return Traces(points, values if info.has_phase else power_of(values), receivers=receivers).flatten()


def _for_the_carriages(rig: Rig, channel: ChannelMap) -> ChannelMap:
    geometry = rig.geometry
    if geometry.shared:
        alike = np.tile(channel.gains, (len(geometry.reach), 1))
        channel = replace(channel, carriage_gains=alike, carriage_pitch=geometry.pitch)
    return within_reach(channel, geometry.reach)
