"""The time from power-on to a verified placement, and what each quick way loses, in still rooms on the rig's clock.

python benchmarks/whole_job.py [ROOMS]
"""

import contextlib
import sys
import time

import numpy as np
from jobs import best_gain, on_bench, read_directly, scratch, true_gain, variant, verdict, workers

from mamove import ChannelMap
from mamove.config import load_rig
from mamove.controller import load_run, place, scan
from mamove.controller.hardware.rig import connected
from mamove.controller.placing.errand import Errand
from mamove.controller.placing.place import place_as_requested
from mamove.controller.placing.rehearsal import dry_run, rehearse
from mamove.controller.placing.request import Request
from mamove.controller.scanning.planning import estimate, make_plan
from mamove.controller.scanning.scan import scan_by_plan
from mamove.drivers.sim.bench import Bench
from mamove.optimizer import solve

FIRST_SEED = 1000


def one_command(name, strategy, seed):
    """The job's time, the same without homing, the loss, and whether it was verified and trusted."""
    with on_bench(variant(name, sim={"seed": seed})) as (rig, world):
        read_directly(rig, world)
        connected_at = rig.job_time()
        rig.home()
        homing = rig.job_time() - connected_at
        errand = Errand(rig, 8, Request())  # as `scan --place` does
        run = scan_by_plan(rig, make_plan(rig, strategy, then_place=True), errand=errand)
        placement = place_as_requested(rig, run, 8, Request(), errand=errand)
        loss = best_gain(rig, world, 8) - true_gain(world, placement.solution)
        return placement.job_time_s, placement.job_time_s - homing, loss, placement.trusted


def two_commands(seed):
    config = load_rig(variant("sim", sim={"seed": seed}))
    with scratch(), Bench(config) as bench:
        with connected(config, bench=bench) as rig:
            read_directly(rig, bench.world)
            scan(rig, strategy="fly")
            first = rig.job_time()
        with connected(config, bench=bench) as rig:
            read_directly(rig, bench.world)
            placement = place(rig, load_run(), 8)
            loss = best_gain(rig, bench.world, 8) - true_gain(bench.world, placement.solution)
        return first + placement.job_time_s, first, loss, placement.trusted


def dry_runs(name, strategy, seed):
    """Estimated over real job times, once homed: of `scan`, of a `place` after it, and of `scan --place`."""
    config, request = load_rig(variant(name, sim={"seed": seed})), Request()

    @contextlib.contextmanager
    def command():
        with connected(config, bench=bench) as rig:
            read_directly(rig, bench.world)
            rig.home()
            yield rig

    def foreseen(rig, plan):
        scanning = estimate(rig, plan)
        return rig.job_time() + scanning.lead_in_s + scanning.rig_time_s

    with scratch(), Bench(config) as bench:
        with command() as rig:
            expected = foreseen(rig, make_plan(rig, strategy))
            scan(rig, strategy=strategy)
            ratios = [expected / rig.job_time()]
        with command() as rig:
            run = load_run()
            ratios.append(dry_run(rig, run, 8, request).job_time_s / place(rig, run, 8).job_time_s)
        with command() as rig:
            plan, errand = make_plan(rig, strategy, then_place=True), Errand(rig, 8, request)
            expected = foreseen(rig, plan) + rehearse(rig, plan, 8, request, as_errand=True)
            run = scan_by_plan(rig, plan, errand=errand)
            return [*ratios, expected / place_as_requested(rig, run, 8, request, errand=errand).job_time_s]


def show_dry_runs(pool, seeds):
    print("| `--dry-run`: within 10% (worst) | Rooms | `scan` | `place` | `scan --place` |\n|---|---|---|---|---|")
    for name, strategy in (("sim", "grid"), ("sim", "fly"), ("sim-array", "sparse")):
        errors = np.array(pool.starmap(dry_runs, [(name, strategy, seed) for seed in seeds])).T - 1
        cells = [f"{np.mean(abs(each) <= 0.1):.0%} ({max(each, key=abs):+.0%})" for each in errors]
        print(f"| `{name}`, `{strategy}` | {len(seeds)} | {' | '.join(cells)} |", flush=True)
    print()


