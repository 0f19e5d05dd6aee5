import pytest

from support.stages import stage_config, terminal
from support.transcripts import read_transcript, replies_to

RECORDED_BOARD = {"travel": "200 mm", "step": "12.5 um", "speed": "300 mm/s", "acceleration": "3 m/s^2"}


def test_says_what_real_marlin_said(shared):
    board = terminal(stage_config("marlin", sim=RECORDED_BOARD))
    exchanges = read_transcript(shared, "marlin_linux_native")
    assert set(board.ask("M503")) < set(replies_to(exchanges, "M503"))
    assert board.ask("M115")[0].startswith("FIRMWARE_NAME:Marlin 2.1.2.7 ")
    stops = iter([0.988, 0.488])  # the recording has no times: these put the carriage where it stopped
    for exchange in exchanges[3:]:
        if exchange.sent == "M410":
            assert board.wait(next(stops)) == []
        # The recorded build backs 2 mm off two of its switches.
        backed_off = "X:2.00 Y:2.00 Z:0.00 Count X:160 Y:160 Z:0"
        recorded = [line.replace(backed_off, "X:0.00 Y:0.00 Z:0.00 Count X:0 Y:0 Z:0") for line in exchange.replies]
        recorded = [line for line in recorded if "busy" not in line]
        sent = board.scheduler.now
        board.device.receive(exchange.data)
        heard = board.wait(0)
        while len(heard := [line for line in heard if "busy" not in line]) < len(recorded) and (
            more := board.collect(1)
        ):
            heard += more
        if any("no ok" in note for note in exchange.notes):
            heard += board.wait(1)
        assert heard == recorded, exchange.sent
        if "acknowledged after 2.00 s" in exchange.notes:
            assert board.scheduler.now - sent == pytest.approx(2.0)


def test_a_numbered_quick_stop_waits_its_turn():
    board = terminal(stage_config("marlin"))
    board.ask("G1 X100 F600\nM400\nN1 M410*39", 1.0)
    assert board.device.gantry.moving


@pytest.mark.parametrize(("command", "stops"), [("M120", True), ("G90", False)])
def test_watches_its_switches_only_after_m120(command, stops):
    board = terminal(stage_config("marlin"))
    assert board.ask(f"{command}\nG1 X-400 F3000", 10)[-1].startswith("echo:endstops hit:") == stops
    assert (board.device.gantry.motors["X"].shaft() > -1e-6) == stops
