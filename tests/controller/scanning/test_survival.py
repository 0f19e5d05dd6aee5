import sys
from pathlib import Path

import accuracy
import pytest

from mamove import HardwareError, InputError
from mamove.controller import load_run, place, resume, scan
from mamove.controller.hardware.rig import connected
from mamove.drivers.sim.bench import Bench
from support.rigs import map_error, on_bench, rig_config, strike, when_past

posix = pytest.mark.skipif(sys.platform == "win32", reason="this fault cannot be acted out on Windows")
CW = {"instrument": {"sweep": "cw", "points": 1}}


def stop():
    raise KeyboardInterrupt


def half_a_run(config, bench, **asked):
    with connected(config, bench=bench) as rig, pytest.raises(KeyboardInterrupt) as stopped:
        scan(rig, out="run", progress=when_past(0.5, stop), **asked)
    assert "mamove scan --resume run" in stopped.value.__notes__[0]
    return load_run("run")


@pytest.mark.parametrize(
    ("name", "strategy"),
    [
        ("sim", "grid"),
        ("sim", "sparse"),
        ("sim", "fly"),
        ("sim-array", "grid"),
        ("sim-array", "sparse"),
        ("sim-plane", "grid"),
    ],
)
def test_a_resumed_scan_keeps_what_it_had_and_measures_only_the_rest(name, strategy):
    config = rig_config(name, scan={"points": 7} if name == "sim-plane" else {})
    with Bench(config) as bench:
        run = half_a_run(config, bench, strategy=strategy)
        before, had = Path("run/readings.jsonl").read_bytes(), dict(run.history.taken)
        assert run.status == "interrupted"
        assert any("partial" in note for note in run.traces().notes)
        with connected(config, bench=bench) as rig:
            resume(rig, run)
    run = load_run("run")
    assert (run.status, run.strategy, run.missing, run.warnings) == ("complete", strategy, 0, [])
    assert Path("run/readings.jsonl").read_bytes().startswith(before)
    assert {point: run.history.taken[point] for point in had} == had
    assert map_error(run, bench.world) < 1.6


def test_a_torn_or_damaged_record_is_left_out_and_measured_again():
    config = rig_config("sim")
    with Bench(config) as bench:
        had = half_a_run(config, bench).points
        lines = Path("run/readings.jsonl").read_bytes().splitlines(keepends=True)
        *_, damaged, torn = (n for n, line in enumerate(lines) if b'"scan"' in line)
        lines[damaged] = lines[damaged].replace(b'"re":[[', b'"re":[[1')
        Path("run/readings.jsonl").write_bytes(b"".join(lines[: torn + 1])[:-100])
        assert load_run("run").points == had - 2
        with connected(config, bench=bench) as rig:
            resume(rig, load_run("run"))
    run = load_run("run")
    assert set(run.history.taken.values()) == {1}
    assert (run.points, run.warnings) == (48, ["2 torn or damaged lines of readings.jsonl were left out."])


@pytest.mark.parametrize("sim", [{}, CW])
def test_a_run_is_not_resumed_in_another_room(sim):
    config = rig_config("sim", sim=sim)
    with Bench(config) as bench:
        run = half_a_run(config, bench)
        had, then = run.points, bench.clock.now() - 1
        bench.world.change_room()
        with connected(config, bench=bench) as rig, pytest.raises(HardwareError, match="room has changed"):
            resume(rig, run)
    assert load_run("run").points == had
    assert map_error(load_run("run"), bench.world, then) < 1.6


def test_a_run_is_not_resumed_on_another_rig_or_sweep():
    config = rig_config("sim")
    with Bench(config) as bench:
        run = half_a_run(config, bench)
    moved = [{"stage": "main", "axis": "X", "origin": "-370 mm"}]
    for changes, cause in (({"antennas": moved}, "another rig"), ({"sim": {"instrument": {"points": 11}}}, "sweep")):
        with on_bench(**changes) as (rig, _), pytest.raises(InputError, match=cause):
            resume(rig, run)


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "reboot"},
        {"kind": "limit"},
        {"kind": "unplug", "duration": "8 s"},
        {"kind": "unplug", "device": "instrument", "duration": "20 s"},
    ],
    ids=str,
)
def test_a_scan_recovers_from_a_fault_by_itself(fault):
    with on_bench() as (rig, bench):
        run = scan(rig, points=24, progress=when_past(0.4, lambda: strike(bench, 0.1, **fault)))
    assert (run.status, run.points, run.trusted) == ("complete", 24, True)
    assert any("Recovered" in warning for warning in run.warnings)
    assert map_error(run, bench.world) < 1.8


