"""What a log says: its readings, which of them still stand, and how far the plan has come."""

import bisect
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mamove.channel import Values
from mamove.controller.runs.log import read_log
from mamove.controller.runs.plan import Plan, Point, Stop

MAP_ROLES = ("scan", "fly")
"""The readings that the map is made of. The others watch over them."""

RECOVERED = "Recovered from a fault."


@dataclass(slots=True, eq=False)
class Record:
    """One raw reading."""

    n: int
    role: str
    """scan, fly, witness, reference or listen; in a placement, the layout's method."""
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
        """The readings that stand: those that have not been declared void."""
        self.taken: Counter[tuple[int, Point]] = Counter()
        """How many good scan readings each antenna has of each point."""
        self.epoch = 0
        self.time = 0.0
        self.homings: list[int] = []
        """Each `n` at which the position was, or may have been, found anew. Lost steps last until the next of them."""
        self.upset = 0
        """The `n` of the last fault, homing or resumption."""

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
            self.taken[record.antenna, record.target] += 1
        self.next, self.time = record.n + 1, record.ended

    def add_event(self, event: dict[str, Any]) -> None:
        self.events.append(event)
        self.next, self.time = event["n"] + 1, max(self.time, event["time_s"])
        match event["kind"]:
            case "plan":
                self.plan, self.taken = Plan.from_json(event), Counter()
                self.good = [record for record in self.good if record.role not in MAP_ROLES]
            case "extend" if self.plan:
                self.plan.stops += [Stop.from_json(stop) for stop in event["stops"]]
            case "start" | "reconnect":
                self.epoch += 1
            case "void":
                self._void(event["first"], event["last"])
        if _finds_position(event):
            self.homings.append(event["n"])
        if _finds_position(event) or _is_fault(event):
            self.upset = event["n"]

    def of_kind(self, kind: str, after: int = -1) -> list[dict[str, Any]]:
        return [event for event in self.events if event["kind"] == kind and event["n"] > after]

    def latest(self, kind: str) -> int:
        """The `n` of the last event of this kind, or -1."""
        return next((event["n"] for event in reversed(self.events) if event["kind"] == kind), -1)

    def spell(self, n: int) -> int:
        """A spell runs from one homing to the next. This counts them up to the record `n`."""
        return bisect.bisect_right(self.homings, n)

    def _void(self, first: int, last: int) -> None:
        start, end = (bisect.bisect_left(self.good, n, key=lambda record: record.n) for n in (first, last + 1))
        self.taken -= Counter((r.antenna, r.target) for r in self.good[start:end] if r.role == "scan")
        del self.good[start:end]


def _is_fault(event: dict[str, Any]) -> bool:
    return event["kind"] == "warning" and bool(event["message"].startswith(RECOVERED))


def _finds_position(event: dict[str, Any]) -> bool:
    """Release 0.1 logged no `home`, but it homed after any fault that was not the instrument's or the switch's."""
    if _is_fault(event):
        return not event["message"].removeprefix(RECOVERED).startswith((" The instrument", " The switch"))
    return event["kind"] in ("start", "home")


def _parse_reading(content: dict[str, Any], epoch: int) -> Record:
    values = (
        np.array(content["power"]) if "power" in content else np.array(content["re"]) + 1j * np.array(content["im"])
    )
    who = (content["n"], content["role"], content["antenna"] - 1, content["visit"])
    place = (tuple(content["target_m"]), tuple(content["position_m"]))
    times = (content["started_s"], content["ended_s"])
    return Record(*who, *place, *times, epoch, values, tuple(content.get("layout_m", ())))


def stays(records: Iterable[Record]) -> list[list[Record]]:
    """The readings of each antenna in each stay at a point."""
    found: dict[tuple[int, int], list[Record]] = {}
    for record in records:
        if record.role != "fly":
            found.setdefault((record.visit, record.antenna), []).append(record)
    return list(found.values())
