"""Where the antenna was for each reading of a flying scan, from the stage's timed reports."""

import numpy as np

from mamove.channel import Floats
from mamove.controller.hardware.meter import moment_of
from mamove.controller.runs.history import History, Record

REPORT_INTERVAL = 0.2
"""Grbl's documentation advises polling no faster."""


def locate(history: History, column: int, wavelength: float) -> tuple[list[Record], Floats]:
    """The flying readings that lie between sound reports at constant speed, and their positions.

    Those have a row for each reading: x on a rail, x and y on a plane.
    """
    flights: dict[int, list[Record]] = {}
    for record in history.good:
        if record.role == "fly":
            flights.setdefault(record.visit, []).append(record)
    rows = {event["n"]: event.get("y_m") for event in history.of_kind("flight")}
    all_reports = history.of_kind("report")
    kept, positions = [], []
    for flight, records in flights.items():
        reports = [(e["at_s"], e["position_m"]) for e in all_reports if e["flight"] == flight]
        if len(reports) < 3 or flight not in rows:
            continue
        times, places = np.array(reports).T
        speed, start = _steady_motion(times, places)
        # A garbled or late report lies off the line, and says nothing of the readings around it.
        sound = np.abs(start + speed * times - places) < wavelength / 200
        if sound.sum() < max(3, len(times) / 2):
            continue
        speed, start = np.polyfit(times[sound], places[sound], 1)
        when = np.array([moment_of(record, column) for record in records])
        after = np.searchsorted(times[sound], when)
        gaps = np.diff(times[sound], prepend=-np.inf, append=np.inf)[after]
        lengths = np.array([record.ended - record.started for record in records])
        usable = (gaps < 3 * REPORT_INTERVAL + 3 * np.median(lengths)) & (abs(speed) * lengths < wavelength / 10)
        kept += [record for record, use in zip(records, usable, strict=True) if use]
        positions += [(x,) if rows[flight] is None else (x, rows[flight]) for x in start + speed * when[usable]]
    return kept, np.array(positions)


def _steady_motion(times: Floats, places: Floats) -> tuple[float, float]:
    """Speed and intercept by medians, which a few wild reports cannot move."""
    half = len(times) // 2
    speed = float(
        np.median((places[half:][:half] - places[:half]) / np.maximum(times[half:][:half] - times[:half], 1e-9))
    )
    return speed, float(np.median(places - speed * times))
