"""scan, place and demo."""

import contextlib
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from mamove import controller
from mamove.cli import flags, objective_flags
from mamove.cli.coupling_flag import Coupling
from mamove.cli.progress import showing_progress
from mamove.cli.summaries import describe, in_doubt
from mamove.cli.terminal import SIMULATED, opened, result, say
from mamove.config import RigConfig, load_rig
from mamove.controller import Estimate, Placement, Rig, Run, VerificationFailed
from mamove.controller.placing import rehearsal
from mamove.controller.placing.errand import Errand
from mamove.controller.placing.place import place_as_requested
from mamove.controller.placing.prediction import predict
from mamove.controller.placing.request import Request
from mamove.controller.runs.folder import quoted, refuse_existing
from mamove.controller.scanning import planning
from mamove.controller.scanning.scan import scan_by_plan
from mamove.errors import InputError, MamoveError
from mamove.units import duration

Out = Annotated[Path | None, Option("--out", metavar="RUN", help="The run folder. Default: a new one under ./runs.")]


def scan(
    rig: flags.RigFlag = None,
    out: Out = None,
    points: Annotated[int | None, Option(metavar="M", help="How many points; on a plane, along each axis.")] = None,
    step: Annotated[str | None, Option(metavar="D", help='Distance between points: 7.5mm, "0.125 lambda".')] = None,
    strategy: Annotated[str | None, Option(metavar="S", help="grid (the default), sparse, fly or auto.")] = None,
    averages: Annotated[int | None, Option(metavar="K", help="Readings at each point.")] = None,
    label: Annotated[str, Option(help="A name for the run, kept as text.")] = "",
    note: Annotated[str, Option(help="Anything else worth keeping with it.")] = "",
    resume: Annotated[Path | None, Option(metavar="RUN", help="Measure what an unfinished run lacks.")] = None,
    then_place: Annotated[bool, Option("--place", help="Place straight after the scan.")] = False,
    antennas: flags.Antennas = None,
    method: flags.Method = "optimal",
    objective: objective_flags.Name = "gain",
    snr: objective_flags.Snr = None,
    transmit_snr: objective_flags.TransmitSnr = None,
    compare: flags.Compare = False,
    band: flags.Band = None,
    weights: flags.Weights = None,
    time_limit: flags.TimeLimit = "30s",
    coupling: Coupling = "auto",
    dry_run: flags.DryRun = False,
    yes: flags.Yes = False,
    no_calibration: flags.NoCalibration = False,
    as_json: flags.Json = False,
) -> None:
    """Move along the rail, and measure the channel into a run folder."""
    request = Request(
        method,
        objective_flags.objective(objective, snr, transmit_snr),
        compare,
        band=flags.band(band),
        weights=flags.weights(weights),
        time_limit=flags.time_limit(time_limit),
        coupling=coupling,
    )
    if not then_place and (antennas is not None or request != Request()):
        raise InputError(
            "-n, --method, --objective, --snr, --transmit-snr, --compare, --band, --weights, --time-limit and "
            "--coupling are for placing. Add --place."
        )
    given = {"out": out, "points": points, "step": step, "strategy": strategy, "averages": averages}
    given |= {"label": label or None, "note": note or None, "dry-run": dry_run or None}
    if resume and (extra := [name for name, value in given.items() if value is not None]):
        raise InputError(f"--resume follows the run's own plan, so --{extra[0]} cannot go with it.")
    refuse_existing(out)
    run = controller.load_run(resume) if resume else None
    config = run.rig_config() if run and not rig else load_rig(rig)
    asked: dict[str, Any] = {"points": points, "step": flags.length("--step", step, config.wavelength)}
    asked |= {"strategy": strategy or "grid", "averages": averages}
    with opened(config, yes, not no_calibration) as bench:
        errand = Errand(bench, antennas, request) if then_place else None
        plan = (run and run.history.plan) or planning.make_plan(bench, **asked, then_place=then_place)
        placing_time = rehearsal.rehearse(bench, plan, antennas, request, as_errand=True) if then_place else 0.0
        if run is None:
            estimate = planning.estimate(bench, plan)
            if dry_run:
                _show_estimate(bench, estimate, placing_time, as_json)
                return
            say(f"Scanning {_in_words(estimate)}.")
        if run is None or run.status != "complete":
            bench.ask_to_move()  # before the live display takes the terminal
        with showing_progress(config) as progress:
            if run:
                controller.resume(bench, run, objective=request.objective, progress=progress)
            else:
                kept: dict[str, Any] = {"out": out, "label": label, "note": note}
                run = scan_by_plan(bench, plan, errand=errand, objective=request.objective, progress=progress, **kept)
        job_time = bench.job_time()
        content = _scan_json(run) | {"job_time_s": job_time}
        scanned = f"Scanned {run.points} points in {duration(run.rig_time_s)} of rig time: {run.path}"
        if then_place:
            say(scanned)
            _place(bench, run, antennas, request, as_json, content, errand)
            return
    lines = [scanned, _job_time(job_time), *run.describe(), *([] if run.trusted else [in_doubt(content)])]
    lines += [*([SIMULATED] if run.simulated else []), f"Next: mamove place {quoted(run.path)}"]
    result(as_json, content, lines)


