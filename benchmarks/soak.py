"""Scan-and-place jobs with random faults, through the real drivers, judged against the bench's truth.

python benchmarks/soak.py [JOBS] [FIRST_SEED]
"""

import collections
import contextlib
import signal
import sys
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from jobs import scratch, variant, workers

from mamove import MamoveError
from mamove.config import load_rig
from mamove.config.sim import Fault
from mamove.controller import VerificationFailed, load_run, place, resume, scan
from mamove.controller.hardware.rig import connected
from mamove.controller.runs.corrections import correct
from mamove.controller.runs.folder import is_run
from mamove.controller.runs.history import History
from mamove.controller.scanning.scanner import ChannelChanged
from mamove.drivers.sim.bench import Bench

KINDS = ("garble", "late", "lose", "unplug", "reboot", "limit", "stall", "slip", "room", "disk_full", "signal")
RESTARTS = 8
LONGEST_JOB = 3600.0
"""Seconds of bench time. A job without faults takes about one minute."""
HANG = 300
"""Real seconds."""


@dataclass
class Outcome:
    seed: int
    rig: str
    faults: list[str]
    ending: str = "gave up"
    readings: int = 0
    violations: list[str] = field(default_factory=list)


def draw_job(seed):
    """A rig with one to four faults, and the strategy to scan it by."""
    rng = np.random.default_rng([seed, 7])
    name = str(rng.choice(["sim", "sim-array", "sim-zaber", "sim-marlin"], p=[0.3, 0.5, 0.1, 0.1]))
    table = variant(name)
    array = name == "sim-array"
    strategies = ["grid", "sparse"] + ["fly"] * (name in ("sim", "sim-zaber"))
    table["instrument"]["timeout"] = "0.3 s"
    if array:
        table["switch"]["timeout"] = "0.3 s"
    devices = [*table["stages"], "instrument", *["switch"] * array]
    faults = []
    for kind in rng.choice(KINDS, rng.integers(1, 5)):
        # No software can see an open-loop stall in time to save a neighbour.
        kind = "limit" if kind == "stall" and array else str(kind)
        fault = {"kind": kind, "at": f"{rng.uniform(0, 60):.3f} s", "antenna": int(rng.integers(8 if array else 1)) + 1}
        if kind in ("garble", "late", "lose", "unplug"):
            fault |= {"device": str(rng.choice(devices)), "count": int(rng.integers(1, 4))}
            fault["duration"] = f"{rng.uniform(0.5, 10):.2f} s"
        elif kind == "slip":
            fault["distance"] = f"{rng.uniform(2, 5):.2f} mm"
        elif kind == "disk_full":
            fault["size"] = int(rng.integers(20_000, 120_000))
        elif kind == "signal":
            fault["signal"] = str(rng.choice(["SIGINT", "SIGTERM", "SIGHUP"]))
        faults.append(fault)
    table["scan"]["rehome"] = bool(rng.integers(2))
    table["sim"] |= {"seed": seed, "faults": faults, "backlash": "0.05 mm"}
    if rng.random() < 0.3:
        table["sim"] |= {"drift_gain": f"{rng.uniform(-1, 1):.2f} dB", "drift_phase": f"{rng.uniform(-30, 30):.1f} deg"}
    return name, table, str(rng.choice(strategies))


class Witness:
    """Notes every reading that the instrument hands over, and what the bench truly looked like for it."""

    def __init__(self, bench):
        self.world, self.delivered, self.stamps = bench.world, [], {}

    def watch(self, rig):
        read = rig.meter.read

        def witnessed(antennas, count):
            for antenna, reading in read(antennas, count):
                self.delivered.append(reading.values.tobytes())
                self.stamps[reading.values.tobytes()] = (reading.started + reading.ended) / 2
                yield antenna, reading

        rig.meter.read = witnessed

    def error(self, record, position, frequencies):
        """How far a stored trace is from the truth at its stated position, in noise powers."""
        time = self.stamps[record.values.tobytes()]
        truth = self.world.truth(np.full(len(frequencies), position), record.antenna, time, frequencies)
        return float(np.mean(np.abs(record.values[0] - truth) ** 2) / self.world.noise_power)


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


def run_job(seed):
    name, table, strategy = draw_job(seed)
    faults = table["sim"]["faults"]
    outcome = Outcome(seed, name, [fault["kind"] for fault in faults])
    # Steps lost before the first reference point show only by homing again. Without that, they come after it.
    held = [fault for fault in faults if fault["kind"] in ("slip", "stall") and not table["scan"].get("rehome")]
    table["sim"]["faults"] = [fault for fault in faults if fault not in held]
    config = load_rig(table)

    def release(_progress):
        while held:
            fault = Fault.model_validate(held.pop())
            bench.saboteur.schedule(fault.model_copy(update={"at": bench.clock.now() + fault.at / 3}))

    with scratch(), between_commands(), Bench(config) as bench:
        witness, out, placement, full_disks = Witness(bench), Path("run"), None, 0
        for _ in range(RESTARTS):
            try:
                with connected(config, bench=bench) as rig:
                    witness.watch(rig)
                    if is_run(out):
                        run = resume(rig, load_run(out), progress=release)
                    else:
                        run = scan(rig, out=out, strategy=strategy, progress=release)
                    placement = place(rig, run, 8)
                outcome.ending = "verified" if run.trusted else "verified, scan in doubt"
                break
            except VerificationFailed:
                outcome.ending = "verification failed"
                break
            except ChannelChanged:
                outcome.ending = "resume refused"
                break
            except (MamoveError, KeyboardInterrupt) as error:
                # What a user does next morning: free the disk, wait, and give the resume command.
                full_disks += "Cannot write" in str(error)
                outcome.ending = f"gave up: {error}"
                bench.saboteur.free_disk()
                bench.clock.sleep(15)
        bench.saboteur.free_disk()
        outcome.violations = judge(outcome, witness, config, load_run(out), placement, full_disks)
    return outcome


