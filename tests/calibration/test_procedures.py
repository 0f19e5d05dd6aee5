"""A seed or two of each. benchmarks/accuracy.py runs the same trials over fifty."""

import accuracy
import numpy as np
import pytest

from mamove import InputError
from mamove.calibration import CannotReveal
from mamove.controller import calibrate, place, scan
from support.rigs import map_error, on_bench, rig_table

SHORT = {"stop": "200 mm"}
ONE_TONE = {"instrument": {"points": 1, "sweep": "cw"}}


def three(**sim):
    antennas = rig_table("sim-array")["antennas"][:3]
    return {"antennas": antennas, "stages": {"b": None, "c": None}, "rail": SHORT, "sim": sim | ONE_TONE}


@pytest.mark.parametrize("procedure", [accuracy.settle, accuracy.noise])
def test_a_procedure_meets_its_target(procedure):
    assert (np.array(procedure(7)) <= list(accuracy.TARGETS[procedure].values())).all()


@pytest.mark.parametrize("name", ["sim", "sim-spectrum"])
def test_backlash_is_found_and_then_compensated_in_both_directions(name):
    with on_bench(name, sim={"backlash": "0.8 mm"}) as (rig, bench):
        rig.move([0.1])
        assert bench.world.carriage_positions() == pytest.approx([0.1008], abs=1e-5)
        assert calibrate(rig, "backlash").backlash_m == pytest.approx([0.8e-3], abs=0.05e-3)
        for target in (0.2, 0.1, 0.1003, 0.1001, 0.0075):
            rig.move([target])
            assert bench.world.carriage_positions() == pytest.approx([target], abs=0.05e-3)


def test_paths_join_the_carriages_and_placing_counts_each_cable():
    sim = {"path_gains": ["0 dB", "-6 dB", "1 dB"], "path_phases": ["0 deg", "175 deg", "-90 deg"]}
    with on_bench("sim-array", **three(**sim, offsets=["0 mm", "0.5 mm", "-0.3 mm"])) as (rig, bench):
        found = calibrate(rig, "paths")
        assert found.gain_db == pytest.approx([0, -6, 1], abs=0.1)
        assert found.phase_deg == pytest.approx([0, 175, -90], abs=2)
        assert found.offset_m == pytest.approx([0, 0.5e-3, -0.3e-3], abs=0.2e-3)
        run = scan(rig, points=26)
        placement = place(rig, run)
    assert map_error(run, bench.world) < 3
    stood = bench.world.carriage_positions()
    delivered = [abs(bench.world.truth(stood[[n]], n)[0]) ** 2 for n in range(3)]
    assert placement.solution.gains == pytest.approx(delivered, rel=0.15)
    assert "paths" in run.manifest["calibration"]


def test_a_through_connection_shows_the_cables_but_no_offsets():
    sim = {"through": True, "path_gains": ["0 dB", "-2 dB", "1 dB"], "path_phases": ["10 deg", "50 deg", "-170 deg"]}
    joined = []
    with on_bench("sim-array", **three(**sim)) as (rig, _):
        found = calibrate(rig, "paths", through=joined.append)
    assert (joined, found.offset_m) == ([1, 2, 3], None)
    assert found.gain_db == pytest.approx([0, -2, 1], abs=0.1)
    assert np.abs(found.phase_deg) == pytest.approx([0, 40, 180], abs=2)


@pytest.mark.parametrize(
    ("procedure", "sim"),
    [
        ("backlash", {"through": True}),
        ("settle", {"through": True}),
        ("paths", {"through": True}),
    ],
)
def test_a_channel_that_cannot_show_a_quantity_says_so_and_saves_nothing(procedure, sim, tmp_path):
    changes = three(**sim) if procedure == "paths" else {"rail": SHORT, "sim": sim}
    with on_bench("sim-array" if procedure == "paths" else "sim", **changes) as (rig, _):
        with pytest.raises(CannotReveal, match="flat"):
            calibrate(rig, procedure)
        assert not rig.calibration.records
    assert not list(tmp_path.iterdir())


def test_one_antenna_has_no_paths():
    with on_bench() as (rig, _), pytest.raises(InputError, match="one antenna"):
        calibrate(rig, "paths")


def test_steps_lost_while_calibrating_are_not_saved_as_an_offset(tmp_path):
    faults = [{"kind": "slip", "at": "10 s", "antenna": 3}]
    with on_bench("sim-array", **three(faults=faults)) as (rig, _), pytest.raises(CannotReveal, match="antenna 3"):
        calibrate(rig, "paths")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("frequency", "found"), [("28 GHz", True), ("60 GHz", False)])
def test_backlash_longer_than_a_step_of_the_scan_is_found_or_refused(frequency, found):
    with on_bench(frequency=frequency, rail={"stop": "45 mm"}, sim={"backlash": "2.3 mm"}) as (rig, _):
        if found:
            assert calibrate(rig, "backlash").backlash_m == pytest.approx([2.3e-3], abs=0.05e-3)
        else:
            with pytest.raises(CannotReveal):
                calibrate(rig, "backlash")
