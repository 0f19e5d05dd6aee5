import io
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from mamove.cli.app import COMMANDS
from mamove.cli.summaries import describe
from mamove.controller import load_run, scan
from support.rigs import on_bench, when_past, write_rig

PNG = b"\x89PNG"


def test_help_imports_nothing_heavy():
    code = "import sys; from mamove.cli import main; main(['--help']); print({'numpy', 'pydantic'} & set(sys.modules))"
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert shown.endswith("set()\n")
    assert all(name in shown for name in COMMANDS)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(mamove, name):
    assert f"mamove {name}" in mamove(name, "--help").out


def test_scan_then_place_keeps_the_contract_of_its_json(mamove):
    scanned = mamove("scan", "--rig", "sim", "--json")
    assert scanned.json.items() >= {"points": 48, "status": "complete", "simulated": True}.items()
    assert 25 < scanned.json["rig_time_s"] < 28
    assert "SIMULATED" in scanned.err
    assert scanned.json["rig_time_s"] + 5 < scanned.json["job_time_s"]
    assert (scanned.json["doubts"], scanned.json["trusted"]) == ([], True)
    placed = mamove("place", "--json").json
    assert 15 < placed["job_time_s"] < 40
    assert (placed["run"], placed["method"], placed["simulated"]) == (scanned.json["run"], "optimal", True)
    assert placed["reached_m"] == pytest.approx(placed["positions_m"], abs=1e-5)
    assert placed["measured_gain_db"] == pytest.approx(placed["gain_db"], abs=0.3)
    assert np.linalg.norm(placed["weights"]) == pytest.approx(1)
    assert placed["gain"] > placed["baselines"]["selection"]["gain"] > placed["baselines"]["fixed"]["gain"]
    assert Path(placed["picture"]).read_bytes().startswith(PNG)
    solved = mamove("solve", placed["run"], "-n", 8, "--min-spacing", "0.5 lambda", "--json").json
    assert (solved["positions_m"], solved["simulated"]) == (placed["positions_m"], True)
    assert "virtual" in mamove("place", "-n", 3, "--method", "sequential").out


def test_scan_and_place_for_two_users_shows_each_rate_and_all_four_baselines(mamove):
    rig = write_rig(instrument={"parameter": ["S21", "S31"]}, rail={"stop": "150 mm"})
    shown = mamove("scan", "--rig", rig, "--points", 12, "--place", "-n", 2, "--objective", "zf", "--snr", "20dB").out
    assert all(
        text in shown for text in ("Rate of S31", "Sum rate", "transmit SNR of 70", "greatest gain", "Verified.")
    )
    content = mamove("place", "-n", 2, "--objective", "max-min", "--transmit-snr", "60dB", "--dry-run", "--json").json
    assert content.items() >= {"objective": "max-min", "transmit_snr_db": 60, "measured_value": None}.items()


def test_a_doubt_is_in_the_json_and_keeps_verified_off_the_screen(mamove):
    with on_bench(rail={"stop": "150 mm"}) as (rig, _), pytest.raises(KeyboardInterrupt):
        scan(rig, points=20, progress=when_past(0.8, partial(signal.raise_signal, signal.SIGINT)))
    shown = mamove("place", "-n", 1).out
    assert "IN DOUBT" in shown
    assert "Verified." not in shown
    predicted = mamove("place", "-n", 1, "--dry-run", "--json").json
    assert ([doubt["code"] for doubt in predicted["doubts"]], predicted["trusted"]) == (["partial"], False)


def test_placements_of_the_first_release_are_described_and_a_partial_one_is_not_verified():
    stored = Path(__file__).parents[1] / "stored/format-1"
    unfinished = "\n".join(describe(load_run(stored / "run").placements[0]))
    whole = "\n".join(describe(load_run(stored / "campaign/study-results/0001").placements[0]))
    assert "-45.73 +/- 0.05 dB" in unfinished
    assert ("Verified." in unfinished, "Verified." in whole) == (False, True)


def test_the_demo_measures_its_claims(mamove):
    shown = mamove("demo").out
    assert "dB measured" in shown
    assert "Verified." in shown
    assert "SIMULATED" in shown


def test_dry_runs_leave_nothing_behind(mamove):
    assert 25 < mamove("scan", "--rig", "sim", "--dry-run", "--json").json["rig_time_s"] < 28
    assert not list(Path().iterdir())
    mamove("scan", "--rig", write_rig(), "--points", 24)
    assert mamove("place", "--dry-run", "--json").json["measured_gain_db"] is None
    assert load_run().placements == []
    assert "another rig" in mamove("place", "--dry-run", "--rig", "sim-array", expect=2).err
    write_rig(sim=None, stages={"main": {"port": "absent"}}, instrument={"resource": "ASRLabsent::INSTR"})
    unplugged = mamove("place", "--dry-run", "--json").json
    assert (len(unplugged["positions_m"]), unplugged["job_time_s"]) == (8, None)


