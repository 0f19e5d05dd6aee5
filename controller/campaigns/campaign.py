"""Runs a campaign file. Its state is its runs, so running it again carries on where it stopped."""

import contextlib
import itertools
import logging
import os
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mamove.config import RigConfig, load_rig
from mamove.config.campaign import ScanEntry, load_campaign
from mamove.config.load import RigSource, from_table, shipped_rigs, tuned
from mamove.controller.campaigns.results import Row, row_of
from mamove.controller.campaigns.setups import changes, setup_of
from mamove.controller.hardware.locks import hold
from mamove.controller.hardware.rig import Confirm, Rig, open_rig
from mamove.controller.placing.place import place_as_requested
from mamove.controller.placing.placement import VerificationFailed
from mamove.controller.placing.prediction import antennas_to_place
from mamove.controller.placing.rehearsal import rehearse
from mamove.controller.placing.request import Request
from mamove.controller.runs.folder import is_run
from mamove.controller.runs.run import Run, load_run
from mamove.controller.scanning.planning import estimate, make_plan
from mamove.controller.scanning.scan import resume, scan
from mamove.controller.scanning.scanner import ChannelChanged
from mamove.errors import InputError
from mamove.optimizer import objective_of
from mamove.storage import read_json, write_json
from mamove.units import duration, hertz

log = logging.getLogger("mamove")

MAX_SCANS = 10_000
_LABEL = "campaign"


@dataclass(frozen=True, eq=False)
class Job:
    """One scan, and the placements on it."""

    entry: ScanEntry
    number: int
    """Of the entry in the file."""
    repeat: int
    config: RigConfig
    antennas: tuple[int, ...]
    path: Path
    opens_repeat: bool

    @property
    def request(self) -> Request:
        entry = self.entry
        objective = objective_of(entry.objective, snr_db=entry.snr, transmit_snr_db=entry.transmit_snr)
        asked = entry.model_dump(include={"method", "compare", "band", "weights", "time_limit", "coupling"})
        return Request(objective=objective, **asked)

    def as_json(self) -> dict[str, Any]:
        """The keys that release 0.1 did not have appear only where they are used, so that its records still match."""
        asked = self.entry.model_dump(include={"label", "strategy", "points", "step", "averages", "method", "compare"})
        newer = {"objective", "snr", "transmit_snr", "band", "weights", "coupling"}
        asked |= self.entry.model_dump(mode="json", include=newer, exclude_defaults=True)
        return asked | {"repeat": self.repeat, "frequency_hz": self.config.frequency, "antennas": list(self.antennas)}

    def lacking(self) -> tuple[Run | None, list[int]]:
        """The run so far, and the numbers of antennas not yet placed on it."""
        run = load_run(self.path) if is_run(self.path) else None
        placed = {len(placement["positions_m"]) for placement in _placements(run)} if run else set()
        return run, [count for count in self.antennas if count not in placed]


