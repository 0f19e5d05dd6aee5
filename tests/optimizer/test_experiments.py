import numpy as np
import pytest

from mamove import InputError
from mamove.optimizer import optimal
from mamove.optimizer.experiments import reproduce

METHODS = ("optimal", "sequential", "selection", "fixed")
# Means over 20,000 channels, computed independently of this project.
REFERENCE = {
    ("points", 12): (8.36, 8.36, 8.36, 7.02),
    ("points", 24): (9.22, 9.07, 8.36, 7.02),
    ("points", 48): (9.53, 9.34, 8.36, 7.02),
    ("points", 96): (9.62, 9.43, 8.36, 7.02),
    ("antennas", 2): (5.59, 5.58, 4.69, 1.02),
    ("antennas", 4): (7.84, 7.80, 6.80, 4.02),
    ("antennas", 11): (9.86, 9.40, 8.74, 8.40),
    ("antennas", 12): (9.70, 9.20, 8.78, 8.78),
    ("length", 0.24): (7.99, 7.55, 7.02, 7.03),
    ("length", 0.48): (10.11, 10.01, 9.09, 7.02),
    ("length", 0.72): (10.84, 10.80, 9.91, 7.02),
    ("paths", 1): (7.01, 7.01, 7.01, 7.01),
    ("paths", 3): (8.98, 8.88, 8.21, 7.03),
    ("paths", 15): (9.65, 9.44, 8.41, 7.02),
}


def test_the_curves_agree_with_the_reference():
    rows = {(row["figure"], row["x"]): np.array([row[method] for method in METHODS]) for row in reproduce().rows}
    for case, expected in REFERENCE.items():
        assert rows[case] == pytest.approx(expected, abs=0.25), case
        # Within a row the methods share their channels, so differences are tighter than levels.
        assert np.diff(rows[case][:3]) == pytest.approx(np.diff(expected[:3]), abs=0.06), case
    assert rows["antennas", 12][0] < rows["antennas", 11][0]


def test_the_seed_decides():
    assert reproduce(2, seed=1).rows == reproduce(2, seed=1).rows != reproduce(2, seed=2).rows


def test_the_example():
    result = reproduce(1)
    channel, positions = result.example, result.example_positions
    assert tuple(positions) == METHODS
    assert positions["optimal"] == pytest.approx(channel.positions[optimal(channel.positions, channel.gains, 8, 0.03)])
    assert positions["fixed"] == pytest.approx(0.075 + 0.03 * np.arange(8))


@pytest.mark.parametrize("arguments", [{"trials": 0}, {"trials": 10**9}, {"seed": -1}])
def test_bad_arguments(arguments):
    with pytest.raises(InputError):
        reproduce(**arguments)
