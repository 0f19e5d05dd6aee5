"""What a log says: its readings, which of them still stand, and how far the plan has come."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mamove.calibration.drift import Visit
from mamove.channel import Indices, Values
from mamove.controller.runs.log import read_log
from mamove.controller.runs.plan import Plan, Point, Stop


@dataclass(slots=True, eq=False)
class Record:
    """One raw reading."""

    n: int
    role: str
    """scan, fly or reference; in a placement, the layout's method."""
    antenna: int
    visit: int
    """The `n` at which this stay at a point, or this flight, began."""
    target: Point
    position: Point
    started: float
    ended: float
    epoch: int
    values: Values
    layout: tuple[float, ...] = ()
    """Where every axis stood, as read back. Empty in flight, and in the logs of release 0.1."""

    def as_json(self) -> dict[str, Any]:
        values = self.values
        content = {
            "n": self.n,
            "kind": "reading",
            "role": self.role,
            "antenna": self.antenna + 1,
            "visit": self.visit,
            "target_m": self.target,
            "position_m": self.position,
            "layout_m": self.layout,
            "started_s": self.started,
            "ended_s": self.ended,
        }
        if values.dtype.kind == "c":
            content["re"], content["im"] = values.real.tolist(), values.imag.tolist()
        else:
            content["power"] = values.tolist()
        return content


class History:
    def __init__(self) -> None:
        self.next = 0
        self.readings: list[Record] = []
        """Every one, void or not."""
        self.events: list[dict[str, Any]] = []
        self.damaged = 0
        self.plan: Plan | None = None
        self.good: list[Record] = []
        """The readings that stand: those of the present plan that have not been declared void."""
        self.taken: Counter[tuple[int, Point]] = Counter()
        """How many good scan readings each antenna has of each point."""
        self.epoch = 0
        self.time = 0.0
        self.checked: int | None = None
        """The `n` of the plan's last check of the channel; None before its reference points have been read."""
        self.comparable = 0
        """Readings from this `n` on were taken since the room last changed."""

    @classmethod
    def load(cls, path: Path) -> "History":
        history = cls()
        for content in read_log(path):
            if content is None:
                history.damaged += 1
            elif content["kind"] == "reading":
                history.add_reading(_parse_reading(content, history.epoch))
            else:
                history.add_event(content)
        return history

    def add_reading(self, record: Record) -> None:
        self.readings.append(record)
        self.good.append(record)
        if record.role == "scan":
            key = (record.antenna, record.target)
            self.taken[key] = self.taken.get(key, 0) + 1
        self.next, self.time = record.n + 1, record.ended

    def add_event(self, event: dict[str, Any]) -> None:
        self.events.append(event)
        self.next, self.time = event["n"] + 1, max(self.time, event["time_s"])
        match event["kind"]:
            case "plan":
                self.plan, self.checked, self.comparable = Plan.from_json(event), None, event["n"]
                self._keep([])
            case "extend" if self.plan:
                self.plan.stops += [Stop.from_json(stop) for stop in event["stops"]]
            case "start" | "reconnect":
                self.epoch += 1
            case "void":
                self._keep([record for record in self.good if not event["first"] <= record.n <= event["last"]])
            case "check":
                self.checked = event["n"]
                self.comparable = event.get("since", self.comparable)

    def of_kind(self, kind: str) -> list[dict[str, Any]]:
        return [event for event in self.events if event["kind"] == kind]

    def _keep(self, records: list[Record]) -> None:
        self.good = records
        self.taken = Counter((record.antenna, record.target) for record in records if record.role == "scan")


def _parse_reading(content: dict[str, Any], epoch: int) -> Record:
    values = (
        np.array(content["power"]) if "power" in content else np.array(content["re"]) + 1j * np.array(content["im"])
    )
    place = (tuple(content["target_m"]), tuple(content["position_m"]))
    times = (content["started_s"], content["ended_s"])
    who = (content["n"], content["role"], content["antenna"] - 1, content["visit"])
    return Record(*who, *place, *times, epoch, values, tuple(content.get("layout_m", ())))


def stays(records: Iterable[Record]) -> list[list[Record]]:
    """The readings of each antenna in each stay at a point."""
    found: dict[tuple[int, int], list[Record]] = {}
    for record in records:
        if record.role != "fly":
            found.setdefault((record.visit, record.antenna), []).append(record)
    return list(found.values())


def amplitudes(records: Sequence[Record]) -> Values:
    """Shape (readings, receivers, frequencies)."""
    values = np.array([record.values for record in records])
    return values if np.iscomplexobj(values) else np.sqrt(np.abs(values))


def noise_of(groups: Iterable[Sequence[Record]]) -> Values | None:
    """The variance of one reading's amplitude, for each receiver and frequency. None without repeated readings."""
    steps = [np.diff(amplitudes(group), axis=0) for group in itertools.islice((g for g in groups if len(g) > 1), 500)]
    return np.mean(np.abs(np.concatenate(steps)) ** 2, axis=0) / 2 if steps else None


def revisits(records: Sequence[Record], columns: Indices) -> list[Visit]:
    """The stays at points that were visited more than once, as seen at those frequencies."""
    watched = {(record.antenna, record.target) for record in records if record.role == "reference"}
    groups = stays(record for record in records if (record.antenna, record.target) in watched)
    noise = noise_of(groups)
    variance = 0.0 if noise is None else float(noise[:, columns].mean())
    return [
        Visit(
            group[0].target,
            group[0].antenna,
            (group[0].started + group[-1].ended) / 2,
            group[0].epoch,
            amplitudes(group)[:, :, columns].mean(axis=0).ravel(),
            variance / len(group),
        )
        for group in groups
    ]
