"""Scan-and-place jobs on random rigs with random faults, through the real drivers, judged against the bench's truth.

python benchmarks/soak.py [JOBS] [FIRST_SEED]
"""

import collections
import contextlib
import signal
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from unittest import mock

import numpy as np
from jobs import scratch, workers
from soak_jobs import POWER_ONLY, draw_job
from soak_judge import KINDS, Witness, judge

from mamove import InputError, MamoveError
from mamove.calibration import Backlash, Paths, store
from mamove.config import load_rig
from mamove.config.sim import Fault
from mamove.controller import VerificationFailed, estimate_scan, load_run, place, resume, scan
from mamove.controller.hardware.rig import connected
from mamove.controller.placing import prediction
from mamove.controller.placing.placement import Measurement
from mamove.controller.runs.assessment.comparison import Comparison
from mamove.controller.runs.folder import is_run
from mamove.controller.runs.log import LogWriter
from mamove.controller.scanning.scanner import ChannelChanged
from mamove.drivers.sim.bench import Bench

RESTARTS = 8
LONGEST_JOB = 3600.0
"""Seconds of bench time. A job without faults takes about one minute."""
HANG = 600
"""Real seconds."""
PLACING = 8.0
"""About the bench seconds that a placement takes, over which faults are spread too."""


@dataclass
class Outcome:
    seed: int
    traits: dict[str, str] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    ending: str = "gave up"
    detail: str = ""
    readings: int = 0
    violations: list[str] = field(default_factory=list)

    @property
    def is_false_alarm(self):
        is_power_only = self.traits.get("Instrument") in POWER_ONLY
        if self.traits.get("Shape") == "coupled array" and is_power_only:  # powers cannot show the coupling
            return False
        return self.ending != "trusted" and not {"room", "slip", "stall"} & set(self.faults)


class Saboteur:
    """Spreads a job's faults over its estimated time."""

    def __init__(self, job, bench):
        self.job, self.bench, self.held, self.is_armed = job, bench, [], False

    def arm(self, rig):
        if self.is_armed:
            return
        self.is_armed, estimate = True, estimate_scan(rig, strategy=self.job.strategy)
        length = rig.homing_time() + estimate.lead_in_s + estimate.rig_time_s + PLACING
        for keys in map(dict, self.job.faults):
            at = self.bench.clock.now() + keys.pop("share") * length + keys.pop("later")
            fault = Fault.model_validate({**keys, "at": f"{at:.3f} s"})
            # Steps lost before the first reading show only by homing again. Without that, they wait for it.
            if fault.kind in ("slip", "stall") and not rig.config.scan.rehome:
                self.held.append(fault)
            else:
                self.bench.saboteur.schedule(fault)

    def on_reading(self):
        while self.held:
            self.bench.saboteur.schedule(self.held.pop())


@contextlib.contextmanager
def between_commands():
    """The bench outlives each command, and a signal that falls between two has nobody to stop."""
    signals = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    previous = [signal.signal(number, lambda *_: None) for number in signals]
    try:
        yield
    finally:
        for number, handler in zip(signals, previous, strict=True):
            signal.signal(number, handler)


def save_true_calibration(config, bench):
    """As flawless runs of `calibrate backlash` and `paths` would leave it. They have their own benchmark."""
    sim, axes = config.sim, len(config.axes)
    results = [Backlash(backlash_m=[sim.backlash] * axes, uncertainty_m=[1e-5] * axes)]
    if sim.offsets:
        values = {"gain_db": sim.path_gains, "phase_deg": np.degrees(sim.path_phases), "offset_m": sim.offsets}
        errors = {"gain_uncertainty_db": 0.02, "phase_uncertainty_deg": 0.2, "offset_uncertainty_m": 3e-5}
        results.append(Paths(**{k: list(v) for k, v in values.items()}, **{k: [v] * axes for k, v in errors.items()}))
    with connected(config, bench=bench) as rig:
        for result in results:
            store.save(config, result, rig.devices.identities, simulated=True)


