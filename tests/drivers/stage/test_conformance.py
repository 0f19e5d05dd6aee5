"""What the `Stage` protocol promises, of every driver on every firmware."""

import json

import pytest

from mamove.errors import HardwareError, InputError, Interrupted, LinkError, PositionLost
from support.stage_trials import TRIALS
from support.stages import KINDS, StageBench, stage_config

pytestmark = pytest.mark.parametrize("kind", KINDS)


@pytest.fixture
def bench(kind):
    with StageBench(stage_config(kind)) as bench:
        yield bench


def two_axes(kind):
    return stage_config(kind, ["2.2", "1"] if kind == "zaber" else ["y", "X"])


def test_connecting_describes_the_axis_and_moves_nothing(bench):
    motor, start = bench.motor, bench.motor.shaft()
    info = bench.stage.connect(bench.axes)
    axis, status = info.axes[bench.axis], bench.stage.status()
    assert motor.low <= axis.low <= motor.low + 1.001e-3
    assert motor.high >= axis.high >= motor.high - 1.001e-3
    assert axis.home == pytest.approx(motor.low if motor.home_low else motor.high)
    assert (axis.step, axis.max_speed, axis.acceleration) == pytest.approx((4e-6, 0.05, 0.2), rel=0.03)
    assert info.warnings == ()
    assert json.dumps(info.settings)
    assert not status.referenced
    assert not status.moving
    assert motor.shaft() == start


@pytest.mark.parametrize("home", ["start", "stop"])
def test_reaches_both_ends_of_its_range(kind, home):
    with StageBench(stage_config(kind, sim={"home": home})).homed() as bench:
        axis = bench.info.axes[bench.axis]
        for target in (axis.low, axis.high, axis.high - max(axis.min_move, axis.step)):
            status = bench.move(target)
            assert status.referenced
            assert status.positions[bench.axis] == pytest.approx(target, abs=1e-9)
            assert bench.motor.shaft() == pytest.approx(target, abs=1e-9)
        assert bench.world.overrun() < 1e-9


def test_the_furthest_axis_moves_at_the_speed_asked_for(kind):
    with StageBench(two_axes(kind)).homed() as bench:
        bench.move(dict.fromkeys(bench.axes, bench.point(0.5)))
        targets = dict(zip(bench.axes, (bench.point(0.7), bench.point(0.4)), strict=True))
        bench.stage.start_move(targets, 0.02)
        bench.clock.sleep(1)
        speeds = [motor.velocity() for motor in bench.world.motors]
        second = 0 if kind == "serial" else -0.01 if bench.info.coordinated else -0.02  # serial: one after another
        assert speeds == pytest.approx([0.02, second], rel=1e-3)
        assert bench.stage.status().moving
        assert bench.stage.finish_move(30).positions == pytest.approx(targets)
        assert [motor.shaft() for motor in bench.world.motors] == pytest.approx(list(targets.values()))


def test_homes_only_what_it_is_asked_to_or_says_so(kind):
    with StageBench(two_axes(kind)) as bench:
        info, other = bench.stage.connect(bench.axes), bench.world.motors[1]
        start = other.shaft()
        bench.stage.home(bench.axes[:1])
        forced = info.homing_order is not None
        assert (other.shaft() != start) == forced == bench.stage.status().referenced
        assert info.homing_order in (None, (("Z",), ("X", "y")))


def test_a_move_may_be_finished_late_or_go_nowhere(bench):
    bench.homed().stage.start_move({bench.axis: bench.point(0.5)}, 0.05)
    bench.clock.sleep(60)
    assert not bench.stage.status().moving
    assert bench.stage.finish_move(1).positions == pytest.approx({bench.axis: bench.point(0.5)})
    assert bench.move(bench.point(0.5)).positions == pytest.approx({bench.axis: bench.point(0.5)})


def test_a_position_in_motion_comes_with_its_time(bench):
    if not bench.homed().info.reports_in_motion:
        assert bench.settings.driver in ("marlin", "serial")
        return
    bench.stage.start_move({bench.axis: bench.point(0.5)}, 0.05)
    while (status := bench.stage.status()).moving:
        assert status.positions[bench.axis] == pytest.approx(bench.motor.shaft(status.time), abs=10e-6)
        bench.clock.sleep(0.2)


def test_a_reboot_is_raised_once(kind):
    with StageBench(two_axes(kind)).homed() as bench:
        bench.move(bench.point(0.5))
        bench.board.reboot()
        with pytest.raises(PositionLost):
            bench.stage.status()
        assert not bench.stage.status().referenced


