"""The serial stage with other words than the example's, and with fewer. The conformance suite has the example."""

import contextlib
import re

import pytest

from mamove import HardwareError, InputError, Interrupted, PositionLost
from mamove.controller import check
from mamove.controller.hardware.rig import connected
from mamove.drivers.sim.bench import Bench
from support.rigs import on_bench, rig_config, rig_table, strike

STEP = 4e-6
BLIND = {"position": None, "position_reply": None}


def serial(**keys):
    return on_bench("sim-serial", stages={"main": keys})


@contextlib.contextmanager
def speaking(keys, commands, replies):
    """The emulated sketch behind an interpreter. Each function turns one line into another, or into None."""
    config = rig_config("sim-serial", stages={"main": keys | {"line_ending": "\r"}})
    with Bench(config) as bench:
        board = bench.wires["main"].device
        receive, send = board.receive, board.send

        def heard(data):
            for line in data.decode().split("\r")[:-1]:
                if translated := commands(line, send):
                    receive(f"{translated}\n".encode())

        def said(data):
            if translated := replies(data.decode().strip()):
                send(f"{translated}\r".encode())

        board.receive, board.send = heard, said
        with connected(config, bench=bench) as rig:
            yield rig, bench


def test_a_polled_controller_in_millimetres_with_two_decimals_and_carriage_returns():
    keys = {"move": "1PA{position}", "poll": "1MD?", "done": "1", "homed": None, "home": "1OR", "stop": "1ST"}
    keys |= {"position": "1TP", "position_reply": "1TP{position} *", "unit": "1 mm"}
    state = {"idle": True}

    def commands(line, send):
        if line == "1MD?":
            return send(b"1\r" if state["idle"] else b"0\r")
        state["idle"] &= line[1:3] not in ("PA", "OR")
        if line.startswith("1PA"):
            return f"MOVE X {round(float(line[3:]) * 1e-3 / STEP)} 12500"
        return {"1OR": "HOME X", "1TP": "POS? X", "1ST": "STOP"}[line]

    def replies(line):
        state["idle"] = True
        return f"1TP{int(line.split()[2]) * STEP * 1e3:.2f} mm" if line.startswith("POS") else None

    with speaking(keys, commands, replies) as (rig, bench):
        for target in (0.100004, 0.0123):
            assert rig.move([target]) == pytest.approx([target])
            assert bench.world.carriage_positions() == pytest.approx([target])


def test_moves_by_distance_are_counted_without_a_position_query():
    keys = BLIND | {"move": "GO {distance}", "done": "ok", "homed": None, "home": "ZERO", "stop": None}
    count = [250]

    def commands(line, send):
        count[0] += int(line[3:]) if line != "ZERO" else 0
        return "HOME X" if line == "ZERO" else f"MOVE X {count[0]} 12500"

    def replies(line):
        return "OK" if re.match("DONE|HOMED", line) else line

    with speaking(keys, commands, replies) as (rig, bench):
        rig.move([0.2])
        strike(bench, 1.0, kind="signal")
        with pytest.raises(Interrupted):
            rig.move([0.05])
        assert rig.position == pytest.approx([0.05])  # with no stop command, the move ran to its end
        rig.move([0.1])
        assert bench.world.carriage_positions() == pytest.approx([0.1])


@pytest.mark.parametrize("fault", [{"kind": "signal"}, {"kind": "reboot"}, {"kind": "lose"}, {"kind": "limit"}])
def test_without_a_position_query_any_disturbed_move_loses_the_position(fault):
    with serial(**BLIND, homing="ask") as (rig, bench):
        rig.home()
        rig.move([0.3])
        strike(bench, 1.0, **fault)
        with pytest.raises((Interrupted, PositionLost)):
            rig.move([0.1])
        assert rig.position is None


def test_check_names_what_is_lost_without_a_position_query_or_a_stop():
    warnings = " ".join(check(rig_table("sim-serial", stages={"main": BLIND | {"stop": None}})).warnings)
    assert "no position query" in warnings
    assert "no stop command" in warnings


def test_noise_on_the_switchs_wire_is_not_taken_for_home():
    with on_bench("sim-serial", sim={"positions": ["200 mm"]}) as (rig, bench):
        strike(bench, 1.0, kind="limit")
        with pytest.raises(PositionLost, match="only flickered"):
            rig.home()


def test_an_unplugged_switch_is_sought_once():
    with on_bench("sim-serial", sim={"stage": {"switches": False}}) as (rig, bench):
        start = bench.world.motors[0].count()
        for _ in range(2):
            with pytest.raises(PositionLost, match="ERR X home switch not found"):
                rig.move([0.1])
        assert start - bench.world.motors[0].count() == pytest.approx(0.399)  # the sketch's one search


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"home": "HOEM {axis}"}, "not homed.*ERR unknown command"),
        ({"done": "FINISHED"}, 'did not end its move with "FINISHED"'),
        ({"position_reply": "X={position}"}, r"does not answer \"POS\? X\".*POS X 0 0"),
        ({"travel": "300 mm"}, "reports 1.0 mm after homing"),
        ({"setup": "MOTORS ON"}, 'ERR unknown.*"MOTORS ON"'),
    ],
)
def test_words_that_do_not_fit_the_controller_are_named(keys, cause):
    with pytest.raises(HardwareError, match=cause), serial(**keys) as (rig, _):
        rig.move([0.1])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"move": "MOVE {steps}"}, r"cannot hold \{steps\}.*\{position\}"),
        ({"move": "MOVE"}, "move needs"),
        ({"stop": "STOP\nMOVE X 0 1"}, "one line"),
        ({"done": "*"}, "every line"),
        ({"home": None}, 'homing = "never"'),
        ({"home_switch": "100 mm"}, "inside travel"),
        ({"position": None}, "position_reply needs position"),
        ({"step": None}, "stages.main.step is missing"),
    ],
)
def test_a_table_that_cannot_work_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        rig_config("sim-serial", stages={"main": keys})
