"""`check` says that a rig is ready only if a scan would start, and has a signal."""

import pytest

from mamove.controller import check
from mamove.controller.hardware.rig import open_rig
from support.command import run
from support.rigs import rig_config, write_rig

AS_DELIVERED = {"$20": 0, "$21": 0, "$22": 0}
LONE_RAIL = {"stuck_switches": {"Y": "open", "Z": "open"}}


def board(**keys):
    return {"sim": {"stage": keys}}


def stage(**keys):
    return {"stages": {"main": keys}}


@pytest.mark.parametrize(
    ("name", "changes", "advice"),
    [
        ("sim", board(settings=AS_DELIVERED), "$22=1"),
        ("sim", board(settings=AS_DELIVERED, firmware="grblhal"), "$22=1"),
        ("sim", board(stuck_switches={"X": "closed"}), "switch of axis X reads closed"),
        ("sim", board(stuck_switches={"Z": "closed"}), 'homed_by = "mamove"'),
        ("sim", stage(homed_by="mamove"), "$21=0"),
        ("sim", stage(homing="never") | board(switches=False), "mamove home --at"),
        ("sim", stage(homing="never"), "soft limits"),
        ("sim", stage(homing="ask") | {"scan": {"rehome": True}}, "scan.rehome"),
        ("sim-marlin", board(stuck_switches={"X": "closed"}), "switch of axis X reads closed"),
        ("sim-marlin", board(switches=False), 'homing = "never"'),
        ("sim-zaber", stage(speed="10 mm/s") | board(version="6.32"), "maxspeed"),
        ("sim-spectrum", {"sim": {"snr": "-60 dB"}}, "Too little signal"),
    ],
)
def test_what_would_stop_a_scan_is_a_problem(name, changes, advice):
    found = check(rig_config(name, **changes))
    assert advice in found.problems[0]
    assert not set(found.problems) & set(found.warnings)


def test_a_rig_without_switches_is_ready_once_it_has_been_zeroed():
    path = write_rig(**stage(homing="never"), **board(switches=False))
    with open_rig(path) as rig:
        rig.declare([0.1])
    assert check(path).problems == []


def test_a_lone_rail_is_not_called_ready_until_mamove_homes_it(capsys):
    out = run(capsys, "check", "--rig", write_rig(**board(**LONE_RAIL))).out
    assert "Ready" not in out
    assert "a switch on Z and on Y" in out
    mended = write_rig(**stage(homed_by="mamove"), **board(settings=AS_DELIVERED, **LONE_RAIL))
    assert "Ready to scan." in run(capsys, "check", "--rig", mended).out
    assert run(capsys, "scan", "--rig", mended, "--points", "8", "--json").json["trusted"]


def test_a_few_slow_readings_of_noise_never_pass_for_a_signal():
    for seed in range(6):
        sim = {"snr": "-60 dB", "reading_time": "0.5 s", "noise_seed": seed}
        assert "Too little signal" in check(rig_config("sim-spectrum", sim=sim)).problems[0]
