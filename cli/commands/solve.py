"""solve."""

import dataclasses
import inspect
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mamove.cli import flags, objective_flags
from mamove.cli.coupling_flag import Coupling
from mamove.cli.summaries import describe
from mamove.cli.terminal import messages, result, say
from mamove.controller import Placement, ReadOptions, load_channel, load_run
from mamove.controller.placing.coupling.prediction import solved_with_coupling
from mamove.controller.placing.prediction import solve_for
from mamove.controller.placing.request import Request
from mamove.controller.runs.folder import is_run
from mamove.errors import InputError
from mamove.units import wavelength_of


def solve(
    source: Annotated[Path, Argument(metavar="INPUT", help="A run, a table, an array file, or a folder of files.")],
    antennas: flags.Antennas = None,
    min_spacing: flags.MinSpacing = None,
    frequency: flags.Frequency = None,
    band: flags.Band = None,
    weights: flags.Weights = None,
    method: flags.Method = "optimal",
    objective: objective_flags.Name = "gain",
    snr: objective_flags.Snr = None,
    transmit_snr: objective_flags.TransmitSnr = None,
    interpolate: flags.Interpolate = None,
    time_limit: flags.TimeLimit = "30s",
    coupling: Coupling = "auto",
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the result to a .png, .pdf or .svg file.")] = None,
    as_json: flags.Json = False,
    **reading: str | None,
) -> None:
    """Find the best positions in a measured channel. Needs no hardware.

    -n and --min-spacing are required, except for a run, whose rig gives them.
    """
    run = load_run(source) if is_run(source) else None
    config = run.rig_config(as_scanned=True) if run else None
    if antennas is None and config:
        antennas = config.antennas_to_place
    if antennas is None:
        raise InputError("How many antennas? Give -n.")
    if min_spacing is None and config is None:
        raise InputError('How close may antennas stand? Give --min-spacing, such as 30mm or "0.5 lambda".')
    goal, tone, span = (
        objective_flags.objective(objective, snr, transmit_snr),
        flags.frequency(frequency),
        flags.band(band),
    )
    request = Request(
        method,
        goal,
        frequency=tone,
        band=goal.band(run.frequencies, tone, span) if run else span,
        weights=flags.weights(weights),
        interpolate=interpolate,
        time_limit=flags.time_limit(time_limit),
        coupling=coupling,
    )
    with messages():
        channel = load_channel(
            source,
            tone,
            band=request.band,
            weights=request.weights,
            interpolate=interpolate,
            options=ReadOptions(**reading),
        )
    for note in channel.notes:
        say(note)
    spacing = flags.length(
        "--min-spacing", min_spacing, wavelength_of(channel.frequency) if channel.frequency else None
    )
    if spacing is None:
        assert config
        spacing = config.rail.min_spacing
    if channel.carriage_gains is not None and antennas > len(channel.carriage_gains):
        say(
            f"The rig has {len(channel.carriage_gains)} carriages, so this is solved as if it had as many as asked for."
        )
        channel = dataclasses.replace(channel, carriage_gains=None)
    request = dataclasses.replace(request, min_spacing=spacing)
    predicted = solved_with_coupling(channel, solve_for(request, channel, antennas), run, request)
    for warning in predicted.warnings:
        if warning not in channel.warnings:
            say(f"Warning: {warning}")
    summary = _summary(predicted) | {"frequency_hz": channel.frequency, "notes": channel.notes}
    summary |= run.findings() if run else {}
    if plot:
        from mamove.cli.pictures.canvas import save
        from mamove.cli.pictures.channel import placement_figure

        say(f"Picture: {save(placement_figure(predicted.channel, summary), plot)}")
    result(as_json, summary, describe(summary))


def _summary(predicted: Placement) -> dict[str, Any]:
    """A placement's JSON, less all that comes from measuring."""
    whole = predicted.as_json()
    always = ("gains", "carriages", "coupling", "doubts", "trusted", "warnings", "simulated")
    if_known = [key for key in ("gain_uncertainty_db", "value_uncertainty") if whole[key] is not None]
    return predicted.solution.as_json() | {key: whole[key] for key in (*always, *if_known)}


# Each field of ReadOptions is a flag. Typer reads flags from the signature, so they are spliced in for `**reading`.
_READING = {
    field.name: Annotated[str | None, Option(metavar="TEXT", help=field.metadata["help"])]
    for field in dataclasses.fields(ReadOptions)
}
solve.__annotations__ |= _READING
solve.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
    [
        *list(inspect.signature(solve).parameters.values())[:-1],
        *(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in _READING.items()
        ),
    ]
)