def run_job(seed, job=None):
    job = job or draw_job(seed)
    outcome = Outcome(seed, job.traits, [fault["kind"] for fault in job.faults])
    config = load_rig(job.table)
    with scratch(), between_commands(), Bench(config) as bench:
        if job.is_calibrated:
            save_true_calibration(config, bench)
        witness, saboteur = Witness(bench.world), Saboteur(job, bench)
        out, placement, full_disks = Path("run"), None, 0
        for _ in range(RESTARTS):
            try:
                with connected(config, bench=bench, confirm=lambda _: True) as rig:
                    witness.watch(rig, saboteur.on_reading)
                    if rig.zeroed_by_user:  # the user has measured where the carriages stand
                        rig.declare(bench.world.carriage_positions())
                    saboteur.arm(rig)
                    run = resume(rig, load_run(out)) if is_run(out) else scan(rig, out=out, strategy=job.strategy)
                    placement = place(rig, run, job.antennas)
                outcome.ending = "trusted" if placement.trusted else "in doubt"
                outcome.detail = " ".join(doubt.code for doubt in placement.doubts)
                break
            except (VerificationFailed, ChannelChanged) as error:
                outcome.ending = "resume refused" if isinstance(error, ChannelChanged) else "verification failed"
                outcome.detail = str(error)
                break
            except (MamoveError, KeyboardInterrupt) as error:
                outcome.detail = str(error)
                if isinstance(error, InputError) and is_run(out) and not load_run(out).trusted:
                    outcome.ending = "in doubt"
                    break
                # What a user does next morning: free the disk, wait, and give the resume command.
                full_disks += "Cannot write" in str(error)
                bench.saboteur.free_disk()
                bench.clock.sleep(15)
        bench.saboteur.free_disk()
        outcome.readings = len(witness.delivered)
        outcome.violations = judge(witness, load_run(out), placement, full_disks) if is_run(out) else []
        if bench.clock.now() > LONGEST_JOB or outcome.ending == "gave up":
            outcome.violations.append(f"hang: {outcome.ending} after {bench.clock.now():.0f} s. {outcome.detail}")
    return outcome


def _fixed_for_optimal(*problem, solve=prediction.solve, **options):
    solution = solve(*problem, **options)
    fixed = solution.baselines["fixed"] or solution
    return replace(solution, positions=fixed.positions, indices=fixed.indices, gains=fixed.gains, h=fixed.h)


def _forgetful(self, record, append=LogWriter.append):
    if record.get("role") != "witness" or record["n"] % 7:
        append(self, record)


PLANTED = {
    "The optimiser gives the `fixed` layout": (prediction, "solve", _fixed_for_optimal),
    "The reference points always agree": (Comparison, "is_steady", True),
    "The log drops some readings": (LogWriter, "append", _forgetful),
    "The measured gain is 1 dB too high": (
        Measurement,
        "gain_db",
        property(lambda m: 10 * np.log10(m.gains.sum()) + 1),
    ),
}


def run_planted(name, seeds):
    """The first of these jobs that the soak fails with this fault in mamove, or None."""
    with mock.patch.object(*PLANTED[name]):
        return next((outcome for outcome in map(run_job, seeds) if outcome.violations), None)


def tally(title, values):
    counts = collections.Counter(values).most_common()
    print(f"| {title} | {'; '.join(f'{value}: {count}' for value, count in counts)} |")


def main(jobs=1000, first=400):
    outcomes, seeds = [], range(first, first + jobs)
    with workers() as pool:
        for seed, result in [(seed, pool.apply_async(run_job, [seed])) for seed in seeds]:
            try:
                outcome = result.get(HANG)
            except Exception as error:
                outcome = Outcome(seed, violations=[f"hang: or a crash, {error!r}"])
            outcomes.append(outcome)
            alarms = [f"false alarm: {outcome.ending}. {outcome.detail}"] * outcome.is_false_alarm
            for text in outcome.violations or alarms:
                print(f"Seed {seed} ({', '.join([*outcome.traits.values(), *outcome.faults])}): {text}", flush=True)
        caught = pool.starmap(run_planted, [(name, seeds) for name in PLANTED], 1) if jobs >= 1000 else []

    print(f"\n{jobs} jobs, with {sum(outcome.readings for outcome in outcomes)} readings.\n\n| | Jobs |\n|---|---|")
    for trait in next(outcome.traits for outcome in outcomes if outcome.traits):
        tally(trait, [outcome.traits[trait] for outcome in outcomes if outcome.traits])
    tally("Faults", [kind for outcome in outcomes for kind in outcome.faults])
    tally("Ending", [outcome.ending for outcome in outcomes])
    violations = collections.Counter(text.partition(":")[0] for outcome in outcomes for text in outcome.violations)
    for kind in KINDS:
        print(f"| {kind.capitalize()} | {violations[kind]} |")
    needless = [outcome.detail for outcome in outcomes if outcome.is_false_alarm]
    print(f"| Untrusted without cause | {len(needless)}, of which {needless.count('flat-spot')} for a flat spot |")
    if caught:
        print("\n| Planted in mamove | First job to fail | As |\n|---|---|---|")
        for name, outcome in zip(PLANTED, caught, strict=True):
            print(f"| {name} | {outcome.seed} | {outcome.violations[0]} |" if outcome else f"| {name} | **none** | |")
    return int(bool(violations) or not all(caught))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
