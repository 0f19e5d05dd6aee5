"""What the benchmarks on the emulated bench share."""

import contextlib
import copy
import logging
import multiprocessing
import os
import tempfile

import numpy as np
from threadpoolctl import threadpool_limits

from mamove import ChannelMap
from mamove.config import load_rig
from mamove.controller.hardware.rig import connected
from mamove.drivers import Reading
from mamove.drivers.sim.bench import Bench
from mamove.optimizer import solve

EXCHANGES = 0.0024
"""The bench seconds that the exchanges round one of the emulated PNA's sweeps take."""


def variant(name, **tables):
    """A shipped rig, with keys added to some of its tables."""
    table = copy.deepcopy(load_rig(name).table)
    for key, changes in tables.items():
        table[key] = {**table.get(key, {}), **changes}
    return table


@contextlib.contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield


@contextlib.contextmanager
def on_bench(table, **options):
    """An open rig in a scratch folder, and the world that its emulators share."""
    config = load_rig(table)
    with scratch(), Bench(config) as bench, connected(config, bench=bench, **options) as rig:
        yield rig, bench.world


def read_directly(rig, world):
    """Take a network analyser's sweeps straight from the bench's world, in the same bench time, past its SCPI.

    That is four fifths of a job's computing, and has no bearing on its statistics. The soak keeps to the wire.
    """
    frequencies, sweep = rig.meter.info.frequencies, world.sim.reading_time

    def read(parameters):
        began = world.scheduler.now + EXCHANGES / 4
        rig.clock.sleep(sweep + EXCHANGES)
        values = [world.measure(parameter, frequencies, began, began + sweep) for parameter in parameters]
        return Reading(np.array(values), began, began + sweep)

    rig.meter._instrument.read = read


def true_gain(world, layout, time=None):
    """In dB, of a layout's antennas where it puts them."""
    spots = zip(layout.carriages or [0] * len(layout.positions), layout.positions, strict=True)
    return 10 * np.log10(sum(abs(world.truth(np.array([x]), antenna, time)[0]) ** 2 for antenna, x in spots))


def best_gain(rig, world, antennas):
    """In dB: the optimum of the true channel on a rail, on a 0.5 mm grid, with each carriage's reach and cable."""
    rail, reach = rig.config.rail, rig.geometry.reach
    grid = np.arange(rail.start, rail.stop + 1e-9, 0.0005)
    gains = np.array([np.abs(world.truth(grid, n)) ** 2 for n in range(len(reach))])
    able = [
        np.where((grid >= low) & (grid <= high), row, np.nan) for row, (low, high) in zip(gains, reach, strict=True)
    ]
    truth = ChannelMap(grid, gains[0], carriage_gains=np.array(able) if len(reach) > 1 else None)
    return solve(truth, antennas, rail.min_spacing).gain_db


def map_error_db(run, world, time=None):
    """The RMS error of a run's map, at the points whose true gain is above the average."""
    channel = run.channel()
    truth = np.abs(world.truth(channel.positions, time=time)) ** 2
    strong = (truth > truth.mean()) & np.isfinite(channel.gains)
    return float(np.sqrt(np.mean((10 * np.log10(np.maximum(channel.gains[strong], 1e-30) / truth[strong])) ** 2)))


def _start_worker():
    logging.getLogger("mamove").setLevel(logging.ERROR)
    threadpool_limits(1)  # the pool already fills every core


def workers():
    return multiprocessing.Pool(int(os.environ.get("MAMOVE_WORKERS", 0)) or None, _start_worker)


def verdict(met):
    return "met" if met else "**missed**"
