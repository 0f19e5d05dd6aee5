"""The paper's dynamic program for a batch of scores at once, forward and backward.

A slot is one way to place one antenna: the n-th along the rail, on a point, with so many idle carriages below it.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mamove.channel import Floats, Indices
from mamove.optimizer.chain import points_behind
from mamove.optimizer.line import Line


@dataclass(frozen=True, eq=False)
class Slots:
    """In order of antenna, then idle carriages, then point."""

    antenna: Indices
    idle: Indices
    point: Indices
    site: Indices
    behind: Indices
    """`points_behind` for two antennas with 0, 1, ... idle carriages between them."""

    @classmethod
    def of(cls, line: Line, among: Indices | None = None) -> "Slots":
        usable, size = np.atleast_2d(line.scores) >= 0, len(line.positions)
        if among is not None:
            usable = usable & np.isin(np.arange(size), among)
        choices = len(usable) - line.antennas + 1 if line.has_carriages else 1
        carriages = np.add.outer(np.arange(line.antennas), np.arange(choices)) * line.has_carriages
        antenna, idle, point = np.nonzero(usable[carriages])
        behind = np.array([points_behind(line.positions, line.gap(between + 1)) for between in range(choices)])
        return cls(antenna, idle, point, carriages[antenna, idle] * size + point, behind)

    def __len__(self) -> int:
        return len(self.point)

    def __getitem__(self, kept: Indices) -> "Slots":
        return Slots(self.antenna[kept], self.idle[kept], self.point[kept], self.site[kept], self.behind)


class Trellis:
    """Scores have shape (B, slots), with -inf for a slot that is shut. Every antenna must have a slot."""

    def __init__(self, slots: Slots) -> None:
        self.slots = slots
        self.layers = _runs(slots.antenna)
        """Each antenna's slots."""
        # A row is an antenna's slots with one number of idle carriages. Its points ascend.
        self._rows = _runs(slots.antenna * len(slots.behind) + slots.idle)
        self._below: list[list[tuple[int, Indices]]] = [[] for _ in self._rows]
        """For each row, the rows that can come just before it, and how many of their slots fit below each of its."""
        self._above: list[list[tuple[int, Indices]]] = [[] for _ in self._rows]
        keys = [(slots.antenna.item(row.start), slots.idle.item(row.start)) for row in self._rows]
        numbers = {key: number for number, key in enumerate(keys)}
        for upper, (antenna, idle) in enumerate(keys):
            for between in range(idle + 1):
                if (lower := numbers.get((antenna - 1, idle - between))) is not None:
                    low, ends = slots.point[self._rows[lower]], slots.behind[between, slots.point[self._rows[upper]]]
                    self._below[upper].append((lower, low.searchsorted(ends)))
                    self._above[lower].append((upper, len(ends) - ends.searchsorted(low, "right")))

    def forward(self, scores: Floats) -> Floats:
        """For each slot, the best sum of the antennas up to it and with it."""
        return self._sweep(scores, 1)

    def beyond(self, scores: Floats) -> Floats:
        """For each slot, the best sum of the antennas after it."""
        return self._sweep(scores, -1)

    def _sweep(self, scores: Floats, direction: int) -> Floats:
        links, first = (self._below, self.layers[0]) if direction > 0 else (self._above, self.layers[-1])
        found = np.empty_like(scores)
        running: dict[int, Floats] = {}
        for number in range(len(self._rows))[::direction]:
            row = self._rows[number]
            others: Floats | float = 0.0 if first.start <= row.start < first.stop else -np.inf
            for count, (neighbour, fitting) in enumerate(links[number]):
                best = running[neighbour].take(fitting, axis=1)
                others = np.maximum(others, best) if count else best
            total = others + scores[:, row]
            found[:, row] = total if direction > 0 else others
            # running[j] is the best sum within the row's first j slots, counted in this direction.
            running[number] = np.empty((len(scores), row.stop - row.start + 1))
            running[number][:, 0] = -np.inf
            np.maximum.accumulate(total[:, ::direction], axis=1, out=running[number][:, 1:])
        return found

    def best(self, forward: Floats) -> tuple[Floats, Indices]:
        """The greatest sums, and the slots that give them: shape (B, N). A sum of -inf means that nothing fits."""
        slots, last = self.slots, self.layers[-1]
        chosen = [last.start + forward[:, last].argmax(axis=1)]
        for layer in self.layers[-2::-1]:
            upper = chosen[-1][:, None]
            if len(slots.behind) == 1:
                fits = slots.point[layer] < slots.behind[0, slots.point[upper]]
            else:
                between = slots.idle[upper] - slots.idle[layer]
                fits = (between >= 0) & (slots.point[layer] < slots.behind[between, slots.point[upper]])
            chosen.append(layer.start + np.where(fits, forward[:, layer], -np.inf).argmax(axis=1))
        return forward[:, last].max(axis=1), np.array(chosen[::-1]).T


def _runs(labels: Indices) -> list[slice]:
    edges = [0, *(np.flatnonzero(np.diff(labels)) + 1).tolist(), len(labels)]
    return [slice(start, stop) for start, stop in pairwise(edges)]
