"""A homing counts only once it is shown, moves nothing else, and names the switch when it fails."""

import pytest

from mamove.errors import HomingFailed, InputError, Interrupted, PositionLost
from support.stages import StageBench, stage_config

STEPWISE = {"stage": {"homed_by": "mamove"}, "settings": {"$20": 0, "$21": 0, "$22": 0}}
SHORT = {"travel": "40 mm", "home": "start"}


def on_short_rail(kind, at=0.02, **board):
    """With the carriage `at` this far from its switch."""
    config = stage_config(kind)
    position = (-0.04 if config.stages["main"].driver == "grbl" else 0.0) + at - config.axes[0].origin
    return StageBench(stage_config(kind, sim={**SHORT, "positions": [f"{position} m"]}, **board))


def span(motor):
    visited = [motor.shaft(time) for time in motor.breakpoints()]
    return max(visited) - min(visited)


def assert_true(bench, offset=0.0):
    status = bench.stage.status()
    assert status.referenced
    assert status.positions["X"] - offset == pytest.approx(bench.motor.shaft(), abs=21e-6)
    assert not bench.motor.switch()


@pytest.mark.parametrize("at", [0.02, -0.0015])
@pytest.mark.parametrize(
    ("kind", "board"),
    [("ender3", {}), ("marlin", {"z_lift": "4 mm"}), ("marlin", {"back_off": "2 mm"}), ("grbl", STEPWISE)],
)
def test_finds_the_switch_and_leaves_the_other_axes_where_they_were(kind, board, at):
    with on_short_rail(kind, at, **board) as bench:
        others = [motor for letter, motor in bench.gantry.motors.items() if letter != "X"]
        before = [motor.shaft() for motor in others]
        assert_true(bench.homed())
        assert [motor.shaft() for motor in others] == pytest.approx(before)
        assert any(map(span, others)) == bool(bench.info.lifted_by_homing) == (kind == "ender3")
        assert bench.info.closed_switches == (("X",) if at < 0 else ())
        assert bench.world.overrun() <= max(0.5e-3, -at) + 1e-9


def test_a_booting_ender_is_waited_for_and_not_stopped():
    with on_short_rail("ender3") as bench:
        sent = bench.overhear()
        assert_true(bench.homed())
        assert b"M410" not in sent


@pytest.mark.parametrize("missed_the_boot", [True, False])
def test_nothing_is_asked_of_an_ender_while_it_discards_moves(missed_the_boot):
    with on_short_rail("ender3") as bench:
        if missed_the_boot:
            bench.spoil("lose", 2)
        else:
            bench.homed().stage.start_move({"X": 0.035}, 0.01)
            bench.clock.sleep(1)
            bench.stage.stop()
            bench.stage.home(["X"])
            assert_true(bench)
        assert_true(bench.homed())


def test_a_homing_that_was_discarded_is_not_believed_nor_its_lift_undone(mocker):
    with on_short_rail("ender3") as bench:
        bench.stage.connect(["X"])
        mocker.patch("mamove.drivers.sim.stage.marlin._OLD_CLEANING_TIME", 0.005)  # so that G28 alone is discarded
        receive = bench.board.receive
        bench.board.receive = lambda data: receive(b"M410\n" + data if b"G28" in data else data)
        with pytest.raises(HomingFailed, match="axis X"):
            bench.stage.home(["X"])
        assert span(bench.gantry.motors["Z"]) == 0
        assert not bench.stage.status().referenced


@pytest.mark.parametrize("kind", ["marlin", "ender3"])
def test_a_home_offset_counts_once(kind):
    with on_short_rail(kind, home_offset="-5 mm").homed() as bench:
        assert bench.info.axes["X"].home == pytest.approx(-0.005)
        assert bench.move(0.02).positions == pytest.approx({"X": 0.02})
        assert_true(bench, offset=-0.005)


def test_the_travel_leaves_out_a_shift_by_another_program():
    with on_short_rail("marlin-usb") as bench:
        bench.board.receive(b"G92 X50\n")
        axis = bench.homed().info.axes["X"]
        assert (axis.low, axis.high) == pytest.approx((0.001, 0.039))