def test_a_radio_whose_phase_jumps_on_reconnecting_still_gives_one_map():
    with on_bench("sim-sdr", sim={"radio": {"unplug_at": "30 s"}}) as (rig, bench):
        run = scan(rig, points=24)
    assert run.history.of_kind("reconnect")
    response, truth = run.channel().response, bench.world.truth(run.channel().positions)
    common = (response @ truth.conj()) / (truth @ truth.conj())
    assert (abs(response / common - truth) ** 2).mean() < 3 * bench.world.noise_power


@pytest.mark.parametrize(("name", "sim"), [("sim", {}), ("sim", CW), ("sim-array", {}), ("sim-array", CW)])
def test_lost_steps_are_reported_and_their_readings_taken_again(name, sim):
    with on_bench(name, sim=sim) as (rig, bench):
        run = scan(rig, progress=when_past(0.5, lambda: strike(bench, kind="slip", distance="3 mm")))
    assert any("Steps were lost" in warning for warning in run.warnings)
    assert run.trusted
    assert map_error(run, bench.world) < 1.6


def test_lost_steps_that_cannot_be_homed_away_leave_the_run_in_doubt():
    with on_bench(stages={"main": {"homing": "ask"}}, confirm=lambda _: True) as (rig, bench):
        run = scan(rig, progress=when_past(0.5, lambda: strike(bench, kind="slip")))
    assert not run.trusted
    assert any("steps were lost" in note for note in run.channel().notes)


@pytest.mark.parametrize("sim", [{}, CW])
def test_a_changed_room_is_warned_of_and_not_corrected_as_drift(sim):
    with on_bench(sim=sim) as (rig, bench):
        run = scan(rig, progress=when_past(0.5, bench.world.change_room))
    assert not run.trusted
    assert any("room has changed" in warning for warning in run.warnings)
    assert not any("Corrected" in note for note in run.traces().notes)


@pytest.mark.parametrize("seed", [0, 1], ids=["linear", "warm-up"])
def test_drift_is_corrected(seed):
    gain_db, phase_deg = accuracy.drift(seed)
    assert gain_db < 0.15
    assert phase_deg < 3


def test_a_long_scan_goes_back_to_its_reference_points_and_follows_the_drift():
    sim = {"drift_gain": "1.5 dB", "drift_phase": "150 deg", "drift_time": "400 s", "drift_shape": "warm-up"}
    with on_bench(sim=sim, scan={"reference_interval": "150 s"}, stages={"main": {"settle": "12 s"}}) as (rig, bench):
        run = scan(rig)
        last = [record for record in run.history.good if record.role == "scan"][-1]
        ended = bench.clock.now() - (run.history.time - last.ended)
    assert len(run.history.of_kind("check")) >= 4
    assert run.warnings == []
    assert map_error(run, bench.world, ended) < 4


@posix
def test_a_full_disk_stops_cleanly_and_the_run_resumes():
    config = rig_config("sim", sim={"faults": [{"kind": "disk_full", "at": "1 s", "size": 60_000}]})
    with Bench(config) as bench:
        with pytest.raises(HardwareError, match="disk is full"), connected(config, bench=bench) as rig:
            scan(rig, out="run")
        bench.saboteur.free_disk()
        run = load_run("run")
        assert (run.status, "Cannot write" in run.manifest["reason"]) == ("failed", True)
        assert 0 < run.points < 48
        with connected(config, bench=bench) as rig:
            assert resume(rig, run).points == 48


@pytest.mark.parametrize("name", ["sim", "sim-array", "sim-plane"])
def test_backlash_that_was_never_calibrated_is_not_taken_for_lost_steps(name):
    scanning = {
        "reference_interval": "1 s" if name == "sim-array" else "8 s",
        "points": 7 if name == "sim-plane" else 32,
    }
    with on_bench(name, sim={"backlash": "0.9 mm"}, scan=scanning) as (rig, _):
        run = scan(rig)
        assert len(run.history.of_kind("check")) > 2
        assert place(rig, run, 4).warnings == ()


def test_steps_lost_before_the_first_reference_point_show_by_homing_again():
    for rehome in (False, True):
        with on_bench(scan={"rehome": rehome, "points": 16}) as (rig, bench):
            rig.home()
            strike(bench, kind="slip")
            assert (map_error(scan(rig), bench.world) < 2) == rehome


def test_a_sparse_scan_whose_room_changes_ends_as_a_sound_grid_of_the_new_room():
    with on_bench() as (rig, bench):
        run = scan(rig, strategy="sparse", progress=when_past(0.5, bench.world.change_room))
    assert (run.strategy, run.trusted) == ("grid", True)
    assert map_error(run, bench.world) < 1.6