class Campaign:
    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        out: str | os.PathLike[str] | None = None,
        rig: RigSource = None,
        confirm: Confirm | bool = False,
        calibrated: bool = True,
    ) -> None:
        file = Path(path)
        config = load_campaign(file)
        beside = file.parent / config.rig
        base = load_rig(rig or (config.rig if config.rig in shipped_rigs() and not beside.is_file() else beside))
        self.out = Path(out) if out else file.with_name(f"{file.stem}-results")
        self._confirm, self._calibrated = confirm, calibrated
        if (total := sum(entry.repeats * max(len(entry.frequencies), 1) for entry in config.scans)) > MAX_SCANS:
            raise InputError(f"{file} asks for {total} scans; the limit is {MAX_SCANS}.")
        self.jobs: list[Job] = []
        for number, entry in enumerate(config.scans, 1):
            tunings = [tuned(base, frequency) for frequency in dict.fromkeys(entry.frequencies)] or [base]
            antennas = tuple(dict.fromkeys(entry.antennas)) or (antennas_to_place(base, None),)
            for repeat, tuning in itertools.product(range(1, entry.repeats + 1), tunings):
                folder = self.out / f"{len(self.jobs) + 1:04d}"
                self.jobs.append(Job(entry, number, repeat, tuning, antennas, folder, tuning is tunings[0]))
        self._refuse_other_campaign()

    def check(self) -> float:
        """Try every plan and every number of antennas, without moving. Returns about how long the rest will take."""
        waiting = [job for job in self.jobs if job.lacking()[1]]
        self._warn_of_changed_rig(waiting)
        seconds: dict[tuple[ScanEntry, float], float] = {}
        for frequency in dict.fromkeys(job.config.frequency for job in waiting):
            jobs = {job.entry: job for job in waiting if job.config.frequency == frequency}
            with self._open(next(iter(jobs.values()))) as rig:
                for entry, job in jobs.items():
                    try:
                        seconds[entry, frequency] = _try_out(rig, job)
                    except InputError as error:
                        raise InputError(f'Scan "{entry.label}" at {hertz(frequency)}: {error}') from None
        total = 0.0
        for (entry, repeat), group in itertools.groupby(waiting, lambda job: (job.entry, job.repeat)):
            busy = sum(seconds[entry, job.config.frequency] for job in group)
            total += max(busy, entry.interval if repeat < entry.repeats else 0.0)
        return total

    def run(self, pause: Callable[[str], None] | None = None) -> list[Row]:
        """`pause` shows a message, and returns once the user is ready."""
        waiting = [job for job in self.jobs if job.lacking()[1]]
        if pause is None and any(job.entry.pause for job in waiting):
            raise InputError("This campaign pauses for the user, so it needs a `pause` function.")
        try:
            self.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make {self.out}: {error.strerror}. Choose another --out.") from None
        with hold(self.out / "campaign.lock", f"Campaign {self.out}"):
            write_json(self.out / "campaign.json", {"format": 1, "jobs": [job.as_json() for job in self.jobs]})
            for _, group in itertools.groupby(waiting, lambda job: job.config.frequency):
                jobs = list(group)
                with self._open(jobs[0]) as rig:
                    began: float | None = None
                    for job in jobs:
                        if job.opens_repeat and not is_run(job.path):
                            self._wait(rig, job, began)
                            if job.entry.pause and pause:
                                pause(job.entry.pause)
                            began = rig.clock.now()
                        self._carry_out(rig, job)
        return self.rows()

    def rows(self) -> list[Row]:
        """One for each placement so far."""
        rows: list[Row] = []
        seen: dict[tuple[int, float], list[object]] = {}
        for job in (job for job in self.jobs if is_run(job.path)):
            run, setups = load_run(job.path), seen.setdefault((job.number, job.config.frequency), [])
            for placement in _placements(run):
                if (setup := setup_of(run, placement)) not in setups:
                    setups.append(setup)
                rows.append(row_of(run, job.number, job.repeat, setups.index(setup) + 1, placement))
        return rows

    def _warn_of_changed_rig(self, waiting: list[Job]) -> None:
        unfinished = {job.number for job in waiting}
        begun = [job for job in self.jobs if job.number in unfinished and is_run(job.path)]
        if begun and (changed := changes(load_run(begun[-1].path), begun[-1].config)):
            log.warning(
                "The rig has changed since %s was scanned (%s). What follows is another setup, with means of its own. "
                "To keep one mean, stop now and put the rig file back.",
                begun[-1].path,
                ", ".join(changed),
            )

    def _open(self, job: Job) -> contextlib.AbstractContextManager[Rig]:
        config = job.config
        if config.sim:
            # A bench that is switched on afresh repeats its noise, which would make the repeats look exact.
            sim = {**config.table["sim"], "noise_seed": config.sim.noise_seed + self.jobs.index(job)}
            config = from_table({**config.table, "sim": sim}, config.name, config.path)
        return open_rig(config, confirm=self._confirm, calibrated=self._calibrated)

    def _refuse_other_campaign(self) -> None:
        """Scans may be added at the end, or changed before they are made, but not afterwards."""
        record = self.out / "campaign.json"
        if not record.exists():
            if self.out.is_file() or any(path.stem != "campaign" for path in self.out.glob("*")):
                raise InputError(f"{self.out} already exists, and is not this campaign's. Choose another --out.")
            return
        if not isinstance(recorded := read_json(record, "campaign", 1).get("jobs"), list):
            raise InputError(f"{record} is damaged: it lists no jobs. Choose another --out.")
        for index, then in enumerate(recorded):
            now = self.jobs[index].as_json() if index < len(self.jobs) else None
            if now != then and is_run(self.out / f"{index + 1:04d}"):
                raise InputError(
                    f"Scan {index + 1} in {self.out} was made to other instructions than the file now gives. "
                    "Put the file back, or choose another --out."
                )

    def _wait(self, rig: Rig, job: Job, began: float | None) -> None:
        if job.repeat > 1 and job.entry.interval:
            before = self.jobs[self.jobs.index(job) - max(len(set(job.entry.frequencies)), 1)]
            created = datetime.fromisoformat(load_run(before.path).manifest["created"])
            passed = max((datetime.now(UTC) - created).total_seconds(), 0 if began is None else rig.clock.now() - began)
            if passed < job.entry.interval:
                log.info("Waiting %s for the next repeat.", duration(job.entry.interval - passed))
                rig.clock.sleep(job.entry.interval - passed)

    def _carry_out(self, rig: Rig, job: Job) -> None:
        entry, (run, antennas) = job.entry, job.lacking()
        number = f"{self.jobs.index(job) + 1} of {len(self.jobs)}"
        log.info(
            "Scan %s: %s, repeat %d, %s.", number, entry.label or "no label", job.repeat, hertz(job.config.frequency)
        )
        # A scan and its placements must come from one rig.
        same_rig = run is not None and not changes(run, job.config)
        if run and same_rig and run.history.plan:
            with contextlib.suppress(ChannelChanged):
                resume(rig, run, objective=job.request.objective)
        if job.path.exists() and not (run and same_rig and run.status == "complete"):
            aside = next(p for n in itertools.count(1) if not (p := job.path.with_suffix(f".abandoned-{n}")).exists())
            log.warning("%s cannot be continued. It is kept as %s, and scanned afresh.", job.path, aside)
            job.path.rename(aside)
            run, antennas = None, list(job.antennas)
        if run is None:
            asked = entry.model_dump(include={"points", "step", "strategy", "averages", "label", "note"})
            run = scan(rig, out=job.path, objective=job.request.objective, **asked)
        for count in antennas:
            try:
                placement = place_as_requested(rig, run, count, job.request, _LABEL)
                for warning in (text for text in placement.warnings if text not in run.warnings):
                    log.warning("%s", warning)
            except VerificationFailed as failure:
                log.warning("%s", failure)


def _placements(run: Run) -> list[dict[str, Any]]:
    """Without those that someone made on the run by hand."""
    return [placement for placement in run.placements if placement["label"] == _LABEL]


def _try_out(rig: Rig, job: Job) -> float:
    """Check one job against the rig, and return its time."""
    plan = make_plan(rig, **job.entry.model_dump(include={"strategy", "points", "step", "averages"}))
    placing = sum(rehearse(rig, plan, count, job.request) for count in job.antennas)
    timing = estimate(rig, plan)
    return timing.lead_in_s + timing.rig_time_s + placing
