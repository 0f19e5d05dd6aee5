"""A running scan in the terminal: its curve so far, and a bar with the time left."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from mamove.cli.terminal import say
from mamove.config import RigConfig
from mamove.controller import Progress
from mamove.units import decibels, duration, mm

_HEIGHT = 6
_RANGE_DB = 24
_BLOCKS = " \u2581\u2582\u2583\u2584\u2585\u2586\u2587\u2588"
_SHADES = " .:-=+*#%@"


class _Display:
    """The scan only appends to a list. All the drawing is done on another thread, a few times a second."""

    def __init__(self, config: RigConfig, console: Console) -> None:
        self.points: list[Progress] = []
        self._config, self._console = config, console
        self._width = max(min(console.width - 12, 96), 10)
        self._cells: dict[tuple[int, int], float] = {}
        self._drawn = 0
        self._pace = (time.monotonic(), 0.0)
        self._fraction = -1.0

    def time_left(self, fraction: float) -> str:
        if self._fraction < 0 or fraction < self._fraction:
            self._pace = (time.monotonic(), fraction)
        self._fraction = fraction
        since, done = time.monotonic() - self._pace[0], fraction - self._pace[1]
        return f"{duration(since * (1 - fraction) / done)} left" if done > 0 else "timing"

    def __rich__(self) -> RenderableType:
        fresh = self.points[self._drawn :]
        self._drawn += len(fresh)
        if not self._drawn:
            return Text("Homing if need be, and reading the reference points...")
        rail = self._config.rail
        for point in fresh:
            column = self._cell(point.position[0], rail.start, rail.stop, self._width)
            row = self._cell(point.position[-1], rail.y_start or 0, rail.y_stop or 0, 2 * _HEIGHT) if self._plane else 0
            self._cells[row, column] = decibels(point.gain)
        fraction = self.points[self._drawn - 1].fraction
        bar = Table.grid(padding=(0, 1))
        bar.add_row(ProgressBar(1.0, fraction, width=self._width - 14), f"{fraction:4.0%}", self.time_left(fraction))
        ends = f"{'':9}{mm(rail.start)}{mm(rail.stop):>{max(self._width - len(mm(rail.start)), 0)}}"
        return Group(*map(Text, self._picture()), Text(ends, style="dim"), bar)

    @property
    def _plane(self) -> bool:
        return self._config.is_plane

    @staticmethod
    def _cell(position: float, start: float, stop: float, cells: int) -> int:
        return min(max(int((position - start) / (stop - start) * cells), 0), cells - 1)

    def _picture(self) -> list[str]:
        top = max(max(self._cells.values()), -300)

        def share(row: int, column: int) -> float:
            # Points may be further apart than columns, so a point also stands for the next few.
            near = (self._cells[row, c] for c in range(column, column - 6, -1) if (row, c) in self._cells)
            level = next(near, None)
            return 0.0 if level is None else max(1 + (level - top) / _RANGE_DB, 0.02)

        if self._plane:
            rows = [[share(row, column) for column in range(self._width)] for row in reversed(range(2 * _HEIGHT))]
            return [" " * 9 + "".join(_SHADES[math.ceil(x * (len(_SHADES) - 1))] for x in row) for row in rows]
        marks = _BLOCKS if self._console.encoding.startswith("utf") else " ...:::##"
        heights = [math.ceil(share(0, column) * _HEIGHT * 8) for column in range(self._width)]
        labels = {_HEIGHT - 1: f"{top:.0f} dB", 0: f"{top - _RANGE_DB:.0f} dB"}
        return [
            f"{labels.get(row, ''):>8} " + "".join(marks[min(max(height - 8 * row, 0), 8)] for height in heights)
            for row in reversed(range(_HEIGHT))
        ]


@contextlib.contextmanager
def showing_progress(config: RigConfig) -> Iterator[Callable[[Progress], None]]:
    console = Console(file=sys.stderr)
    display = _Display(config, console)
    if not console.is_terminal:
        shown = -1

        def now_and_then(point: Progress) -> None:
            nonlocal shown
            if (fifth := int(point.fraction * 5)) != shown:
                shown = fifth
                left = display.time_left(point.fraction)
                say(f"Scanning: {point.fraction:.0%}" + (f", {left}" if 0 < fifth < 5 and left != "timing" else ""))

        yield now_and_then
        return
    live = Live(display, console=console, refresh_per_second=4, redirect_stdout=False)
    live.start()
    try:
        yield display.points.append
    finally:
        with contextlib.suppress(OSError):  # the terminal has gone
            live.stop()
