"""What the figures of a channel share: its gain in decibels, heat maps, and the marks for layouts."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from scipy.spatial import KDTree

from mamove.channel import ChannelMap, Floats, Indices
from mamove.cli.pictures.canvas import STYLES, TITLES, dress
from mamove.cli.summaries import Summary, amount

Marks = Mapping[str, tuple[str, Floats]]
"""Each layout's label and positions, by its style. The chosen layout comes first, as "optimal"."""


def in_db(gains: Floats) -> Floats:
    """Zero gain becomes a gap in the curve."""
    return np.asarray(10 * np.log10(np.where(gains > 0, gains, np.nan)))


def gain_limits(gains_db: Floats, depth: float) -> tuple[float, float] | None:
    """For an axis that shows at most `depth` decibels below the peak."""
    if not np.isfinite(gains_db).any():
        return None
    top = float(np.nanmax(gains_db))
    floor = max(float(np.nanmin(gains_db)), top - depth)
    margin = max(0.1 * (top - floor), 0.05)
    return floor - margin, top + margin


def layouts_of(summary: Summary | None) -> Marks:
    """Placements stored by release 0.1 have a gain, and no value."""
    if not summary:
        return {}
    marks = {}
    for name, layout in {"optimal": summary, **summary["baselines"]}.items():
        if layout:
            value = amount(layout.get("value", layout["gain_db"]), None, summary.get("unit", "dB"))
            marks[name] = (f"{title_of(layout, summary)}: {value}", np.array(layout["positions_m"]))
    return marks


def title_of(layout: Summary, summary: Summary) -> str:
    return "Best found" if layout["method"] == "optimal" and not summary["proven"] else TITLES[layout["method"]]


def lanes_of(axes: Axes, layouts: Marks) -> None:
    """Every layout on a rail, in a lane of its own that bears its name."""
    for lane, (name, (title, positions)) in enumerate(layouts.items()):
        heights = np.full(len(positions), -lane)
        axes.plot(positions * 1e3, heights, linestyle="", markersize=5, label=title, **STYLES[name])
    dress(axes, "Position (mm)", "")
    axes.set_yticks(-np.arange(len(layouts)), [title.partition(":")[0] for title, _ in layouts.values()], fontsize=7)
    axes.tick_params(axis="y", length=0)
    axes.set_ylim(0.3 - max(len(layouts), 1), 0.7)
    axes.spines["left"].set_visible(False)


def mark_on_plane(axes: Axes, layouts: Marks, scale: float = 1.0, labelled: bool = True) -> None:
    for name, (title, positions) in layouts.items():
        x, y = positions.T * 1e3
        size, order = (80, 3) if name == "optimal" else (60, 2)
        look = {"edgecolors": "white", "clip_on": False, "zorder": order, **STYLES[name]}
        axes.scatter(x, y, scale * size, label=title if labelled else None, **look)


def heat_map(
    axes: Axes,
    channel: ChannelMap,
    values: Floats,
    title: str,
    colours: str,
    span: tuple[float, float] | None = None,
) -> None:
    if span is None:
        top = float(np.nanmax(values)) if np.isfinite(values).any() else 0.0
        span = (max(float(np.nanmin(np.append(values, top))), top - 30), top)
    (xs, columns), (ys, rows) = (np.unique(each.round(3), return_inverse=True) for each in channel.positions.T * 1e3)
    look = {"cmap": colours, "vmin": span[0], "vmax": span[1], "rasterized": True}
    if len(xs) * len(ys) <= 4 * len(values) and min(len(xs), len(ys)) > 1:
        drawn = axes.pcolormesh(xs, ys, _cells(xs, ys, columns, rows, values), shading="nearest", **look)  # type: ignore
    else:
        drawn = axes.scatter(xs[columns], ys[rows], min(40_000 / len(values), 60), values, **look)  # type: ignore
    axes.set_aspect("equal")
    dress(axes, "x (mm)", "y (mm)")
    axes.grid(False)
    bar = axes.figure.colorbar(drawn, ax=axes, shrink=0.85)
    bar.set_label(title, fontsize=9, parse_math=False)
    bar.ax.tick_params(labelsize=8)


def _cells(xs: Floats, ys: Floats, columns: Indices, rows: Indices, values: Floats) -> Floats:
    """A rebuilt map has the baselines' points between its own, and each adds a row and a column that are nearly empty.

    Their cells take the nearest point's value. A missing point is a whole step from the next, so it stays a gap.
    """
    grid = np.full((len(ys), len(xs)), np.nan)
    grid[rows, columns] = values
    empty = np.ones(grid.shape, dtype=bool)
    empty[rows, columns] = False
    if empty.any():
        points = KDTree(np.column_stack([xs[columns], ys[rows]]))
        step = np.median(np.asarray(points.query(points.data, k=2)[0])[:, 1])
        row, column = np.nonzero(empty)
        distances, nearest = points.query(np.column_stack([xs[column], ys[row]]))
        grid[empty] = np.where(distances < 0.8 * step, values[nearest], np.nan)
    return grid
