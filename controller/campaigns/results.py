"""A campaign's one table, and its statistics."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from mamove.controller.runs.run import Run


@dataclass(frozen=True)
class Row:
    """One placement. Gains over a baseline are measured if it was, and otherwise predicted; `baselines` says which."""

    run: str
    entry: int
    """Which `[[scans]]` of the file, from 1."""
    label: str
    repeat: int
    date: str
    frequency_hz: float
    strategy: str
    method: str
    antennas: int
    predicted_db: float | None
    measured_db: float | None
    uncertainty_db: float | None
    over_fixed_db: float | None
    over_selection_db: float | None
    baselines: str
    sound: bool
    """The placement was verified, and left no doubt."""
    simulated: bool


@dataclass(frozen=True)
class Group:
    """The sound placements of one entry, at one frequency and number of antennas."""

    entry: int
    label: str
    frequency_hz: float
    antennas: int
    rows: list[Row]
    left_out: int

    def values(self, column: str) -> list[float]:
        return [value for row in self.rows if (value := getattr(row, column)) is not None]

    def mean(self, column: str) -> tuple[float | None, float | None]:
        """The mean of the values in dB, and half the width of its 95% confidence interval, by Student's t."""
        from scipy.special import stdtrit

        values = self.values(column)
        if len(values) < 2:
            return (values[0] if values else None), None
        error = np.std(values, ddof=1) / np.sqrt(len(values))
        return float(np.mean(values)), float(stdtrit(len(values) - 1, 0.975) * error)


def row_of(run: Run, entry: int, repeat: int, placement: Mapping[str, Any]) -> Row:
    compared = any(baseline and baseline["reached_m"] for baseline in placement["baselines"].values())
    key = "measured_gain_db" if compared else "gain_db"

    def over(name: str) -> float | None:
        baseline = placement["baselines"][name]
        return None if not baseline or None in (baseline[key], placement[key]) else placement[key] - baseline[key]

    return Row(
        run=run.path.name,
        entry=entry,
        label=run.manifest["label"],
        repeat=repeat,
        date=placement["date"],
        frequency_hz=run.manifest["frequency_hz"],
        strategy=run.strategy,
        method=placement["method"],
        antennas=len(placement["positions_m"]),
        predicted_db=placement["gain_db"],
        measured_db=placement["measured_gain_db"],
        uncertainty_db=placement["measured_uncertainty_db"],
        over_fixed_db=over("fixed"),
        over_selection_db=over("selection"),
        baselines="measured" if compared else "predicted",
        sound=placement["verified"] and placement["trusted"],
        simulated=run.simulated,
    )


def groups_of(rows: Sequence[Row]) -> list[Group]:
    found: dict[tuple[int, str, float, int], list[Row]] = {}
    for row in rows:
        found.setdefault((row.entry, row.label, row.frequency_hz, row.antennas), []).append(row)
    return [
        Group(*key, [r for r in members if r.sound], sum(not r.sound for r in members))
        for key, members in found.items()
    ]


def write_table(rows: Sequence[Row], path: Path) -> None:
    # With the mark, Excel reads the labels as UTF-8.
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.DictWriter(file, [field.name for field in fields(Row)])
        writer.writeheader()
        for row in rows:
            # A spreadsheet would run a label that begins like a formula.
            formula = row.label.lstrip().startswith(("=", "+", "-", "@")) or row.label.startswith(("\t", "\r"))
            writer.writerow(asdict(row) | {"label": f"'{row.label}" if formula else row.label})
