"""A run: its manifest, its readings and its placements."""

import contextlib
import copy
import itertools
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mamove import __version__
from mamove.calibration import Paths
from mamove.calibration.store import Calibration, wiring
from mamove.channel import ChannelMap, Floats, Traces, nearest_frequency
from mamove.config import RigConfig, load_rig
from mamove.config.load import from_table, tuned
from mamove.controller import files
from mamove.controller.hardware.geometry import SLACK
from mamove.controller.hardware.locks import hold, is_held
from mamove.controller.hardware.meter import same_sweep
from mamove.controller.hardware.rig import Rig
from mamove.controller.runs.assessment.assessment import Assessment
from mamove.controller.runs.assessment.doubts import doubts_of
from mamove.controller.runs.assessment.room import Room
from mamove.controller.runs.corrections import Corrected, correct
from mamove.controller.runs.coupling import free_of_coupling
from mamove.controller.runs.folder import (
    FORMAT,
    MANIFEST,
    PLACEMENTS,
    READINGS,
    RUNS,
    new_folder,
    newest,
    quoted,
    read_manifest,
)
from mamove.controller.runs.history import MAP_ROLES, History
from mamove.controller.runs.log import read_log
from mamove.controller.runs.plan import grid_lines
from mamove.doubt import Doubt
from mamove.errors import HardwareError, InputError
from mamove.optimizer.interpolate import interpolate as rebuild
from mamove.storage import timestamp, write_json
from mamove.units import hertz

if TYPE_CHECKING:
    import xarray

_LOCK, _RESERVE = "run.lock", "reserve"


