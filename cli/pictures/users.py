"""Figures by objective: each user's channel and rate, and how the value goes with SNR or N."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.gridspec import SubplotSpec

from mamove.channel import ChannelMap, Floats, power_of
from mamove.cli.pictures.canvas import INK, STYLES, TITLES, dress, legend, new_figure
from mamove.cli.pictures.marks import gain_limits, heat_map, in_db, lanes_of, layouts_of, mark_on_plane
from mamove.cli.summaries import Summary, amount
from mamove.optimizer import Solution
from mamove.optimizer.matrix import amplitudes, receivers_of

_MOST_USERS = 8
"""So many get a panel for their channel."""


def users_figure(channel: ChannelMap, summary: Summary) -> Figure:
    """A panel for each receiver's channel, with the chosen positions on it, and a bar for each one's rate."""
    gains = in_db(power_of(amplitudes(channel)).mean(axis=1).T)[:_MOST_USERS]
    if channel.is_plane:
        figure = new_figure(channel.simulated, height=1.4 + 2.4 * math.ceil((len(gains) + bool(summary["rates"])) / 2))
    else:
        figure = new_figure(channel.simulated, height=2.4 + max(0.8 * len(gains), 2.0))
    # The figure's own title marks it as simulated, so the panels get a figure of their own.
    body, draw = figure.add_subfigure(figure.add_gridspec()[0]), _on_a_plane if channel.is_plane else _on_a_rail
    for_rates = draw(body, channel, dict(zip(receivers_of(channel), gains, strict=False)), summary)
    if for_rates:
        _rate_bars(body.add_subplot(for_rates), summary, len(gains))
    title = f"{summary['objective_title']}: {amount(summary['value'], None, summary['unit'])}"
    if summary.get("measured_value") is not None:
        measured = amount(summary["measured_value"], summary["measured_value_uncertainty"], summary["unit"])
        title += f" predicted, {measured} measured"
    if summary["transmit_snr_db"] is not None:
        title += f"\nObjective {summary['objective']}, at a transmit SNR of {summary['transmit_snr_db']:.1f} dB"
    body.suptitle(title, fontsize=9, parse_math=False)
    legend(figure, 3)
    return figure


def _on_a_rail(
    figure: SubFigure, channel: ChannelMap, gains: dict[str, Floats], summary: Summary
) -> SubplotSpec | None:
    """Returns the place for the rates, if there are any."""
    layouts, widths = layouts_of(summary), [5, 1] if summary["rates"] else [1]
    heights = [max(0.8, 2.0 / len(gains))] * len(gains) + [0.14 * len(layouts)]
    grid = figure.add_gridspec(len(heights), len(widths), height_ratios=heights, width_ratios=widths)
    places, chosen = channel.positions * 1e3, np.array(summary["positions_m"]) * 1e3
    for row, (name, curve) in enumerate(gains.items()):
        axes = figure.add_subplot(grid[row, 0], sharex=figure.axes[0] if row else None)
        axes.plot(places, curve, color=INK, linewidth=1.1)
        axes.plot(chosen, np.interp(chosen, places, curve), linestyle="", markersize=5, **STYLES["optimal"])
        axes.set_ylim(gain_limits(np.concatenate(list(gains.values())), depth=30))
        dress(axes, "", f"{name[:14]} (dB)")
        axes.yaxis.label.set_parse_math(False)
        axes.tick_params(axis="x", length=0, labelbottom=False)
    lanes_of(figure.add_subplot(grid[-1, 0], sharex=figure.axes[0]), layouts)
    return grid[:-1, 1] if summary["rates"] else None


def _on_a_plane(
    figure: SubFigure, channel: ChannelMap, gains: dict[str, Floats], summary: Summary
) -> SubplotSpec | None:
    panels = len(gains) + bool(summary["rates"])
    grid = figure.add_gridspec(math.ceil(panels / 2), min(panels, 2))
    for number, (name, values) in enumerate(gains.items()):
        axes = figure.add_subplot(grid[number])
        heat_map(axes, channel, values, f"{name[:14]} (dB)", "viridis")
        mark_on_plane(axes, layouts_of(summary), scale=0.7, labelled=not number)
    return grid[len(gains)] if summary["rates"] else None


def _rate_bars(axes: Axes, summary: Summary, shown: int) -> None:
    rates, lanes = summary["rates"][:shown], np.arange(shown)
    axes.barh(lanes, rates, 0.35, color=STYLES["optimal"]["color"])
    measured = (summary.get("measured_rates") or [])[:shown]
    if measured:
        axes.plot(measured, lanes, "+", color="black", markersize=11, label="Measured rate")
    for lane, (name, rate) in enumerate(zip(summary["receivers"], rates, strict=False)):
        axes.text(0, lane - 0.21, f" {name[:10]}: {rate:.2f}", fontsize=8, va="bottom", parse_math=False)
    axes.set(yticks=[], ylim=(shown - 0.5, -0.5), xlim=(0, 1.15 * max(*rates, *measured, 1e-9)))
    dress(axes, "Rate (bit/s/Hz)", "")


def values_figure(x: Sequence[float], solutions: Sequence[Solution], x_title: str, simulated: bool) -> Figure:
    """The optimum and every baseline, for a solution at each `x`."""
    figure = new_figure(simulated, 3.5, 3.4)
    axes, objective = figure.subplots(), solutions[0].objective
    for name in ("optimal", *solutions[0].baselines):
        layouts = [solution if name == "optimal" else solution.baselines[name] for solution in solutions]
        title = "Best found" if name == "optimal" and not all(each.proven for each in solutions) else TITLES[name]
        values = [layout.value if layout else np.nan for layout in layouts]
        axes.plot(x, values, markersize=4, linewidth=1, label=title, zorder=2 + (name == "optimal"), **STYLES[name])
    axes.locator_params(axis="x", integer=True)
    dress(axes, x_title, f"{objective.title} ({objective.unit})")
    legend(figure, 3)
    return figure
