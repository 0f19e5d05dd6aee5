"""Whether and how a prediction allows for coupling. Nothing here needs the hardware."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mamove.calibration import Paths
from mamove.channel import ChannelMap, power_of
from mamove.config import RigConfig
from mamove.controller.placing.coupling.dipoles import for_dipoles
from mamove.controller.placing.coupling.estimate import MATTERS, ArrayEstimate
from mamove.controller.placing.coupling.planner import Planner
from mamove.controller.placing.placement import Placement
from mamove.controller.placing.request import Request
from mamove.controller.runs.coupling import MOST_TRACES, ArrayFit, free_of_coupling
from mamove.controller.runs.run import Run
from mamove.doubt import Doubt
from mamove.errors import InputError
from mamove.optimizer import Solution, solve
from mamove.optimizer.coupled.model import neighbour_level

_SLIGHT_LEAKAGE_DB = -45.0


def estimate_of(run: Run, config: RigConfig, request: Request) -> ArrayEstimate | None:
    """None unless the run is an array's, with phase, and coupling is not switched off."""
    if request.coupling == "none" or len(config.antennas) < 2:
        return None
    traces = request.select(run.traces())
    if request.coupling == "dipole" and not traces.has_phase:
        raise InputError("--coupling dipole needs the field's phase, and these readings hold power alone.")
    return ArrayEstimate(ArrayFit(run, traces), config) if ArrayFit.is_possible(run, traces) else None


def planner_of(
    plain: Placement, run: Run, request: Request, reach: Sequence[tuple[float, float]] | None, pitch: float = 0.0
) -> Planner:
    """Within what the carriages could reach during the scan, and can now."""
    then = np.array(run.manifest["reach_m"])
    now = then if reach is None else np.array(reach)
    both = np.column_stack([np.maximum(then[:, 0], now[:, 0]), np.minimum(then[:, 1], now[:, 1])])
    return Planner(plain, request, both, max(pitch, plain.channel.carriage_pitch))


def allowing_for_coupling(
    plain: Placement, run: Run, config: RigConfig, request: Request, reach: Sequence[tuple[float, float]] | None
) -> Placement:
    """The best that the scan alone can say. `plain` leaves coupling out."""
    estimate = estimate_of(run, config, request)
    if estimate:
        planner = planner_of(plain, run, request, reach)
        if estimate.matters(planner.spacing):
            start = np.array(planner.whole(plain.solution).layout)
            return planner.placement(estimate, planner.propose(estimate), planner.whole, start)
    return without_rounds(plain, run, config, request, estimate)


def without_rounds(
    plain: Placement, run: Run, config: RigConfig, request: Request, estimate: ArrayEstimate | None
) -> Placement:
    """For a virtual array, and for one whose coupling does not matter or cannot be modelled."""
    assert request.min_spacing is not None
    if plain.virtual and request.coupling == "dipole":
        solution, found = for_dipoles(plain.channel, plain.solution, request.min_spacing, request.time_limit, True)
        return replace(plain, solution=solution, coupling=found)
    if estimate:
        return _without_leakage(plain, request, estimate) if estimate.array.is_calibrated else plain
    if plain.virtual or request.coupling == "none" or not _is_known_to_couple(run, config, request.min_spacing):
        return plain
    doubt = Doubt(
        "coupling-left-out",
        "These antennas may couple, or the switch is reflective, and the layout leaves that out: the model needs "
        f"phase, at most {MOST_TRACES} traces, and a scan of ordinary size.",
        "If nothing else helps, `--coupling none` accepts the plain layout.",
    )
    return replace(plain, doubts=(*plain.doubts, doubt), warnings=(*plain.warnings, str(doubt)))


def solved_with_coupling(channel: ChannelMap, solution: Solution, run: Run | None, request: Request) -> Placement:
    """For `solve`, on a run or on anyone's files. Without an array, the gains are those of the dipoles asked for."""
    assert request.min_spacing is not None
    virtual = channel.carriage_gains is None
    plain = Placement(solution, channel, virtual, channel.simulated, warnings=channel.warnings, doubts=channel.doubts)
    if run and not virtual:
        return allowing_for_coupling(plain, run, run.rig_config(as_scanned=True), request, None)
    if request.coupling != "dipole":
        return plain
    solution, found = for_dipoles(channel, solution, request.min_spacing, request.time_limit, False)
    return replace(plain, solution=solution, coupling=found)


def _without_leakage(plain: Placement, request: Request, estimate: ArrayEstimate) -> Placement:
    """A leaky switch changes no layout's worth, so the paper's program holds. It changes the map, and what is read."""
    array, channel = estimate.array, plain.channel
    assert array.interaction
    assert request.min_spacing is not None
    plain = replace(plain, forecast=estimate.forecast)
    if array.interaction.leakage_db < _SLIGHT_LEAKAGE_DB:
        return plain
    warning = (
        f"Each port of the switch lets through {array.interaction.leakage_db:.0f} dB of each other antenna. That is "
        "taken out of the prediction, but is part of the measured gains."
    )
    # A map that was rebuilt between the readings is free of it already.
    if np.array_equal(channel.positions, array.traces.positions):
        free = free_of_coupling(array.run, array.traces).flatten()
        delivered = power_of(array.cables)[:, None] * free.gains
        channel = replace(
            channel,
            gains=np.where(np.isfinite(channel.gains), free.gains, np.nan),
            carriage_gains=np.where(np.isfinite(np.asarray(channel.carriage_gains)), delivered, np.nan),
            response=free.response,
            gain_errors=free.gain_errors,
            traces=free.traces,
        )
    solution = solve(
        channel,
        len(plain.solution.positions),
        request.min_spacing,
        method=request.method,
        time_limit=request.time_limit,
        objective=request.objective,
    )
    return replace(plain, solution=solution, channel=channel, warnings=(*plain.warnings, warning))


def _is_known_to_couple(run: Run, config: RigConfig, spacing: float) -> bool:
    paths = run.calibration.get(Paths)
    strength = complex(*paths.interaction.coupling[0]) if paths and paths.interaction else 0.0
    is_reflective = bool(config.switch and config.switch.reflective)
    return is_reflective or neighbour_level(strength, spacing / config.wavelength) > MATTERS
