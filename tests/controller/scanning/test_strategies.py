import numpy as np
import pytest
from strategies import calibrated, trial

from mamove import InputError
from mamove.controller import estimate_scan, place, scan
from support.rigs import map_error, on_bench

GRID_TIME, ONE_PASS = 26.0, 7.3


@pytest.mark.parametrize(
    ("name", "strategy", "most_time"),
    [("sim", "sparse", 0.58 * GRID_TIME), ("sim", "fly", 1.2 * ONE_PASS), ("sim-array", "sparse", 0.1 * GRID_TIME)],
)
def test_a_quick_strategy_ends_near_the_true_optimum(name, strategy, most_time):
    loss, rig_time, stops, fell_back, *_ = trial(name, strategy, "", 5, calibrated(0) if "array" in name else None)
    assert loss < 0.05
    assert rig_time < most_time
    assert stops <= 18
    assert not fell_back


def test_a_noisy_sparse_scan_measures_more_where_it_is_in_doubt():
    with on_bench(sim={"snr": "3 dB"}) as (rig, _):
        run = scan(rig, strategy="sparse")
    assert run.strategy == "sparse"
    assert run.points > 16
    assert min(run.history.taken.values()) > 8


@pytest.mark.parametrize(
    ("strategy", "sim", "why"),
    [
        ("sparse", {"roughness": "-6 dB"}, "unexplained"),
        ("sparse", {"roughness": "-10 dB", "seed": 3}, "unexplained"),
        ("fly", {"roughness": "-6 dB"}, "unexplained"),
    ],
)
def test_where_the_model_does_not_fit_the_scan_falls_back_to_a_grid(strategy, sim, why):
    with on_bench(sim=sim) as (rig, bench):
        run = scan(rig, strategy=strategy)
    assert (run.strategy, run.points) == ("grid", 48)
    assert any(why in warning for warning in run.warnings)
    assert len(run.channel().positions) == 48
    assert map_error(run, bench.world) < 1.5


def test_unlike_cables_without_a_calibration_are_noticed():
    with on_bench("sim-array", sim={"path_phases": [f"{40 * n * n} deg" for n in range(8)]}) as (rig, _):
        assert scan(rig, strategy="sparse").strategy == "grid"


@pytest.mark.parametrize("strategy", ["sparse", "fly"])
def test_power_alone_is_scanned_twice_as_densely_and_yields_no_weights(strategy):
    with on_bench("sim-spectrum") as (rig, _):
        run = scan(rig, strategy=strategy)
        placement = place(rig, run)
    assert run.strategy == strategy
    assert run.points >= 30
    assert placement.weights is None
    assert placement.measured.gain_db == pytest.approx(placement.solution.gain_db, abs=0.3)


def test_a_flight_finds_and_removes_its_latency():
    with on_bench(sim={"reading_lag": "60 ms"}) as (rig, bench):
        run = scan(rig, strategy="fly")
    channel = run.channel()
    note = next(note for note in channel.notes if "latency" in note)
    assert float(note.split()[4]) == pytest.approx(60, abs=7)
    assert np.mean(np.abs(channel.response - bench.world.truth(channel.positions)) ** 2) < bench.world.noise_power


def test_a_long_flight_does_not_crowd_out_the_readings_that_show_the_noise():
    loss, _, _, fell_back, *_ = trial("sim", "fly", "1.2 m rail", 5)
    assert loss < 0.05
    assert not fell_back


def test_a_flight_stays_on_the_rail_and_slows_down_for_a_slow_instrument():
    with on_bench(sim={"reading_time": "200 ms"}) as (rig, bench):
        rig.move([0.2])
        began = bench.clock.now()
        run = scan(rig, strategy="fly")
        track = [bench.world.carriage_positions(time)[0] for time in np.arange(began, bench.clock.now(), 0.02)]
    assert min(track) > 0.0075 - 1e-5
    assert max(track) < 0.36 + 1e-5
    assert run.history.plan.speed * 0.2 < rig.config.wavelength / 16
    assert map_error(run, bench.world) < 2


@pytest.mark.parametrize(
    ("name", "cause", "choice"),
    [
        ("sim-marlin", "does not report", "sparse"),
        ("sim-array", "several carriages", "grid"),
    ],
)
def test_a_rig_that_cannot_fly_is_refused_and_auto_says_why(name, cause, choice):
    with on_bench(name) as (rig, _):
        with pytest.raises(InputError, match=cause):
            scan(rig, strategy="fly")
        estimate = estimate_scan(rig, strategy="auto")
    assert estimate.strategy == choice
    assert cause in estimate.reason


@pytest.mark.parametrize("name", ["sim", "sim-plane"])
def test_auto_flies_where_it_can(name):
    with on_bench(name) as (rig, _):
        assert estimate_scan(rig, strategy="auto").strategy == "fly"
