"""The channel along a rail or over a plane, with layouts marked on it."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mamove.channel import ChannelMap, Floats
from mamove.cli.pictures.canvas import INK, STYLES, TITLES, dress, legend, new_figure
from mamove.cli.summaries import Summary, level

_DEPTH_DB = 40


def in_db(gains: Floats) -> Floats:
    """Zero gain becomes a gap in the curve."""
    return np.asarray(10 * np.log10(np.where(gains > 0, gains, np.nan)))


def placement_figure(channel: ChannelMap, summary: Summary | None) -> Figure:
    """`summary` is a solution's or a placement's JSON."""
    layouts: dict[str, tuple[str, Floats]] = {}
    if summary:
        for name, layout in {"optimal": summary, **summary["baselines"]}.items():
            if layout:
                title = f"{TITLES[layout['method']]}: {level(layout['gain_db'])}"
                layouts[name] = (title, np.array(layout["positions_m"]))
    if channel.is_plane:
        figure = new_figure(channel.simulated, 5.6, 5.2)
        axes = _heat_map(figure, channel, in_db(channel.gains), "Gain (dB)", "viridis")
        for name, (title, positions) in reversed(layouts.items()):
            size = 70 if name == "optimal" else 40
            x, y = positions.T * 1e3
            axes.scatter(x, y, size, edgecolors="white", label=title, clip_on=False, **STYLES[name])
        if summary and summary.get("measured_gains"):
            axes.set_title(f"Measured: {level(summary['measured_gain_db'])}", fontsize=9)
    else:
        figure = new_figure(channel.simulated, height=3.8)
        axes = rail_axes(figure, channel, layouts, "Gain (dB)")
        if summary and summary.get("measured_gains"):
            places, gains = np.array(summary["reached_m"]) * 1e3, in_db(np.array(summary["measured_gains"]))
            title = f"Measured again: {level(summary['measured_gain_db'])}"
            axes.plot(places, gains, "+", color="black", markersize=11, zorder=5, label=title)
    if layouts:
        legend(figure, 3 if channel.is_plane else 4)
    return figure


def rail_axes(figure: Figure, channel: ChannelMap, layouts: Mapping[str, tuple[str, Floats]], y: str) -> Axes:
    """The curve, with the first layout on it, and every layout in a lane of its own underneath."""
    figure.subplots(2, sharex=True, height_ratios=[12, max(len(layouts), 0.01)])
    axes, lanes = figure.axes
    places, gains = channel.positions * 1e3, in_db(channel.gains)
    axes.plot(places, gains, color=INK, linewidth=1.1, marker="." if len(places) <= 100 else "", markersize=3)
    if np.isfinite(gains).any():
        top = float(np.nanmax(gains))
        floor = max(float(np.nanmin(gains)), top - _DEPTH_DB)
        if channel.gain_errors is not None:
            spread = 2 * channel.gain_errors
            lower = in_db(np.maximum(channel.gains - spread, 1e-300))
            axes.fill_between(places, lower, in_db(channel.gains + spread), color=INK, alpha=0.13, linewidth=0)
        margin = max(0.1 * (top - floor), 0.05)
        axes.set_ylim(floor - margin, top + margin)
    dress(axes, "", y)
    dress(lanes, "Position (mm)", "")
    for lane, (name, (title, positions)) in enumerate(layouts.items()):
        lanes.plot(
            positions * 1e3, np.full(len(positions), -lane), linestyle="", markersize=5, label=title, **STYLES[name]
        )
        if not lane:
            on_curve = np.interp(positions * 1e3, places, gains)
            axes.plot(positions * 1e3, on_curve, linestyle="", markersize=6, zorder=4, **STYLES[name])
    lanes.set(yticks=[], ylim=(0.3 - max(len(layouts), 1), 0.7))
    lanes.spines["left"].set_visible(False)
    axes.tick_params(axis="x", length=0)
    return axes


def phase_figure(channel: ChannelMap) -> Figure | None:
    if channel.response is None:
        return None
    phases = np.angle(channel.response, deg=True)
    if channel.is_plane:
        figure = new_figure(channel.simulated, 5.6, 4.8)
        _heat_map(figure, channel, phases, "Phase (degrees)", "twilight", (-180, 180))
        return figure
    figure = new_figure(channel.simulated, height=2.4)
    axes = figure.subplots()
    axes.plot(channel.positions * 1e3, phases, ".", color=INK, markersize=4 if len(phases) <= 100 else 1.5)
    axes.set(ylim=(-190, 190), yticks=range(-180, 181, 90))
    dress(axes, "Position (mm)", "Phase (degrees)")
    return figure


def _heat_map(
    figure: Figure,
    channel: ChannelMap,
    values: Floats,
    title: str,
    colours: str,
    span: tuple[float, float] | None = None,
) -> Axes:
    axes = figure.subplots()
    if span is None:
        top = float(np.nanmax(values)) if np.isfinite(values).any() else 0.0
        span = (max(float(np.nanmin(np.append(values, top))), top - 30), top)
    (xs, columns), (ys, rows) = (np.unique(each.round(3), return_inverse=True) for each in channel.positions.T * 1e3)
    look = {"cmap": colours, "vmin": span[0], "vmax": span[1], "rasterized": True}
    if len(xs) * len(ys) <= 4 * len(values) and min(len(xs), len(ys)) > 1:
        grid = np.full((len(ys), len(xs)), np.nan)
        grid[rows, columns] = values
        drawn = axes.pcolormesh(xs, ys, grid, shading="nearest", **look)  # type: ignore[arg-type]
    else:
        drawn = axes.scatter(xs[columns], ys[rows], min(40_000 / len(values), 60), values, **look)  # type: ignore
    axes.set_aspect("equal")
    dress(axes, "x (mm)", "y (mm)")
    axes.grid(False)
    bar = figure.colorbar(drawn, ax=axes, shrink=0.85)
    bar.set_label(title, fontsize=9)
    bar.ax.tick_params(labelsize=8)
    return axes
