"""A run's other figures: gain across frequency, and drift."""

import numpy as np
from matplotlib.figure import Figure

from mamove.channel import Floats
from mamove.cli.pictures.canvas import INK, STYLES, TITLES, dress, legend, new_figure
from mamove.cli.pictures.marks import in_db, title_of
from mamove.cli.summaries import Summary
from mamove.controller import Run
from mamove.controller.runs.corrections import drift_course


def frequency_figure(frequencies: Floats, spectra: dict[str, Floats], summary: Summary, run: Run) -> Figure:
    """`spectra` has the chosen layout's gains under "optimal", and the baselines' under their names."""
    figure = new_figure(run.simulated, 3.5, 3.4)
    axes = figure.subplots()
    for name, gains in spectra.items():
        title = title_of(summary, summary) if name == "optimal" else TITLES[name]
        every = max(len(frequencies) // 10, 1)
        axes.plot(
            frequencies / 1e9, in_db(gains), linewidth=1, markersize=3, markevery=every, label=title, **STYLES[name]
        )
    if band := summary.get("band_hz"):
        axes.axvspan(band[0] / 1e9, band[1] / 1e9, color=INK, alpha=0.08, linewidth=0)
    else:
        # A placement stores a frequency only if it was asked for another than the run's.
        frequency = summary.get("frequency_hz") or run.manifest["frequency_hz"]
        axes.axvline(frequency / 1e9, color=INK, alpha=0.25, linewidth=2, zorder=1)
    axes.locator_params(axis="x", nbins=5)
    dress(axes, "Frequency (GHz)", "Gain (dB)")
    legend(figure, 3)
    return figure


def drift_figure(run: Run) -> Figure | None:
    times, fitted, visited, shown = drift_course(run.assessment)
    if not len(visited):
        return None
    figure = new_figure(run.simulated, height=2.5)
    has_phase = run.manifest["has_phase"]
    panels = figure.subplots(1, 1 + has_phase, squeeze=False)[0]
    panels[0].plot(times, in_db(np.abs(fitted) ** 2), color=INK, linewidth=1, label="Drift taken out")
    panels[0].plot(visited, in_db(np.abs(shown) ** 2), "o", color="#D55E00", markersize=4, label="Reference points")
    dress(panels[0], "Time (s)", "Gain change (dB)")
    if has_phase:
        course = np.unwrap(np.angle(fitted))
        panels[1].plot(times, np.degrees(course), color=INK, linewidth=1)
        near = np.interp(visited, times, course)
        panels[1].plot(
            visited, np.degrees(near + np.angle(shown * np.exp(-1j * near))), "o", color="#D55E00", markersize=4
        )
        dress(panels[1], "Time (s)", "Phase change (deg)")
    legend(figure)
    return figure
