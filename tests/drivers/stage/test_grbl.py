import re

import pytest

from mamove.drivers.stage.grbl import Grbl
from mamove.errors import HardwareError, PositionLost
from mamove.kinematics import move_time
from support.stages import StageBench, stage_config
from support.transcripts import mock_link, read_transcript, replies_to


class Recorded:
    """Answers with lines that real firmware sent. `answers` is changed as a test goes on."""

    def __init__(self, mocker, shared, name="grbl_01"):
        self.shared, boot = shared, read_transcript(shared, name)
        self.answers = {command: replies_to(boot, command) for command in ("$I", "$$", "$G", "?")}
        self.answers["$"] = self.lines("grbl_01", "$")
        self.answers["\x18"] = self.lines("grbl_05", "\\x18")
        self.sent = []
        self.stage = Grbl(*mock_link(mocker, self._answer))

    def lines(self, name, sent, occurrence=0):
        return replies_to(read_transcript(self.shared, name), sent, occurrence)

    def set(self, **settings):
        for key, value in settings.items():
            self.answers["$$"] = [
                re.sub(rf"^\${key[1:]}=.*", f"${key[1:]}={value}", line) for line in self.answers["$$"]
            ]

    def _answer(self, data):
        self.sent.append(command := data.decode().strip("!\n"))
        return self.answers.get(command, ["ok"])


@pytest.fixture
def recorded(mocker, shared):
    return Recorded(mocker, shared)


@pytest.mark.parametrize(
    ("name", "identity"), [("grbl_01", "Grbl 1.1h.20190830"), ("grblhal_sim", "grblHAL 1.1f.20260817")]
)
def test_reads_the_recorded_settings_and_warns_of_the_factory_ones(mocker, shared, name, identity):
    info = Recorded(mocker, shared, name).stage.connect(["X", "Z"])
    axis = info.axes["Z"]
    assert info.identity == identity
    assert (axis.low, axis.high, axis.step) == pytest.approx((-0.199, -0.001, 4e-6))
    assert (axis.max_speed, axis.acceleration, axis.home) == (pytest.approx(0.5 / 60), 0.01, None)
    assert "$1=255" in info.warnings[0]
    assert "$22=1" in info.warnings[1]


@pytest.mark.parametrize(("occurrence", "inches"), [(0, 0), (2, 0), (3, 0), (4, 1), (5, 1), (6, 1)])
def test_every_recorded_form_of_report_gives_the_machine_position(recorded, occurrence, inches):
    recorded.set(_13=inches)
    recorded.answers["?"] = recorded.lines("grbl_04", "?", occurrence)
    in_mm = [line.replace("G54:0.000,0.000", "G54:-100.000,-50.000") for line in recorded.lines("grbl_01", "$#")]
    recorded.answers["$#"] = recorded.lines("grbl_04", "$#") if inches else in_mm
    recorded.stage.connect(["X", "Y"])
    assert recorded.stage.status().positions == pytest.approx({"X": -0.0127, "Y": -0.011}, abs=1e-9)


@pytest.mark.parametrize(("occurrence", "alarm"), [(0, "ALARM:6"), (1, "ALARM:9")])
def test_the_recorded_ok_after_failed_homing_is_not_believed(recorded, occurrence, alarm):
    recorded.set(_22=1)
    recorded.answers["?"] = recorded.lines("grbl_02", "?", -1)
    recorded.answers["$H"] = recorded.lines("grbl_08", *(("$H", 1) if occurrence else ("\\x18", 1)))
    recorded.stage.connect(["X"])
    with pytest.raises(PositionLost, match=alarm):
        recorded.stage.home(["X"])


def test_a_move_is_plain_decimals_then_a_dwell_on_its_own_line(recorded):
    recorded.answers["?"] = recorded.lines("grbl_02", "?", -1)
    recorded.stage.connect(["X", "Y"])
    recorded.sent.clear()
    recorded.stage.start_move({"X": -0.041, "Y": -0.021}, 0.02)
    recorded.answers["?"] = recorded.lines("grbl_03", "?", 4)
    assert recorded.stage.finish_move(5).positions == pytest.approx({"X": -0.041, "Y": -0.021})
    assert recorded.sent == ["?", "G21 G53 G1 X-41 Y-21 F1341.64079", "G4 P0", "?"]


def test_idle_at_the_old_position_is_not_arrival(recorded):
    recorded.answers["?"] = recorded.lines("grbl_03", "?", 8)
    recorded.stage.connect(["X"])
    recorded.stage.start_move({"X": -0.005}, 0.02)
    recorded.sent.clear()
    assert recorded.stage.finish_move(5).positions == pytest.approx({"X": -0.002008})
    assert {"$G", "$"} & set(recorded.sent)  # it made sure that the dwell was over


def test_an_old_grbl_is_refused(recorded):
    recorded.answers["?"] = ["<Idle,MPos:0.000,0.000,0.000,WPos:0.000,0.000,0.000>"]
    with pytest.raises(HardwareError, match=r"older than 1\.1"):
        recorded.stage.connect(["X"])


@pytest.mark.parametrize("kind", ["grbl", "grblhal", "fluidnc"])
def test_never_writes_a_setting_and_keeps_its_place_when_stopped(kind):
    with StageBench(stage_config(kind, settings={"$10": 0, "$13": 1}, work_offset="17 mm")) as bench:
        stored = dict(bench.board.core.settings)
        bench.homed().stage.start_move({"X": -0.3}, 0.05)
        bench.clock.sleep(1)
        bench.stage.stop()
        status = bench.stage.status()
        assert status.referenced
        assert status.positions["X"] == pytest.approx(bench.motor.shaft(), abs=6e-6)
        assert bench.board.core.settings == stored