def test_a_failed_verification_exits_3_with_its_numbers(mamove):
    mamove("scan", "--rig", write_rig("sim-array"))
    write_rig("sim-array", sim={"path_gains": ["0 dB", "0 dB", "-10 dB", *["0 dB"] * 5]})
    failed = mamove("place", "--json", expect=3)
    assert "Antenna 3 at" in failed.err
    assert failed.json["verified"] is False


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("scan", "mamove init"),
        ("scan --rig sim --step 7.5", "--step: 7.5 has no unit"),
        ("scan --rig sim --place -n 13", "12"),
        ("scan --rig sim --place --method best", "best"),
        ("scan --rig sim -n 4", "Add --place"),
        ("scan --rig sim --objective zf", "Add --place"),
        ("scan --rig sim --place --objective secrecy", "two receivers"),
        ("scan --rig sim --place --objective capacity --method graph", "graph"),
        ("scan --rig sim --place --objective capacity --snr 10dB --transmit-snr 60dB", "not both"),
        ("scan --rig sim --place --band 6GHz:7GHz", "outside the sweep"),
        ("scan --resume absent", "does not exist"),
        ("scan --resume absent --points 4", "own plan"),
        ("scan --rig sim-aray", 'Did you mean "sim-array"'),
        ("place", "no run"),
        ("solve absent.csv -n 2 --min-spacing 30mm", "absent.csv"),
        ("solve absent.csv -n 2", "--min-spacing"),
        ("solve absent.csv -n 2 --min-spacing 30mm --band 5GHz", "two frequencies"),
        ("move --rig sim 500mm", "rail runs from"),
        ("move --rig sim-array 100mm", "each of 8"),
        ("home --rig sim --at 0mm", "never"),
        ("calibrate --rig sim setle", 'Did you mean "settle"'),
        ("init grbl", "grbl-"),
        ("scna", "No such command"),
    ],
)
def test_bad_input_exits_2_with_the_cause_and_leaves_nothing(mamove, arguments, cause):
    outcome = mamove(*arguments.split(), expect=2)
    assert cause in outcome.err
    assert (outcome.out, list(Path().iterdir())) == ("", [])


def test_init_writes_a_rig_that_works_and_never_overwrites(mamove):
    assert {"sim", "grbl-vna", "zaber-vna"} <= set(mamove("init", "--list", "--json").json["rigs"])
    mamove("init", "sim")
    assert "Ready to scan." in mamove("check").out
    assert "already exists" in mamove("init", expect=2).err


def test_check_reports_every_problem_together(mamove):
    sim = {"snr": "0 dB", "stage": {"settings": {"$1": 25}}, "instrument": {"correction": False}}
    found = mamove("check", "--rig", write_rig(rail={"stop": "400 mm"}, sim=sim), "--json", expect=3).json
    assert ["cannot reach 400.0 mm" in found["problems"][0], "Too little signal" in found["problems"][1]] == [
        True,
        True,
    ]
    assert all(word in " ".join(found["warnings"]).lower() for word in ("$1=255", "correction", "alarm"))


def test_check_names_a_wrong_baud_rate_and_still_tries_the_instrument(mamove):
    found = mamove("check", "--rig", write_rig(sim={"stage": {"baud": 9600}}), "--json", expect=3).json
    assert "baud" in found["problems"][0]
    assert "instrument" in found["devices"]


def test_home_move_and_status(mamove):
    assert mamove("status", "--rig", "sim", "--json").json["positions_m"] is None
    assert mamove("home", "--rig", "sim", "--json").json["positions_m"] == pytest.approx([0.37])
    assert mamove("move", "--rig", "sim", "2 lambda", "--json").json["positions_m"] == pytest.approx([0.1199], abs=1e-4)
    moved = mamove("move", "--rig", "sim-array", "--antenna", 2, "150mm", "--json").json["positions_m"]
    assert moved[1] == pytest.approx(0.15)
    assert min(np.diff(moved)) > 0.02


def test_a_calibration_is_saved_and_used(mamove, monkeypatch):
    write_rig(sim={"snr": "22 dB"})
    found = mamove("calibrate", "noise", "--json").json
    assert Path(found["file"]).is_file()
    mamove("scan", "--points", 4)
    assert set(load_run().history.taken.values()) == {found["result"]["averages"]} != {1}
    monkeypatch.setattr("sys.stdin", io.StringIO("\n" * 8))
    array = write_rig("sim-array", "array.toml", sim={"through": True})
    assert "cannot show where" in mamove("calibrate", "paths", "--through", "--rig", array).out


def test_solve_gives_the_reference_answer_on_a_real_measurement(mamove, shared):
    folder = shared / "data/sliding-tuner/ENA"
    solved = mamove("solve", folder, "-n", 3, "--min-spacing", "30mm", "--frequency", "5GHz", "--json").json
    assert solved["positions_m"] == pytest.approx([0.084, 0.117, 0.171])
    assert (solved["gain"], solved["simulated"]) == (pytest.approx(1.893094, abs=1e-6), False)


def test_solve_reads_the_plain_table_interpolates_and_draws(mamove):
    places = np.arange(0, 200, 20)
    field = np.cos(2 * np.pi * (places - 51) / 120)
    Path("h.csv").write_text(
        "position_mm,re,im\n" + "".join(f"{x},{h},0\n" for x, h in zip(places, field, strict=True))
    )
    asked = ("solve", "h.csv", "-n", 3, "--min-spacing", "30mm", "--json")
    assert "--frequency" in mamove(*asked, "--interpolate", expect=2).err
    solved = mamove(*asked, "--interpolate", "--frequency", "5GHz", "--plot", "h.png").json
    assert solved["positions_m"] == pytest.approx([0.051, 0.111, 0.171], abs=1.1e-3)
    assert Path("h.png").read_bytes().startswith(PNG)


def test_reproduce_draws_five_figures_with_their_numbers(mamove):
    found = mamove("reproduce", "--trials", 5, "--out", "out", "--json").json
    assert {row["figure"] for row in found["rows"]} == {"points", "antennas", "length", "paths"}
    assert len(list(Path("out").glob("*.png"))) == len(list(Path("out").glob("*.pdf"))) == 5
    assert len(Path("out/results.csv").read_text().splitlines()) == len(found["rows"]) + 1
