"""solve."""

import dataclasses
import inspect
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mamove import optimizer
from mamove.cli import flags, objective_flags
from mamove.cli.summaries import describe
from mamove.cli.terminal import messages, result, say
from mamove.controller import ReadOptions, load_channel, load_run
from mamove.controller.placing.placement import predicted_uncertainties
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
    limit, goal = flags.time_limit(time_limit), objective_flags.objective(objective, snr, transmit_snr)
    tone, span = flags.frequency(frequency), flags.band(band)
    with messages():
        channel = load_channel(
            source,
            tone,
            band=goal.band(run.frequencies, tone, span) if run else span,
            weights=flags.weights(weights),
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
    solution = optimizer.solve(channel, antennas, spacing, method=method, time_limit=limit, objective=goal)
    summary = solution.as_json() | {"gains": solution.gains.tolist(), "frequency_hz": channel.frequency}
    summary |= {key: value for key, value in predicted_uncertainties(channel, solution).items() if value is not None}
    summary |= {"notes": channel.notes, "warnings": channel.warnings, "simulated": channel.simulated}
    summary |= {"doubts": [doubt.as_json() for doubt in channel.doubts], "trusted": not channel.doubts}
    if plot:
        from mamove.cli.pictures.canvas import save
        from mamove.cli.pictures.channel import placement_figure

        say(f"Picture: {save(placement_figure(channel, summary), plot)}")
    result(as_json, summary, describe(summary))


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