class Run:
    """A scan on disk, as it stood when it was loaded. Get one from `scan` or `load_run`."""

    def __init__(self, path: Path, manifest: dict[str, Any], history: History) -> None:
        self.path, self.manifest, self.history = path, manifest, history
        self._assessed: tuple[object, Assessment] | None = None
        self._correction: tuple[Assessment, Corrected] | None = None
        self._ended: tuple[Rig, float] | None = None
        shape = (len(manifest["receivers"]), len(manifest["frequencies_hz"]))
        foreign = any(start["run"] != manifest["created"] for start in history.of_kind("start"))
        if foreign or (history.readings and history.readings[0].values.shape != shape):
            raise InputError(f"In {path}, {MANIFEST} and {READINGS} do not belong together. Copy the run again.")

    @property
    def status(self) -> str:
        """complete, running, interrupted, failed, or crashed (it was running, and its process has gone)."""
        return str(self.manifest["status"])

    @property
    def simulated(self) -> bool:
        return bool(self.manifest["simulated"])

    @property
    def strategy(self) -> str:
        return self.history.plan.strategy if self.history.plan else str(self.manifest["strategy"])

    @property
    def points(self) -> int:
        """How many have been measured. On a flight, each reading is a point."""
        return len(self.history.taken) + sum(record.role == "fly" for record in self.history.good)

    @property
    def missing(self) -> int:
        """How many of the planned points still lack readings."""
        plan, taken = self.history.plan, self.history.taken
        if plan is None:
            return 0
        return sum(len(stop.antennas) for stop in plan.stops) - sum(count >= plan.averages for count in taken.values())

    @property
    def rig_time_s(self) -> float:
        """From standing at the first position to the last reading's end, added up over every resumption."""
        starts, total = self.history.of_kind("start"), 0.0
        for start, following in itertools.zip_longest(starts, starts[1:]):
            last = following["n"] if following else self.history.next
            records = [record for record in self.history.readings if start["n"] < record.n < last]
            if first := next((record for record in records if record.role in MAP_ROLES), None):
                total += records[-1].ended - first.started + start["settle_s"]
        return total

    @property
    def assessment(self) -> Assessment:
        """Of the log as it now is. It must have a reading that stands."""
        key = (self.history, self.history.next)
        if self._assessed is None or self._assessed[0] != key:
            cables = self.calibration.cables(len(self.manifest["wiring"]["antennas"]))
            self._assessed = key, Assessment(self.history, self.frequencies, self.manifest["frequency_hz"], cables)
        return self._assessed[1]

    @property
    def room(self) -> Room:
        return self.assessment.room if self.history.good else Room()

    @property
    def smallest_slip(self) -> float | None:
        """In metres: steps lost after the first reading would have shown if they came to this much."""
        return self.assessment.smallest_slip if self.history.good else None

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        is_finished = self.status == "complete" and not self.missing
        found = doubts_of(self.assessment, is_finished) if self.history.good else []
        if not is_finished or not self.points:
            part = f"{self.points} of {self.points + self.missing} points are measured"
            if self.history.plan and self.history.plan.speed:
                part = f"the flight has {self.points} readings"
            elif not self.missing:
                part += ", but the closing check is not done" if self.points else ""
            message = f"This run is partial ({self.status}): {part}."
            found.append(Doubt("partial", message, f"Finish it with `{self.resume_command}`."))
        return tuple(found)

    @property
    def trusted(self) -> bool:
        return not self.doubts

    @property
    def warnings(self) -> list[str]:
        """What happened on the way, and then the doubts."""
        # Release 0.1 logged its doubts as warnings. They are worked out afresh.
        found = [event["message"] for event in self.history.of_kind("warning") if not event.get("doubt")]
        if self.history.damaged:
            found.append(f"{self.history.damaged} torn or damaged lines of {READINGS} were left out.")
        return list(dict.fromkeys([*found, *map(str, self.doubts)]))

    def findings(self) -> dict[str, float | None]:
        """What the scan measured of the room and of itself, for JSON."""
        return {"room_movement_db": self.room.level_db, "smallest_slip_m": self.smallest_slip}

    def describe(self) -> list[str]:
        """`findings`, in words."""
        level, slip = self.room.level_db, self.smallest_slip
        return [
            "The room was still." if level is None else f"The room moved at {level:.0f} dB against the signal.",
            f"A slip of {slip * 1e3:.1f} mm or more would have shown." if slip else "A slip might not have shown.",
        ]

    @property
    def resume_command(self) -> str:
        return f"mamove scan --resume {quoted(self.path)}"

    @property
    def placements(self) -> list[dict[str, Any]]:
        """Each finished placement, oldest first, with the keys of `mamove place --json`."""
        return [record for record in read_log(self.path / PLACEMENTS) if record and record["kind"] == "placement"]

    @property
    def frequencies(self) -> Floats:
        return np.array(self.manifest["frequencies_hz"], dtype=float)

    @cached_property
    def calibration(self) -> Calibration:
        return Calibration.from_json(self.manifest["calibration"])

    def traces(self) -> Traces:
        """Every point's mean trace, with drift, latency and the antennas' paths taken out."""
        if not self.points:
            raise InputError("The run has no readings yet.")
        frequency = self.manifest["frequency_hz"]
        antennas = len(self.manifest["wiring"]["antennas"])
        found = self._corrected()
        notes = [f"{self.path}: {self.strategy} scan, {self.points} points.", *found.notes, *self.describe()]
        if antennas > 1 and not self.calibration.get(Paths):
            notes.append("The antennas' cables are taken to be alike. `mamove calibrate paths` measures them.")
        receivers = tuple(self.manifest["receivers"])
        return Traces(
            found.positions,
            found.values,
            self.frequencies,
            receivers,
            frequency,
            tuple(notes),
            self.simulated,
            found.variances,
            tuple(self.warnings),
            self.doubts,
        )

    def channel(
        self,
        frequency: float | None = None,
        *,
        band: tuple[float, float] | None = None,
        weights: Sequence[float] | None = None,
        interpolate: bool | None = None,
    ) -> ChannelMap:
        """The map to solve on, with what each carriage can reach. Sparse and flying scans are rebuilt by default."""
        part = self.traces().select(frequency, band=band, weights=weights)
        antennas = len(self.manifest["wiring"]["antennas"])
        assert self.history.plan
        if self.history.plan.rebuilt if interpolate is None else interpolate:
            refuse_unjoined(part, antennas, self.frequencies, self.manifest["frequency_hz"])
            channel = self._rebuilt(free_of_coupling(self, part))
        else:
            channel = part.flatten()
        if antennas == 1:
            return channel
        lows, highs = np.array(self.manifest["reach_m"]).T[:, :, None]
        inside = (channel.positions >= lows - SLACK) & (channel.positions <= highs + SLACK)
        delivered = np.abs(self.calibration.cables(antennas))[:, None] ** 2 * channel.gains
        return replace(
            channel, carriage_gains=np.where(inside, delivered, np.nan), carriage_pitch=self.manifest["pitch_m"]
        )

    def _corrected(self) -> Corrected:
        if self._correction is None or self._correction[0] is not self.assessment:
            self._correction = self.assessment, correct(self.assessment)
        return copy.deepcopy(self._correction[1])

    def _rebuilt(self, part: Traces) -> ChannelMap:
        """On a fine grid that includes the rig's own, so that `fixed` is the same layout after every strategy."""
        lines = grid_lines(self.rig_config(as_scanned=True))
        own = np.array(lines[0] if len(lines) == 1 else list(itertools.product(*lines)))
        low, high = part.positions.min(axis=0) - SLACK, part.positions.max(axis=0) + SLACK
        own = own[((own >= low) & (own <= high)).reshape(-1, len(lines)).all(axis=1)]
        channel = rebuild(part, own).flatten()
        points = set(map(tuple, own.reshape(-1, len(lines)).tolist()))
        rows = channel.positions.reshape(len(channel.positions), -1).tolist()
        return replace(channel, rig_grid=np.flatnonzero([tuple(row) in points for row in rows]))

    def export(self, path: str | os.PathLike[str], format: str) -> None:
        """Write `traces` as "csv", "mat", "npz" or "touchstone" (a folder)."""
        files.write_traces(self.traces(), Path(path), format, self._metadata())

    def to_xarray(self) -> "xarray.Dataset":
        """Needs the optional xarray package."""
        return files.to_xarray(self.traces(), self._metadata())

    def _metadata(self) -> dict[str, str]:
        keys = ("label", "note", "created", "status", "mamove")
        found = {key: str(self.manifest.get(key, "")) for key in keys}
        found |= {"strategy": self.strategy, "warnings": " ".join(self.warnings)}
        return {key: text for key, text in found.items() if text}

    def rig_config(self, as_scanned: bool = False) -> RigConfig:
        """The run's rig: its file as that now is, since ports change, or else the copy in the manifest."""
        rig = self.manifest["rig"]
        path = Path(rig["path"]) if rig["path"] else None
        current = not as_scanned and path and path.is_file()
        config = load_rig(path) if current and path else from_table(rig["table"], rig["name"], path)
        return tuned(config, self.manifest["frequency_hz"])

    def check_rig(self, rig: Rig) -> None:
        """Refuse a rig on which this run's positions or readings would mean something else."""
        if rig.simulated != self.simulated:
            raise InputError(f"{self.path} is {'simulated' if self.simulated else 'real'}, and this rig is not.")
        for part, now in wiring(rig.config).items():
            if (then := self.manifest["wiring"][part]) != now:
                raise InputError(f"{self.path} is from another rig: its {part} were {then}, and are now {now}.")
        if rig.config.frequency != self.manifest["frequency_hz"]:
            then, now = hertz(self.manifest["frequency_hz"]), hertz(rig.config.frequency)
            raise InputError(f"{self.path} was scanned at {then}, and the rig is now at {now}.")
        if not same_sweep(rig.meter.info, self.manifest["frequencies_hz"], self.manifest["has_phase"]):
            held = self.frequencies
            raise InputError(
                f"The instrument's sweep has changed since {self.path} was scanned. Set it back to {len(held)} points "
                f"from {hertz(held[0])} to {hertz(held[-1])}."
            )

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the run against other processes, and catch up with whatever they wrote."""
        with hold(self.path / _LOCK, f"Run {self.path}"):
            self.manifest, self.history = read_manifest(self.path), History.load(self.path / READINGS)
            if self.status == "running":
                self.manifest["status"] = "crashed"
            yield

    def note_end(self, rig: Rig) -> None:
        self._ended = rig, rig.clock.now()

    def ended_at(self, rig: Rig) -> float | None:
        """When the scan ended, on the clock of this rig, if it was made since the rig was opened."""
        return self._ended[1] if self._ended and self._ended[0] is rig else None

    def mark(self, status: str, reason: str = "") -> None:
        """Record how the run stands. While it runs, it keeps a little disk in reserve for this."""
        self.manifest |= {"status": status, "reason": reason, "updated": timestamp()}
        reserve = self.path / _RESERVE
        try:
            reserve.unlink(missing_ok=True)
            write_json(self.path / MANIFEST, self.manifest)
            if status == "running":
                reserve.write_bytes(os.urandom((self.path / MANIFEST).stat().st_size + 8192))
        except OSError as error:
            raise HardwareError(f"Cannot write to {self.path}: {error.strerror}. Is the disk full?") from None


def create_run(rig: Rig, out: Path | None, strategy: str, label: str, note: str) -> Run:
    config, info = rig.config, rig.meter.info
    manifest = {
        "format": FORMAT,
        "mamove": __version__,
        "status": "running",
        "reason": "",
        "simulated": rig.simulated,
        "created": timestamp(),
        "label": label,
        "note": note,
        "strategy": strategy,
        "frequency_hz": config.frequency,
        "has_phase": info.has_phase,
        "receivers": config.parameters(0),
        "rig": {"name": config.name, "path": config.path, "table": config.table},
        "wiring": wiring(config),
        "reach_m": rig.geometry.reach,
        "pitch_m": rig.geometry.pitch,
        "devices": rig.snapshot(),
        "calibration": rig.calibration.as_json(),
        "frequencies_hz": info.frequencies.tolist(),
    }
    try:
        path = new_folder(out, "-simulated" if rig.simulated else "")
        write_json(path / MANIFEST, manifest)
    except OSError as error:
        raise InputError(f"Cannot make a run at {out or RUNS}: {error.strerror}. Choose another --out.") from None
    return Run(path, manifest, History())


def refuse_unjoined(part: Traces, antennas: int, sweep: Floats, frequency: float) -> None:
    """Before rebuilding `part` of a sweep. An array's cables are known at the rig's own frequency alone."""
    own = sweep[nearest_frequency(sweep, frequency)]
    if antennas > 1 and part.has_phase and np.any(part.frequencies != own):
        raise InputError(
            f"The antennas' phases are joined at {hertz(own)} only, so the field cannot be rebuilt at other "
            "frequencies. Scan with --strategy grid for those."
        )


def load_run(path: str | os.PathLike[str] | None = None) -> Run:
    """Open a run, finished or not. The default is the newest that was made from the working folder."""
    folder = newest() if path is None else Path(path)
    folder = folder.parent if folder.name in (MANIFEST, READINGS) else folder
    manifest = read_manifest(folder)
    if manifest["status"] == "running" and not is_held(folder / _LOCK):
        manifest = read_manifest(folder)  # it may have finished just now
        manifest["status"] = manifest["status"].replace("running", "crashed")
    return Run(folder, manifest, History.load(folder / READINGS))