def plane(strategy, seed):
    """The scan's time, the job's, and the loss against the optimum of the true channel on a 2 mm grid."""
    with on_bench(variant("sim-plane", sim={"seed": seed})) as (rig, world):
        read_directly(rig, world)
        run = scan(rig, strategy=strategy)
        placement = place(rig, run, 8)
        line = np.arange(rig.config.rail.start, rig.config.rail.stop + 1e-9, 0.002)
        points = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1).reshape(-1, 2)
        best = solve(ChannelMap(points, np.abs(world.truth(points)) ** 2), 8, rig.config.rail.min_spacing)
        loss = best.gain_db - true_gain(world, placement.solution)
        return run.rig_time_s, placement.job_time_s, loss, placement.trusted and run.strategy == strategy


def large_plane(strategy):
    """The seconds of computing that it takes to rebuild and solve a 360 mm square."""
    table = variant("sim-plane", rail={"stop": "367.5 mm", "y_stop": "367.5 mm"}, sim={"travel": "385 mm"})
    table["antennas"][0]["origin"] = table["antennas"][0]["y"]["origin"] = "-377 mm"
    with on_bench(table) as (rig, world):
        read_directly(rig, world)
        path = scan(rig, strategy=strategy).path
        began = time.process_time()
        solution = solve(load_run(path).channel(), 8, rig.config.rail.min_spacing)
        return time.process_time() - began, solution.proven


def main(rooms=200):
    seeds, few = range(FIRST_SEED, FIRST_SEED + rooms), range(FIRST_SEED, FIRST_SEED + max(rooms // 4, 1))
    print("| Job | Rooms | Trusted | Time (s) | Mean loss (dB) | Target |\n|---|---|---|---|---|---|")

    def show(title, results, column, most_time, most_loss=np.inf):
        *times, loss, trusted = np.mean(results, axis=0)
        target = f"{most_time} s" + (f", {most_loss} dB" if np.isfinite(most_loss) else "")
        met = verdict(times[column] <= most_time and loss <= most_loss)
        print(
            f"| {title} | {len(results)} | {trusted:.0%} | {times[column]:.1f} | {loss:.3f} | {target}: {met} |",
            flush=True,
        )
        return times

    with workers() as pool:
        flown = pool.starmap(one_command, [("sim", "fly", seed) for seed in seeds])
        show("`sim`, `scan --strategy fly --place`", flown, 0, 33, 0.02)
        _, first = show("The same as `scan`, then `place`", pool.map(two_commands, seeds), 0, 42)
        array = pool.starmap(one_command, [("sim-array", "sparse", seed) for seed in seeds])
        whole, _ = show("`sim-array`, `sparse`, all but homing", array, 1, 16)
        print(f"\nOf the two commands, `scan` takes {first:.1f} s. With homing, the array takes {whole:.1f} s.\n")
        show_dry_runs(pool, few)

        print(
            "| `sim-plane` | Rooms | Trusted | Scan (s) | Over the grid's | Whole job (s) | Mean loss (dB) | Target |"
        )
        print("|---" * 8 + "|")
        grid = None
        for strategy, most in (("grid", None), ("sparse", 0.22), ("fly", 0.13)):
            # The grid takes the same time in every room.
            results = pool.starmap(plane, [(strategy, seed) for seed in (few if most else few[:10])], 1)
            scanning, job, loss, trusted = np.mean(results, axis=0)
            grid = grid or scanning
            target = f"{most}, 0.03 dB: {verdict(scanning <= most * grid and loss <= 0.03)}" if most else ""
            figures = f"{trusted:.0%} | {scanning:.1f} | {scanning / grid:.3f} | {job:.0f} | {loss:.3f}"
            print(f"| `{strategy}` | {len(results)} | {figures} | {target} |", flush=True)
        print()
        for strategy, (seconds, proven) in zip(
            ("sparse", "fly"), pool.map(large_plane, ("sparse", "fly")), strict=True
        ):
            state = "proven" if proven else "not proven"
            print(f"A 360 mm plane by `{strategy}`, rebuilt and solved ({state}): {seconds:.1f} s.", end=" ")
            print(f"Target 10 s: {verdict(seconds < 10)}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
