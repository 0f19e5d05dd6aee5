"""Whole jobs in rooms with people and bursts, and with lost steps, judged against the bench's truth.

python benchmarks/rooms.py [ROOMS] [people|analyser|slips]
"""

import contextlib
import itertools
import sys

import numpy as np
from jobs import best_gain, map_error_db, on_bench, read_directly, true_gain, variant, verdict, workers

from mamove import MamoveError
from mamove.controller import VerificationFailed, estimate_scan, place, scan
from mamove.controller.scanning.planning import make_plan

FIRST_SEED = 5000
SINGLE = {"instrument": {"sweep": "cw", "points": 1}}
BENCHES = {
    "one carriage, sweep": ("sim", {}),
    "one carriage, one frequency": ("sim", SINGLE),
    "eight carriages, sweep": ("sim-array", {}),
    "eight carriages, one frequency": ("sim-array", SINGLE),
    "spectrum analyser": ("sim-spectrum", {}),
}
MOST_LOSS = {-30: 0.15, -20: 0.25}
COVERAGE = (0.88, 0.99)


def strategies_of(bench):
    return ("grid", "sparse") if "eight" in bench else ("grid", "sparse", "fly")


def table_of(bench, seed, **sim):
    name, keys = BENCHES[bench]
    return variant(name, sim={**keys, "seed": seed, **sim})


@contextlib.contextmanager
def opened(table, **options):
    with on_bench(table, **options) as (rig, world):
        if rig.meter.info.has_phase:
            read_directly(rig, world)
        yield rig, world


def job(bench, strategy, seed, sim):
    """Whether it ended well; the loss; the errors of the gain and the leads, in sigmas; the room; the time."""
    with opened(table_of(bench, seed, **sim)) as (rig, world):
        try:
            run = scan(rig, strategy=strategy)
            placement = place(rig, run, 8, compare=True)
        except VerificationFailed as failure:
            placement = failure.placement
        except MamoveError as error:
            print(f"{bench}, {strategy}, seed {seed}: {error}", file=sys.stderr)
            return [0.0, *[np.nan] * 6]
        is_well = placement.verified and placement.trusted and not any("steps" in text.lower() for text in run.warnings)
        if not is_well:
            print(f"{bench}, {strategy}, seed {seed}: {placement.warnings}", file=sys.stderr)
        solution, measured = placement.solution, placement.measured
        gain = true_gain(world, solution)
        errors = [(measured.gain_db - gain) / measured.uncertainty_db]
        for name in ("selection", "fixed"):
            lead = placement.leads.get(name)
            true_lead = lead and gain - true_gain(world, solution.baselines[name])
            errors.append((lead.gain_db - true_lead) / lead.uncertainty_db if lead and lead.uncertainty_db else np.nan)
        return [is_well, best_gain(rig, world, 8) - gain, *errors, run.room.level_db or np.nan, rig.clock.now()]


def occupied(level, seed):
    time = np.random.default_rng([seed, 11]).uniform(1, 5)
    return {"people": f"{level} dB", "people_time": f"{time:.2f} s", "bursts": 0.02}


def row(title, results, most_loss):
    well, loss, gain, selection, fixed, room, time = np.array(results, dtype=float).T
    leads = np.concatenate([selection, fixed])
    covered = [np.mean(np.abs(errors[np.isfinite(errors)]) <= 2) for errors in (gain, leads)]
    met = (
        well.mean() >= 0.95 and np.nanmean(loss) <= most_loss and all(COVERAGE[0] <= c <= COVERAGE[1] for c in covered)
    )
    found = f"{np.nanmedian(room):.1f}" if np.isfinite(room).any() else "still"
    figures = f"{well.mean():.0%} | {np.nanmean(loss):.3f} | {covered[0]:.0%} | {covered[1]:.0%} | {found}"
    print(f"| {title} | {len(well)} | {figures} | {np.nanmean(time):.0f} | {verdict(met)} |", flush=True)


def header(first):
    columns = "Jobs | Verified and trusted | Mean loss (dB) | Gains within 2 sigma | Leads within 2 sigma"
    print(f"\n| {first} | {columns} | Room as found (dB) | Job (s) | Targets |\n{'|---' * 9}|")


