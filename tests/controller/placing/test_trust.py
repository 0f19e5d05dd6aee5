"""What placing may call verified and trusted, in rooms and on runs that are less than perfect."""

import numpy as np
import pytest

from mamove.controller import VerificationFailed, load_run, place, scan
from mamove.controller.placing.errand import Errand
from mamove.controller.placing.place import place_as_requested
from mamove.controller.placing.prediction import predict
from mamove.controller.placing.request import Request
from mamove.controller.runs.log import read_log
from mamove.controller.scanning.planning import make_plan
from mamove.controller.scanning.scan import scan_by_plan
from support.rigs import on_bench, rig_config, strike, when_past

ONE_FREQUENCY = {"instrument": {"points": 1, "span": "0 Hz"}}
SHORT = {"rail": {"stop": "187.5 mm"}, "scan": {"points": 25}, "place": {"antennas": 4}}


def outcome(rig, run, *antennas, **options):
    try:
        return place(rig, run, *antennas, **options)
    except VerificationFailed as failure:
        return failure.placement


def codes(placement):
    return [doubt.code for doubt in placement.doubts]


def true_db(world, measurement):
    return 10 * np.log10(np.sum(abs(world.truth(measurement.reached)) ** 2))


def short_scan(name="sim"):
    with on_bench(name, sim=ONE_FREQUENCY if name == "sim" else {}, **SHORT) as (rig, _):
        return scan(rig)


def test_people_who_arrive_after_the_scan_are_noticed_and_averaged_out():
    run = short_scan()
    with on_bench(sim=ONE_FREQUENCY | {"people": "-20 dB", "bursts": 0.02}, **SHORT) as (rig, bench):
        placement = place(rig, run, compare=True)
    measured, truth = placement.measured, true_db(bench.world, placement.measured)
    assert (placement.trusted, placement.passes) == (True, 5)
    assert 0.04 < measured.uncertainty_db < 0.4
    assert measured.gain_db == pytest.approx(truth, abs=3 * measured.uncertainty_db)
    for name in ("fixed", "selection"):
        lead = placement.leads[name]
        true_lead = truth - true_db(bench.world, placement.compared[name])
        assert lead.gain_db == pytest.approx(true_lead, abs=3 * lead.uncertainty_db)
        assert run.placements[0]["baselines"][name]["measured_over_uncertainty_db"] == lead.uncertainty_db


def test_someone_who_walks_by_while_placing_costs_time_and_nothing_else():
    run = short_scan()
    with on_bench(sim=ONE_FREQUENCY | {"walks": ["12 s"]}, **SHORT) as (rig, bench):
        placement = place(rig, run)
    assert placement.trusted
    assert placement.measured.uncertainty_db < 0.04
    assert placement.measured.gain_db == pytest.approx(true_db(bench.world, placement.measured), abs=0.07)


@pytest.mark.parametrize("name", ["sim", "sim-spectrum"])
def test_one_antenna_is_not_verified_in_another_room_that_happens_to_have_its_gain(name):
    run = short_scan(name)
    with on_bench(name, sim=ONE_FREQUENCY if name == "sim" else {}, **SHORT) as (rig, bench):
        own = place(rig, run, 1)
        assert (own.trusted, own.passes) == (True, 1)
        where = own.solution.positions
        then = abs(bench.world.truth(where))
        bench.world.change_room()
        bench.world.cables *= then / abs(bench.world.truth(where))
        other = outcome(rig, run, 1)
    assert other.measured.gain_db == pytest.approx(other.solution.gain_db, abs=0.3)
    assert (other.verified, codes(other)) == (False, ["mismatch"])


@pytest.mark.parametrize("name", ["sim", "sim-spectrum"])
def test_noise_alone_is_never_verified(name):
    with on_bench(name, sim={"snr": "-60 dB"} | (ONE_FREQUENCY if name == "sim" else {}), **SHORT) as (rig, _):
        placement = outcome(rig, scan(rig, points=9))
    assert not placement.verified
    assert "no signal" in placement.failures[0]


