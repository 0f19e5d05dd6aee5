"""Other people's files, against optima that were computed independently of this project."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mamove import InputError
from mamove.optimizer import solve
from support.files import notes, read

TECHTILE = {"position_unit": "m", "value": "z", "holds": "power"}
LENS_HORN = {"position_unit": "mm", "holds": "re-im"}


@pytest.mark.parametrize(
    ("path", "flags", "frequency", "spacing", "positions", "gain"),
    [
        ("sliding-tuner/ENA", {}, 5e9, 0.03, [0.084, 0.117, 0.171], 1.893094),
        (
            "techtile/heatmap.csv",
            {**TECHTILE, "where": "y=1.73909"},
            None,
            0.163,
            [2.69102, 3.31711, 3.59102, 3.93015],
            69.331948,
        ),
        (
            "lens-horn/X-band Plane 00.txt",
            {**LENS_HORN, "where": "Y=0"},
            10.02e9,
            0.015,
            [-0.0375, -0.0125, 0.0125, 0.0375],
            0.743901,
        ),
    ],
)
def test_lines(shared, path, flags, frequency, spacing, positions, gain):
    channel = read(shared / "data" / path, **flags).channel(frequency)
    gains = dict(zip(channel.positions.tolist(), channel.gains, strict=True))
    assert sum(gains[position] for position in positions) == pytest.approx(gain, abs=1e-6)
    # Not the solver's positions: techtile has equal readings side by side, and so more than one optimum.
    assert solve(channel, len(positions), spacing).gain == pytest.approx(gain, abs=1e-6)


def test_planes(shared):
    assert read(shared / "data/lens-horn/X-band Plane 00.txt", **LENS_HORN).values.shape == (625, 1, 31)
    channel = read(shared / "data/techtile/heatmap.csv", **TECHTILE).channel()
    gains = dict(zip(map(tuple, channel.positions.tolist()), channel.gains, strict=True))
    best = [(2.69102, 1.77822), (3.30407, 1.80431), (3.31711, 1.63474), (3.59102, 1.75214)]
    assert sum(gains[point] for point in best) == pytest.approx(97.28389, abs=1e-5)


def test_techtile_z_is_not_guessed(shared):
    with pytest.raises(InputError, match=r'"z".*--holds'):
        read(shared / "data/techtile/heatmap.csv", position_unit="m")


def test_vendor_headers(shared):
    four = read(shared / "data/vendor-touchstone/Agilent_E5071B.s4p")
    assert_allclose(four.values[0, 0, 0], 10 ** (-52.52684 / 20) * np.exp(1j * np.radians(-135.0884)))
    assert "75 ohm" in notes(four)
    two = read(shared / "data/vendor-touchstone/resonator_36mm.s2p")
    assert two.values[0, 0, 0] == 6.45089004466933e-05 - 1.4883016017487004e-05j
