import csv
import io
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from rich.console import Console
from scipy import stats

from mamove.cli.progress import _Display
from mamove.config import load_rig
from mamove.controller import Progress, load_run
from mamove.controller.analysis import gain_across_frequency
from support.drawing import skip_rendering
from support.rigs import on_bench, write_rig

NASTY = '=HYPERLINK("x")<script>alert(1)</script>{{ 7*7 }} $\\frac$'
CAMPAIGN = f"""
rig = "rig.toml"
[[scans]]
label = '{NASTY}'
repeats = 3
interval = "10 min"
strategy = "sparse"
antennas = [2, 4]
[[scans]]
label = "band"
frequencies = ["4.95 GHz", "5.05 GHz"]
strategy = "sparse"
antennas = 3
compare = true
pause = "Move the receiver"
"""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_and_keeps_text_as_text(mamove):
    placed = mamove(
        "scan", "--rig", "sim", "--strategy", "sparse", "--label", NASTY, "--note", NASTY, "--place", "--json"
    ).json
    written = mamove("report", "--json").json
    page = Page(written["report"])
    assert "script" not in page.tags
    assert page.text.count(NASTY) == 3
    assert len(page.links) == 5
    assert all(link.startswith("data:image/png") for link in page.links)
    assert all(word in page.text for word in (f"{placed['measured_gain_db']:.2f}", "Simulated", "Grbl", "Keysight"))
    assert {Path(path).suffix for path in written["figures"]} == {".png", ".pdf"}


@pytest.mark.parametrize("name", ["sim-plane", "sim-spectrum"])
def test_a_plane_and_a_power_only_run_have_reports_too(mamove, monkeypatch, name):
    skip_rendering(monkeypatch)
    mamove("scan", "--rig", name, "--points", 7)
    page = Page(mamove("report", "-n", 2, "--json").json["report"])
    assert "This is a prediction" in page.text
    assert ("no phase" in page.text) == (name == "sim-spectrum")
    assert ("shaded band" in page.text) == (name == "sim-spectrum")


def test_the_report_opens_on_a_failure_and_gives_it_once(mamove, monkeypatch):
    skip_rendering(monkeypatch)
    write_rig()
    mamove("scan", "--points", 13)
    write_rig(sim={"seed": 2})
    mamove("place", "-n", 4, expect=3)
    text = Page(mamove("report", "--json").json["report"]).text
    assert text.index("Not verified.") < text.index("Placement")
    assert text.count(load_run().placements[-1]["failures"][0]) == 1


@pytest.mark.parametrize("strategy", ["grid", "sparse"])
def test_the_gain_across_frequency_is_the_layouts_true_gain(strategy):
    from mamove.controller import scan

    with on_bench() as (rig, bench):
        run = scan(rig, strategy=strategy)
    positions = np.array([0.06, 0.15, 0.3])
    frequencies, spectra = gain_across_frequency(run, {"chosen": positions}, None)
    truth = [np.sum(abs(bench.world.truth(positions, frequencies=np.array([f]))) ** 2) for f in frequencies]
    assert spectra["chosen"] == pytest.approx(truth, rel=0.2)


def test_every_export_round_trips_through_solve(mamove):
    mamove("scan", "--rig", "sim", "--out", "run", "--label", NASTY, "--points", 24)
    asked = ("-n", 5, "--min-spacing", "30mm", "--json")
    direct = mamove("solve", "run", *asked).json
    for kind, out in {"csv": "a.csv", "mat": "a.mat", "npz": "a.npz", "touchstone": "a"}.items():
        mamove("export", "run", "--format", kind, "--out", out)
        again = mamove("solve", out, *asked).json
        assert again["positions_m"] == pytest.approx(direct["positions_m"])
        assert (again["gain"], again["simulated"]) == (pytest.approx(direct["gain"]), True)
    assert dict(load_run("run").to_xarray().sizes).items() >= {"frequency": 21}.items()


def test_a_campaign_is_checked_resumes_and_sums_up(mamove, monkeypatch):
    skip_rendering(monkeypatch)
    write_rig()
    Path("c.toml").write_text(CAMPAIGN.replace("antennas = 3", "antennas = 13"))
    assert 'Scan "band"' in mamove("campaign", "c.toml", expect=2).err
    Path("c.toml").write_text(CAMPAIGN)
    assert 1200 < mamove("campaign", "c.toml", "--dry-run", "--json").json["rig_time_s"] < 1800
    assert not Path("c-results").exists()

    monkeypatch.setattr("sys.stdin", io.StringIO(""))
    stopped = mamove("campaign", "c.toml", expect=2).err
    assert all(words in stopped for words in ("Move the receiver", "same command", "Waiting 9 min"))
    first = Path("c-results/0001/readings.jsonl").read_bytes()
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    done = mamove("campaign", "c.toml", "--json").json
    assert Path("c-results/0001/readings.jsonl").read_bytes() == first

    with Path(done["table"]).open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [(row["antennas"], row["baselines"]) for row in rows] == [("2", "predicted"), ("4", "predicted")] * 3 + [
        ("3", "measured")
    ] * 2
    assert rows[0]["label"] == "'" + NASTY
    gains = [float(row["measured_db"]) for row in rows[:6:2]]
    low, high = stats.t.interval(0.95, 2, np.mean(gains), stats.sem(gains))
    assert done["summary"][0]["measured_db"] == pytest.approx({"mean": np.mean(gains), "ci95": (high - low) / 2})

    Path("c.toml").write_text(CAMPAIGN.replace("[2, 4]", "[2, 5]"))
    assert "other instructions" in mamove("campaign", "c.toml", expect=2).err


def test_a_campaign_picks_up_a_scan_that_was_cut_short(mamove):
    write_rig(sim={"faults": [{"kind": "unplug", "at": "30 s", "duration": "1 h"}]})
    Path("c.toml").write_text("[[scans]]\npoints = 24\nantennas = 4\n")
    mamove("campaign", "c.toml", expect=3)
    assert 0 < load_run("c-results/0001").points < 24
    write_rig()
    assert len(mamove("campaign", "c.toml", "--json").json["rows"]) == 1
    assert len(load_run("c-results/0001").history.of_kind("start")) == 2


def test_the_curve_grows_in_the_terminal():
    console = Console(file=io.StringIO(), width=60, force_terminal=True, color_system=None)
    display, heights = _Display(load_rig("sim"), console), []
    for start in (0, 24):
        display.points += [
            Progress((n + 1) / 48, (0.0075 * (n + 1),), 1e-5 * (n + 1), n) for n in range(start, start + 24)
        ]
        with console.capture() as drawn:
            console.print(display)
        heights.append(len(re.findall("[\u2581-\u2588]", drawn.get())))
    assert 0 < heights[0] < heights[1]
    assert "100%" in drawn.get()


def test_a_campaign_keeps_unlike_entries_and_placements_by_hand_out_of_each_others_means(mamove, monkeypatch):
    skip_rendering(monkeypatch)
    entry = '[[scans]]\npoints = 24\nantennas = 4\nmethod = "{}"\n'
    Path("c.toml").write_text('rig = "sim"\n' + entry.format("optimal") + entry.format("selection"))
    mamove("campaign", "c.toml")
    mamove("place", "-n", 4, "--frequency", "5.1GHz")
    done = mamove("campaign", "c.toml", "--json").json
    assert [row["method"] for row in done["rows"]] == ["optimal", "selection"]
    assert [group["count"] for group in done["summary"]] == [1, 1]