@pytest.mark.parametrize("reads", ["open", "closed"])
@pytest.mark.parametrize(
    ("kind", "board"),
    [("grbl", {}), ("grbl", STEPWISE), ("grblhal", {}), ("fluidnc", {}), ("marlin", {}), ("ender3", {})],
)
def test_an_unplugged_switch_is_named(kind, board, reads):
    with on_short_rail(kind, **board, stuck_switches={"X": reads}) as bench:
        start = bench.motor.shaft()
        assert bench.stage.connect(["X"]).closed_switches == (("X",) if reads == "closed" else ())
        with pytest.raises(HomingFailed, match=r"switch of axis X\b"):
            bench.stage.home(["X"])
        if reads == "closed":
            assert span(bench.motor) < 3.001e-3
            assert bench.motor.shaft() == pytest.approx(start, abs=1.001e-3)


@pytest.mark.parametrize(("reads", "alarm"), [("open", "ALARM:9"), ("closed", "ALARM:8")])
@pytest.mark.parametrize("missing", ["YZ", "Y"])
def test_stock_grbl_names_the_axis_that_is_not_there_and_the_way_out(missing, reads, alarm):
    bench = on_short_rail("grbl", settings={"$21": 0}, stuck_switches=dict.fromkeys(missing, reads))
    with bench, pytest.raises(HomingFailed, match=f'{alarm}.*switch of axis {missing[-1]} .*homed_by = "mamove"'):
        bench.homed()


@pytest.mark.parametrize("home", ["start", "stop"])
def test_a_lone_rail_on_stock_grbl_is_homed_step_by_step(home):
    config = stage_config("grbl", sim={**SHORT, "home": home}, stuck_switches={"Y": "open", "Z": "closed"}, **STEPWISE)
    with StageBench(config).homed() as bench:
        assert (bench.info.warnings, bench.info.closed_switches, bench.info.homing_order) == ((), (), None)
        for end in (bench.info.axes["X"].low, bench.info.axes["X"].high):
            assert bench.move(end).positions == pytest.approx({"X": end})
            assert_true(bench)
        bench.stage.stop()
        assert_true(bench)
        bench.board.reboot()
        assert not bench.status_after_loss().referenced


def test_stepwise_homing_refuses_limits_that_would_get_in_its_way():
    with on_short_rail("grbl", stage=STEPWISE["stage"]) as bench:
        start = bench.motor.shaft()
        assert "$20=0 and $21=0" in bench.stage.connect(["X"]).problems[0]
        with pytest.raises(HomingFailed, match=r"\$21=0"):
            bench.stage.home(["X"])
        assert bench.motor.shaft() == start


def test_only_a_board_that_needs_it_is_homed_step_by_step():
    with pytest.raises(InputError, match="homes itself"):
        stage_config("marlin", stage=STEPWISE["stage"])
    with on_short_rail("fluidnc", **STEPWISE) as bench, pytest.raises(InputError, match="Remove homed_by"):
        bench.homed()


def test_a_reboot_while_homing_says_that_z_is_left_up(caplog):
    with on_short_rail("ender3") as bench:
        bench.stage.connect(["X"])
        bench.after(1.6, bench.board.reboot)
        with pytest.raises(PositionLost, match="restarted"):
            bench.stage.home(["X"])
        assert "Z may be left" in caplog.text


def test_a_stopped_homing_says_that_z_is_left_up_and_gives_marlin_its_limits_back(caplog):
    with on_short_rail("ender3") as bench:
        bench.stage.connect(["X"])
        bench.clock.signal_at = bench.clock.now() + 1.6
        with pytest.raises(Interrupted):
            bench.stage.home(["X"])
        bench.stage.stop()
        assert "Z may be left 5.0 mm higher" in caplog.text
        bench.status_after_loss()
        assert bench.move(0.1).positions == pytest.approx({"X": 0.04})
