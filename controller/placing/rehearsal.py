"""Finds out before a scan, not after it, that its placement is impossible."""

import numpy as np

from mamove.channel import ChannelMap
from mamove.controller.hardware.geometry import SLACK
from mamove.controller.hardware.rig import Rig
from mamove.controller.placing.place import antennas_to_place
from mamove.controller.runs.plan import point_of
from mamove.controller.runs.run import Run
from mamove.controller.scanning.strategies import make_plan
from mamove.optimizer import solve
from mamove.optimizer.interpolate import fine_grid


def rehearse(
    rig: Rig,
    run: Run | None,
    antennas: int | None,
    method: str,
    *,
    strategy: str,
    points: int | None,
    step: float | None,
    averages: int | None,
) -> None:
    """Solve on a flat channel over the points of an unfinished run, or of the scan described."""
    config, geometry = rig.config, rig.geometry
    plan = (run and run.history.plan) or make_plan(rig, strategy, points, step, averages)
    places = np.unique([point_of(s.layout, a, config.is_plane) for s in plan.stops for a in s.antennas], axis=0)
    places = places if config.is_plane else places[:, 0]
    places = places if plan.strategy == "grid" else fine_grid(places, config.wavelength)
    able = None
    if geometry.shared:
        able = np.array(
            [np.where((places >= a - SLACK) & (places <= b + SLACK), 1.0, np.nan) for a, b in geometry.reach]
        )
    flat = ChannelMap(places, np.ones(len(places)), carriage_gains=able, carriage_pitch=geometry.pitch)
    solve(flat, antennas_to_place(config, antennas), config.rail.min_spacing, method=method, time_limit=1.0)
