import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from mamove import HardwareError, InputError
from mamove.controller import load_channel, load_run, open_rig, place, resume, scan
from mamove.optimizer import solve
from support.rigs import on_bench, when_past

STORED = Path(__file__).parents[2] / "stored" / "format-1"


def test_a_run_can_be_read_while_it_is_written_but_not_taken_over():
    seen = []

    def look():
        seen.append(load_run("run"))
        with pytest.raises(HardwareError, match="in use by process"), seen[0].locked():
            pass

    with on_bench() as (rig, _):
        scan(rig, out="run", points=10, progress=when_past(0.5, look))
    assert (seen[0].status, seen[0].points, seen[0].missing) == ("running", 5, 5)
    assert "5 of 10 points" in seen[0].warnings[0]


def test_the_log_is_plain_json_with_raw_values():
    with on_bench(sim={"drift_phase": "90 deg"}) as (rig, _):
        run = scan(rig, out="run", points=6)
    records = [json.loads(line) for line in Path("run/readings.jsonl").read_text().splitlines()]
    assert [record["n"] for record in records] == list(range(len(records)))
    first = next(record for record in records if record.get("role") == "scan")
    assert (first["target_m"], first["antenna"]) == ([0.0075], 1)
    raw, corrected = complex(first["re"][0][10], first["im"][0][10]), run.channel().response[0]
    assert abs(corrected) == pytest.approx(abs(raw), rel=0.02)
    assert np.angle(corrected / raw, deg=True) > 5


def test_a_run_copied_through_windows_line_endings_is_whole():
    with on_bench() as (rig, _):
        gains = scan(rig, out="run", points=6).channel().gains
    for path in Path("run").glob("*.json*"):
        path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    assert load_channel("run").gains == pytest.approx(gains)


@pytest.mark.parametrize(
    ("text", "cause"),
    [('{"format": 2}', "newer"), ('{"format": 1}', "lacks"), ("[]", "not a mamove run"), ("{", "damaged")],
)
def test_a_manifest_that_cannot_be_read_is_named(text, cause):
    Path("run").mkdir()
    Path("run/manifest.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_run("run")


def test_what_format_1_stored_still_opens_whole():
    """These files were written by the first release. They are never regenerated."""
    shutil.copytree(STORED, "lab")
    run = load_run("lab/run")
    assert (run.status, run.points, run.missing, run.history.damaged) == ("interrupted", 9, 3, 0)
    (placement,) = run.placements
    again = solve(run.channel(), 2, 0.03)
    assert (again.positions.tolist(), again.gain) == (placement["positions_m"], pytest.approx(placement["gain"]))
    with open_rig("lab/rig.toml") as rig:
        assert set(rig.calibration.records) == {"backlash", "settle", "paths", "noise"}
        assert place(rig, resume(rig, run)).verified


@pytest.mark.parametrize(("name", "then"), json.loads((STORED / "as-read.json").read_text()).items())
def test_a_stored_run_reads_as_it_did_in_the_release_that_made_it(name, then):
    run = load_run(shutil.copytree(STORED / name, "run"))
    assert (run.trusted, run.points, run.strategy) == (then["trusted"], then["points"], then["strategy"])
    assert len(run.placements) == then["placements"]
    assert np.sort(run.channel(interpolate=False).gains) == pytest.approx(np.sort(then["gains"]), rel=1e-5)


def test_the_newest_run_is_found_wherever_it_was_put():
    with on_bench() as (rig, _):
        for out in (None, "data/monday/a", "b", None):
            assert scan(rig, out=out, points=2).path == load_run().path


def test_a_manifest_beside_another_runs_log_is_refused():
    with on_bench() as (rig, _):
        for out in "ab":
            scan(rig, out=out, points=2)
        shutil.copy("a/manifest.json", "b")
        with pytest.raises(InputError, match="do not belong together"):
            load_run("b")
        Path("a/readings.jsonl").unlink()
        with pytest.raises(InputError, match="no plan"):
            resume(rig, load_run("a"))