def place(
    run: flags.RunArgument = None,
    antennas: flags.Antennas = None,
    method: flags.Method = "optimal",
    objective: objective_flags.Name = "gain",
    snr: objective_flags.Snr = None,
    transmit_snr: objective_flags.TransmitSnr = None,
    compare: flags.Compare = False,
    min_spacing: flags.MinSpacing = None,
    frequency: flags.Frequency = None,
    band: flags.Band = None,
    weights: flags.Weights = None,
    interpolate: flags.Interpolate = None,
    time_limit: flags.TimeLimit = "30s",
    coupling: Coupling = "auto",
    rig: Annotated[str | None, Option("--rig", metavar="RIG", help="Default: the run's own rig.")] = None,
    dry_run: flags.DryRun = False,
    yes: flags.Yes = False,
    no_calibration: flags.NoCalibration = False,
    as_json: flags.Json = False,
) -> None:
    """Find the best positions on a run, move there, and prove the gain by measuring again."""
    scanned = controller.load_run(run)
    config = load_rig(rig) if rig else scanned.rig_config()
    request = Request(
        method,
        objective_flags.objective(objective, snr, transmit_snr),
        compare,
        flags.length("--min-spacing", min_spacing, config.wavelength),
        flags.frequency(frequency),
        flags.band(band),
        flags.weights(weights),
        interpolate,
        flags.time_limit(time_limit),
        coupling,
    )
    if dry_run:
        _show(_dry_run(scanned, config, antennas, request, not no_calibration), scanned, as_json, {})
        return
    with opened(config, yes, not no_calibration) as bench:
        _place(bench, scanned, antennas, request, as_json, {})


def demo(out: Out = None, as_json: flags.Json = False) -> None:
    """Scan, place and verify on the simulated eight-carriage array. Leaves a run and its picture."""
    scan(rig="sim-array", out=out, then_place=True, compare=True, no_calibration=True, as_json=as_json)


def _in_words(estimate: Estimate) -> str:
    return f"{estimate.points} points by {estimate.strategy}, in about {duration(estimate.rig_time_s)} of rig time"


def _show_estimate(rig: Rig, estimate: Estimate, placing_time: float, as_json: bool) -> None:
    whole = rig.job_time() + rig.homing_time() + estimate.lead_in_s + estimate.rig_time_s + placing_time
    content = asdict(estimate) | {"job_time_s": whole, "run": None, "status": "dry-run", "simulated": rig.simulated}
    lines = [
        f"Would scan {_in_words(estimate)}, after homing and {duration(estimate.lead_in_s)} of lead-in.",
        estimate.reason,
        _job_time(whole, "in a still room would take about"),
    ]
    result(as_json, content, filter(None, lines))


def _scan_json(run: Run) -> dict[str, Any]:
    keys = ("points", "status", "simulated", "rig_time_s", "strategy", "trusted", "warnings")
    content = {"run": str(run.path), **{key: getattr(run, key) for key in keys}}
    content |= {"doubts": [doubt.as_json() for doubt in run.doubts], **run.findings()}
    return content | {"reason": run.history.plan.reason if run.history.plan else ""}


def _dry_run(run: Run, config: RigConfig, antennas: int | None, request: Request, calibrated: bool) -> Placement:
    """The stages' speeds give the job's time. The prediction needs no hardware, so it does without if they are off."""
    with contextlib.ExitStack() as stack:
        try:
            rig = stack.enter_context(opened(config, False, calibrated, measuring=False))
        except MamoveError as error:
            say(f"Without the stages, the job's time cannot be estimated. {error}")
            return predict(run, config, antennas, request)
        return rehearsal.dry_run(rig, run, antennas, request)


def _place(
    rig: Rig,
    run: Run,
    antennas: int | None,
    request: Request,
    as_json: bool,
    content: dict[str, Any],
    errand: Errand | None = None,
) -> None:
    try:
        placement = place_as_requested(rig, run, antennas, request, errand=errand)
    except VerificationFailed as failure:
        _show(failure.placement, run, as_json, content)
        raise
    _show(placement, run, as_json, content)


def _show(placement: Placement, run: Run, as_json: bool, content: dict[str, Any]) -> None:
    from mamove.cli.pictures.canvas import save
    from mamove.cli.pictures.channel import placement_figure

    for note in placement.channel.remarks:
        say(note)
    for warning in placement.warnings:
        say(f"Warning: {warning}")
    summary, picture = placement.as_json(), None
    lines = describe(summary)
    if placement.job_time_s is not None:
        lines.append(_job_time(placement.job_time_s, "took" if placement.measured else "would take about"))
    if placement.measured:
        try:
            picture = save(
                placement_figure(placement.channel, summary), run.path / f"placement-{len(run.placements)}.png"
            )
            lines.append(f"Picture: {picture}")
        except InputError as error:
            say(f"Warning: {error}")
    result(as_json, content | summary | {"run": str(run.path), "picture": picture}, lines)


def _job_time(seconds: float, verb: str = "took") -> str:
    return f"The whole job {verb} {duration(seconds)}."
