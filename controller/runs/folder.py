"""Making, finding and recognising run folders."""

import contextlib
import itertools
import os
import shlex
import subprocess
from datetime import datetime
from pathlib import Path
from typing import Any

from mamove.errors import InputError
from mamove.storage import read_json

FORMAT = 1
RUNS = Path("runs")
MANIFEST, READINGS, PLACEMENTS = "manifest.json", "readings.jsonl", "placements.jsonl"
_ELSEWHERE = RUNS / "elsewhere.txt"
"""Lists the runs that were put where a search from the working folder would not find them."""
_KEYS = (
    "status",
    "reason",
    "simulated",
    "rig",
    "frequency_hz",
    "frequencies_hz",
    "receivers",
    "calibration",
    "created",
)


def refuse_existing(out: Path | None) -> None:
    if out and out.exists() and not (out.is_dir() and not any(out.iterdir())):
        way_out = f"Continue it with `mamove scan --resume {quoted(out)}`, or choose" if is_run(out) else "Choose"
        raise InputError(f"{out} already exists, and mamove never overwrites. {way_out} another --out.")


def is_run(path: Path) -> bool:
    return (path / MANIFEST).is_file()


def quoted(path: Path) -> str:
    """For a command that the user will paste."""
    return subprocess.list2cmdline([str(path)]) if os.name == "nt" else shlex.quote(str(path))


def read_manifest(folder: Path) -> dict[str, Any]:
    if not is_run(folder):
        raise InputError(
            f"{folder} is not a run: " + (f"it has no {MANIFEST}." if folder.exists() else "it does not exist.")
        )
    manifest = read_json(folder / MANIFEST, "run", FORMAT)
    if lacking := [key for key in (*_KEYS, "wiring", "reach_m", "pitch_m", "has_phase") if key not in manifest]:
        raise InputError(f"{folder / MANIFEST} is damaged: it lacks {', '.join(lacking)}.")
    return manifest


def new_folder(out: Path | None, suffix: str) -> Path:
    if out:
        refuse_existing(out)
        out.mkdir(parents=True, exist_ok=True)
        (out / READINGS).touch(exist_ok=False)  # of two scans that race for one folder, one fails here
        if out.resolve().parent not in (Path.cwd(), RUNS.resolve()):
            with contextlib.suppress(OSError):
                RUNS.mkdir(exist_ok=True)
                with _ELSEWHERE.open("a", encoding="utf-8", errors="replace") as index:
                    index.write(f"{out}\n")
        return out
    stem = f"{datetime.now():%Y%m%d-%H%M%S}"
    RUNS.mkdir(exist_ok=True)
    for attempt in itertools.count(1):
        path = RUNS / f"{stem}{f'-{attempt}' if attempt > 1 else ''}{suffix}"
        with contextlib.suppress(FileExistsError):
            path.mkdir()
            break
    return path


def newest() -> Path:
    dated = []
    listed = _ELSEWHERE.read_text(encoding="utf-8").splitlines() if _ELSEWHERE.is_file() else []
    others = [Path(folder) / MANIFEST for folder in listed]
    for manifest in (*RUNS.glob(f"*/{MANIFEST}"), *Path().glob(f"*/{MANIFEST}"), *others):
        # A damaged run under ./runs must not make an older one pass for the newest.
        with contextlib.suppress(*(() if manifest.parent.parent == RUNS else (InputError,))):
            dated.append((read_manifest(manifest.parent)["created"], manifest.parent))
    if not dated:
        raise InputError(f"There is no run under ./{RUNS}. Make one with `mamove scan`, or give a run's path.")
    return max(dated)[1]
