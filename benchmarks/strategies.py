"""Each scan strategy on seeded rooms, through the real drivers: its true loss, and its time on the rig's clock.

python benchmarks/strategies.py [CHANNELS]
"""

import sys

import numpy as np
from jobs import best_gain, on_bench, read_directly, true_gain, variant, workers

from mamove.controller import calibrate, place, scan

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
    with on_bench(variant("sim-array", sim={"seed": build, **cables(build)})) as (rig, world):
        read_directly(rig, world)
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
        read_directly(rig, world)
        run = scan(rig, strategy=strategy)
        loss = best_gain(rig, world, 8) - true_gain(world, place(rig, run, 8).solution)
        stops = len({record.visit for record in run.history.readings if record.role != "fly"})
        return loss, run.rig_time_s, stops, run.strategy != strategy, paths[2] if array else 0.0, rig.clock.now()


def measure(pool, name, strategy, condition, channels, builds):
    jobs = [(name, strategy, condition, 1000 + n, builds[n % len(builds)]) for n in range(channels)]
    rows = np.array(pool.starmap(trial, jobs))
    loss, time, stops, fell_back, calibrating, job = rows.mean(axis=0)
    title = f"`{strategy}`, {'eight carriages' if name == 'sim-array' else 'one carriage'}"
    figures = (
        f"{loss:.3f} | {np.percentile(rows[:, 0], 95):.3f} | {stops:.1f} | {fell_back:.0%} | {time:.1f} | {job:.0f}"
    )
    figures += f" (+{calibrating:.0f})" if calibrating else ""
    return f"{title} | {figures}"


def main(channels=50):
    columns = "Strategy | Mean loss (dB) | 95th percentile (dB) | Stops | Fell back | Scan (s) | Whole job (s)"
    ways = (("sim", "grid"), ("sim", "sparse"), ("sim", "fly"), ("sim-array", "sparse"))
    with workers() as pool:
        builds = pool.map(calibrated, range(max(channels // 25, 1)))
        print(f"| {columns} |\n{'|---' * 7}|")
        for name, strategy in ways:
            print(f"| {measure(pool, name, strategy, '', channels, builds)} |", flush=True)
        print(f"\n| Condition | {columns} |\n{'|---' * 8}|")
        for condition in CONDITIONS:
            for name, strategy in ways:
                line = measure(pool, name, strategy, condition, max(channels // 5, 2), builds)
                print(f"| {condition} | {line} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
