"""Placing: solve, drive there, and measure again."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

from mamove.calibration.store import Calibration
from mamove.controller.hardware.rig import Rig
from mamove.controller.placing.coupling.rounds import CouplingLoop
from mamove.controller.placing.errand import Errand
from mamove.controller.placing.placement import Placement, VerificationFailed
from mamove.controller.placing.prediction import predict_plain
from mamove.controller.placing.request import Request
from mamove.controller.placing.verification import Verification
from mamove.controller.placing.visitor import Visitor, recording
from mamove.controller.runs.run import Run
from mamove.optimizer.objectives import ObjectiveLike, objective_of
from mamove.storage import timestamp


def place(
    rig: Rig,
    run: Run,
    antennas: int | None = None,
    *,
    method: str = "optimal",
    objective: ObjectiveLike = "gain",
    snr_db: float | None = None,
    transmit_snr_db: float | None = None,
    compare: bool = False,
    label: str = "",
    min_spacing: float | None = None,
    frequency: float | None = None,
    band: tuple[float, float] | None = None,
    weights: Sequence[float] | None = None,
    interpolate: bool | None = None,
    time_limit: float = 30.0,
    coupling: str = "auto",
) -> Placement:
    """Solve on a run, move there and measure. Raises `VerificationFailed` if the result falls well short.

    `objective` is a name, or a function of the K x N matrix H. With `compare`, the baselines are measured as well,
    mingled with the chosen layout. `label` is kept with the placement.
    """
    aim = objective_of(objective, snr_db=snr_db, transmit_snr_db=transmit_snr_db)
    request = Request(method, aim, compare, min_spacing, frequency, band, weights, interpolate, time_limit, coupling)
    return place_as_requested(rig, run, antennas, request, label)


def place_as_requested(
    rig: Rig, run: Run, antennas: int | None, request: Request, label: str = "", errand: Errand | None = None
) -> Placement:
    """`errand` is the one that this run's scan was given, which may have made the first pass already."""
    run.check_rig(rig)
    request = request.settled(rig.config, run.frequencies)
    with run.locked(), with_paths_of(run, rig):
        loop = CouplingLoop(rig, run, predict_plain(run, rig.config, antennas, request, rig.geometry), request)
        Verification(rig, run, loop.first, request)  # refuses what is out of reach, before anything moves
        rig.ask_to_move()
        with rig.clock.interrupting("when safe"), recording(rig, run) as recorder:
            visitor = Visitor(recorder, run, request)
            early = errand.early_pass(run) if errand else None
            placement = loop.carry_out(
                visitor, lambda each: Verification(rig, run, each, request, early).carry_out(visitor)
            )
            placement = replace(placement, job_time_s=rig.job_time())
            content = request.as_json() | placement.as_json()
            recorder.event("placement", date=timestamp(), label=label, **content, calibration=rig.calibration.as_json())
    if placement.failures:
        raise VerificationFailed(placement)
    return placement


def with_paths_of(run: Run, rig: Rig) -> contextlib.AbstractContextManager[None]:
    """The map's positions mean what they meant during the scan, so its paths stay in force."""
    paths = {name: record for name, record in run.calibration.records.items() if name == "paths"}
    return rig.using(Calibration({**rig.calibration.without("paths").records, **paths}))
