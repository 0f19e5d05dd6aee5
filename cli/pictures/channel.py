"""The channel along a rail or over a plane, with layouts marked on it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mamove.channel import ChannelMap, Floats
from mamove.cli.pictures.canvas import INK, STYLES, dress, legend, new_figure, stamp
from mamove.cli.pictures.marks import Marks, gain_limits, heat_map, in_db, lanes_of, layouts_of, mark_on_plane
from mamove.cli.pictures.users import users_figure
from mamove.cli.summaries import Summary, level, value_table


def placement_figure(channel: ChannelMap, summary: Summary | None) -> Figure:
    """`summary` is a solution's or a placement's JSON. A picture travels alone, so it bears a bad verdict."""
    figure = users_figure(channel, summary) if summary and value_table(summary) else _gain_figure(channel, summary)
    if summary and summary.get("reached_m") and not summary["verified"]:
        stamp(figure, "NOT VERIFIED")
    elif channel.doubts or (summary and summary.get("doubts")):
        stamp(figure, "IN DOUBT")
    return figure


def _gain_figure(channel: ChannelMap, summary: Summary | None) -> Figure:
    layouts = layouts_of(summary)
    if channel.is_plane:
        figure = new_figure(channel.simulated, 5.6, 5.2)
        axes = figure.subplots()
        heat_map(axes, channel, in_db(channel.gains), "Gain (dB)", "viridis")
        mark_on_plane(axes, layouts)
        if summary and summary.get("measured_gains"):
            axes.set_title(f"Measured: {level(summary['measured_gain_db'])}", fontsize=9)
    else:
        figure = new_figure(channel.simulated, height=3.8)
        # Among its neighbours, an antenna does not deliver what the curve says.
        own = np.array(summary["gains"]) if summary and summary.get("coupling") else None
        axes = rail_axes(figure, channel, layouts, "Gain (dB)", own)
        if summary and summary.get("measured_gains"):
            places, gains = np.array(summary["reached_m"]) * 1e3, in_db(np.array(summary["measured_gains"]))
            title = f"Measured again: {level(summary['measured_gain_db'])}"
            axes.plot(places, gains, "+", color="black", markersize=11, zorder=5, label=title)
    if layouts:
        legend(figure, 3 if channel.is_plane or (summary and summary.get("coupling")) else 4)
    return figure


def rail_axes(figure: Figure, channel: ChannelMap, layouts: Marks, y: str, own: Floats | None = None) -> Axes:
    """The curve, with the first layout on it or at its `own` gains, and every layout in a lane underneath."""
    figure.subplots(2, sharex=True, height_ratios=[12, max(len(layouts), 0.01)])
    axes, lanes = figure.axes
    places, gains = channel.positions * 1e3, in_db(channel.gains)
    label = None if own is None else "Free field (one antenna alone)"
    axes.plot(places, gains, color=INK, linewidth=1.1, marker="." * (len(places) <= 100), markersize=3, label=label)
    if limits := gain_limits(gains if own is None else np.append(gains, in_db(own)), depth=40):
        if channel.gain_errors is not None:
            spread = 2 * channel.gain_errors
            lower = in_db(np.maximum(channel.gains - spread, 1e-300))
            axes.fill_between(places, lower, in_db(channel.gains + spread), color=INK, alpha=0.13, linewidth=0)
        axes.set_ylim(limits)
    for name, (_, positions) in list(layouts.items())[:1]:
        heights = np.interp(positions * 1e3, places, gains) if own is None else in_db(own)
        axes.plot(positions * 1e3, heights, linestyle="", markersize=6, zorder=4, **STYLES[name])
    dress(axes, "", y)
    axes.tick_params(axis="x", length=0)
    lanes_of(lanes, layouts)
    return axes


def phase_figure(channel: ChannelMap) -> Figure | None:
    if channel.response is None:
        return None
    phases = np.angle(channel.response, deg=True)
    if channel.is_plane:
        figure = new_figure(channel.simulated, 5.6, 4.8)
        heat_map(figure.subplots(), channel, phases, "Phase (degrees)", "twilight", (-180, 180))
        return figure
    figure = new_figure(channel.simulated, height=2.4)
    axes = figure.subplots()
    axes.plot(channel.positions * 1e3, phases, ".", color=INK, markersize=4 if len(phases) <= 100 else 1.5)
    axes.set(ylim=(-190, 190), yticks=range(-180, 181, 90))
    dress(axes, "Position (mm)", "Phase (degrees)")
    return figure
