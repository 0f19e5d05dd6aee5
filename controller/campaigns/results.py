"""A campaign's one table, and its statistics."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from mamove.controller.runs.run import Run
from mamove.text import spreadsheet_text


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
    setup: int
    """From 1, for each entry and frequency. It goes up when the rig, its calibration or its sweep has changed."""
    objective: str
    unit: str
    """Of the columns that follow the transmit SNR. Those in `_db`, above, are gains whatever the objective."""
    transmit_snr_db: float | None
    predicted_value: float | None
    measured_value: float | None
    value_uncertainty: float | None
    over_fixed_value: float | None
    over_selection_value: float | None
    over_sequential_value: float | None
    over_gain_value: float | None


@dataclass(frozen=True)
class Group:
    """The sound placements of one entry, at one frequency and number of antennas, on one setup."""

    entry: int
    label: str
    frequency_hz: float
    antennas: int
    setup: int
    objective: str
    unit: str
    rows: list[Row]
    left_out: int

    def values(self, column: str) -> list[float]:
        return [value for row in self.rows if (value := getattr(row, column)) is not None]

    def mean(self, column: str) -> tuple[float | None, float | None]:
        """The mean of the values, and half the width of its 95% confidence interval, by Student's t."""
        from scipy.special import stdtrit

        values = self.values(column)
        if len(values) < 2:
            return (values[0] if values else None), None
        error = np.std(values, ddof=1) / np.sqrt(len(values))
        return float(np.mean(values)), float(stdtrit(len(values) - 1, 0.975) * error)


def row_of(run: Run, entry: int, repeat: int, setup: int, placement: Mapping[str, Any]) -> Row:
    compared = any(baseline and baseline["reached_m"] for baseline in placement["baselines"].values())
    # Release 0.1 stored gains alone.
    value = "value" if "value" in placement else "gain_db"

    def over(name: str, key: str, lead: str) -> float | None:
        if not (baseline := placement["baselines"].get(name)):
            return None
        if compared and baseline.get(lead) is not None:
            return float(baseline[lead])
        key = f"measured_{key}" if compared else key
        return None if None in (baseline[key], placement[key]) else placement[key] - baseline[key]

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
        over_fixed_db=over("fixed", "gain_db", "measured_over_db"),
        over_selection_db=over("selection", "gain_db", "measured_over_db"),
        baselines="measured" if compared else "predicted",
        sound=placement["verified"] and placement["trusted"] and run.trusted,
        simulated=run.simulated,
        setup=setup,
        objective=placement.get("objective", "gain"),
        unit=placement.get("unit", "dB"),
        transmit_snr_db=placement.get("transmit_snr_db"),
        predicted_value=placement[value],
        measured_value=placement[f"measured_{value}"],
        value_uncertainty=placement.get("measured_value_uncertainty", placement["measured_uncertainty_db"]),
        over_fixed_value=over("fixed", value, "measured_over_value"),
        over_selection_value=over("selection", value, "measured_over_value"),
        over_sequential_value=over("sequential", value, "measured_over_value"),
        over_gain_value=over("gain", value, "measured_over_value"),
    )


def groups_of(rows: Sequence[Row]) -> list[Group]:
    found: dict[tuple[int, str, float, int, int, str, str], list[Row]] = {}
    for row in rows:
        key = row.entry, row.label, row.frequency_hz, row.antennas, row.setup, row.objective, row.unit
        found.setdefault(key, []).append(row)
    return [
        Group(*key, [r for r in members if r.sound], sum(not r.sound for r in members))
        for key, members in found.items()
    ]


def write_table(rows: Sequence[Row], path: Path) -> None:
    # With the mark, Excel reads the labels as UTF-8.
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.DictWriter(file, [field.name for field in fields(Row)])
        writer.writeheader()
        writer.writerows(asdict(row) | {"label": spreadsheet_text(row.label)} for row in rows)
