"""The distribution of a campaign's results."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mamove.cli.pictures.canvas import dress, legend, new_figure
from mamove.controller.campaigns.results import Group
from mamove.optimizer import OBJECTIVES
from mamove.units import hertz


def distribution_figure(groups: Sequence[Group], simulated: bool) -> Figure:
    """Every placement as a dot, and each group's mean with its 95% confidence interval. Each objective has a row."""
    rows = {name: [g for g in groups if g.objective == name] for name in dict.fromkeys(g.objective for g in groups)}
    figure = new_figure(simulated, height=min(0.9 + 0.7 * len(rows) + 0.4 * len(groups), 40))
    heights = [len(members) for members in rows.values()]
    panels = figure.subplots(len(rows), 2, sharey="row", squeeze=False, height_ratios=heights)
    several_setups = any(group.setup > 1 for group in groups)
    for (left, right), (name, members) in zip(panels, rows.items(), strict=True):
        title, unit = OBJECTIVES[name].title, OBJECTIVES[name].unit
        _distributions(left, members, "measured_value", f"{title}, measured ({unit})", labelled=left is panels[0, 0])
        _distributions(right, members, "over_fixed_value", f"Over fixed antennas ({unit})", labelled=False)
        left.set_yticks(range(len(members)), [_name(group, several_setups) for group in members], parse_math=False)
        left.set_ylim(len(members) - 0.4, -0.6)
    if panels[0, 0].lines:
        legend(figure)
    return figure


def _distributions(axes: Axes, groups: Sequence[Group], column: str, title: str, labelled: bool) -> None:
    for lane, group in enumerate(groups):
        values, (mean, half) = group.values(column), group.mean(column)
        first = labelled and not axes.lines
        if mean is not None:
            heights = lane + 0.22 + np.linspace(-0.08, 0.08, len(values))
            axes.plot(values, heights, ".", color="#0072B2", alpha=0.6, label="One placement" * first)
            label = "Mean and 95% confidence interval" * first
            axes.errorbar(mean, lane - 0.08, xerr=half, fmt="o", color="#D55E00", capsize=3, markersize=4, label=label)
    dress(axes, title, "")
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.locator_params(axis="x", nbins=5)


def _name(group: Group, with_setup: bool) -> str:
    scan = f"{group.entry}: " + " ".join(group.label.split())[:30] if group.label else f"Scan {group.entry}"
    return f"{scan}, {hertz(group.frequency_hz)}, N = {group.antennas}" + f", setup {group.setup}" * with_setup
