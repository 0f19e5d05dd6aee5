import signal
import sys
import threading
from pathlib import Path

import pytest

from mamove import HardwareError, InputError, Interrupted, PositionLost
from mamove.calibration import Backlash, store
from mamove.config import load_rig
from mamove.config.load import from_table
from mamove.controller import open_rig, scan
from mamove.controller.hardware import zero
from mamove.controller.hardware.rig import connected
from mamove.drivers import StageStatus
from mamove.drivers.sim.bench import Bench
from support.rigs import on_bench, rig_config, rig_table, strike

ASK = {"main": {"homing": "ask"}}


def test_the_whole_plan_is_checked_before_homing():
    with on_bench(rail={"stop": "372 mm"}) as (rig, bench):
        before = bench.world.carriage_positions()
        with pytest.raises(InputError, match=r"Antenna 1 cannot reach 372.0 mm.*axis X travels from.*Lower rail.stop"):
            scan(rig)
        assert bench.world.carriage_positions() == before
    assert not Path("runs").exists()


def test_homing_waits_for_consent():
    with on_bench(stages=ASK) as (rig, bench):
        before = bench.world.carriage_positions()
        with pytest.raises(PositionLost, match="--yes"):
            rig.move([0.1])
        assert (rig.position, bench.world.carriage_positions()) == (None, before)
    with on_bench(stages=ASK, confirm=lambda question: "Home" in question) as (rig, bench):
        assert rig.move([0.1]) == pytest.approx([0.1])
        assert bench.world.carriage_positions() == pytest.approx([0.1], abs=1e-5)


def test_one_consent_does_not_cover_homing_after_a_fault():
    with on_bench(stages=ASK, confirm=lambda question: True) as (rig, bench):
        rig.move([0.3])
        strike(bench, 1.0, kind="reboot")
        with pytest.raises(PositionLost, match="stays where it is"):
            rig.move([0.05])
        assert 0.2 < bench.world.carriage_positions()[0] < 0.3


def test_a_reversed_axis_goes_where_it_is_told():
    antennas = [{"stage": "main", "axis": "X", "origin": "-9 mm", "reversed": True}]
    with on_bench(antennas=antennas) as (rig, bench):
        rig.move([0.1])
        assert bench.world.motors[0].shaft() == pytest.approx(-0.109, abs=1e-5)


def test_a_move_that_ends_elsewhere_is_not_done(mocker):
    with on_bench(stages=ASK) as (rig, _):
        rig.home()
        short = StageStatus({"X": -0.2}, 0.0, referenced=True)
        mocker.patch.object(rig.motion._stages["main"], "finish_move", return_value=short)
        with pytest.raises(PositionLost, match=r"did not arrive.*171.0 mm, not 100.0 mm"):
            rig.move([0.1])
        assert rig.position is None


def test_a_carriage_that_keeps_hitting_something_gives_up():
    with on_bench() as (rig, bench):
        rig.home()
        stage, tries = rig.motion._stages["main"], []
        start = stage.start_move
        stage.start_move = lambda *move: (tries.append(1), strike(bench, 0.5, kind="limit"), start(*move))
        with pytest.raises(PositionLost, match="Giving up"):
            rig.move([0.05])
        assert len(tries) == 3


def test_a_link_that_stays_down_is_given_up():
    with on_bench(scan={"reconnect_time": "5 s"}) as (rig, bench):
        strike(bench, 2.0, kind="unplug", duration="1 h")
        with pytest.raises(HardwareError, match="Reconnecting failed"):
            rig.move([0.1])
        assert bench.clock.now() < 120


@pytest.mark.skipif(sys.platform == "win32", reason="signals cannot be sent on Windows")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
@pytest.mark.usefixtures("without_nohup")
def test_a_signal_brakes_the_motor_and_keeps_the_position(name):
    before = signal.getsignal(signal.Signals[name])
    with on_bench() as (rig, bench):
        rig.move([0.35])
        strike(bench, 1.0, kind="signal", signal=name)
        with pytest.raises(Interrupted) as stopped:
            rig.move([0.01])
        assert stopped.value.exit_status == 128 + signal.Signals[name]
        bench.clock.sleep(10)
        assert 0.28 < bench.world.carriage_positions()[0] < 0.32
        assert rig.position == pytest.approx(bench.world.carriage_positions(), abs=1e-5)
    assert signal.getsignal(signal.Signals[name]) == before


