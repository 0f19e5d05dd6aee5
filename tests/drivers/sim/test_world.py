"""The emulated room, read without any driver."""

import numpy as np
import pytest

from mamove.drivers.sim.motor import Profile
from mamove.drivers.sim.scheduler import Scheduler
from mamove.drivers.sim.world import World
from support.rigs import on_bench, rig_config

TONE = np.array([5e9])
MEAN = 1e-5


def world_of(name="sim", **sim):
    return World(rig_config(name, sim=sim), Scheduler())


def departures(world, times, frequencies=TONE, antenna=0):
    """What sweeps see beyond the truth, against the mean signal: (times, frequencies)."""
    here = np.full(len(frequencies), world.carriage_positions()[antenna])
    seen = np.array([world.field("S21", frequencies, time, time + 0.01) for time in times])
    return (seen - world.truth(here, antenna, frequencies=frequencies)) / np.sqrt(MEAN)


def test_people_have_their_level_and_their_correlation_time():
    moved = departures(world_of(people="-20 dB", people_time="3 s"), np.arange(0, 1500, 1.5))[:, 0]
    power = np.mean(np.abs(moved) ** 2)
    assert 10 * np.log10(power) == pytest.approx(-20, abs=1)
    assert np.mean(moved[2:] * moved[:-2].conj()).real / power == pytest.approx(np.exp(-1), abs=0.15)


def test_a_walker_comes_and_goes():
    before, during, after = np.abs(departures(world_of(walks="10 s"), [9.9, 11.5, 13.1])[:, 0])
    assert during > 0.1
    assert max(before, after) < 1e-9


def test_bursts_hit_their_share_of_sweeps_near_the_frequency():
    near, far = np.abs(departures(world_of(bursts=0.2), np.arange(600), np.array([5.009e9, 5.011e9])).T) ** 2
    assert np.mean(near > 1e-12) == pytest.approx(0.2, abs=0.05)
    assert near[near > 1e-12].mean() == pytest.approx(1, abs=0.3)
    assert far.max() < 1e-12


def test_a_cable_ripples_and_more_so_going_down():
    world, plain = world_of(flex_gain="0.3 dB", flex_phase="10 deg", positions=["100 mm"]), world_of()
    rail = np.linspace(0, 0.3, 301)
    ripple = world.truth(rail) / plain.truth(rail)
    assert 20 * np.log10(np.abs(ripple).max()) == pytest.approx(0.3, abs=0.01)
    assert np.degrees(np.angle(ripple).max()) == pytest.approx(10, abs=0.1)
    for way, depth in (1, 1.0), (-1, 1.3):
        world.motors[0].drive(Profile.trapezoid(0.01, 0.05, 0.2), way)
        world.scheduler.run_until(now := world.scheduler.now + 5)
        here = world.carriage_positions()
        seen = world.field("S21", TONE, now - 0.01, now)
        assert np.log(seen / plain.truth(here)) == pytest.approx(depth * np.log(world.truth(here) / plain.truth(here)))


def test_idle_ports_leak():
    def leaked(seed):
        world = world_of("sim-array", leakage="-30 dB", seed=seed)
        world.switch_port = "1"
        others = np.sum(np.abs(world.truth(world.carriage_positions()[1:])) ** 2) / MEAN
        return abs(departures(world, [0])[0, 0]) ** 2 / others

    assert 10 * np.log10(np.mean([leaked(seed) for seed in range(40)])) == pytest.approx(-30, abs=1.5)


def test_a_lead_screw_errs_from_its_home_switch():
    world = world_of(screw_scale=0.005, screw_error="0.05 mm", positions=["169 mm"])
    assert world.carriage_positions()[0] == pytest.approx(0.169 - 0.202 * 0.005 - 0.05e-3)


@pytest.mark.parametrize("name", ["sim", "sim-spectrum", "sim-sdr"])
@pytest.mark.parametrize("sim", [{"people": "-5 dB", "people_time": "0.1 s"}, {"bursts": 0.5}])
def test_every_kind_of_instrument_sees_the_occupants(name, sim):
    def spread(**sim):
        with on_bench(name, sim={"snr": "60 dB", **sim}) as (rig, _):
            return np.std([abs(reading.values[0, rig.meter.column]) for _, reading in rig.meter.read([0], 8)])

    assert spread(**sim) > 10 * spread()
