"""Exports written by release 0.1 read back without flags."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from support.files import read

EXPORTS = Path(__file__).parents[2] / "stored/format-1/exports"


def counting(*shape):
    return np.arange(1, np.prod(shape) + 1).reshape(shape) * (0.01 - 0.02j)


WRITTEN = {
    "line": ([-0.0125, 0, 0.025], counting(3, 1, 2), [4.9e9, 5e9], (("S21",), 5e9, True)),
    "plane": (
        [[-0.01, -0.02], [-0.01, 0.5], [1, -0.02]],
        counting(3, 2, 2),
        [1e9, 2.5e9],
        (("left", "=right, 2"), None, False),
    ),
    "power": ([0, 0.01, 0.02], [[[1], [2]], [[np.nan], [4]], [[5], [6]]], None, (("a", "b"), 9e8, False)),
}


@pytest.mark.parametrize("name", ["line", "plane", *(f"{n}.{f}" for n in WRITTEN for f in ("csv", "mat", "npz"))])
def test_a_stored_export_reads_back(name):
    positions, values, frequencies, facts = WRITTEN[Path(name).stem]
    traces = read(EXPORTS / name)
    assert_array_equal(traces.positions, positions)
    assert_array_equal(traces.values, values)
    assert_array_equal(traces.frequencies, frequencies)
    assert (traces.receivers, traces.frequency, traces.simulated) == facts
    assert not traces.warnings
