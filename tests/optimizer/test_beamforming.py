import numpy as np
import pytest

from mamove import ChannelMap, InputError
from mamove.optimizer import mrt_weights, received_power, solve

H = np.array([3j, -4, 0])


@pytest.mark.parametrize("scale", [1, 1e-200])
def test_weights_are_sent_as_they_are(scale):
    assert mrt_weights(H * scale) == pytest.approx([-0.6j, -0.8, 0])


def test_received_power():
    assert received_power(H, transmit_power=2) == pytest.approx(50)
    assert received_power(H, [1, 0, 0]) == pytest.approx(9)


def test_a_solution_has_weights_only_with_phase():
    positions = np.arange(3.0)
    solution = solve(ChannelMap(positions, abs(H) ** 2, H), 2, 1.0)
    assert solution.weights @ H[solution.indices] == pytest.approx(np.sqrt(solution.gain))
    assert solve(ChannelMap(positions, abs(H) ** 2), 2, 1.0).weights is None


@pytest.mark.parametrize("arguments", [([],), ([np.nan],), (["a"],), ([[1]],), ([1, 2], [1]), ([1], [1], -1)])
def test_bad_arguments(arguments):
    with pytest.raises(InputError):
        received_power(*arguments)
