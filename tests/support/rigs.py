"""Shipped rigs with a few things changed, and ways to disturb them."""

import contextlib
import copy
from pathlib import Path

import numpy as np
import tomli_w
from jobs import read_directly

from mamove.config import load_rig
from mamove.config.sim import Fault
from mamove.controller.hardware.rig import connected
from mamove.drivers.sim.bench import Bench


def rig_table(name, **changes):
    """The table of a shipped rig. A dict is merged into the table of that name, and None removes a key."""
    return _merge(copy.deepcopy(load_rig(name).table), changes)


def rig_config(name, **changes):
    return load_rig(rig_table(name, **changes))


def _merge(table, changes):
    for key, value in changes.items():
        if value is None:
            table.pop(key, None)
        elif isinstance(value, dict) and isinstance(table.get(key), dict):
            _merge(table[key], value)
        else:
            table[key] = value
    return table


@contextlib.contextmanager
def on_bench(name="sim", *, confirm=False, **changes):
    """An open rig, and the bench behind it. The bench's world is the truth."""
    config = rig_config(name, **changes)
    with Bench(config) as bench, connected(config, bench=bench, confirm=confirm) as rig:
        yield rig, bench


def write_rig(name="sim", path="rig.toml", **changes):
    Path(path).write_text(tomli_w.dumps(rig_table(name, **changes)))
    return path


def strike(bench, after=0.0, **fault):
    """Schedule a fault from now."""
    bench.saboteur.schedule(Fault.model_validate({"at": f"{bench.clock.now() + after} s", **fault}))


def when_past(fraction, action):
    """A progress function that acts once, part of the way through a scan."""
    done = []

    def progress(point):
        if point.fraction >= fraction and not done:
            done.append(True)
            action()

    return progress


def map_error(run, world, time=None):
    """The run's map against the truth, in noise powers of one reading."""
    channel = run.channel(interpolate=False)
    return np.mean(np.abs(channel.response - world.truth(channel.positions, time=time)) ** 2) / world.noise_power


@contextlib.contextmanager
def on_short_rail(name="sim", *, sim=None, **changes):
    """`on_bench` with three wavelengths of rail next to the home switch, and a network analyser read past its SCPI."""
    changes = {"rail": {"start": "180 mm"}, "scan": {"points": 25}, "sim": sim or {}, **changes}
    with on_bench(name, **changes) as (rig, bench):
        if rig.meter.info.has_phase:
            read_directly(rig, bench.world)
        yield rig, bench
