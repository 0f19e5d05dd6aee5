"""scan, place and demo."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from mamove import controller
from mamove.cli import flags
from mamove.cli.progress import showing_progress
from mamove.cli.summaries import describe
from mamove.cli.terminal import SIMULATED, opened, result, say
from mamove.config import load_rig
from mamove.controller import Placement, Rig, Run, VerificationFailed
from mamove.controller.placing.place import predict
from mamove.controller.placing.rehearsal import rehearse
from mamove.controller.runs.folder import quoted, refuse_existing
from mamove.errors import InputError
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
    compare: flags.Compare = False,
    dry_run: flags.DryRun = False,
    yes: flags.Yes = False,
    no_calibration: flags.NoCalibration = False,
    as_json: flags.Json = False,
) -> None:
    """Move along the rail, and measure the channel into a run folder."""
    if not then_place and (antennas is not None or compare or method != "optimal"):
        raise InputError("-n, --method and --compare are for placing. Add --place.")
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
        if then_place:
            rehearse(bench, run, antennas, method, **asked)
        if run is None:
            estimate = controller.estimate_scan(bench, **asked)
            plan = (
                f"{estimate.points} points by {estimate.strategy}, in about {duration(estimate.rig_time_s)} of rig time"
            )
            if dry_run:
                content = asdict(estimate) | {"run": None, "status": "dry-run", "simulated": bench.simulated}
                lines = [
                    f"Would scan {plan}, after homing and {duration(estimate.lead_in_s)} of lead-in.",
                    estimate.reason,
                ]
                result(as_json, content, filter(None, lines))
                return
            say(f"Scanning {plan}.")
        if run is None or run.status != "complete":
            bench.ask_to_move()  # before the live display takes the terminal
        with showing_progress(config) as progress:
            if run:
                controller.resume(bench, run, progress=progress)
            else:
                run = controller.scan(bench, out=out, label=label, note=note, progress=progress, **asked)
        content = _scan_json(run)
        scanned = f"Scanned {run.points} points in {duration(run.rig_time_s)} of rig time: {run.path}"
        if then_place:
            say(scanned)
            _place(bench, run, as_json, content, antennas=antennas, method=method, compare=compare)
            return
    doubt = [] if run.trusted else ["IN DOUBT: the reference points changed during the scan."]
    lines = [scanned, *doubt, *([SIMULATED] if run.simulated else []), f"Next: mamove place {quoted(run.path)}"]
    result(as_json, content, lines)


def place(
    run: flags.RunArgument = None,
    antennas: flags.Antennas = None,
    method: flags.Method = "optimal",
    compare: flags.Compare = False,
    min_spacing: flags.MinSpacing = None,
    frequency: flags.Frequency = None,
    band: flags.Band = None,
    weights: flags.Weights = None,
    interpolate: flags.Interpolate = None,
    time_limit: flags.TimeLimit = "30s",
    rig: Annotated[str | None, Option("--rig", metavar="RIG", help="Default: the run's own rig.")] = None,
    dry_run: flags.DryRun = False,
    yes: flags.Yes = False,
    no_calibration: flags.NoCalibration = False,
    as_json: flags.Json = False,
) -> None:
    """Find the best positions on a run, move there, and prove the gain by measuring again."""
    scanned = controller.load_run(run)
    config = load_rig(rig) if rig else scanned.rig_config()
    asked: dict[str, Any] = {
        "antennas": antennas,
        "method": method,
        "min_spacing": flags.length("--min-spacing", min_spacing, config.wavelength),
        "frequency": flags.frequency(frequency),
        "band": flags.band(band),
        "weights": flags.weights(weights),
        "interpolate": interpolate,
        "time_limit": flags.time_limit(time_limit),
    }
    if dry_run:
        _show(predict(scanned, config, **asked), scanned, as_json, {})
        return
    with opened(config, yes, not no_calibration) as bench:
        _place(bench, scanned, as_json, {}, compare=compare, **asked)


def demo(out: Out = None, as_json: flags.Json = False) -> None:
    """Scan, place and verify on the simulated eight-carriage array. Leaves a run and its picture."""
    scan(rig="sim-array", out=out, then_place=True, compare=True, no_calibration=True, as_json=as_json)


def _scan_json(run: Run) -> dict[str, Any]:
    keys = ("points", "status", "simulated", "rig_time_s", "strategy", "trusted", "warnings")
    reason = run.history.plan.reason if run.history.plan else ""
    return {"run": str(run.path), **{key: getattr(run, key) for key in keys}, "reason": reason}


def _place(rig: Rig, run: Run, as_json: bool, content: dict[str, Any], **asked: Any) -> None:
    try:
        placement = controller.place(rig, run, **asked)
    except VerificationFailed as failure:
        _show(failure.placement, run, as_json, content)
        raise
    _show(placement, run, as_json, content)


def _show(placement: Placement, run: Run, as_json: bool, content: dict[str, Any]) -> None:
    from mamove.cli.pictures.canvas import save
    from mamove.cli.pictures.channel import placement_figure

    for note in placement.channel.notes:
        if not note.startswith("Warning: "):
            say(note)
    for warning in placement.warnings:
        say(f"Warning: {warning}")
    summary, picture = placement.as_json(), None
    if placement.measured:
        try:
            picture = save(
                placement_figure(placement.channel, summary), run.path / f"placement-{len(run.placements)}.png"
            )
        except InputError as error:
            say(f"Warning: {error}")
    lines = [*describe(summary), *([f"Picture: {picture}"] if picture else [])]
    result(as_json, content | summary | {"run": str(run.path), "picture": picture}, lines)
