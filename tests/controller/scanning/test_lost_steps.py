"""Lost steps are mended or doubted, whatever comes after them to erase the evidence."""

import pytest
from jobs import map_error_db

from mamove import HardwareError
from mamove.controller import load_run, resume, scan
from mamove.controller.scanning.planning import make_plan
from support.rigs import on_bench, on_short_rail, strike, when_past

CW = {"instrument": {"sweep": "cw", "points": 1}}
ASK = {"stages": {"main": {"homing": "ask"}}, "confirm": lambda _: True}


def stop():
    raise KeyboardInterrupt


@pytest.mark.parametrize("strategy", ["grid", "fly"])
def test_a_stall_is_not_erased_by_the_reboot_that_follows_it(strategy):
    def stall_then_reboot():
        strike(bench, 0.1, kind="stall")
        strike(bench, 1.1, kind="reboot")

    with on_short_rail() as (rig, bench):
        run = scan(rig, strategy=strategy, progress=when_past(0.3, stall_then_reboot))
    assert run.trusted
    assert map_error_db(run, bench.world) < 0.3


@pytest.mark.parametrize("strategy", ["sparse", "fly"])
def test_a_slip_is_not_erased_by_resuming(strategy):
    slip, interrupt = when_past(0.3, lambda: strike(bench, kind="slip")), when_past(0.7, stop)
    with on_short_rail(sim=CW) as (rig, bench):
        rig.home()
        with pytest.raises(KeyboardInterrupt):
            scan(rig, strategy=strategy, progress=lambda point: (slip(point), interrupt(point)))
        assert [doubt.code for doubt in load_run().doubts] == ["partial"]
        rig.home()
        run = resume(rig, load_run())
    assert run.trusted
    assert map_error_db(run, bench.world) < 0.3


@pytest.mark.parametrize(("name", "sim"), [("sim", CW), ("sim-spectrum", {})])
def test_a_slip_that_may_not_be_homed_away_passes_neither_as_drift_nor_by_falling_back(name, sim):
    with on_short_rail(name, sim=sim, **ASK) as (rig, bench):
        scan(rig, strategy="sparse", progress=when_past(0.5, lambda: strike(bench, kind="slip")))
    assert [doubt.code for doubt in load_run().doubts] == ["room-or-steps"]


@pytest.mark.parametrize("sim", [{}, {"people": "-30 dB"}], ids=["still", "people"])
def test_twice_the_smallest_slip_that_a_run_states_does_show(sim):
    with on_short_rail(sim=sim) as (rig, _):
        smallest = scan(rig).smallest_slip
    assert smallest < (3e-3 if sim else 1e-3)
    with on_short_rail(sim=sim) as (rig, bench):
        run = scan(rig, progress=when_past(0.5, lambda: strike(bench, kind="slip", distance=f"{2 * smallest} m")))
    assert any("Steps were lost" in warning for warning in run.warnings)
    assert run.trusted


def test_a_log_without_its_closing_readings_is_not_trusted_whatever_its_manifest_says():
    with on_short_rail() as (rig, _):
        run = scan(rig)
    opened, end = run.history.of_kind("check")[0]["n"], run.history.next
    run.history.add_event({"n": end, "kind": "void", "time_s": 0, "first": 0, "last": opened})
    assert [doubt.code for doubt in run.doubts] == ["unvouched"]


def test_among_people_a_slip_is_known_by_its_shift_where_any_change_would_not_show():
    with on_short_rail(sim={"people": "-20 dB"}, **ASK) as (rig, bench):
        run = scan(rig, progress=when_past(0.5, lambda: strike(bench, kind="slip", distance="6 mm")))
    assert [doubt.code for doubt in run.doubts] == ["lost-steps"]
    assert abs(run.assessment.shifted[0].shift) == pytest.approx(6e-3, rel=0.5)


@pytest.mark.parametrize("homing", ["ask", "auto"])
def test_a_slip_that_only_a_flat_spot_could_have_shown_is_doubted_or_homed_away(homing):
    """In this room the first reference point lies on a peak, and the slip comes in the move away from it."""
    changes = {**ASK, "stages": {"main": {"homing": homing}}, "sim": {"seed": 5009}}
    with on_bench("sim-spectrum", **changes) as (rig, bench):
        rig.home()
        read = rig.meter.read

        def read_then_slip(antennas, count):
            rig.meter.read = read
            yield from read(antennas, count)
            bench.world.motors[0].slip(3e-3)

        rig.meter.read = read_then_slip
        run = scan(rig)
    assert [doubt.code for doubt in run.doubts] == ["flat-spot"] * (homing == "ask")
    assert (map_error_db(run, bench.world) < 0.3) == run.trusted


def test_every_carriage_is_watched_from_the_first_reading():
    """With uneven shares, the last stop reads only some of them."""
    with on_bench("sim-array") as (rig, _):
        plan = make_plan(rig, "grid", 44, None, None)
    assert len(plan.stops[-1].antennas) < len(plan.references[0].antennas) == 8


def test_an_antenna_that_reads_otherwise_beside_other_neighbours_has_not_slipped():
    """After a fall-back, the last carriage comes to the rail's end again, with the others elsewhere."""
    with on_bench("sim-dipoles", stages={name: {"homing": "ask"} for name in "abc"}, confirm=lambda _: True) as (
        rig,
        _,
    ):
        run = scan(rig, strategy="sparse")
    assert (run.strategy, run.doubts) == ("grid", ())


def test_a_slip_just_after_resuming_is_not_blamed_on_the_readings_before_it():
    with on_short_rail(**ASK) as (rig, bench):
        with pytest.raises(KeyboardInterrupt):
            scan(rig, progress=when_past(0.1, stop))
        strike(bench, kind="slip")
        with pytest.raises(HardwareError, match="or steps were lost"):
            resume(rig, load_run())