def test_a_move_costs_under_20_ms_of_bench_time_beyond_its_travel():
    with StageBench(stage_config("grbl")).homed() as bench:
        started = bench.clock.now()
        bench.move(-0.0085)
        assert 0 < bench.clock.now() - started - move_time(0.0075, 0.05, 0.2) < 0.02


@pytest.mark.parametrize("kind", ["grbl", "grblhal", "fluidnc"])
@pytest.mark.parametrize("lost", [0, 3])
def test_a_limit_alarm_is_found_even_if_its_lines_are_lost(kind, lost):
    with StageBench(stage_config(kind)).homed() as bench:
        bench.after(1, lambda: (lost and bench.spoil("lose", lost), bench.board.trip_limit("X")))
        with pytest.raises(PositionLost, match="(?i)alarm|reset" if lost else "limit switch"):
            bench.move(-0.3)
        assert bench.stage.status().alarm
        bench.stage.home(["X"])
        assert bench.move(-0.1).referenced


def test_a_positive_target_trips_the_soft_limit():
    with StageBench(stage_config("grbl")).homed() as bench, pytest.raises(PositionLost, match="soft limits"):
        bench.move(0.1)


def test_a_switch_that_stays_closed_fails_homing():
    with StageBench(stage_config("grbl", settings={"$27": 0})) as bench, pytest.raises(PositionLost, match="ALARM:8"):
        bench.homed()


@pytest.mark.parametrize("stop", [False, True])
def test_a_silent_reboot_on_the_way_to_zero_is_not_taken_for_arrival(stop):
    with StageBench(stage_config("grbl", switches=False)) as bench:
        bench.stage.connect(["X"])
        bench.stage.unlock()
        bench.move(0.1)
        bench.stage.start_move({"X": 0.0}, 0.05)
        bench.clock.sleep(0.5)
        bench.spoil("lose", 2)
        bench.board.reboot()
        bench.clock.sleep(3)
        if stop:
            bench.stage.stop()
        with pytest.raises(PositionLost):
            bench.stage.finish_move(5)


def test_a_feed_hold_from_a_button_ends_the_move_short():
    with StageBench(stage_config("grbl")).homed() as bench:
        bench.after(1, lambda: bench.board.receive(b"!"))
        assert bench.move(-0.3).positions["X"] == pytest.approx(bench.motor.shaft(), abs=4e-6)
        bench.board.receive(b"~")
        bench.clock.sleep(10)
        assert bench.motor.shaft() > -0.1


def test_a_move_that_outlasts_its_deadline_is_stopped():
    with StageBench(stage_config("grbl")).homed() as bench:
        bench.stage.start_move({"X": -0.3}, 0.01)
        with pytest.raises(HardwareError, match=r"still moving after 2\.0 s"):
            bench.stage.finish_move(2)
        assert bench.motor.velocity() == 0


@pytest.mark.parametrize(
    "left", [b"!", b"$HX\n", b"$H\n", b"$X\nG53 G1 X5 F100\n", b"$X\nG20 G91\n", b"$X\n$J=G91 X-9 F60\n"]
)
def test_takes_over_a_board_in_any_state(left):
    with StageBench(stage_config("grbl", reboots_on_open=False)) as bench:
        bench.board.receive(left)
        bench.clock.sleep(0.1)
        bench.homed().move(-0.1)
        assert bench.motor.shaft() == pytest.approx(-0.1)


def test_a_build_with_its_origin_at_home_has_a_positive_range():
    with StageBench(stage_config("grbl", options="ZH", sim={"home": "start"})).homed() as bench:
        axis = bench.info.axes["X"]
        assert (axis.home, axis.low, axis.high, bench.info.homing_order) == (-0.001, 0, pytest.approx(0.378), None)
        bench.move(axis.high)
        assert bench.motor.shaft() == pytest.approx(-0.001)


@pytest.mark.parametrize("kind", ["grblhal", "fluidnc"])
def test_eight_axes_move_together_though_some_report_in_inches(kind):
    with StageBench(stage_config(kind, "XYZABCUV", settings={"$13": 1})).homed() as bench:
        targets = {name: -0.02 * (n + 1) for n, name in enumerate(bench.axes)}
        assert bench.move(targets).positions == pytest.approx(targets)
        assert [motor.shaft() for motor in bench.world.motors] == pytest.approx(list(targets.values()))


def test_grblhal_that_insists_on_homing_says_how_to_unlock():
    with StageBench(stage_config("grblhal-locked")) as bench:
        bench.stage.connect(["X"])
        with pytest.raises(HardwareError, match=r"bit 2 of \$22"):
            bench.stage.unlock()


@pytest.mark.parametrize(
    ("kind", "changes", "fix"),
    [
        ("grbl", {"settings": {"$1": 25}}, "$1=255"),
        ("grbl", {"settings": {"$20": 0}}, "$20=1"),
        ("grbl", {"stage": {"homing": "never"}}, "Switch them off"),
        ("fluidnc", {"settings": {"$1": 25}}, "idle_ms"),
        ("fluidnc", {"switches": False}, "homing section"),
    ],
)
def test_each_warning_has_its_fix(kind, changes, fix):
    with StageBench(stage_config(kind, **changes)) as bench:
        (warning,) = bench.stage.connect(["X"]).warnings
        assert fix in warning
