"""The paper's dynamic program for many sets of layouts at once, forward and backward.

A slot is one way to place one antenna: the n-th along the rail, on a point, with so many idle carriages below it. A
set of layouts is given by the slots that are open to it. Deep in a search few are, so only those are listed.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mamove.channel import Floats, Indices
from mamove.errors import InputError
from mamove.optimizer.chain import points_behind
from mamove.optimizer.line import MAX_TABLE_BYTES, Line


@dataclass(frozen=True, eq=False)
class Slots:
    """In order of antenna, then idle carriages, then point."""

    antenna: Indices
    idle: Indices
    point: Indices
    site: Indices
    rank: Indices
    """Orders an antenna's slots by point, and on one point by carriage."""
    behind: Indices
    """`points_behind` for two antennas with 0, 1, ... idle carriages between them."""

    @classmethod
    def of(cls, line: Line) -> "Slots":
        usable, size = np.atleast_2d(line.scores) >= 0, len(line.positions)
        choices = len(usable) - line.antennas + 1 if line.has_carriages else 1
        carriages = np.add.outer(np.arange(line.antennas), np.arange(choices)) * line.has_carriages
        if (needed := int(usable.sum(axis=1)[carriages].sum()) * (16 * choices + 200)) > MAX_TABLE_BYTES:
            raise InputError(
                f"This objective needs {needed / 1e6:,.0f} MB for {line.antennas} antennas on {size:,} points; the "
                f"solver's limit is {MAX_TABLE_BYTES / 1e6:.0f} MB. Use a coarser grid."
            )
        antenna, idle, point = np.nonzero(usable[carriages])
        behind = np.array([points_behind(line.positions, line.gap(between + 1)) for between in range(choices)])
        return cls(antenna, idle, point, carriages[antenna, idle] * size + point, point * choices + idle, behind)


class Trellis:
    """An entry is an open slot of one of the sets. Entries are in order of antenna, then set, then slot.

    Every set must have an entry for every antenna. A score of -inf shuts an entry.
    """

    def __init__(self, slots: Slots, owner: Indices, slot: Indices) -> None:
        choices, size = slots.behind.shape
        sets, antenna, idle, point = owner.item(-1) + 1, slots.antenna[slot], slots.idle[slot], slots.point[slot]
        group = antenna * sets + owner
        self.starts = group.searchsorted(np.arange(group.item(-1) + 1)).reshape(-1, sets)
        """The first entry of each antenna in each set."""
        self._layers = [slice(*edges) for edges in pairwise([*self.starts[:, 0].tolist(), len(slot)])]
        self._owner = owner
        # A row is a group's entries with one number of idle carriages, so its points ascend.
        self._row = group * choices + idle
        keys, rows = self._row * size + point, np.append(self._row, -1)
        # For each number of idle carriages in between, each entry's nearest possible neighbour; -1 if it has none.
        self._lower, self._upper = np.empty((2, choices, len(slot)), np.intp)
        for between, behind in enumerate(slots.behind):
            ahead = behind.searchsorted(np.arange(size), "right")
            row = self._row - sets * choices - between
            found = keys.searchsorted(row * size + behind[point]) - 1
            self._lower[between] = np.where((rows[found] == row) & (idle >= between), found, -1)
            row = self._row + sets * choices + between
            found = keys.searchsorted(row * size + ahead[point])
            self._upper[between] = np.where((rows[found] == row) & (idle + between < choices), found, -1)

    def solve(self, scores: Floats) -> tuple[Floats, Indices, Floats]:
        """Each set's best total (-inf if nothing fits) and its entries; and the best total through each entry."""
        before, best_below = self._sweep(scores, self._lower, 1)
        after, _ = self._sweep(scores, self._upper, -1)
        ending = before + scores
        last = self._layers[-1]
        totals = np.maximum.reduceat(ending, self.starts[-1])
        winners = last.start + np.flatnonzero(ending[last] == totals[self._owner[last]])
        chosen = [winners[self._owner[winners].searchsorted(np.arange(len(totals)))]]
        # The entry that holds a row's running maximum is the last one that equalled it.
        holder = np.maximum.accumulate(np.where(ending == best_below[:-1], np.arange(len(scores)), 0))
        for starts in self.starts[-2::-1]:
            options = self._lower[:, chosen[-1]]
            nearest = options[best_below[options].argmax(axis=0), np.arange(len(totals))]
            chosen.append(np.where(nearest >= 0, holder[nearest], starts))
        return totals, np.array(chosen[::-1]).T, ending + after

    def _sweep(self, scores: Floats, neighbours: Indices, direction: int) -> tuple[Floats, Floats]:
        """For each entry, the best total of the antennas passed before it; and the running maximum with it, by row."""
        passed = np.zeros(len(scores))
        # NumPy orders complex numbers by their real parts first. With the row there and the total as the imaginary
        # part, one running maximum starts afresh in every row. The spare number at the end answers to index -1.
        running = np.append(direction * self._row, complex(0, -np.inf))
        for count, layer in enumerate(self._layers[::direction]):
            if count:
                passed[layer] = running.imag[neighbours[:, layer]].max(axis=0)
            running.imag[layer] = passed[layer] + scores[layer]
            np.maximum.accumulate(running[layer][::direction], out=running[layer][::direction])
        return passed, running.imag
