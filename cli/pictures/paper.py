"""The five result figures of Mei et al."""

from matplotlib.figure import Figure

from mamove.cli.pictures.canvas import STYLES, TITLES, dress, legend, new_figure
from mamove.cli.pictures.channel import rail_axes
from mamove.optimizer.experiments import Reproduction

METHODS = ("optimal", "sequential", "selection", "fixed")
_AXES = {
    "points": "Sampling points M",
    "antennas": "Antennas N",
    "length": "Array length L (m)",
    "paths": "Transmit paths",
}


def paper_figures(found: Reproduction) -> dict[str, Figure]:
    figures = {}
    for name, title in _AXES.items():
        rows = [row for row in found.rows if row["figure"] == name]
        xs = [row["x"] for row in rows]
        figure = figures[name] = new_figure(False, 3.5, 3.1)
        axes = figure.subplots()
        for method in METHODS:
            axes.plot(
                xs, [row[method] for row in rows], markersize=4, linewidth=1, label=TITLES[method], **STYLES[method]
            )
        axes.set_xticks(xs)
        dress(axes, title, "Received SNR (dB)")
        legend(figure, 2)
    figure = figures["positions"] = new_figure(False, height=3.8)
    layouts = {method: (TITLES[method], found.example_positions[method]) for method in METHODS}
    rail_axes(figure, found.example, layouts, "SNR from one antenna (dB)")
    legend(figure)
    return figures
