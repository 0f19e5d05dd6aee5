"""The distribution of a campaign's gains."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from mamove.cli.pictures.canvas import dress, legend, new_figure
from mamove.controller.campaigns.results import Group
from mamove.units import hertz


def distribution_figure(groups: Sequence[Group], simulated: bool) -> Figure:
    """Every placement as a dot, and each group's mean with its 95% confidence interval."""
    figure = new_figure(simulated, height=min(1.6 + 0.4 * len(groups), 40))
    panels = figure.subplots(1, 2, sharey=True)
    titles = {"measured_db": "Measured gain (dB)", "over_fixed_db": "Gain over fixed antennas (dB)"}
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        for lane, group in enumerate(groups):
            values, (mean, half) = group.values(column), group.mean(column)
            first = axes is panels[0] and not axes.lines
            if mean is not None:
                heights = lane + 0.22 + np.linspace(-0.08, 0.08, len(values))
                axes.plot(values, heights, ".", color="#0072B2", alpha=0.6, label="One placement" * first)
                label = "Mean and 95% confidence interval" * first
                axes.errorbar(
                    mean, lane - 0.08, xerr=half, fmt="o", color="#D55E00", capsize=3, markersize=4, label=label
                )
        dress(axes, title, "")
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.locator_params(axis="x", nbins=5)
    names = [
        ", ".join(
            filter(
                None,
                [
                    f"{g.entry}: " + " ".join(g.label.split())[:30] if g.label else f"Scan {g.entry}",
                    hertz(g.frequency_hz),
                    f"N = {g.antennas}",
                ],
            )
        )
        for g in groups
    ]
    panels[0].set_yticks(range(len(groups)), names, parse_math=False)
    panels[0].set_ylim(len(groups) - 0.4, -0.6)
    if panels[0].lines:
        legend(figure)
    return figure