def test_a_reboot_whose_every_word_is_lost_still_prevents_the_next_move(bench):
    bench.homed().move(bench.point(0.5))
    send, bench.board.send = bench.board.send, lambda data: None
    bench.board.reboot()
    bench.clock.sleep(2)
    bench.board.send = send
    with pytest.raises(PositionLost):
        bench.move(bench.point(0.6))
    assert bench.motor.shaft() == pytest.approx(bench.point(0.5))


def test_a_new_process_brakes_what_a_killed_one_left_moving(bench):
    bench.homed().stage.start_move({bench.axis: bench.point(0.5)}, 0.01)
    bench.clock.signal_at = bench.clock.now() + 1
    with pytest.raises(Interrupted):
        bench.stage.finish_move(60)
    bench.stage.close()
    bench.board.receive(b"G1 X")
    bench.stage, left = bench.new_driver(), bench.motor.shaft()
    bench.stage.connect(bench.axes)
    bench.clock.sleep(30)
    assert bench.motor.shaft() == pytest.approx(left, abs=0.03)
    bench.stage.home(bench.axes)
    bench.move(bench.point(0.4))
    assert bench.motor.shaft() == pytest.approx(bench.point(0.4))


def test_stop_ends_homing(kind):
    with StageBench(stage_config(kind, sim={"positions": ["180 mm"]})) as bench:
        bench.stage.connect(bench.axes)
        bench.clock.signal_at = bench.clock.now() + 2
        with pytest.raises(Interrupted):
            bench.stage.home(bench.axes)
        assert bench.motor.velocity() != 0
        if kind == "marlin-usb":
            with pytest.raises(LinkError, match=r"(?i)reset the board"):
                bench.stage.stop()
        else:
            bench.stage.stop()
        stopped = bench.motor.shaft()
        bench.clock.sleep(30)
        assert bench.motor.shaft() == stopped
        assert not bench.motor.switch()


def test_homing_that_finds_no_switch_fails(bench):
    bench.stage.connect(bench.axes)
    bench.motor.slip(10.0)
    with pytest.raises(HardwareError, match=r"(?i)home switch|limit sensor"):
        bench.stage.home(bench.axes)


def test_a_stage_without_switches_moves_from_where_it_stands(kind):
    with StageBench(stage_config(kind, stage={"homing": "never"}, switches=False, settings={})) as bench:
        assert bench.stage.connect(bench.axes).warnings == ()
        bench.stage.unlock()
        zero, start = bench.stage.status().positions[bench.axis], bench.motor.shaft()
        for distance in (0.3, -0.02, 0.0):
            status = bench.move(zero + distance)
            assert status.positions[bench.axis] == pytest.approx(zero + distance, abs=1e-9)
            assert bench.motor.shaft() == pytest.approx(start + distance)
            assert not status.referenced


def test_a_wrong_baud_rate_is_named(kind):
    with StageBench(stage_config(kind, baud=9600)) as bench, pytest.raises(HardwareError, match="baud rate is wrong"):
        bench.stage.connect(bench.axes)


def test_another_kind_of_controller_is_named(bench):
    bench.settings = bench.settings.model_copy(update={"microstep": 4e-6})
    for driver in sorted({"grbl", "marlin", "zaber"} - {bench.settings.driver}):
        start = bench.motor.shaft()
        # A lab's own sketch has no speech to be known by, so its words are quoted.
        named = "ERR unknown" if bench.settings.driver == "serial" else f'Set driver = "{bench.settings.driver}"'
        with pytest.raises(HardwareError, match=named):
            bench.new_driver(driver).connect(["1" if driver == "zaber" else "X"])
        assert bench.motor.shaft() == start


def test_an_axis_that_is_not_there_is_named(bench):
    with pytest.raises(InputError, match='"Q"'):
        bench.stage.connect(["Q"])


def test_a_mute_device_is_given_up(bench):
    bench.homed().board.send = lambda data: None
    started = bench.clock.now()
    with pytest.raises(LinkError):
        bench.stage.status()
    assert bench.clock.now() - started < 40


def test_close_may_be_called_at_any_time(bench):
    bench.stage.close()
    bench.homed().stage.close()
    bench.stage.close()
    with pytest.raises(LinkError):
        bench.stage.status()


@pytest.mark.parametrize("trial", TRIALS)
def test_under_faults(kind, trial):
    for seed in range(4):
        trial(kind, seed + 4 * list(KINDS).index(kind))
