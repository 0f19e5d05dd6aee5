"""A run as one HTML page that needs nothing else."""

import base64
import contextlib
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import tomli_w

from mamove import __version__
from mamove.cli import summaries
from mamove.cli.pictures.canvas import as_png, save_for_print
from mamove.cli.pictures.channel import phase_figure, placement_figure
from mamove.cli.pictures.run import antennas_figure, drift_figure, frequency_figure
from mamove.controller import Run
from mamove.controller.analysis import gain_across_frequency, gain_against_antennas
from mamove.controller.placing.place import predict
from mamove.errors import InputError
from mamove.units import duration, hertz


def write_report(run: Run, page: Path, antennas: int | None) -> list[Path]:
    """Shows the newest placement, or a prediction if there is none or `antennas` is given. Returns the figures."""
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, so its name must end in .html, unlike {page}.")
    config, placements = run.rig_config(as_scanned=True), run.placements
    summary: dict[str, Any] | None = placements[-1] if placements and antennas is None else None
    if antennas is not None:
        summary = predict(run, config, antennas).as_json()
    elif summary is None:
        with contextlib.suppress(InputError):  # the rig names no N, or a partial run has no room for it
            summary = predict(run, config).as_json()
    asked = summary or {}
    band, weights = asked.get("band_hz"), asked.get("receiver_weights")
    try:
        channel = run.channel(
            asked.get("frequency_hz"), band=band, weights=weights, interpolate=asked.get("interpolate")
        )
    except InputError:  # a sparse scan that has only just begun cannot be rebuilt
        channel = run.channel(interpolate=False)

    figures = {
        "placement": placement_figure(channel, summary),
        "phase": phase_figure(channel),
        "drift": drift_figure(run),
    }
    most = max(len(asked.get("gains", ())), 8 if channel.is_plane else 32)
    if solutions := gain_against_antennas(channel, asked.get("min_spacing_m", config.rail.min_spacing), most):
        figures["antennas"] = antennas_figure(solutions, run.simulated)
    if summary:
        layouts = {"optimal": summary, **summary["baselines"]}
        positions = {name: np.array(layout["positions_m"]) for name, layout in layouts.items() if layout}
        if spectra := gain_across_frequency(run, positions, weights):
            figures["frequency"] = frequency_figure(*spectra, summary["method"], band, run.simulated)
    drawn = {name: figure for name, figure in figures.items() if figure}

    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True).from_string(
        Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    )
    text = template.render(
        run=run,
        manifest=run.manifest,
        summary=summary,
        placements=placements,
        notes=[note for note in channel.notes[1:] if not note.startswith("Warning: ")],
        warnings=list(dict.fromkeys([*run.warnings, *asked.get("warnings", ()), *asked.get("failures", ())])),
        pictures={name: base64.b64encode(as_png(figure)).decode() for name, figure in drawn.items()},
        rig_file=tomli_w.dumps(run.manifest["rig"]["table"]),
        version=__version__,
        summaries=summaries,
        duration=duration,
        hertz=hertz,
    )
    folder = page.with_name(f"{page.stem}-figures")
    saved = [path for name, figure in drawn.items() for path in save_for_print(figure, folder, name)]
    try:
        page.write_text(text, encoding="utf-8", errors="xmlcharrefreplace")
    except OSError as error:
        raise InputError(f"Cannot write {page}: {error.strerror}.") from None
    return saved
