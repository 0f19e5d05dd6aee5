"""The emulated dipoles, against NEC-2."""

import nec
import numpy as np
import pytest

from mamove.drivers.sim.antennas import IDLE_LOADS, Dipoles
from mamove.drivers.sim.scheduler import Scheduler
from mamove.drivers.sim.world import World
from mamove.optimizer.dipoles import mutual_impedance
from mamove.units import wavelength_of
from support.rigs import rig_config

needs_nec = pytest.mark.skipif(not nec.PROGRAM, reason="nec2c is not installed")
LAYOUT = np.array([10, 40, 75, 120, 150, 210, 270, 345]) * 1e-3
WAVELENGTH = wavelength_of(5e9)


def in_a_plane_wave(antennas, idle):
    def wave(points):
        return np.exp(2j * np.pi * points.reshape(len(points), -1)[:, 0] * 0.5 / WAVELENGTH)

    return antennas.deliver(wave, LAYOUT[:, None], np.array([5e9]), IDLE_LOADS[idle])[:, 0]


def test_the_mutual_impedance_is_the_textbook_one():
    expected = [-12.5 - 29.9j, -22.5 + 6.6j, 4.0 + 17.7j, 1.1 + 9.4j]
    assert mutual_impedance(np.array([0.5, 0.75, 1, 2])) == pytest.approx(expected, abs=0.08)


@needs_nec
@pytest.mark.parametrize("idle", IDLE_LOADS)
def test_one_run_of_nec_gives_what_it_finds_for_a_plane_wave_on_loaded_ports(idle):
    dipoles, live, middle = nec.NecDipoles(0.5), 3, nec.SEGMENTS // 2

    def received(places, loads, port):
        cards = [f"LD 4 {n} {middle + 1} {middle + 1} {load} 0" for n, load in enumerate(loads, 1)]
        return nec.run([*dipoles.wires(places), *cards, "EX 1 1 1 0 90 60 0", "XQ"])[port * nec.SEGMENTS + middle]

    loads = [50 if n == live else IDLE_LOADS[idle] for n in range(8)]
    direct = received(LAYOUT / WAVELENGTH, loads, live) / received([0], [50], 0)
    assert in_a_plane_wave(dipoles, idle)[live] == pytest.approx(direct, abs=0.005)


@needs_nec
@pytest.mark.parametrize(("idle", "error_db"), [("matched", -35), ("open", -24), ("short", -27)])
def test_the_bench_agrees_with_nec_in_random_rooms(idle, error_db):
    ours, theirs = [], []
    for seed in range(10):
        world = World(rig_config("sim-dipoles", sim={"seed": seed, "idle_ports": idle}), Scheduler())
        ours.append(world.array_truth(LAYOUT, as_read=True))
        world.antennas = nec.NecDipoles(0.5)
        theirs.append(world.array_truth(LAYOUT, as_read=True))
    assert 20 * np.log10(np.linalg.norm(np.subtract(ours, theirs)) / np.linalg.norm(theirs)) < error_db


def test_each_ports_gain_is_near_what_nec_gave():
    gains = 20 * np.log10(np.abs(in_a_plane_wave(Dipoles(), "matched")))
    assert gains == pytest.approx([-1.00, 1.03, 1.72, -3.98, 2.27, 0.55, 1.62, 0.72], abs=0.16)


def test_a_sweep_reads_the_coupled_array_through_a_cable_with_delay():
    world = World(rig_config("sim-dipoles", sim={"idle_ports": "short"}), Scheduler())
    plain = World(rig_config("sim-dipoles", sim={"idle_ports": "short", "path_delays": None}), Scheduler())
    world.switch_port, layout, tones = "2", world.carriage_positions(), np.array([5e9, 5.05e9])
    undelayed = np.array([plain.array_truth(layout, frequency=tone, as_read=True)[1] for tone in tones])
    assert world.field("S21", tones, 0, 0.01) == pytest.approx(undelayed * np.exp([0, -2j * np.pi * 0.27]))
    assert abs(undelayed[0] / world.array_truth(layout)[1] - 1) > 0.05
