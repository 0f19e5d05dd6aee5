import itertools
from dataclasses import replace

import numpy as np
import pytest

from mamove.drivers.sim.antennas import IDLE_LOADS, Dipoles
from mamove.model import Multipath
from mamove.optimizer.coupled.model import MATCHED_DIPOLES, Hardware
from mamove.optimizer.coupled.search import Rules, nearest, search, with_idle
from mamove.optimizer.dipoles import LOAD, SELF_IMPEDANCE
from mamove.units import wavelength_of

WAVELENGTH = wavelength_of(5e9)


@pytest.mark.parametrize("idle", IDLE_LOADS)
def test_the_model_equals_the_circuit_solved_port_by_port(idle):
    layout, room = np.array([0.01, 0.04, 0.075, 0.15]), Multipath.draw(np.random.default_rng(1))
    live, others = ((SELF_IMPEDANCE.real + LOAD) / (SELF_IMPEDANCE + load) for load in (LOAD, IDLE_LOADS[idle]))
    hardware = replace(Hardware.ideal(4), coupling=np.array([others, others - live, 0]))
    circuit = Dipoles().deliver(
        lambda points: room.response(points, WAVELENGTH), layout[:, None], np.array([5e9]), IDLE_LOADS[idle]
    )
    field = room.response(layout, WAVELENGTH)
    assert hardware.read(layout[None], field[None, :, None], WAVELENGTH)[0] == pytest.approx(circuit, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_what_trying_every_layout_does(seed):
    points = np.arange(0, 0.2, 0.005)
    field = Multipath.draw(np.random.default_rng(seed)).response(points, WAVELENGTH)
    hardware = replace(Hardware.ideal(3), coupling=MATCHED_DIPOLES)
    rules = Rules(points, np.array([[0, 0.1], [0, 0.2], [0.08, 0.2]]), (0, 1, 2), 0.03, 0.02, WAVELENGTH)

    def worth(layouts):
        return np.sum(np.abs(hardware.read(layouts, field[nearest(points, layouts), None], WAVELENGTH)) ** 2, (1, 2))

    every = np.array(list(itertools.combinations(points, 3)))
    every = every[(np.diff(every) > 0.0299).all(axis=1) & (every[:, 0] < 0.1001) & (every[:, 2] > 0.0799)]
    assert search(worth, rules, [every[0]], np.inf) == pytest.approx(every[worth(every).argmax()])


def test_idle_carriages_stand_between_those_in_use_or_out_of_the_way():
    reach = np.array([0.0, 0.2]) + 0.025 * np.arange(5)[:, None]
    assert with_idle(np.array([0.05, 0.15]), (1, 3), reach) == pytest.approx([0, 0.05, 0.1, 0.15, 0.3])
