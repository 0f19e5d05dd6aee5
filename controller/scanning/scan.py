"""Scanning: a new run, or the rest of an unfinished one."""

import contextlib
import logging
import os
from collections.abc import Callable
from pathlib import Path

from mamove.controller.hardware.rig import Rig
from mamove.controller.runs.folder import READINGS, refuse_existing
from mamove.controller.runs.plan import Plan
from mamove.controller.runs.recorder import Recorder
from mamove.controller.runs.run import Run, create_run
from mamove.controller.scanning.planning import Estimate, estimate, make_plan
from mamove.controller.scanning.scanner import Progress, Scanner
from mamove.errors import HardwareError, InputError
from mamove.optimizer import Objective, objective_of
from mamove.optimizer.objectives import ObjectiveLike

log = logging.getLogger("mamove")


def scan(
    rig: Rig,
    *,
    out: str | os.PathLike[str] | None = None,
    points: int | None = None,
    step: float | None = None,
    strategy: str = "grid",
    averages: int | None = None,
    label: str = "",
    note: str = "",
    objective: ObjectiveLike = "gain",
    progress: Callable[[Progress], None] | None = None,
) -> Run:
    """Measure the channel into a new run folder, by default under ./runs. The whole plan is checked first.

    `objective` is what the run will be placed for, so that a sparse scan measures more where that is in doubt.
    """
    plan = make_plan(rig, strategy, points, step, averages)
    return scan_by_plan(rig, plan, out=out, label=label, note=note, objective=objective, progress=progress)


def scan_by_plan(
    rig: Rig,
    plan: Plan,
    *,
    errand: Callable[[Run], None] | None = None,
    out: str | os.PathLike[str] | None = None,
    label: str = "",
    note: str = "",
    objective: ObjectiveLike = "gain",
    progress: Callable[[Progress], None] | None = None,
) -> Run:
    """`plan` comes from `make_plan`. If its flight ends far from the closing check, `errand` runs on the way back."""
    goal = objective_of(objective)
    folder = None if out is None else Path(out)
    refuse_existing(folder)
    rig.ask_to_move()
    if plan.reason:
        log.info("%s", plan.reason)
    with rig.clock.interrupting("when safe"):
        run = create_run(rig, folder, plan.strategy, label, note)
        with run.locked():
            _carry_out(rig, run, plan, goal, progress, errand)
    return run


def resume(
    rig: Rig, run: Run, *, objective: ObjectiveLike = "gain", progress: Callable[[Progress], None] | None = None
) -> Run:
    """Check that the channel is still the same, then measure only what the run lacks."""
    run.check_rig(rig)
    # Every point of a run must be positioned by the same corrections.
    with run.locked(), rig.using(run.calibration):
        plan = run.history.plan
        if plan is None:
            raise InputError(f"{run.path} has no plan on record, so it cannot be resumed. Start a new scan.")
        if run.status == "complete" and not run.missing:
            return run
        for stop in (*plan.stops, *plan.references):
            rig.geometry.check(stop.layout)
        rig.ask_to_move()
        with rig.clock.interrupting("when safe"):
            _carry_out(rig, run, None, objective_of(objective), progress, None)
    return run


def estimate_scan(
    rig: Rig,
    *,
    points: int | None = None,
    step: float | None = None,
    strategy: str = "grid",
    averages: int | None = None,
) -> Estimate:
    """Check the plan that `scan` would follow, and say how long it would take. Nothing moves."""
    return estimate(rig, make_plan(rig, strategy, points, step, averages))


def _carry_out(
    rig: Rig,
    run: Run,
    plan: Plan | None,
    objective: Objective,
    progress: Callable[[Progress], None] | None,
    errand: Callable[[Run], None] | None,
) -> None:
    try:
        run.mark("running")
        with contextlib.closing(Recorder(rig, run.path / READINGS, run.history)) as recorder:
            scanner = Scanner(run, recorder, objective, progress, errand)
            if plan:
                recorder.adopt(plan)
            recorder.start(run.manifest["created"])
            for caution in rig.cautions() + rig.geometry.unreachable():
                recorder.warn(caution)
            scanner.finish()
        run.mark("complete")
        run.note_end(rig)
        for doubt in run.doubts:
            log.warning("%s", doubt)
    except BaseException as error:
        with rig.clock.interrupting("never"), contextlib.suppress(HardwareError):  # then it loads as "crashed"
            status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
            run.mark(status, str(error) or type(error).__name__)
        error.add_note(f"The readings so far are safe. To continue: {run.resume_command}")
        raise
