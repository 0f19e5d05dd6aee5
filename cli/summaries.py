"""Solutions and placements, in words and tables."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mamove.cli.terminal import SIMULATED, table
from mamove.units import decibels

BASELINES = {"selection": "antenna selection", "fixed": "fixed antennas"}

Summary = Mapping[str, Any]
"""A solution's or a placement's JSON, which is also how a run stores it."""


def level(value: float | None, uncertainty: float | None = None) -> str:
    if value is None or not math.isfinite(value):
        return "no signal"
    return f"{value:.2f}" + ("" if uncertainty is None else f" +/- {max(uncertainty, 0.01):.2f}") + " dB"


def antenna_table(summary: Summary) -> tuple[list[str], list[list[str]]]:
    positions, measured = summary["positions_m"], summary.get("measured_gains")
    numbers = summary.get("carriages") or range(1, len(positions) + 1)
    rows = []
    for n, (number, position, gain) in enumerate(zip(numbers, positions, summary["gains"], strict=True)):
        where = ", ".join(f"{x * 1e3:.2f}" for x in np.atleast_1d(position)) + " mm"
        rows.append([str(number), where, level(decibels(gain)), *([level(decibels(measured[n]))] if measured else [])])
    total = ["Sum", "", level(summary["gain_db"], summary.get("gain_uncertainty_db"))]
    if not measured:
        return ["Antenna", "Position", "Predicted" if "verified" in summary else "Gain"], [*rows, total]
    total.append(level(summary["measured_gain_db"], summary["measured_uncertainty_db"]))
    return ["Antenna", "Position", "Predicted", "Measured"], [*rows, total]


def comparisons(summary: Summary) -> list[str]:
    lines = []
    for name, title in BASELINES.items():
        baseline = summary["baselines"][name]
        if baseline is None:
            lines.append(f"Over {title}: the measured points hold no such layout.")
        elif None in (baseline["gain_db"], summary["gain_db"]):
            lines.append(f"Over {title}: not defined, since one of them has no signal.")
        else:
            line = f"Over {title}: {summary['gain_db'] - baseline['gain_db']:+.2f} dB"
            line += " predicted" if "verified" in summary else ""
            if None not in (baseline.get("measured_gain_db"), summary.get("measured_gain_db")):
                error = max(math.hypot(summary["measured_uncertainty_db"], baseline["measured_uncertainty_db"]), 0.01)
                line += (
                    f", {summary['measured_gain_db'] - baseline['measured_gain_db']:+.2f} +/- {error:.2f} dB measured"
                )
            lines.append(line + ".")
    return lines


def verdict(summary: Summary) -> list[str]:
    lines = []
    if summary["upper_bound"] is not None and not summary["proven"] and summary["gain"] > 0:
        gap = decibels(summary["upper_bound"] / summary["gain"])
        lines.append(f"Not proven best within the time limit. No layout has more than {gap:.2f} dB over this one.")
    if summary.get("virtual"):
        lines.append("The array is virtual: one antenna stands in each position in turn, and the readings are summed.")
    if "verified" in summary:
        outcome = (
            "Verified." if summary["verified"] else "NOT VERIFIED: the measured gain is well below the prediction."
        )
        if summary["verified"] and not summary["trusted"]:
            outcome = "IN DOUBT: the gain is as measured, but see the warnings."
        lines.append(outcome if summary["reached_m"] else "This is a prediction: nothing was moved or measured.")
    return lines


def describe(summary: Summary) -> list[str]:
    proof = " (proven best on these points)" if summary["proven"] else ""
    lines = [f"Method: {summary['method']}{proof}", *table(*antenna_table(summary)), ""]
    return [*lines, *comparisons(summary), *verdict(summary), *([SIMULATED] if summary["simulated"] else [])]
