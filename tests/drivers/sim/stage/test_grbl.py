import re

import pytest

from mamove.errors import InputError
from support.stages import stage_config, terminal
from support.transcripts import read_transcript, replies_to

FACTORY = {"$1": 25, "$20": 0, "$21": 0, "$22": 0, "$24": 25, "$25": 500, "$26": 250}
REPORT = re.compile(r"<([^|]+)\|(.Pos):([^|]+)(.*)>")
MOVING = ("Run", "Jog", "Hold:1")


def factory_board(firmware):
    sim = {"travel": "200 mm", "speed": "500 mm/min", "acceleration": "10 mm/s^2", "positions": ["365 mm"]}
    return terminal(stage_config(firmware, sim=sim, settings=FACTORY))


class Replay:
    """The recordings have no times, so a command sent in motion waits until the carriage is where it then was."""

    def __init__(self, board, fields):
        self.board, self.core, self.fields = board, board.device.core, fields
        self.slack = 0.0

    def play(self, exchanges):
        for index, exchange in enumerate(exchanges):
            if exchange.sent is None:
                if "reboot" not in exchange.notes:
                    continue
                self.board.device.reboot()
            elif (
                exchange.sent == "G53 G1 X-5"
                and "status byte in the same write as the move" in exchanges[index - 1].notes
            ):
                continue
            else:
                self._get_there(exchange, exchanges[index:])
                with_move = index > 1 and "status byte in the same write as the move" in exchanges[index - 2].notes
                self.board.device.receive((exchanges[index - 1].data if with_move else b"") + exchange.data)
            heard = self.board.collect(len(exchange.replies))
            if silence := re.search(r"no \S+ (?:report )?within ([\d.]+) s", " ".join(exchange.notes)):
                heard += self.board.wait(float(silence[1]))
            assert len(heard) == len(exchange.replies), exchange
            for line, recorded in zip(heard, exchange.replies, strict=True):
                self._compare(line, recorded)

    def _x(self):
        return self.core.millimetres(self.core.gantry.steps())["X"]

    def _get_there(self, exchange, rest):
        gantry = self.core.gantry
        reports = [match for each in rest for line in each.replies if (match := REPORT.fullmatch(line))]
        brakes = exchange.sent in ("!", "\\x85", "G53 G1 X5") and not self.core.seeking
        if exchange.sent == "?" and exchange.replies and reports[0][1] not in (*MOVING, "Home"):
            while gantry.moving:
                self.board.lines += self.board.wait(0.001)
        elif (gantry.moving or self.core.seeking) and (
            brakes or exchange.sent == "\\x18" or (exchange.sent == "?" and gantry.moving)
        ):
            report = next(each for each in reports if exchange.sent == "?" or each[1] not in MOVING)
            goal = float(report[3].split(",")[0])
            self.slack = self.slack if exchange.sent == "?" else 0.05
            way = 1 if self.core.seeking or gantry.planned()["X"] > gantry.steps()["X"] else -1
            while (goal - self._x()) * way > brakes * gantry.speed() ** 2 / 2 / self.core.settings[
                120
            ] and self.core.state not in ("Idle", "Hold:0"):
                self.board.lines += self.board.wait(0.001)

    def _compare(self, line, recorded):
        ours, theirs = REPORT.fullmatch(line), REPORT.fullmatch(recorded)
        if not (ours and theirs):
            assert line == recorded
            return
        assert ours.group(1, 2) == theirs.group(1, 2)
        # Real firmware starts to brake a few buffered segments later.
        slack = 2.0 if theirs[1] in MOVING else self.slack
        assert [float(x) for x in ours[3].split(",")] == pytest.approx(
            [float(x) for x in theirs[3].split(",")], abs=slack
        )
        if self.fields:
            speed = r"FS:[\d.]+" if theirs[1] in MOVING else "^$"
            assert re.sub(speed, "", ours[4]) == re.sub(speed, "", theirs[4])


def test_says_what_real_grbl_said_through_one_long_session(shared):
    replay = Replay(factory_board("grbl"), fields=True)
    for number in range(1, 9):
        replay.play(read_transcript(shared, f"grbl_0{number}"))


def test_says_what_real_grblhal_said(shared):
    exchanges = read_transcript(shared, "grblhal_sim")
    board = factory_board("grblhal")
    # The emulator has only the settings and build lines that concern a positioner.
    assert set(board.ask("$I")) - {"ok"} < set(replies_to(exchanges, "$I"))
    ours, theirs = (
        dict(re.findall(r"\$(\d+)=(\S+)", " ".join(lines))) for lines in (board.ask("$$"), replies_to(exchanges, "$$"))
    )
    assert {key: float(ours[key]) for key in ours if key != "0"} == {
        key: float(theirs[key]) for key in ours if key != "0"
    }
    # The stop byte is not emulated, and after it the recorded simulator went against its own source and hung.
    end = [exchange.sent for exchange in exchanges].index("\\x19") - 1
    Replay(board, fields=False).play([each for each in exchanges[:end] if each.sent not in ("$I", "$$", "$G")])


def test_grblhal_fails_to_home_as_recorded(shared):
    board = terminal(stage_config("grblhal", switches=False, sim={"speed": "500 mm/min"}))
    exchanges = read_transcript(shared, "grblhal_sim_homing")
    exchanges[1].replies = ["ok"]  # the rest is the second boot
    Replay(board, fields=False).play(exchanges)


def test_homes_z_first_then_x_and_y_together():
    board = terminal(stage_config("grbl", "XYZ", sim={"positions": ["100 mm", "200 mm", "300 mm"]}))
    x, y, z = board.device.core.gantry.motors.values()
    assert board.ask("$H", 1.0) == []
    assert (x.velocity(), y.velocity(), z.velocity()) == (0, 0, pytest.approx(0.05))
    board.wait(2.5)
    assert (x.velocity(), y.velocity(), z.velocity()) == pytest.approx((0.05, 0.05, 0))
    assert board.collect(1) == ["ok"]
    assert [motor.shaft() for motor in (x, y, z)] == pytest.approx([-1e-3] * 3)


def test_a_wrong_steps_per_mm_moves_the_carriage_too_far():
    board = terminal(stage_config("grbl", settings={"$100": 500}))
    motor = board.device.core.gantry.motors["X"]
    start = motor.shaft()
    board.ask("$X\nG53 G1 X-1 F600", 1.0)
    assert board.ask(b"?")[0].startswith("<Idle|MPos:-1.000,")
    assert motor.shaft() - start == pytest.approx(-2e-3)


@pytest.mark.parametrize(
    ("changes", "message"), [({"settings": {"$999": 1}}, r'no setting "\$999"'), ({"axes": "A"}, "no axis A")]
)
def test_refuses_what_the_firmware_does_not_have(changes, message):
    with pytest.raises(InputError, match=message):
        terminal(stage_config("grbl", **changes))