def test_a_stage_without_switches_is_zeroed_by_the_user_and_remembered():
    sim = {"positions": ["100 mm"], "stage": {"switches": False}}
    config = rig_config("sim", stages={"main": {"homing": "never"}}, sim=sim)
    with Bench(config) as bench:
        with connected(config, bench=bench, confirm=True) as rig:
            with pytest.raises(PositionLost, match="home --at"):
                rig.move([0.2])
            rig.declare([0.1])
            rig.move([0.2])
        with connected(config, bench=bench) as rig, pytest.raises(InputError, match=r"left at 200.0 mm"):
            rig.move([0.15])
        with connected(config, bench=bench, confirm=True) as rig:
            rig.move([0.15])
            assert bench.world.carriage_positions() == pytest.approx([0.15], abs=1e-5)
            strike(bench, 0.5, kind="reboot")
            with pytest.raises(PositionLost):
                rig.move([0.3])
        with connected(config, bench=bench, confirm=True) as rig, pytest.raises(PositionLost, match="home --at"):
            rig.move([0.15])


def test_failures_to_connect_are_reported_together(tmp_path):
    with Bench(load_rig("sim-array")) as bench:
        table = bench.config.table
    for name in "abc":
        table["stages"][name]["port"] = str(tmp_path / f"absent-{name}")
    with pytest.raises(HardwareError) as failure, open_rig(table):
        pass
    assert [line.partition(":")[0] for line in str(failure.value).splitlines()] == [
        *(f'Stage "{name}"' for name in "abc"),
        "The instrument",
        "The switch",
    ]


def test_boards_boot_side_by_side_and_the_job_counts_from_the_first_connection():
    with on_bench() as (rig, _):
        one = rig.job_time()
    with on_bench("sim-array") as (rig, bench):
        assert rig.job_time() == bench.clock.now() == pytest.approx(one, abs=0.1)


def test_a_board_that_fails_while_the_others_boot_is_the_only_one_blamed():
    faults = [{"kind": "unplug", "device": "b", "at": "0.5 s", "duration": "1 h"}]
    with pytest.raises(HardwareError) as failure, on_bench("sim-array", sim={"faults": faults}):
        pass
    assert [line.partition(":")[0] for line in str(failure.value).splitlines()] == ['Stage "b"']


@pytest.mark.skipif(sys.platform == "win32", reason="signals cannot be sent on Windows")
def test_a_signal_while_the_boards_boot_leaves_no_thread_behind():
    before = threading.active_count()
    with pytest.raises(Interrupted), on_bench("sim-array", sim={"faults": [{"kind": "signal", "at": "0.3 s"}]}):
        pass
    assert threading.active_count() == before


def test_homing_is_foreseen():
    with on_bench("sim-zaber", sim={"positions": ["185 mm"]}) as (rig, _):
        expected, start = rig.job_time() + rig.homing_time(), rig.start()
        rig.home()
        assert rig.position == pytest.approx(start, abs=1e-5)
        assert rig.homing_time() == 0
        assert rig.job_time() == pytest.approx(expected, rel=0.25)


def test_an_unknown_driver_suggests_the_nearest():
    table = rig_table("sim", sim=None, stages={"main": {"driver": "gbrl"}})
    with pytest.raises(InputError, match='Did you mean "grbl"'), open_rig(table):
        pass


NO_SWITCHES = {"stages": {"main": {"homing": "never"}}, "sim": {"positions": ["100 mm"], "stage": {"switches": False}}}


def test_a_declared_position_must_be_possible():
    with on_bench(**NO_SWITCHES) as (rig, _), pytest.raises(InputError, match=r"cannot be at 1000.0 mm"):
        rig.declare([1.0])


def test_a_remembered_position_keeps_its_side_of_the_backlash():
    config = rig_config("sim", **NO_SWITCHES | {"sim": NO_SWITCHES["sim"] | {"backlash": "0.8 mm"}})
    with Bench(config) as bench:
        with connected(config, bench=bench) as rig:
            rig.declare([0.1])
            store.save(config, Backlash(backlash_m=[0.8e-3], uncertainty_m=[0]), rig.devices.identities, True)
        for _ in range(3):
            with connected(config, bench=bench, confirm=True) as rig:
                rig.move([0.2])
                rig.move([0.15])
            assert bench.world.carriage_positions() == pytest.approx([0.15], abs=1e-5)


def test_a_remembered_position_is_void_once_another_rig_file_has_moved_the_stage_or_it_is_torn():
    with Bench(rig_config("sim", **NO_SWITCHES)) as bench:
        first, second = (from_table(bench.config.table, name, None) for name in ("first", "second"))
        zero.remember(first, (0.1,), [False])
        assert zero.recall(first).layout == (0.1,)
        zero.forget(second)
        assert zero.recall(first) is None
    Path("first.calibration/position.json").write_text("{")
    assert zero.recall(first) is None
