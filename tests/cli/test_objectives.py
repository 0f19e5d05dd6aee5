"""Several users, through the commands."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from mamove.config import load_rig
from mamove.drivers.sim.scheduler import Scheduler
from mamove.drivers.sim.world import World
from support.drawing import skip_rendering
from support.rigs import write_rig

STORED = Path(__file__).parents[1] / "stored" / "format-1" / "campaign"


@pytest.fixture(autouse=True)
def _unrendered(monkeypatch):
    skip_rendering(monkeypatch)


def test_zero_forcing_is_placed_measured_reported_and_plotted_as_the_manual_says(mamove, monkeypatch):
    placed = mamove("scan", "--rig", "sim-users", "--place", "--objective", "zf", "--out", "users", "--json").json
    assert (placed["trusted"], placed["proven"], placed["unit"]) == (True, True, "bit/s/Hz")
    assert placed["measured_value"] == pytest.approx(placed["value"], rel=0.03)

    # The precoder, sent into the true room, gives the users the rate that was claimed.
    world, positions = World(load_rig("sim-users"), Scheduler()), np.array(placed["positions_m"])
    true = np.array([world.truth(positions, receiver=k) for k in range(4)])
    heard = 10 ** (placed["transmit_snr_db"] / 10) * abs(true @ (np.array(placed["precoder"]) @ [1, 1j])) ** 2
    rates = np.log2(heard.sum(axis=1) + 1) - np.log2(heard.sum(axis=1) - heard.diagonal() + 1)
    assert rates == pytest.approx(placed["measured_rates"], rel=0.03)

    solved = mamove("solve", "users", "--objective", "zf", "--transmit-snr", f"{placed['transmit_snr_db']}dB", "--json")
    assert solved.json["value"] == pytest.approx(placed["value"])
    assert (solved.json["trusted"], solved.json["doubts"]) == (True, [])
    assert solved.json["baselines"].keys() == {"fixed", "selection", "sequential", "gain"}
    assert len(mamove("solve", "users", "--objective", "wideband", "--json").json["precoder"]) == 21
    assert "two receivers" in mamove("solve", "users", "--objective", "secrecy", expect=2).err
    assert "Secrecy rate" in mamove("solve", "users", "--objective", "secrecy", "--weights", "1,0,1,0").out
    assert "not both" in mamove("solve", "users", "--snr", "3dB", "--transmit-snr", "3dB", expect=2).err

    report = mamove("report", "--json").json
    assert {"placement", "antennas", "snr"} <= {Path(path).stem for path in report["figures"]}
    assert all(
        words in Path(report["report"]).read_text() for words in ("Rate of S51", "Verified.", "was still", "A slip of")
    )

    page = (Path(__file__).parents[2] / "docs" / "objectives.md").read_text(encoding="utf-8")
    monkeypatch.setattr("mamove.optimizer.joint.climb.PATIENCE", 2)
    monkeypatch.setattr("matplotlib.pyplot.subplots", lambda **look: (figure := Figure(**look), figure.subplots()))
    names = {}
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["solutions"][3].value == pytest.approx(placed["value"])
    assert names["own"].value > names["own"].baselines["fixed"].value
    assert Path("rates.png").exists()


def test_solve_and_the_report_name_a_runs_doubts(mamove):
    write_rig(sim={"faults": [{"kind": "unplug", "at": "30 s", "duration": "1 h"}]})
    mamove("scan", "--out", "run", expect=3)
    solved = mamove("solve", "run", "-n", 2, "--json").json
    assert not solved["trusted"]
    assert "partial" in [doubt["code"] for doubt in solved["doubts"]]
    assert "IN DOUBT" in mamove("solve", "run", "-n", 2).out
    assert "<code>partial</code>" in Path(mamove("report", "run", "--json").json["report"]).read_text()


def test_a_campaign_sums_up_by_its_objective(mamove):
    entry = 'rig = "sim-users"\n[[scans]]\nlabel = "a;=1+1"\npoints = 13\nobjective = "{}"\ntransmit_snr = "60 dB"\n'
    Path("c.toml").write_text(entry.format("secrecy"))
    assert "two receivers" in mamove("campaign", "c.toml", expect=2).err
    Path("c.toml").write_text(entry.format("max-min"))
    done = mamove("campaign", "c.toml", "--json").json
    (row,) = done["rows"]
    assert (row["objective"], row["unit"], row["transmit_snr_db"]) == ("max-min", "dB", 60)
    assert done["summary"][0]["measured_value"]["mean"] == row["measured_value"] != row["measured_db"]
    assert "a;'=1+1" in Path(done["table"]).read_text(encoding="utf-8-sig")
    assert "Over sequential" in mamove("campaign", "c.toml").out
    Path("c.toml").write_text(entry.format("zf"))
    assert "other instructions" in mamove("campaign", "c.toml", expect=2).err


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ('min_spacing = "30 mm"', 'min_spacing = "3 cm"  # the same', [2]),
        ('homing = "auto"', 'homing = "ask"', [2]),
        ('min_spacing = "30 mm"', 'min_spacing = "45 mm"', [1, 1]),
        ("points = 8", "points = 9", [1, 1]),
    ],
)
def test_a_stored_campaign_continues_and_never_pools_two_rigs(mamove, old, new, counts):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)
    Path("study.toml").write_text(Path("study.toml").read_text().split('[[scans]]\nlabel = "Quick"')[0])
    for later in ("0002", "0003", "0004"):
        shutil.rmtree(Path("study-results", later))
    Path("rail.toml").write_text(Path("rail.toml").read_text().replace(old, new))
    done = mamove("campaign", "study.toml", "--yes", "--json")
    assert [group["count"] for group in done.json["summary"] if group["antennas"] == 2] == counts
    assert ("The rig has changed" in done.err) == (len(counts) > 1)


def test_a_scan_from_the_old_rig_is_not_placed_on_the_new(mamove):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)
    Path("study-results/0002/placements.jsonl").unlink()
    Path("rail.toml").write_text(Path("rail.toml").read_text().replace('stop = "150 mm"', 'stop = "120 mm"'))
    rows = mamove("campaign", "study.toml", "--json").json["rows"]
    assert [row["setup"] for row in rows if row["entry"] == 1] == [1, 1, 2, 2]
    assert Path("study-results/0002.abandoned-1/readings.jsonl").exists()


def test_a_band_that_an_arrays_sparse_scan_could_not_serve_is_refused_before_the_scan(mamove):
    flags = ["--rig", "sim-array", "--strategy", "sparse", "--place", "--band", "4.95GHz:5.05GHz"]
    assert "Scan with --strategy grid" in mamove("scan", *flags, expect=2).err
    assert not Path("runs").exists()
