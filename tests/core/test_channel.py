import numpy as np
import pytest

from mamove import InputError, Traces

FREQUENCIES = np.array([1e9, 2e9, 3e9])
VALUES = np.array([[[1, 2, 3j], [1, 1, 1]], [[2j, np.nan, 0], [0, 2, 2]]])
TRACES = Traces(np.array([0.0, 0.1]), VALUES, FREQUENCIES, ("S21", "S31"))


def test_a_band_is_the_mean_power_and_receivers_are_weighted():
    channel = TRACES.channel(band=(2e9, 3e9), weights=[1, 3])
    assert channel.gains[0] == pytest.approx((4 + 9) / 2 + 3)
    assert np.isnan(channel.gains[1])
    assert channel.response is None


def test_one_receiver_at_one_frequency_keeps_its_phase():
    channel = TRACES.channel(1.1e9, weights=[1, 0])
    assert channel.response.tolist() == [1, 2j]
    assert "the nearest to 1.1 GHz" in channel.notes[0]


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({}, "--frequency or --band"),
        ({"frequency": 5e9}, "outside the sweep"),
        ({"band": (1.2e9, 1.4e9)}, "No sweep point"),
        ({"band": (1e9, 9e9)}, "outside the sweep"),
        ({"frequency": 1e9, "weights": [1]}, "each receiver"),
        ({"frequency": 1e9, "weights": [1, -1]}, "not negative"),
    ],
)
def test_an_impossible_selection_is_refused(asked, cause):
    with pytest.raises(InputError, match=cause):
        TRACES.channel(**asked)
