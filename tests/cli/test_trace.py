import re
from pathlib import Path

import pytest

from mamove import HardwareError
from mamove.cli.app import COMMANDS
from mamove.controller import open_rig
from mamove.controller.hardware.tracing import tracing
from mamove.drivers.trace import Trace, traced
from support.command import run
from support.rigs import rig_table, write_rig

UNPLUGGED = {"sim": {"faults": [{"kind": "unplug", "at": "4 s", "duration": "1 h"}]}, "scan": {"reconnect_time": "1 s"}}


def exchanges(path):
    """Each as (time, device, mark, text)."""
    lines = [line for line in Path(path).read_text().splitlines() if not line.startswith("#")]
    return [re.fullmatch(r" *([\d.]+) (\S+) +([<>#]) (.*)", line).groups() for line in lines]


def saved():
    return list(Path().glob("mamove-trace-*"))


def test_every_command_that_takes_a_rig_to_drive_takes_the_flag(capsys):
    helps = {name: run(capsys, name, "--help").out for name in COMMANDS}
    assert {name for name, text in helps.items() if "--rig" in text} | {"demo"} == {
        name for name, text in helps.items() if "--trace" in text
    }


@pytest.mark.parametrize(("rig", "asked"), [("sim", "*IDN?"), ("sim-sdr", "capture()")])
def test_both_directions_of_each_device_are_recorded_in_order(capsys, rig, asked):
    run(capsys, "check", "--rig", rig, "--trace", "t.txt")
    found = exchanges("t.txt")
    times = [float(time) for time, *_ in found]
    assert times == sorted(times)
    assert times[-1] > 1
    assert {(device, mark) for _, device, mark, _ in found} >= {(d, m) for d in ("main", "instrument") for m in "<>"}
    assert any(mark == ">" and asked in text for _, _, mark, text in found)
    assert not saved()


def test_a_trace_is_added_to_and_no_other_file_is_touched(capsys):
    for _ in range(2):
        run(capsys, "status", "--rig", "sim-serial", "--trace", "t.txt")
    assert sum("opening" in text for *_, text in exchanges("t.txt")) == 2
    before = Path(write_rig()).read_text()
    assert "is not a trace" in run(capsys, "home", "--trace", "rig.toml", expect=2).err
    assert Path("rig.toml").read_text() == before
    assert "cannot write" in run(capsys, "home", "--trace", "absent/t.txt", expect=2).err


def test_after_a_hardware_error_the_last_exchanges_are_saved_and_named(capsys):
    write_rig("sim-serial", **UNPLUGGED)
    err = run(capsys, "move", "300mm", expect=3).err
    (path,) = saved()
    assert str(path) in err
    assert any(text.startswith("HOME X") for *_, text in exchanges(path))
    assert "are in t.txt" in run(capsys, "move", "300mm", "--trace", "t.txt", expect=3).err
    assert saved() == [path]


def test_so_they_are_from_python_but_not_for_want_of_consent():
    with pytest.raises(HardwareError, match="consent"):  # noqa: SIM117
        with open_rig(rig_table("sim-serial", stages={"main": {"homing": "ask"}})) as rig:
            rig.move([0.3])
    assert not saved()
    with pytest.raises(HardwareError) as failure, open_rig(rig_table("sim-serial", **UNPLUGGED)) as rig:
        rig.move([0.3])
    assert str(saved()[0]) in failure.value.__notes__[-1]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_trace_that_cannot_be_written_does_not_stop_the_rig(caplog):
    with tracing("/dev/full"), open_rig("sim-serial") as rig:
        assert rig.move([0.1]) == pytest.approx([0.1])
    assert caplog.text.count("ends here") == 1


class Stopwatch:
    def now(self):
        return 0.0


def test_a_quiet_device_keeps_its_last_words_and_noise_stays_text():
    trace = Trace()
    trace.tap(Stopwatch(), "quiet")("<", b"\x1b[2J\xff\r\n")
    loud = trace.tap(Stopwatch(), "loud")
    for _ in range(1000):
        loud("<", b"1," * 5000)
    lines = trace.last_lines()
    assert lines[0].endswith("< \\x1b[2J\\xff\\r\\n\n")
    assert len(lines) == 301
    assert lines[-1].endswith("(10000 in all)\n")


def test_calls_are_recorded_with_their_outcome():
    trace = Trace()
    table = traced({"gain": 3}, trace.tap(Stopwatch(), "own"))
    assert table.pop("gain") == 3
    with pytest.raises(KeyError):
        table.pop("gain")
    texts = [line.split(maxsplit=2)[2].strip() for line in trace.last_lines()]
    assert texts == ["> pop('gain')", "< 3", "> pop('gain')", "# KeyError: 'gain'"]
