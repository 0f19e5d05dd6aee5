"""Scans in rooms with people and bursts."""

import numpy as np
import pytest
from jobs import map_error_db

from mamove.controller import calibrate, load_run, scan
from support.rigs import on_short_rail, when_past

CW = {"instrument": {"sweep": "cw", "points": 1}}


@pytest.mark.parametrize(
    ("strategy", "level", "sim"), [("grid", -20, {}), ("sparse", -30, CW), ("fly", -20, CW), ("fly", -30, {})]
)
def test_a_scan_among_people_measures_them_and_is_honest_about_its_errors(strategy, level, sim):
    with on_short_rail(sim={"people": f"{level} dB", "bursts": 0.02, **sim}) as (rig, bench):
        scan(rig, strategy=strategy)
    run = load_run()
    assert (run.trusted, run.warnings, run.strategy) == (True, [], strategy)
    assert run.findings()["room_movement_db"] == pytest.approx(level, abs=4)
    channel = run.channel()
    errors = (channel.gains - np.abs(bench.world.truth(channel.positions)) ** 2) / channel.gain_errors
    assert 0.4 < np.sqrt(np.mean(errors**2)) < 1.7


def test_a_still_room_is_not_listened_to():
    with on_short_rail() as (rig, _):
        run = scan(rig)
    assert run.findings()["room_movement_db"] is None
    assert not any(record.role == "listen" for record in run.history.readings)


def test_drift_is_not_taken_for_people():
    with on_short_rail(sim={"drift_phase": "60 deg"}) as (rig, bench):
        run = scan(rig, strategy="sparse")
    assert (run.trusted, run.strategy, run.room.level_db) == (True, "sparse", None)
    assert any("Corrected a drift" in note for note in run.traces().notes)
    assert map_error_db(run, bench.world) < 0.25


def test_a_room_too_restless_to_use_is_named_as_that():
    with on_short_rail(sim={"people": "-8 dB"}) as (rig, _):
        run = scan(rig, points=8)
    assert [doubt.code for doubt in run.doubts] == ["restless"]
    assert not any("steps" in warning for warning in run.warnings)


@pytest.mark.parametrize(
    ("strategy", "sim"), [("grid", CW), ("fly", {}), ("grid", {"reading_time": "300 ms"})], ids=["grid", "fly", "slow"]
)
def test_no_reading_that_a_burst_hit_is_left_in_the_map(strategy, sim):
    with on_short_rail(sim={"bursts": 0.1, **sim}) as (rig, bench):
        run = scan(rig, strategy=strategy)
    assert run.trusted
    assert run.history.of_kind("void")
    assert map_error_db(run, bench.world) < 0.25


@pytest.mark.parametrize(("strategy", "after"), [("grid", 12.0), ("sparse", 7.0), ("fly", 5.5)])
def test_someone_walking_through_costs_a_few_points(strategy, after):
    with on_short_rail(sim={"walks": f"{after + 4} s", "positions": ["360 mm"]}) as (rig, bench):
        run = scan(rig, strategy=strategy)
    assert (run.trusted, run.warnings, run.strategy) == (True, [], strategy)
    assert map_error_db(run, bench.world) < 0.25
    withdrawn = {record.target for record in run.history.readings if record not in run.history.good}
    assert 0 < len(withdrawn) <= 7


@pytest.mark.parametrize(("name", "strategy"), [("sim-spectrum", "sparse"), ("sim", "grid")])
def test_without_a_transmitter_there_is_no_signal(name, strategy):
    with on_short_rail(name, sim={"snr": "-40 dB"}) as (rig, _):
        assert [doubt.code for doubt in scan(rig, strategy=strategy).doubts] == ["no-signal"]


def test_an_analysers_noise_is_its_floor_and_not_its_scatter():
    with on_short_rail("sim-spectrum", sim={"snr": "10 dB"}) as (rig, _):
        assert calibrate(rig, "noise").floor_db == pytest.approx(-60, abs=0.5)


def test_a_room_that_changes_just_after_the_first_points_is_not_taken_for_a_passer_by():
    with on_short_rail(rail={"start": "320 mm"}) as (rig, bench):
        run = scan(rig, progress=when_past(0.25, bench.world.change_room))
    assert [doubt.code for doubt in run.doubts] == ["room-changed"]
