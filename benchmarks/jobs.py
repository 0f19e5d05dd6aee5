"""What the benchmarks on the emulated bench share."""

import contextlib
import copy
import logging
import multiprocessing
import tempfile

from threadpoolctl import threadpool_limits

from mamove.config import load_rig
from mamove.controller.hardware.rig import connected
from mamove.drivers.sim.bench import Bench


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
def on_bench(table):
    """An open rig in a scratch folder, and the world that its emulators share."""
    config = load_rig(table)
    with scratch(), Bench(config) as bench, connected(config, bench=bench) as rig:
        yield rig, bench.world


def _start_worker():
    logging.getLogger("mamove").setLevel(logging.ERROR)
    threadpool_limits(1)  # the pool already fills every core


def workers():
    return multiprocessing.Pool(initializer=_start_worker)


def verdict(met):
    return "met" if met else "**missed**"
