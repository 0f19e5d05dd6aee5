"""Solutions and placements, in words and tables."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mamove.cli.terminal import SIMULATED, table
from mamove.controller.placing.coupling.findings import describe_coupling
from mamove.units import decibels

BASELINES = {
    "selection": "antenna selection",
    "fixed": "fixed antennas",
    "sequential": "the sequential update",
    "gain": "the layout of greatest gain",
}

Summary = Mapping[str, Any]
"""A solution's or a placement's JSON, which is also how a run stores it."""


def level(value: float | None, uncertainty: float | None = None) -> str:
    return amount(value, uncertainty, "dB")


def amount(value: float | None, uncertainty: float | None, unit: str, sign: str = "") -> str:
    if value is None or not math.isfinite(value):
        return "no signal" if unit else "undefined"
    if not unit:
        # A researcher's own function has a scale of its own.
        return f"{value:{sign}.4g}" + ("" if uncertainty is None else f" +/- {uncertainty:.2g}")
    return f"{value:{sign}.2f}" + ("" if uncertainty is None else f" +/- {max(uncertainty, 0.01):.2f}") + f" {unit}"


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


def value_table(summary: Summary) -> tuple[list[str], list[list[str]]] | None:
    """Each receiver's rate and the objective's value. None for the gain, which the antennas' table has."""
    if _value_is_gain(summary):
        return None
    columns = {"Predicted" if "verified" in summary else "Value": ""}
    if summary.get("measured_gains"):
        columns["Measured"] = "measured_"
    rows = [
        [f"Rate of {name}", *(amount(summary[f"{key}rates"][k], None, "bit/s/Hz") for key in columns.values())]
        for k, name in enumerate(summary["receivers"] if summary["rates"] else ())
    ]
    values = [(summary[f"{key}value"], summary.get(f"{key}value_uncertainty")) for key in columns.values()]
    return ["", *columns], [*rows, [summary["objective_title"], *(amount(*pair, summary["unit"]) for pair in values)]]


def comparisons(summary: Summary) -> list[str]:
    key, unit = ("gain_db", "dB") if _value_is_gain(summary) else ("value", summary["unit"])
    lines = []
    for name, baseline in summary["baselines"].items():
        if baseline is None:
            found = "the measured points hold no such layout"
        elif None in (baseline[key], summary[key]):
            found = "not defined, since one of them has no signal"
        else:
            found = amount(summary[key] - baseline[key], None, unit, "+") + " predicted" * ("verified" in summary)
            if lead := _measured_lead(summary, baseline):
                found += f", {amount(*lead, unit, '+')} measured"
        lines.append(f"Over {BASELINES[name]}: {found}.")
    return lines


def verdict(summary: Summary) -> list[str]:
    lines = _want_of_proof(summary)
    if summary.get("virtual"):
        lines.append("The array is virtual: one antenna stands in each position in turn, and the readings are summed.")
    lines += describe_coupling(summary)
    if summary.get("passes", 0) > 1:
        lines.append(f"Measured in {summary['passes']} passes, spread over time in case the room moves.")
    measured = summary.get("reached_m")
    if measured and not summary["verified"]:
        lines.append("NOT VERIFIED: the measurement does not bear the prediction out.")
    elif not _trusted(summary):
        lines.append(in_doubt(summary, "the gain is as measured, but " if measured else ""))
    elif measured:
        lines.append("Verified.")
    if "verified" in summary and not measured:
        lines.append("This is a prediction: nothing was moved or measured.")
    return lines


def in_doubt(summary: Summary, concession: str = "") -> str:
    """For a scan, too. A placement stored by release 0.1 names no doubts."""
    codes = ", ".join(dict.fromkeys(doubt["code"] for doubt in summary.get("doubts", ())))
    return f"IN DOUBT: {concession}see the warnings" + (f" ({codes})." if codes else ".")


def describe(summary: Summary) -> list[str]:
    proof = " (proven best on these points)" if summary["proven"] else ""
    lines = [f"Method: {summary['method']}{proof}", *table(*antenna_table(summary)), ""]
    if values := value_table(summary):
        snr = summary["transmit_snr_db"]
        at = "" if snr is None else f", at a transmit SNR of {snr:.2f} dB"
        lines += [f"Objective: {summary['objective']}{at}", *table(*values), ""]
    return [*lines, *comparisons(summary), *verdict(summary), *([SIMULATED] if summary["simulated"] else [])]


def _trusted(summary: Summary) -> bool:
    if "doubts" in summary:
        return not summary["doubts"]
    # Release 0.1 stored no doubts, and only warned of a partial run or of a rebuilt field in doubt.
    warned = any("run is partial" in text or "field is in doubt" in text for text in summary.get("warnings", ()))
    return bool(summary.get("trusted", True)) and not warned


def _value_is_gain(summary: Summary) -> bool:
    return (summary.get("value", summary["gain_db"]), summary.get("unit", "dB")) == (summary["gain_db"], "dB")


def _measured_lead(summary: Summary, baseline: Summary) -> tuple[float, float | None] | None:
    """The chosen layout's lead over a baseline and its uncertainty, if both were measured."""
    if baseline.get("measured_over_value") is not None:
        return baseline["measured_over_value"], baseline["measured_over_value_uncertainty"]
    if "measured_over_value" in baseline or None in (baseline.get("measured_gain_db"), summary.get("measured_gain_db")):
        return None
    # Release 0.1 stored the two gains alone.
    uncertainty = math.hypot(summary["measured_uncertainty_db"], baseline["measured_uncertainty_db"])
    return summary["measured_gain_db"] - baseline["measured_gain_db"], uncertainty


def _want_of_proof(summary: Summary) -> list[str]:
    if summary["proven"]:
        return []
    if summary.get("value_bound") is not None and summary["value"] is not None:
        gap = amount(summary["value_bound"] - summary["value"], None, summary["unit"])
    elif summary["upper_bound"] is not None and summary["gain"] > 0:
        gap = level(decibels(summary["upper_bound"] / summary["gain"]))
    else:
        return []
    limit = " within the time limit" if _value_is_gain(summary) else ""
    return [f"Not proven best{limit}. No layout has more than {gap} over this one."]
