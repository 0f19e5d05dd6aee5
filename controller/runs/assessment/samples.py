"""The channel along the rail at a few frequencies: a sample for each stay and each flying reading."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mamove.channel import Floats, Indices, Values
from mamove.controller.runs.history import Record
from mamove.controller.runs.noise import Yardstick

_MOST_COLUMNS = 7


@dataclass(frozen=True, eq=False)
class MapSamples:
    records: Sequence[Sequence[Record]]
    antennas: Indices
    positions: Floats
    """Shape (samples, 1) on a rail, (samples, 2) on a plane."""
    values: Values
    """Complex amplitudes or powers, for each receiver at a few of the watched frequencies. The rig's own is first."""
    variances: Floats
    """The noise on each sample's values."""

    @classmethod
    def of(
        cls, groups: Sequence[Sequence[Record]], positions: Floats, yardstick: Yardstick, column: int
    ) -> "MapSamples":
        if not groups:
            return cls([], np.empty(0, dtype=int), np.empty((0, 1)), np.empty((0, 1)), np.empty(0))
        spread = yardstick.columns[:: len(yardstick.columns) // _MOST_COLUMNS + 1]
        columns = [column, *spread[spread != column]]
        counts = np.array([len(group) for group in groups])
        readings = np.array([record.values for group in groups for record in group])[:, :, columns]
        values = np.add.reduceat(readings.reshape(len(readings), -1), np.cumsum(counts) - counts) / counts[:, None]
        variances = yardstick.noise / counts
        if yardstick.parts == 1:
            variances = 4 * variances * (np.abs(values + yardstick.floor).mean(axis=1) + yardstick.noise)
        return cls(groups, np.array([group[0].antenna for group in groups]), positions, values, variances)

    def near(self, antenna: int, point: Floats, radius: float, most: int) -> "MapSamples":
        distances = np.linalg.norm(self.positions - point, axis=1)
        rows = np.flatnonzero((self.antennas == antenna) & (distances <= radius))
        rows = rows[np.argsort(distances[rows], kind="stable")]
        # One from each small cell, so that a dense row does not crowd out the rest.
        cells = np.floor(self.positions[rows] / radius * most ** (1 / self.positions.shape[1]) / 2)
        return self.only(rows[np.sort(np.unique(cells, axis=0, return_index=True)[1])][:most])

    def only(self, rows: Indices) -> "MapSamples":
        records = [self.records[row] for row in rows]
        return MapSamples(records, self.antennas[rows], self.positions[rows], self.values[rows], self.variances[rows])
