import json
import os

import numpy as np
import pytest

from mamove import InputError
from mamove.controller import estimate_scan, load_run, open_rig, place, scan
from support.rigs import map_error, on_bench, rig_table


@pytest.mark.parametrize("name", ["sim", "sim-array"])
def test_a_scan_maps_the_true_channel_in_the_time_that_it_estimated(name):
    with on_bench(name) as (rig, bench):
        before = bench.world.carriage_positions()
        estimate = estimate_scan(rig)
        assert (bench.world.carriage_positions() == before).all()
        run = scan(rig)
    assert (run.status, run.points, run.simulated, run.warnings) == ("complete", 48, True, [])
    assert run.traces().positions == pytest.approx(np.arange(1, 49) * 0.0075)
    assert 0.6 < map_error(load_run(), bench.world) < 1.5
    assert estimate.rig_time_s == pytest.approx(run.rig_time_s, rel=0.07)


def test_averaging_lowers_the_noise():
    with on_bench() as (rig, bench):
        assert map_error(scan(rig, points=16, averages=8), bench.world) < 0.25


def test_readings_taken_while_the_antenna_rings_are_taken_again():
    ringing = {"ringing": "3 mm", "ringing_frequency": "25 Hz", "ringing_decay": "25 ms"}
    for settle, is_spoilt in (("0 s", True), ("150 ms", False)):
        with on_bench(sim=ringing, stages={"main": {"settle": settle}}) as (rig, bench):
            run = scan(rig, points=8)
        assert bool(run.history.of_kind("void")) == is_spoilt
        assert map_error(run, bench.world) < 4


def test_a_simulated_rig_repeats_exactly():
    logs = []
    for out in ("first", "second"):
        with open_rig("sim-array") as rig:
            scan(rig, out=out)
        logs.append([record.as_json() for record in load_run(out).history.readings])
    assert logs[0] == logs[1]


def test_every_reading_is_on_disk_before_the_next_move(mocker):
    synced, fsync = [0], os.fsync
    with on_bench() as (rig, _):
        sweeps = mocker.spy(rig.meter, "_sweep")
        stage, moves = rig.motion._stages["main"], []
        start = stage.start_move

        def note_sync(file):
            fsync(file)
            if str(getattr(file, "name", "")).endswith("readings.jsonl"):
                synced[0] = len(load_run("run").history.readings)

        mocker.patch("os.fsync", note_sync)
        stage.start_move = lambda *move: (moves.append(sweeps.call_count - synced[0]), start(*move))
        scan(rig, out="run", points=8)
    assert len(moves) > 8
    assert set(moves) == {0}


def test_antennas_on_ports_of_their_own_share_a_sweep(mocker):
    antennas = [
        {**antenna, "parameter": f"S1{n + 2}"} for n, antenna in enumerate(rig_table("sim-array")["antennas"][:3])
    ]
    for antenna in antennas:
        del antenna["switch_port"]
    with on_bench("sim-array", antennas=antennas, switch=None, stages={"b": None, "c": None}) as (rig, bench):
        sweeps = mocker.spy(rig.meter, "_sweep")
        run = scan(rig)
        assert sweeps.call_count == len(run.history.readings) / 3
        assert map_error(run, bench.world) < 1.5
        assert place(rig, run).verified


def test_a_plane_is_scanned_back_and_forth_and_placed_with_true_distances():
    with on_bench("sim-plane") as (rig, bench):
        run = scan(rig, points=10)
        placement = place(rig, run, 6)
    visited = np.array([record.target for record in run.history.good if record.role == "scan"])
    assert np.linalg.norm(np.diff(visited, axis=0), axis=1).max() < 0.02
    assert map_error(run, bench.world) < 1.5
    positions = placement.solution.positions
    assert min(np.linalg.norm(a - b) for n, a in enumerate(positions) for b in positions[:n]) >= 0.03
    assert placement.solution.proven
    assert json.loads(json.dumps(placement.as_json()))["virtual"]


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"points": 1}, "from 2 to"),
        ({"points": 10**9}, "from 2 to"),
        ({"points": 200_000}, "least move"),
        ({"step": 0.0}, "above zero"),
        ({"step": float("nan")}, "above zero"),
        ({"step": 0.01, "points": 5}, "not both"),
        ({"averages": 0}, "--averages"),
        ({"strategy": "spars"}, 'Did you mean "sparse"'),
        ({"strategy": "sparse", "points": 8}, "too few"),
        ({"out": "."}, "never overwrites"),
    ],
)
def test_a_bad_request_moves_nothing(asked, cause, tmp_path):
    (tmp_path / "precious").touch()
    with on_bench() as (rig, bench):
        before = bench.world.carriage_positions()
        with pytest.raises(InputError, match=cause):
            scan(rig, **asked)
        assert bench.world.carriage_positions() == before
    assert [path.name for path in tmp_path.iterdir()] == ["precious"]
