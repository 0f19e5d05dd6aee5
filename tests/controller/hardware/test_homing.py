"""What the controller makes of homing: it is final when it fails, and says first what else will move."""

import logging

import pytest

from mamove.controller import scan
from mamove.errors import HomingFailed, InputError, PositionLost
from support.rigs import on_bench, strike


def count_homings(bench):
    board, sent = bench.wires["main"].device, bytearray()
    receive = board.receive
    board.receive = lambda data: (sent.extend(data), receive(data))
    return lambda: sent.count(b"$H") + sent.count(b"G28")


@pytest.mark.parametrize("name", ["sim", "sim-marlin"])
def test_a_failed_homing_is_tried_again_only_when_asked(name):
    with on_bench(name, confirm=True, sim={"stage": {"stuck_switches": {"X": "open"}}}) as (rig, bench):
        homings = count_homings(bench)
        for work in (lambda: scan(rig), lambda: rig.move([0.1])):
            with pytest.raises(HomingFailed, match="switch of axis X"):
                work()
            assert homings() == 1
        with pytest.raises(HomingFailed):
            rig.home()
        assert homings() == 2


def test_a_homing_that_fails_after_a_fault_ends_the_scan():
    with on_bench() as (rig, bench):
        rig.home()
        homings = count_homings(bench)
        strike(bench, 3, kind="reboot")
        strike(bench, 3.1, kind="slip", distance="10 m")
        with pytest.raises(HomingFailed, match="ALARM:9"):
            scan(rig)
        assert homings() == 1


@pytest.mark.parametrize(
    ("name", "board", "said"), [("sim", {}, "homes Z and Y too"), ("sim-marlin", {"marlin": "1.1.6"}, "may lift Z")]
)
def test_what_else_moves_is_said_beforehand(name, board, said, caplog):
    questions = []
    changes = {"stages": {"main": {"homing": "ask"}}, "sim": {"stage": board}}
    with on_bench(name, confirm=questions.append, **changes) as (rig, _), caplog.at_level(logging.INFO):
        with pytest.raises(PositionLost, match="consent"):
            rig.move([0.1])
        assert said in questions[0]
        rig.home()
        assert said in caplog.text


@pytest.mark.parametrize(("axes", "safe"), [("ZX", True), ("XZ", False)])
def test_marlin_1_may_not_lift_a_carriage_towards_its_neighbour(axes, safe):
    antennas = [
        {"stage": "main", "axis": axis, "origin": f"{5 - 26 * n} mm", "parameter": f"S{n + 2}1"}
        for n, axis in enumerate(axes)
    ]
    rail = {"carriage_width": "20 mm", "shared_homing": "staggered"}
    sim = {"stage": {"marlin": "1.1.6", "z_lift": "5 mm"}, "positions": ["100 mm", "121 mm"]}
    with on_bench("sim-marlin", antennas=antennas, rail=rail, sim=sim) as (rig, bench):
        if safe:
            rig.home()
        else:
            with pytest.raises(InputError, match=r"may move axis Z \(antenna 2\)"):
                rig.home()
        assert bench.world.closest_approach() >= 0.02


@pytest.mark.parametrize(("speed", "expected"), [(None, 0.05), ("200 mm/s", 0.2), ("900 mm/s", 0.5)])
def test_a_fast_printer_is_driven_gently_unless_the_rig_file_says_otherwise(speed, expected):
    changes = {"stages": {"main": {"speed": speed}}, "sim": {"speed": "500 mm/s", "acceleration": "3 m/s^2"}}
    with on_bench("sim-marlin", **changes) as (rig, bench):
        rig.home()
        speeds = []
        bench.world.scheduler.after(0.5, lambda: speeds.append(bench.world.motors[0].velocity()))
        rig.move([0.35])
        assert speeds == pytest.approx([expected])