def judge(outcome, witness, config, run, placement, full_disks):
    world, found = witness.world, []
    if world.closest_approach() < (config.rail.carriage_width or 0):
        found.append(f"collision: carriages {world.closest_approach() * 1e3:.2f} mm apart")
    if world.overrun() > 1e-3:
        found.append(f"collision: {world.overrun() * 1e3:.2f} mm past a switch")
    if world.scheduler.now > LONGEST_JOB or outcome.ending.startswith("gave up"):
        found.append(f"hang: {outcome.ending} after {world.scheduler.now:.0f} s")
    disturbed = {"room", "slip", "stall"} & set(outcome.faults)
    if outcome.ending != "verified" and not outcome.ending.startswith("gave up") and not disturbed:
        found.append(f"false alarm: {outcome.ending}")

    logged = run.history.readings + History.load(run.path / "placements.jsonl").readings
    stored = collections.Counter(record.values.tobytes() for record in logged)
    outcome.readings = len(logged)
    # The one reading that a full disk refuses is taken again.
    if (lost := sum(key not in stored for key in witness.delivered)) > full_disks:
        found.append(f"lost reading: {lost}")
    plan = run.history.plan
    if max(stored.values(), default=1) > 1 or (
        run.strategy == "grid" and max(run.history.taken.values(), default=0) > 1
    ):
        found.append("lost reading: one is doubled")
    if run.status == "complete" and run.missing:
        found.append(f"lost reading: {run.missing} points are missing from a complete run")

    if run.status == "complete" and run.trusted:
        scanned = [record for record in run.history.good if record.role == "scan"]
        if wrong := sum(witness.error(record, record.target[0], run.frequencies) > 3 for record in scanned):
            found.append(f"wrong reading: {wrong} of {len(scanned)}")
        # The map as a whole, with its corrections, must be the room as it was at the last reading.
        whole = correct(run.assessment)
        last = max((record for record in run.history.good if record.role in ("scan", "fly")), key=lambda r: r.n)
        truth = world.truth(whole.positions, 0, witness.stamps[last.values.tobytes()])
        values = whole.values[:, 0, len(run.frequencies) // 2]
        common = np.vdot(truth, values) / np.vdot(truth, truth)
        if (error := np.mean(np.abs(values / common - truth) ** 2) / world.noise_power) > 5:
            found.append(f"wrong reading: the {plan.strategy} map is off by {error:.1f} noise powers")
    if placement and not placement.warnings:
        antennas = placement.solution.carriages or [0] * 8
        time = witness.stamps[witness.delivered[-1]]
        spots = zip(antennas, placement.measured.reached, strict=True)
        true_db = 10 * np.log10(sum(abs(world.truth(np.array([x]), a, time)[0]) ** 2 for a, x in spots))
        if abs(true_db - placement.measured.gain_db) > 0.3:
            found.append(
                f"wrong reading: the placement reports {placement.measured.gain_db - true_db:+.2f} dB too much"
            )
    return found


def main(jobs=1000, first=0):
    outcomes = []
    with workers() as pool:
        pending = [pool.apply_async(run_job, [seed]) for seed in range(first, first + jobs)]
        for seed, result in enumerate(pending, first):
            try:
                outcomes.append(result.get(HANG))
            except Exception as error:
                outcomes.append(Outcome(seed, "?", [], violations=[f"hang: or a crash, {error!r}"]))
            for violation in outcomes[-1].violations:
                print(f"Seed {seed} ({outcomes[-1].rig}; {', '.join(outcomes[-1].faults)}): {violation}", flush=True)
    count = collections.Counter
    print(f"\n{jobs} jobs: {dict(count(outcome.rig for outcome in outcomes))}")
    print(f"Faults: {dict(count(kind for outcome in outcomes for kind in outcome.faults))}")
    print(f"Endings: {dict(count(outcome.ending for outcome in outcomes))}")
    print(f"Readings: {sum(outcome.readings for outcome in outcomes)}")
    violations = count(text.partition(":")[0] for outcome in outcomes for text in outcome.violations)
    for kind in ("collision", "hang", "lost reading", "wrong reading", "false alarm"):
        print(f"{kind.capitalize()}: {violations[kind]}")
    return int(bool(violations))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
