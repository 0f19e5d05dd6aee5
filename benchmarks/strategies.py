"""Each scan strategy on seeded rooms, through the real drivers: its true loss, and its time on the rig's clock.

python benchmarks/strategies.py [CHANNELS]
"""

import sys

import numpy as np
from jobs import on_bench, variant, verdict, workers

from mamove import ChannelMap
from mamove.controller import calibrate, place, scan
from mamove.kinematics import move_time
from mamove.optimizer import solve

ONE_PASS = move_time(0.3525, 0.05, 0.2)
CONDITIONS = {
    "20 dB SNR": {"sim": {"snr": "20 dB"}},
    "10 dB SNR": {"sim": {"snr": "10 dB"}},
    "100 paths": {"sim": {"paths": 100}},
    "Source at 0.15 m": {"sim": {"source_distance": "0.15 m"}},
    "1.2 m rail": {"rail": {"stop": "1200 mm"}, "sim": {"travel": "1220 mm"}, "scan": {"points": 160}},
}


def cables(seed):
    """Eight unlike paths, for `paths` to find."""
    rng = np.random.default_rng([seed, 3])
    return {
        "path_gains": [f"{x:.3f} dB" for x in [0, *rng.uniform(-1.5, 1.5, 7)]],
        "path_phases": [f"{x:.2f} deg" for x in [0, *rng.uniform(-180, 180, 7)]],
        "offsets": [f"{x:.3f} mm" for x in [0, *rng.uniform(-0.4, 0.4, 7)]],
    }


def calibrated(build):
    """The `paths` calibration of one set of cables, made in a room of its own, and how long it took."""
    with on_bench(variant("sim-array", sim={"seed": build, **cables(build)})) as (rig, _):
        calibrate(rig, "paths")
        return build, rig.calibration, rig.clock.now()


def trial(name, strategy, condition, seed, paths=None):
    """Loss in dB, rig time, stops, whether it fell back, and the times to calibrate and for the rest of the job."""
    changes = {key: dict(table) for key, table in CONDITIONS.get(condition, {}).items()}
    array = name == "sim-array"
    changes["sim"] = {**changes.get("sim", {}), "seed": seed, **(cables(paths[0]) if array else {})}
    table = variant(name, **changes)
    if condition == "1.2 m rail":
        for antenna in table["antennas"]:
            antenna["origin"] = f"{float(antenna['origin'].split()[0]) - 840:g} mm"
    with on_bench(table) as (rig, world):
        if array:
            rig.use(paths[1])
        run = scan(rig, strategy=strategy)
        solution = place(rig, run, 8).solution
        rail = rig.config.rail
        grid = np.arange(rail.start, rail.stop + 1e-9, 0.0005)
        gains = np.array([np.abs(world.truth(grid, n)) ** 2 for n in range(len(rig.geometry.reach))])
        for n, (low, high) in enumerate(rig.geometry.reach if array else ()):
            gains[n, (grid < low) | (grid > high)] = np.nan
        truth = ChannelMap(grid, np.abs(world.truth(grid)) ** 2, carriage_gains=gains if array else None)
        best = solve(truth, 8, rail.min_spacing).gain
        stood = world.carriage_positions() if array else solution.positions
        got = sum(abs(world.truth(np.array([x]), n if array else 0)[0]) ** 2 for n, x in enumerate(stood))
        stops = len({record.visit for record in run.history.readings if record.role != "fly"})
        times = (paths[2] if array else 0.0, rig.clock.now())
        return 10 * np.log10(best / got), run.rig_time_s, stops, run.strategy != strategy, *times


def measure(pool, name, strategy, condition, channels, builds):
    jobs = [(name, strategy, condition, 1000 + n, builds[n % len(builds)]) for n in range(channels)]
    rows = np.array(pool.starmap(trial, jobs))
    loss, time, stops, fell_back, calibrating, job = rows.mean(axis=0)
    title = f"`{strategy}`, {'eight carriages' if name == 'sim-array' else 'one carriage'}"
    figures = (
        f"{loss:.3f} | {np.percentile(rows[:, 0], 95):.3f} | {stops:.1f} | {fell_back:.0%} | {time:.1f} | {job:.0f}"
    )
    figures += f" (+{calibrating:.0f})" if calibrating else ""
    return f"{title} | {figures}", loss, np.percentile(rows[:, 0], 95), stops, time


def main(channels=200):
    columns = "Strategy | Mean loss (dB) | 95th percentile (dB) | Stops | Fell back | Scan (s) | Whole job (s)"
    with workers() as pool:
        builds = pool.map(calibrated, range(max(channels // 10, 1)))
        print(f"| {columns} | Target |\n{'|---' * 8}|")
        line, *_, grid_time = measure(pool, "sim", "grid", "", channels, builds)
        print(f"| {line} | |", flush=True)
        for name, strategy, mean, tail, share, base, what in (
            ("sim", "sparse", 0.03, 0.1, 0.58, grid_time, "`grid`"),
            ("sim", "fly", 0.05, 0.15, 1.15, ONE_PASS, "one pass"),
            ("sim-array", "sparse", 0.05, 0.15, 0.1, grid_time, "`grid`"),
        ):
            line, loss, worst, stops, time = measure(pool, name, strategy, "", channels, builds)
            met = loss <= mean and worst <= tail and time <= share * base and stops <= 18
            print(f"| {line} | {mean}, {tail}, {share} of {what} (is {time / base:.3f}): {verdict(met)} |", flush=True)
        print(f"\n| Condition | {columns} |\n{'|---' * 8}|")
        for condition in CONDITIONS:
            for name, strategy in (("sim", "grid"), ("sim", "sparse"), ("sim", "fly"), ("sim-array", "sparse")):
                line, *_ = measure(pool, name, strategy, condition, max(channels // 4, 2), builds)
                print(f"| {condition} | {line} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
