"""One look for every figure, and saving them."""

import io
import warnings
from pathlib import Path
from typing import IO, Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mamove.errors import InputError

STYLES: dict[str, dict[str, Any]] = {
    "optimal": {"color": "#D55E00", "marker": "o"},
    "sequential": {"color": "#CC79A7", "marker": "D"},
    "selection": {"color": "#0072B2", "marker": "s"},
    "fixed": {"color": "#009E73", "marker": "^"},
    "gain": {"color": "#E69F00", "marker": "v"},
}
"""Okabe and Ito's colours, with a marker each so that they also survive grey print."""
TITLES = {
    "optimal": "Optimal",
    "sequential": "Sequential",
    "selection": "Selection",
    "fixed": "Fixed",
    "graph": "Graph",
    "gain": "Greatest gain",
}
INK = "#333333"


def new_figure(simulated: bool, width: float = 7.0, height: float = 3.2) -> Figure:
    """The default is two journal columns wide."""
    figure = Figure(figsize=(width, height), layout="constrained")
    if simulated:
        stamp(figure, "SIMULATED")
    return figure


def stamp(figure: Figure, words: str) -> None:
    """A warning in the top corner, before any that is there already."""
    text = ", ".join(filter(None, [words, figure.get_suptitle()]))
    figure.suptitle(text, x=0.995, ha="right", color="#B00020", fontsize=8, fontweight="bold")


def dress(axes: Axes, x: str, y: str) -> None:
    axes.set_xlabel(x, fontsize=9)
    axes.set_ylabel(y, fontsize=9)
    axes.tick_params(labelsize=8)
    axes.grid(color="#e6e6e6", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def legend(figure: Figure, columns: int = 4) -> None:
    """Below the plot, where it hides nothing. A label is plain text, never mathematics."""
    box = figure.legend(loc="outside lower center", ncols=columns, fontsize=8, frameon=False)
    for text in box.get_texts():
        text.set_parse_math(False)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None


def save(figure: Figure, path: Path, dpi: int = 160) -> Path:
    kind = path.suffix.lower().lstrip(".")
    if kind not in ("png", "pdf", "svg"):
        raise InputError(f"Cannot draw to {path}: the name must end in .png, .pdf or .svg.")
    try:
        _render(figure, path, kind, dpi)
    except OSError as error:
        raise InputError(f"Cannot write the picture {path}: {error.strerror}.") from None
    return path


def save_for_print(figure: Figure, folder: Path, name: str) -> list[Path]:
    make_folder(folder)
    return [save(figure, folder / f"{name}.{kind}", dpi=300) for kind in ("png", "pdf")]


def as_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    _render(figure, buffer, "png", 200)
    return buffer.getvalue()


def _render(figure: Figure, target: Path | IO[bytes], kind: str, dpi: int) -> None:
    # Publishers refuse Type 3 fonts, which are Matplotlib's default in a PDF.
    with matplotlib.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a label in a script that the font lacks
        figure.savefig(target, format=kind, dpi=dpi)
