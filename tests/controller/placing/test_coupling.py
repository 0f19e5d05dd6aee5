"""Placing antennas that feel each other. benchmarks/coupling.py does so with every reading from NEC-2."""

import itertools

import numpy as np
import pytest
import soak

from mamove import InputError
from mamove.controller import VerificationFailed, place, scan
from mamove.controller.placing.coupling.findings import describe_coupling
from mamove.controller.placing.prediction import predict
from mamove.controller.placing.request import Request
from mamove.drivers.sim.antennas import Dipoles
from support.arrays import calibrated_array, three
from support.rigs import on_bench, strike

DIPOLES = {"coupling": "dipole"}


def true_db(world, layout=None, ports=slice(None), as_read=False):
    layout = world.carriage_positions() if layout is None else layout
    return 10 * np.log10(np.sum(np.abs(world.array_truth(layout, as_read=as_read)[ports]) ** 2))


def plain_db(world, rig, run):
    return true_db(world, predict(run, rig.config, None, Request(coupling="none")).solution.positions)


def test_dipoles_end_at_the_best_layout_with_a_true_prediction():
    with calibrated_array(sim=DIPOLES) as (rig, world):
        run = scan(rig)
        placement, plain = place(rig, run), plain_db(world, rig, run)
    solution, stood = placement.solution, world.carriage_positions()
    assert (placement.verified, placement.trusted, solution.proven) == (True, True, False)
    assert [solution.gain_db, placement.measured.gain_db] == pytest.approx([true_db(world)] * 2, abs=0.15)
    assert placement.coupling.gained_db == pytest.approx(true_db(world) - plain, abs=0.2)
    assert placement.coupling.gained_db > 0.2
    assert placement.coupling.strength == pytest.approx(0.95, abs=0.05)
    nearby = [stood + step for step in itertools.product([-0.004, 0, 0.004], repeat=3)]
    allowed = [x for x in nearby if np.diff(x).min() > 0.0299 and x[0] > 0.0075 and x[-1] < 0.21]
    assert max(true_db(world, layout) for layout in allowed) < true_db(world) + 0.03
    # What is reported was read after the rounds, and is stored with them.
    assert placement.measured.gain_db not in [each.measured_db for each in placement.coupling.rounds]
    assert "Round 1" in "".join(describe_coupling(run.placements[-1]))


def test_a_sparse_scan_does_not_take_coupling_for_a_misfit():
    with calibrated_array(sim=DIPOLES) as (rig, _):
        run = scan(rig, strategy="sparse")
    assert (run.strategy, run.channel().doubts) == ("sparse", ())


def test_coupling_is_found_without_a_calibration_and_only_where_there_is_some():
    with on_bench("sim-array", **three(sim=DIPOLES | {"offsets": []})) as (rig, bench):
        run = scan(rig)
        placement = place(rig, run)
        assert placement.trusted
        assert true_db(bench.world) > plain_db(bench.world, rig, run) + 0.1
        assert any(each.is_plain for each in placement.coupling.rounds)
    with on_bench("sim-array", **three(sim={"path_gains": [], "offsets": []})) as (rig, _):
        placement = place(rig, scan(rig))
    assert (placement.coupling, placement.solution.proven, placement.trusted) == (None, True, True)


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(1123, id="only hinted at, and the plain layout verifies"),
        pytest.param(3213, id="only hinted at, among people"),
        pytest.param(402, id="plain to see, on a rig that may not home"),
    ],
)
def test_coupling_that_only_the_plain_layout_shows_is_followed_up(seed):
    outcome = soak.run_job(seed)
    assert (outcome.traits["Shape"], outcome.traits["Calibrated"]) == ("coupled array", "no")
    assert (outcome.ending, outcome.violations) == ("trusted", [])


def placed_after_a_slip(homing):
    """The placement of an array without coupling, and how far each carriage ends from it."""
    changes = three(sim={"path_gains": [], "offsets": [], "seed": 2})
    changes["stages"]["a"] = {"homing": homing}
    with on_bench("sim-array", confirm=lambda _: True, **changes) as (rig, bench):
        run = scan(rig)
        strike(bench, kind="slip", antenna=2, distance="3 mm")
        placement = place(rig, run)
    return placement, bench.world.carriage_positions() - placement.solution.positions


