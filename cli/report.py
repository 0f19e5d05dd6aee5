"""A run as one HTML page that needs nothing else."""

import base64
import contextlib
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import tomli_w
from matplotlib.figure import Figure

from mamove import __version__
from mamove.channel import ChannelMap
from mamove.cli import summaries
from mamove.cli.pictures.canvas import as_png, save_for_print
from mamove.cli.pictures.channel import phase_figure, placement_figure
from mamove.cli.pictures.run import drift_figure, frequency_figure
from mamove.cli.pictures.users import values_figure
from mamove.controller import Run
from mamove.controller.analysis import against_antennas, against_snr, gain_across_frequency
from mamove.controller.placing.prediction import predict
from mamove.controller.placing.request import Request
from mamove.doubt import Doubt
from mamove.errors import InputError
from mamove.optimizer.objectives import GAIN, OBJECTIVES, Objective, objective_of
from mamove.units import duration, hertz

_SNRS_DB = range(0, 31, 5)


def write_report(run: Run, page: Path, antennas: int | None, objective: Objective | None = None) -> list[Path]:
    """Shows the newest placement; or a prediction, if there is none or one is asked for. Returns the figures."""
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, so its name must end in .html, unlike {page}.")
    config, placements = run.rig_config(as_scanned=True), run.placements
    summary: dict[str, Any] | None = None
    if antennas is not None or objective:
        request = Request(objective=objective or GAIN).settled(config, run.frequencies)
        summary = request.as_json() | predict(run, config, antennas, request).as_json()
    elif placements:
        summary = placements[-1]
    else:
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
    figures |= _trends(channel, asked, asked.get("min_spacing_m", config.rail.min_spacing))
    if summary:
        layouts = {"optimal": summary, **summary["baselines"]}
        positions = {name: np.array(layout["positions_m"]) for name, layout in layouts.items() if layout}
        if spectra := gain_across_frequency(run, positions, weights):
            figures["frequency"] = frequency_figure(*spectra, summary, run)
    drawn = {name: figure for name, figure in figures.items() if figure}

    # Today's assessment of the run stands beside what the placement knew when it was made.
    doubts = {
        doubt["message"]: doubt["code"] for doubt in (*map(Doubt.as_json, channel.doubts), *asked.get("doubts", ()))
    }
    if summary and doubts:
        summary = summary | {"trusted": False, "doubts": [{"code": code} for code in doubts.values()]}
    warnings = [*channel.warnings, *asked.get("warnings", ()), *asked.get("failures", ())]
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True).from_string(
        Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    )
    text = template.render(
        run=run,
        manifest=run.manifest,
        summary=summary,
        failed=bool(asked.get("reached_m")) and not asked["verified"],
        is_plane=channel.is_plane,
        has_band=channel.gain_errors is not None,
        placements=placements,
        notes=[note for note in channel.remarks[1:] if note not in run.describe()],
        doubts=doubts,
        warnings=[text for text in dict.fromkeys(warnings) if not any(text in doubt for doubt in doubts)],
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


def _trends(channel: ChannelMap, summary: summaries.Summary, spacing: float) -> dict[str, Figure]:
    """The value against N and against SNR. A researcher's own function is not stored, so it gets neither."""
    name, placed = summary.get("objective", "gain"), len(summary.get("gains", ()))
    if name not in OBJECTIVES:
        return {}
    objective, figures = objective_of(name, transmit_snr_db=summary.get("transmit_snr_db")), {}
    most = max(placed, 32 if objective.additive and not channel.is_plane else 8)
    if solutions := against_antennas(channel, spacing, most, objective):
        counts = [len(solution.gains) for solution in solutions]
        figures["antennas"] = values_figure(counts, solutions, "Antennas N", channel.simulated)
    if objective.needs_snr:
        with contextlib.suppress(InputError):  # the map could not be made as it was for the placement
            solutions = against_snr(channel, placed, spacing, objective, _SNRS_DB)
            figures["snr"] = values_figure(_SNRS_DB, solutions, "Mean SNR of one antenna (dB)", channel.simulated)
    return figures