def people(pool, rooms):
    seeds = range(FIRST_SEED, FIRST_SEED + rooms)
    for level, most_loss in MOST_LOSS.items():
        header(f"People at {level} dB")
        results = []
        for bench in (bench for bench in BENCHES if "analyser" not in bench):
            for strategy in strategies_of(bench):
                found = pool.starmap(job, [(bench, strategy, seed, occupied(level, seed)) for seed in seeds], 1)
                row(f"{bench}, `{strategy}`", found, most_loss)
                results += found
        row("All", results, most_loss)


def analyser(pool, rooms):
    header("Still room")
    seeds = range(FIRST_SEED, FIRST_SEED + rooms)
    bench = "spectrum analyser"
    jobs = [
        (bench, strategy, seed, {"snr": "10 dB"})
        for seed, strategy in zip(seeds, itertools.cycle(strategies_of(bench)))
    ]
    row("Spectrum analyser at 10 dB SNR", pool.starmap(job, jobs, 1), MOST_LOSS[-30])


def homed_by(homing, bench, seed):
    table = table_of(bench, seed)
    for stage in table["stages"].values():
        stage["homing"] = homing
    return opened(table, confirm=lambda _: True)


def is_trusted_without_a_slip(bench, strategy, seed, homing):
    with homed_by(homing, bench, seed) as (rig, _):
        return scan(rig, strategy=strategy).trusted


def slipping(bench, strategy, seed, homing):
    """One carriage loses 3 mm at a random moment after the first reading. Whether that was trusted, and the error."""
    rng = np.random.default_rng([seed, 12])
    with homed_by(homing, bench, seed) as (rig, world):
        rig.home()
        estimate = estimate_scan(rig, strategy=strategy)
        first = make_plan(rig, strategy).references[0].layout
        left = estimate.lead_in_s + estimate.rig_time_s - rig.geometry.duration(rig.position, first)
        # A fifth of the slips come at once, when only one point has been read.
        delay = rng.uniform(0, left - 1) * (rng.random() > 0.2)
        motor, read = world.motors[rng.integers(len(world.motors))], rig.meter.read

        def read_then_slip(antennas, count):
            rig.meter.read = read
            yield from read(antennas, count)
            world.scheduler.at(world.scheduler.now + delay, lambda: motor.slip(3e-3))

        rig.meter.read = read_then_slip
        run = scan(rig, strategy=strategy)
        error = map_error_db(run, world)
        if (run.trusted and error > 0.3) or (homing == "auto" and not run.trusted):
            print(f"{bench}, {strategy}, {homing}, seed {seed}: {error:.2f} dB, {run.warnings}", file=sys.stderr)
        return run.trusted, error


def slips(pool, rooms):
    columns = "Scans | Trusted without a slip | Trusted after one | Worst trusted map (dB RMS)"
    print(f"\n| Bench | Homing | {columns} | Target |\n{'|---' * 7}|")
    for bench, homing in itertools.product(BENCHES, ("auto", "ask")):
        seeds = range(FIRST_SEED, FIRST_SEED + max(rooms * 3 // 10, 3))
        jobs = [(bench, strategy, seed, homing) for seed, strategy in zip(seeds, itertools.cycle(strategies_of(bench)))]
        sound = sum(pool.starmap(is_trusted_without_a_slip, jobs, 1))
        trusted, errors = np.array(pool.starmap(slipping, jobs, 1)).T
        worst = errors[trusted > 0].max(initial=0)
        met = worst <= 0.3 and (homing == "ask" or trusted.all())
        figures = f"{len(jobs)} | {sound} | {trusted.sum():.0f} | {worst:.2f}"
        print(f"| {bench} | `{homing}` | {figures} | {verdict(met)} |", flush=True)


def main(rooms="100", *parts):
    with workers() as pool:
        for part in (people, analyser, slips):
            if part.__name__ in parts or not parts:
                part(pool, int(rooms))


if __name__ == "__main__":
    main(*sys.argv[1:])
