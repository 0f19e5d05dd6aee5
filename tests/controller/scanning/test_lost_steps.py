"""Lost steps are mended or doubted, whatever comes after them to erase the evidence."""

import jobs
import pytest
import rooms
from jobs import map_error_db
from soak_jobs import draw_job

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
@pytest.mark.parametrize(
    ("bench", "strategy", "seed", "code"),
    [("spectrum analyser", "grid", 5009, "flat-spot"), ("one carriage, one frequency", "fly", 7029, "drift-or-steps")],
)
def test_a_slip_that_only_the_first_point_could_show_is_doubted_or_homed_away(bench, strategy, seed, code, homing):
    """In one room that point lies on a peak. In the other it changes as a warm-up would change it."""
    run, error = rooms.scan_with_a_slip(bench, strategy, seed, homing)
    assert [doubt.code for doubt in run.doubts] == [code] * (homing == "ask")
    assert (error < 0.3) == run.trusted


def test_one_homing_settles_a_carriage_whose_only_reference_point_is_flat():
    """Homing could show nothing at that point, so others are read before it."""
    job = draw_job(2076)
    with jobs.on_bench(job.table) as (rig, _):
        run = scan(rig, strategy=job.strategy)
    assert run.trusted
    assert sum(bool(event.get("check")) for event in run.history.of_kind("home")) == 1


@pytest.mark.parametrize(("seed", "snr"), [(5036, "10 dB"), (7014, "7 dB")])
def test_where_noise_hides_what_a_homing_shows_the_second_look_is_closer(seed, snr):
    """One room needs more points than the reference points, and the other more readings at each."""
    with rooms.opened(rooms.table_of("spectrum analyser", seed, snr=snr)) as (rig, _):
        run = scan(rig, strategy="grid")
    assert run.trusted
    assert sum(bool(event.get("check")) for event in run.history.of_kind("home")) <= 2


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