def test_lost_steps_that_look_like_coupling_are_homed_away():
    placement, errors = placed_after_a_slip("auto")
    assert (placement.coupling, placement.trusted) == (None, True)
    assert "was homed" in placement.warnings[-1]
    assert errors == pytest.approx([0, 0, 0], abs=1e-4)


def test_a_rig_that_may_not_home_reads_no_other_layout_after_them():
    placement, errors = placed_after_a_slip("ask")
    assert (placement.coupling, placement.doubts[-1].code) == (None, "coupling-or-steps")
    assert errors == pytest.approx([0, 0.003, 0], abs=1e-4)


def test_idle_carriages_count_and_a_loose_cable_is_not_fitted_away():
    with calibrated_array(sim=DIPOLES) as (rig, world):
        run = scan(rig)
        placement = place(rig, run, 2)
        assert rig.position == pytest.approx(placement.coupling.layout_m, abs=1e-5)
        truth = true_db(world, ports=list(placement.solution.carriages))
        assert placement.solution.gain_db == pytest.approx(truth, abs=0.15)
        world.cables[2] /= 2
        with pytest.raises(VerificationFailed, match="Antenna 3"):
            place(rig, run)


@pytest.mark.parametrize(("idle", "declared", "doubts"), [("short", False, []), ("open", True, ["coupling-assumed"])])
def test_a_reflective_switch_gives_the_gain_as_read_and_at_work(idle, declared, doubts):
    with calibrated_array(sim=DIPOLES | {"idle_ports": idle}, switch={"reflective": declared}) as (rig, world):
        summary = place(rig, scan(rig)).as_json()
    assert [doubt["code"] for doubt in summary["doubts"]] == doubts
    assert any("reflective = true" in warning for warning in summary["warnings"]) != declared
    assert summary["measured_gain_db"] == pytest.approx(true_db(world, as_read=True), abs=0.1)
    working = summary["coupling"]["working"]
    assert working["gain_db"] == pytest.approx(true_db(world), abs=min(3 * working["uncertainty_db"], 0.3))
    assert abs(working["gain_db"] - summary["measured_gain_db"]) > 0.1


def test_antennas_that_the_model_misses_end_no_worse_than_the_plain_layout():
    class Lopsided(Dipoles):
        def deliver(self, field, tracks, frequencies, idle):
            """Each also hears the field at the one above it, however far away that is."""
            ports = super().deliver(field, tracks, frequencies, idle)
            return ports + 0.12 * np.roll(ports, -1, axis=0) * np.cos(200 * tracks)

    with calibrated_array(Lopsided()) as (rig, world):
        run = scan(rig)
        placement = place(rig, run)
    (plain,) = (each for each in placement.coupling.rounds if each.is_plain)
    assert placement.measured.gain_db > plain.measured_db - 0.1
    assert placement.solution.gain_db == pytest.approx(true_db(world), abs=0.15)


def test_a_leaky_switch_is_taken_out_of_the_map_and_is_not_called_coupling():
    with calibrated_array(sim={"leakage": "-25 dB"}) as (rig, world):
        placement = place(rig, scan(rig))
    assert (placement.coupling, placement.solution.proven, placement.trusted) == (None, True, True)
    assert placement.solution.gain_db == pytest.approx(true_db(world), abs=0.25)
    assert "lets through" in placement.warnings[-1]


def test_one_carriage_places_for_dipoles_when_asked():
    with on_bench(rail={"stop": "210 mm"}, scan={"points": 28}) as (rig, bench):
        run = scan(rig)
        plain, summary = predict(run, rig.config, 4).as_json(), place(rig, run, 4, coupling="dipole").as_json()
        with pytest.raises(InputError, match="tenth of a wavelength"):
            place(rig, run, 4, coupling="dipole", min_spacing=0.001)

    def as_dipoles(layout):
        ports = Dipoles().deliver(bench.world.truth, np.array(layout)[:, None], np.array([5e9]), 50.0)
        return 10 * np.log10(np.sum(np.abs(ports) ** 2))

    assert describe_coupling(plain) == ["This leaves out the coupling between real antennas: see --coupling."]
    assert (summary["verified"], summary["proven"]) == (True, False)
    assert summary["coupling"]["working"]["gain_db"] == pytest.approx(as_dipoles(summary["positions_m"]), abs=0.3)
    assert as_dipoles(summary["positions_m"]) > as_dipoles(plain["positions_m"]) + 0.1
