import numpy as np
import pytest

from mamove import InputError
from mamove.controller import VerificationFailed, load_run, open_rig, place, scan
from mamove.controller.placing.rehearsal import dry_run
from mamove.controller.placing.request import Request
from support.rigs import on_bench, on_short_rail, strike

RIGS = "sim sim-array sim-marlin sim-zaber sim-ena sim-znb sim-librevna sim-spectrum sim-sdr".split()  # noqa: SIM905


@pytest.mark.parametrize("name", RIGS)
def test_every_shipped_rig_scans_and_then_places_on_a_bench_switched_on_afresh(name):
    with open_rig(name) as rig:
        scan(rig, points=24)
    run = load_run()
    with open_rig(run.rig_config()) as rig:
        placement = place(rig, run)
    assert len(placement.solution.positions) == 8
    assert placement.measured.gain_db == pytest.approx(placement.solution.gain_db, abs=0.3)
    assert placement.measured.reached == pytest.approx(placement.solution.positions, abs=1e-4)
    assert placement.warnings == ()
    assert (placement.weights is None) == (name == "sim-spectrum")
    assert run.placements[0]["measured_gain_db"] == placement.measured.gain_db


def test_a_virtual_array_ends_on_its_strongest_position_and_its_weights_add_up():
    with on_bench() as (rig, bench):
        placement = place(rig, scan(rig))
    truth = bench.world.truth(placement.solution.positions)
    assert bench.world.carriage_positions()[0] == pytest.approx(placement.solution.positions[np.argmax(abs(truth))])
    assert abs(placement.weights @ truth) == pytest.approx(np.linalg.norm(truth), rel=1e-3)


def test_the_rail_is_not_crossed_for_a_position_that_only_noise_puts_ahead():
    """One plane wave is equally strong everywhere."""
    with on_short_rail(sim={"paths": 1}) as (rig, bench):
        placement = place(rig, scan(rig), 5)
    solution = placement.solution
    assert np.argmax(placement.measured.gains) != np.argmax(solution.gains)
    assert bench.world.carriage_positions()[0] == pytest.approx(solution.positions[np.argmax(solution.gains)])


def test_compared_layouts_are_really_measured_within_their_stated_uncertainty():
    with on_bench("sim-array") as (rig, bench):
        placement = place(rig, scan(rig), compare=True)
    assert set(placement.compared) == {"selection", "fixed"}
    for measured in (placement.measured, *placement.compared.values()):
        true_db = 10 * np.log10(np.sum(abs(bench.world.truth(measured.reached)) ** 2))
        assert 0.005 < measured.uncertainty_db < 0.1
        assert measured.gain_db == pytest.approx(true_db, abs=4 * measured.uncertainty_db)
    assert placement.compared["fixed"].reached == pytest.approx(np.arange(75, 286, 30) / 1000, abs=1e-5)
    assert bench.world.carriage_positions() == pytest.approx(placement.solution.positions, abs=1e-5)


def test_a_cable_that_comes_loose_fails_verification_by_name():
    with on_bench("sim-array") as (rig, bench):
        run = scan(rig)
        bench.world.cables[4] *= 0.5
        with pytest.raises(VerificationFailed) as failure:
            place(rig, run)
    assert [line[:9] for line in str(failure.value).splitlines() if line.startswith("Antenna")] == ["Antenna 5"]
    assert not failure.value.placement.verified
    assert load_run().placements[0]["verified"] is False


def test_steps_lost_while_placing_are_not_passed_over():
    with on_bench() as (rig, bench):
        run = scan(rig)
        strike(bench, kind="slip", distance="6 mm")
        try:
            said = place(rig, run).warnings
        except VerificationFailed as failure:
            said = failure.placement.failures
    assert any("lost" in line for line in said)


def test_a_fault_while_placing_is_recovered_from():
    with on_bench() as (rig, bench):
        run = scan(rig, points=24)
        strike(bench, 10.0, kind="reboot")
        placement = place(rig, run)
    assert placement.measured.gain_db == pytest.approx(placement.solution.gain_db, abs=0.3)


def test_a_band_and_weighted_receivers_are_verified_as_they_were_optimised():
    with on_bench(instrument={"parameter": ["S21", "S31"]}) as (rig, bench):
        run = scan(rig)
        placement = place(rig, run, 4, band=(4.95e9, 5.05e9), weights=[1, 3])
    positions, band = placement.solution.positions, np.linspace(4.95e9, 5.05e9, 11)
    gains = [
        [abs(bench.world.truth(positions, frequencies=np.array([f]), receiver=r)) ** 2 for f in band] for r in (0, 1)
    ]
    true_db = 10 * np.log10(np.mean(gains, axis=1).sum(axis=1) @ [1, 3])
    assert (placement.solution.gain_db, placement.measured.gain_db) == pytest.approx((true_db, true_db), abs=0.1)
    assert placement.weights is None


def test_an_impossible_request_says_how_many_fit_and_moves_nothing():
    with on_bench() as (rig, bench):
        run = scan(rig, points=24)
        before = bench.world.carriage_positions()
        with pytest.raises(InputError, match="12"):
            place(rig, run, 13)
        assert bench.world.carriage_positions() == before
    assert run.placements == []


def test_a_shortfall_that_only_noise_excuses_is_not_trusted():
    with on_bench(sim={"snr": "5 dB"}) as (rig, _):
        placement = place(rig, scan(rig))
    assert not placement.trusted
    assert "--averages" in placement.warnings[0]


@pytest.mark.parametrize(("name", "compare"), [("sim", False), ("sim-array", True)])
def test_a_dry_run_gives_the_time_that_placing_takes_once_the_position_is_known(name, compare):
    with on_bench(name) as (rig, _):
        run = scan(rig, strategy="sparse")
        began = rig.job_time()
        estimate = dry_run(rig, run, None, Request(compare=compare)).job_time_s
        assert rig.job_time() == began
        assert place(rig, run, compare=compare).job_time_s - began == pytest.approx(estimate - began, rel=0.05)
