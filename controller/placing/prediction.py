"""From a run to the layout to drive to. Nothing here needs the hardware."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mamove.channel import ChannelMap
from mamove.config import RigConfig
from mamove.controller.hardware.geometry import SLACK, Geometry
from mamove.controller.placing.coupling.prediction import allowing_for_coupling
from mamove.controller.placing.placement import Placement
from mamove.controller.placing.request import Request
from mamove.controller.runs.run import Run
from mamove.errors import InputError
from mamove.optimizer import Solution, solve

Reach = Sequence[tuple[float, float]]
"""For each axis, the lowest and highest position where it may stand."""


def predict(
    run: Run,
    config: RigConfig,
    antennas: int | None = None,
    request: Request | None = None,
    geometry: Geometry | None = None,
) -> Placement:
    """The placement that `place` would drive to. Without the connected rig's `geometry`, its file's limits apply."""
    request = (request or Request()).settled(config, run.frequencies)
    plain = predict_plain(run, config, antennas, request, geometry)
    reach = geometry.reach if geometry else _reach_in_file(config, plain.channel.carriage_pitch)
    return allowing_for_coupling(plain, run, config, request, reach)


def predict_plain(
    run: Run, config: RigConfig, antennas: int | None, request: Request, geometry: Geometry | None
) -> Placement:
    """As if the antennas did not feel each other. The request must be settled."""
    count = antennas_to_place(config, antennas)
    channel = run.channel(
        request.frequency, band=request.band, weights=request.weights, interpolate=request.interpolate
    )
    if (len(config.antennas), config.is_plane) != (len(run.manifest["wiring"]["antennas"]), channel.is_plane):
        raise InputError(f"{run.path} is from another rig, with other carriages or axes than this one.")
    if channel.carriage_gains is not None:
        # The carriages may need more room now than during the scan, and never get less.
        pitch = geometry.pitch if geometry else (config.rail.carriage_width or 0.0) + config.rail.clearance
        channel = replace(channel, carriage_pitch=max(channel.carriage_pitch, pitch))
    channel = within_reach(channel, geometry.reach if geometry else _reach_in_file(config, channel.carriage_pitch))
    return Placement(
        solve_for(request, channel, count),
        channel,
        virtual=len(config.antennas) == 1,
        simulated=run.simulated,
        warnings=channel.warnings,
        doubts=channel.doubts,
    )


def solve_for(request: Request, channel: ChannelMap, antennas: int) -> Solution:
    assert request.min_spacing is not None, "the request must be settled"
    return solve(
        channel,
        antennas,
        request.min_spacing,
        method=request.method,
        time_limit=request.time_limit,
        objective=request.objective,
    )


def antennas_to_place(config: RigConfig, antennas: int | None) -> int:
    count = config.antennas_to_place if antennas is None else antennas
    if count is None:
        raise InputError("How many antennas? Give -n, or set antennas under [place] in the rig file.")
    return count


def within_reach(channel: ChannelMap, reach: Reach) -> ChannelMap:
    """The map without the points where the rig may no longer go, as when its rail was shortened after the scan."""
    lows, highs = np.array(reach).T
    points = channel.positions.reshape(len(channel.positions), -1)
    able = (points >= lows - SLACK) & (points <= highs + SLACK)
    usable = able.all(axis=1) if channel.is_plane else able.any(axis=1)
    if channel.carriage_gains is not None:
        channel = replace(channel, carriage_gains=np.where(able.T, channel.carriage_gains, np.nan))
    if usable.all():
        return channel
    if not usable.any():
        raise InputError("The rig can no longer reach any point of this run. Check [rail] in the rig file.")
    warning = f"{np.sum(~usable)} of the map's {len(usable)} points are now out of the rig's reach, and are left out."
    return replace(channel, gains=np.where(usable, channel.gains, np.nan), warnings=(*channel.warnings, warning))


def _reach_in_file(config: RigConfig, pitch: float) -> Reach:
    """The rail and each `travel`, less the room that a carriage's neighbours need."""
    rail = config.rail
    spans = np.array([(rail.start, rail.stop)] * len(config.antennas) + [(rail.y_start, rail.y_stop)] * config.is_plane)
    travels = np.array([axis.travel or (-np.inf, np.inf) for axis in config.axes])
    lows, highs = np.maximum(spans[:, 0], travels[:, 0]), np.minimum(spans[:, 1], travels[:, 1])
    for n in range(1, len(config.antennas)):
        lows[n] = max(lows[n], lows[n - 1] + pitch)
        highs[-1 - n] = min(highs[-1 - n], highs[-n] - pitch)
    return list(zip(lows.tolist(), highs.tolist(), strict=True))
