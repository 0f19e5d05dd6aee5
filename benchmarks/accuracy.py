"""Each calibration, and the drift correction, against errors that the bench injects.

python benchmarks/accuracy.py [SEEDS]
"""

import sys

import numpy as np
from jobs import on_bench, variant, verdict, workers
from strategies import cables

from mamove.calibration import CannotReveal
from mamove.controller import calibrate, scan


def backlash(seed):
    slack = np.random.default_rng(seed).uniform(0.1, 1.0)
    with on_bench(variant("sim", sim={"seed": seed, "backlash": f"{slack} mm"})) as (rig, _):
        return [abs(calibrate(rig, "backlash").backlash_m[0] * 1e3 - slack)]


def settle(seed):
    """The wait over the shortest that leaves ringing under the noise, where the channel is steepest."""
    swing, decay, rate = np.random.default_rng(seed).uniform([1e-3, 0.08, 5], [2.5e-3, 0.3, 15])
    sim = {"seed": seed, "ringing": f"{swing} m", "ringing_decay": f"{decay} s", "ringing_frequency": f"{rate} Hz"}
    with on_bench(variant("sim", sim=sim)) as (rig, world):
        wait = calibrate(rig, "settle").wait_s
        places, times = np.linspace(0.0075, 0.36, 4000), np.arange(0, 5, 2e-4)
        steepest = np.abs(np.gradient(world.truth(places), places)).max()
        ringing = steepest * swing * np.exp(-times / decay) * np.abs(np.sin(2 * np.pi * rate * times))
        ratio = wait / times[ringing > np.sqrt(world.noise_power)].max()
        return [1 / ratio, ratio]


def paths(seed):
    with on_bench(variant("sim-array", sim={"seed": seed, **cables(seed)})) as (rig, world):
        found = calibrate(rig, "paths")
        errors = rig.calibration.cables(8) / world.cables
        offsets = np.array(found.offset_m) - world.sim.offsets
        gain, phase = 20 * np.log10(np.abs(errors)), np.angle(errors, deg=True)
        return [np.abs(each).max() for each in (gain, phase, offsets * 1e3)]


def noise(seed):
    snr = np.random.default_rng(seed).uniform(10, 40)
    with on_bench(variant("sim", sim={"seed": seed, "snr": f"{snr} dB"})) as (rig, world):
        return [abs(calibrate(rig, "noise").floor_db - 10 * np.log10(world.noise_power))]


def drift(seed):
    """The correction alone: what it did to each reading, against what drift had done."""
    shape = ("linear", "warm-up")[seed % 2]
    sim = {"seed": seed, "drift_gain": "1 dB", "drift_phase": "30 deg", "drift_time": "26 s", "drift_shape": shape}
    with on_bench(variant("sim", sim=sim)) as (rig, world):
        rig.home()
        world.drift = (lambda drift, start: lambda time: drift(time - start))(world.drift, rig.clock.now() + 10)
        run = scan(rig)
        offset = rig.clock.now() - run.history.time
        records = [record for record in run.history.good if record.role == "scan"]
        applied = run.traces().values[:, 0, 10] / [record.values[0, 10] for record in records]
        end = world.drift(records[-1].ended + offset)
        errors = applied * [world.drift(record.ended + offset) / end for record in records]
        return [np.sqrt(np.mean(each**2)) for each in (20 * np.log10(np.abs(errors)), np.angle(errors, deg=True))]


TARGETS = {
    backlash: {"`backlash`, 0.1 to 1 mm (mm)": 0.05},
    settle: {"`settle`: shortest wait / wait": 1.0, "`settle`: wait / shortest wait": 1.5},
    paths: {"`paths`: gain (dB)": 0.1, "`paths`: phase (degrees)": 2.0, "`paths`: offset (mm)": 0.2},
    noise: {"`noise`: floor, at 10 to 40 dB SNR (dB)": 1.0},
    drift: {"Drift: gain (dB RMS)": 0.15, "Drift: phase (degrees RMS)": 3.0},
}


def attempt(procedure, seed):
    try:
        return procedure(seed)
    except CannotReveal:
        return None


def main(seeds=10):
    print("| Error | Median | Worst | Refused | Target |\n|---|---|---|---|---|")
    with workers() as pool:
        for procedure, targets in TARGETS.items():
            found = pool.starmap(attempt, [(procedure, seed) for seed in range(seeds)])
            errors = np.array([each for each in found if each])
            for (title, target), column in zip(targets.items(), errors.T, strict=True):
                figures = f"{np.median(column):.3f} | {column.max():.3f} | {found.count(None)}"
                print(f"| {title} | {figures} | {target}: {verdict(column.max() <= target)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
