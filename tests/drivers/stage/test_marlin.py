import re

import pytest

from mamove.drivers.stage.marlin import Marlin
from mamove.errors import HardwareError, HomingFailed, PositionLost
from support.stages import StageBench, stage_config
from support.transcripts import mock_link, read_transcript, replies_to


class Recorded:
    """Answers with lines that real firmware sent, and treats M118 as it treated an unknown command."""

    def __init__(self, mocker, shared):
        self.exchanges = read_transcript(shared, "marlin_linux_native")
        queries = ("M115", "M503", "M211", "M119", "M114", "G28")
        self.answers = {command: replies_to(self.exchanges, command) for command in queries}
        self.sent = []
        self.stage = Marlin(*mock_link(mocker, self._answer))
        self.info = self.stage.connect(["X"])

    def stand_at(self, position):
        self.answers["M114"] = next(
            each.replies for each in self.exchanges if each.replies and each.replies[0].startswith(position)
        )

    def _answer(self, data):
        for line in filter(None, data.decode().splitlines()):
            self.sent.append(command := re.sub(r"^N\d+ |\*\d+$", "", line))
            unknown = [f'echo:Unknown command: "{command}"'] if "M118" in command else []
            yield from self.answers.get(command.split()[0], [*unknown, "ok"])


@pytest.fixture
def recorded(mocker, shared):
    return Recorded(mocker, shared)


@pytest.fixture
def bench():
    with StageBench(stage_config("marlin")).homed() as bench:
        yield bench


def test_reads_the_recorded_settings(recorded):
    axis = recorded.info.axes["X"]
    assert recorded.info.identity.startswith("Marlin 2.1.2.7 (knutwurst")
    assert (axis.low, axis.high, axis.home) == pytest.approx((0.001, 0.199, 0))
    assert (axis.step, axis.max_speed, axis.acceleration, axis.min_move) == pytest.approx((12.5e-6, 0.3, 3, 75e-6))
    assert "M84 S0" in recorded.sent


def test_the_recorded_ok_of_a_homing_is_not_enough(recorded):
    recorded.stand_at("X:2.00")
    recorded.answers["G28"][:0] = ["echo:busy: processing"] * 30  # each line takes the mock 5 ms
    with pytest.raises(HomingFailed, match="did not close"):
        recorded.stage.home(["X"])
    moves = [command.split()[1] for command in recorded.sent if command.startswith("G1")]
    assert moves == ["X1.5", "X1", "X0.5", "X0", "X-0.5"]
    assert recorded.sent[-2] == "M211 S1"


@pytest.mark.parametrize(("target", "reply"), [(0.25, "X:200.00"), (0.19995, "X:199.95")])
def test_a_clamped_or_dropped_move_reports_where_the_steps_are(recorded, target, reply):
    recorded.stage.start_move({"X": target}, 0.1)
    recorded.stand_at(reply)
    assert recorded.stage.finish_move(5).positions == pytest.approx({"X": 0.2}, abs=1e-9)
    assert recorded.sent[-6::2] == ["M400", "M114", "M114"]


def test_a_tiny_target_is_written_without_an_exponent(recorded):
    recorded.stage.start_move({"X": 1e-8}, 0.01)
    assert recorded.sent[-2] == "G1 X0.00001 F600"


def test_a_halted_board_is_named(recorded):
    recorded.answers["G28"] = replies_to(recorded.exchanges, "M112")
    with pytest.raises(HardwareError, match="has halted"):
        recorded.stage.home(["X"])


def test_a_build_that_insists_on_homing_is_named(recorded):
    recorded.answers["G1"] = ["echo:Home X First", "ok"]
    with pytest.raises(HardwareError, match="NO_MOTION_BEFORE_HOMING"):
        recorded.stage.start_move({"X": 0.01}, 0.01)


def test_a_short_move_waits_out_the_late_start(bench):
    started = bench.clock.now()
    bench.move(1e-4)
    assert bench.clock.now() - started > 0.1
    assert bench.motor.shaft() == pytest.approx(1e-4)


def test_stop_lets_a_nearly_finished_move_end_and_so_keeps_the_position(bench):
    bench.stage.start_move({"X": 0.005}, 0.05)
    bench.stage.stop()
    status = bench.stage.status()
    assert status.referenced
    assert status.positions["X"] == pytest.approx(0.005) == bench.motor.shaft()


def test_stop_in_a_long_move_is_at_once_and_loses_the_position(bench):
    bench.stage.start_move({"X": 0.3}, 0.05)
    bench.clock.sleep(1)
    here = bench.motor.shaft()
    bench.stage.stop()
    assert bench.motor.shaft() == pytest.approx(here, abs=2e-4)
    with pytest.raises(PositionLost, match="cannot brake"):
        bench.stage.status()


def test_a_command_damaged_on_its_way_is_sent_again(bench):
    receive, damage = bench.board.receive, iter([(b"X100", b"X900")])
    bench.board.receive = lambda data: receive(data.replace(*next(damage, (b"", b""))))
    bench.move(0.1)
    assert bench.motor.shaft() == pytest.approx(0.1)


def test_a_switch_hit_in_a_move_loses_the_position(bench):
    bench.board.receive(b"M120\n")
    bench.after(1, lambda: bench.board.trip_limit("X"))
    with pytest.raises(PositionLost, match="ran into a switch"):
        bench.move(0.3)


def test_a_step_size_that_marlin_prints_rounded_still_verifies():
    with StageBench(stage_config("marlin", sim={"step": "37.5 um"})).homed() as bench:
        assert bench.move(0.375).positions == {"X": 0.375}
        assert bench.motor.shaft() == pytest.approx(0.375, abs=37.5e-6)


def test_unlock_undoes_a_shift_left_by_another_program():
    with StageBench(stage_config("marlin-usb")) as bench:
        start = bench.motor.shaft()
        bench.board.receive(b"G92 X50\nG91\n")
        bench.stage.connect(["X"])
        bench.stage.unlock()
        bench.move(0.01)
        assert bench.motor.shaft() == pytest.approx(start + 0.01)