def test_an_unfinished_run_is_placed_on_but_not_trusted():
    def interrupt():
        raise KeyboardInterrupt

    with on_bench(sim=ONE_FREQUENCY, **SHORT) as (rig, _):
        with pytest.raises(KeyboardInterrupt):
            scan(rig, progress=when_past(0.8, interrupt))
        placement = place(rig, load_run())
    assert (placement.verified, placement.trusted, codes(placement)) == (True, False, ["partial"])
    assert placement.as_json()["doubts"] == [{"code": "partial", "message": placement.warnings[0]}]


@pytest.mark.parametrize(("name", "antennas", "stop"), [("sim", 4, 0.2), ("sim-array", 6, 0.28)])
def test_nothing_is_proposed_beyond_a_rail_that_was_shortened(name, antennas, stop):
    with on_bench(name, sim=ONE_FREQUENCY) as (rig, _):
        run = scan(rig, points=24)
        assert predict(run, rig.config, antennas).solution.positions.max() > stop
    shortened = {"sim": ONE_FREQUENCY, "rail": {"stop": f"{stop} m"}}
    proposed = predict(run, rig_config(name, **shortened), antennas)
    for layout in filter(None, [proposed.solution, *proposed.solution.baselines.values()]):
        assert layout.positions.max() <= stop
    assert "out of the rig's reach" in proposed.warnings[0]
    with on_bench(name, **shortened) as (rig, _):
        assert place(rig, run, antennas).measured.reached == pytest.approx(proposed.solution.positions, abs=1e-5)


def test_a_rig_has_one_fixed_layout_whatever_the_strategy():
    with on_bench(sim=ONE_FREQUENCY, rail={"stop": "181 mm"}, scan={"points": 23}) as (rig, _):
        runs = [scan(rig, strategy=strategy) for strategy in ("grid", "sparse", "fly")]
    first, *others = (predict(run, rig.config, 4).solution.baselines["fixed"].positions for run in runs)
    assert np.array(others) == pytest.approx(np.array([first, first]), abs=1e-9)


def test_weights_come_from_one_connection_though_the_instrument_drops_out_and_changes_its_phase():
    with on_bench(sim=ONE_FREQUENCY, **SHORT) as (rig, bench):
        run, cables, began = scan(rig), bench.world.cables, bench.clock.now()
        strike(bench, 3.0, kind="unplug", device="instrument")
        bench.world.scheduler.at(began + 4.0, lambda: np.multiply(cables, 1j, out=cables))
        placement = place(rig, run)
    truth = bench.world.truth(placement.solution.positions)
    assert any(event["kind"] == "reconnect" for event in read_log(run.path / "placements.jsonl"))
    assert abs(placement.weights @ truth) == pytest.approx(np.linalg.norm(truth), rel=1e-3)
    assert (placement.trusted, placement.passes) == (True, 1)


@pytest.mark.parametrize("fault", [None, {"kind": "slip"}, {"kind": "reboot"}])
def test_a_pass_on_a_flights_way_back_counts_only_if_the_scan_then_closes_cleanly(fault):
    with on_bench(**SHORT) as (rig, bench):
        errand = Errand(rig, 3, Request())

        def on_the_way_back(run):
            if fault:
                strike(bench, 1.5, **fault)
            errand(run)

        run = scan_by_plan(rig, make_plan(rig, "fly", then_place=True), errand=on_the_way_back)
        closed = rig.job_time()
        placement = place_as_requested(rig, run, 3, Request(), errand=errand)
    assert (errand.early_pass(run) is None) == bool(fault)
    assert fault or placement.job_time_s - closed < 4.2, "no more than one move along the rail"
    assert (placement.trusted, placement.passes) == (True, 1)
    assert placement.measured.gain_db == pytest.approx(true_db(bench.world, placement.measured), abs=0.1)
