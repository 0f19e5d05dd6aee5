"""The cost of the scan loop with instant devices, and of starting the command: `python benchmarks/loop.py`."""

import os
import shutil
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

import numpy as np
from jobs import scratch, verdict

from mamove.controller import open_rig, scan
from mamove.drivers import AxisInfo, InstrumentInfo, Reading, StageInfo, StageStatus

ROUNDS = 5
RIG = {
    "frequency": "5 GHz",
    "rail": {"start": "0 mm", "stop": "1000 mm", "min_spacing": "30 mm"},
    "stages": {"main": {"driver": "loop:InstantStage", "homing": "auto", "settle": "0 s"}},
    "antennas": [{"stage": "main", "axis": "X"}],
    "instrument": {"driver": "loop:InstantInstrument"},
}


class InstantStage:
    def __init__(self, config, clock):
        self.positions = {"X": 0.0}

    def connect(self, axes):
        return StageInfo("instant stage", {"X": AxisInfo(0.0, 1.0, 1e-6, 1.0, 1.0)})

    def start_move(self, targets, speed):
        self.positions = targets

    def status(self, timeout=None):
        return StageStatus(self.positions, 0.0, referenced=True)

    finish_move = status

    def stop(self):
        pass

    close = stop


class InstantInstrument:
    def __init__(self, config, clock):
        self.now, self.values = clock.now, np.array([[0.0031622776601683794 + 0.0012345678901234567j]])

    def connect(self, frequency, parameters):
        return InstrumentInfo("instant instrument", np.array([frequency]), True, 0.0)

    def read(self, parameters):
        now = self.now()
        return Reading(self.values, now, now)

    def close(self):
        pass


def mamove_loop(points):
    """From the first point to the last, and the whole of `scan` with its planning and its run folder."""
    with open_rig(RIG) as rig:
        began = time.perf_counter()
        run = scan(rig, points=points)
        spent = time.perf_counter() - began
    assert run.points == points
    return np.array([run.rig_time_s, spent])


def bare_loop(points):
    line = b"x" * 209 + b"\n"  # as long as one of mamove's records, of which there are two a point
    began = time.perf_counter()
    with Path("bare").open("ab", buffering=0) as file:
        for _ in range(points):
            file.write(line)
            os.fsync(file.fileno())
    return time.perf_counter() - began


def bluesky_loop(points):
    import json

    from bluesky import RunEngine, plans

    class Done:
        done = success = True

        def add_callback(self, callback):
            callback(self)

        def exception(self, timeout=None):
            return None

    class Device:
        parent, position = None, 0.0

        def __init__(self, name):
            self.name = name

        def set(self, value):
            self.position = float(value)
            return Done()

        def read(self):
            return {self.name: {"value": self.position, "timestamp": time.time()}}

        def describe(self):
            return {self.name: {"source": "memory", "dtype": "number", "shape": []}}

    with Path("bluesky").open("ab", buffering=0) as file:

        def keep(name, document):
            file.write(json.dumps(document, default=str).encode() + b"\n")
            os.fsync(file.fileno())

        engine = RunEngine({})
        began = time.perf_counter()
        engine(plans.scan([Device("h")], Device("x"), 0, 1, points), keep)
        return time.perf_counter() - began


def qcodes_loop(points):
    import contextlib
    import io

    from qcodes.dataset import Measurement, connect, new_experiment
    from qcodes.parameters import ManualParameter

    x, h = ManualParameter("x"), ManualParameter("h", initial_value=0.003 + 0.001j)
    with contextlib.closing(connect("qcodes.db")) as database, contextlib.redirect_stdout(io.StringIO()):
        measurement = Measurement(new_experiment("loop", "none", conn=database))
        measurement.register_parameter(x).register_parameter(h, setpoints=[x], paramtype="complex")
        began = time.perf_counter()
        with measurement.run() as saver:
            for position in np.linspace(0, 1, points):
                x(position)
                saver.add_result((x, x()), (h, h()))
                saver.flush_data_to_database(block=True)
        return time.perf_counter() - began


def per_point(loop, points):
    with scratch():
        return loop(points) / points


def start_up(*command):
    began = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def main():
    # The loops take turns, since a disk's speed wanders.
    jobs = [(bare_loop, 2000), (mamove_loop, 2000), (mamove_loop, 20_000), (bluesky_loop, 2000), (qcodes_loop, 2000)]
    rounds = [np.hstack([per_point(*job) for job in jobs]) for _ in range(ROUNDS)]
    bare, short, whole, long, _, bluesky, qcodes = np.median(rounds, axis=0)
    print("| Loop | Time a point | Over the bare loop | Target |\n|---|---|---|---|")
    for title, cost, target in (
        ("Bare write and fsync", bare, ""),
        ("mamove, 2,000 points", short, f"3: {verdict(short <= 3 * bare)}"),
        ("mamove, 20,000 points", long, f"flat ({long / short:.2f} of the above): {verdict(long <= 1.15 * short)}"),
        ("mamove, 2,000 points, with planning and set-up", whole, ""),
        ("bluesky, fsync on each document", bluesky, ""),
        ("QCoDeS, flushing each point", qcodes, ""),
    ):
        print(f"| {title} | {cost * 1e6:.0f} us | {cost / bare:.2f} | {target} |")
    command = shutil.which("mamove", path=sysconfig.get_path("scripts"))
    pairs = [(start_up(command, "--help"), start_up(sys.executable, "-c", "import numpy")) for _ in range(15)]
    ours, numpy = np.median(pairs, axis=0)
    print(f"\n`mamove --help` over importing NumPy: {ours / numpy:.2f}. Target 2: {verdict(ours <= 2 * numpy)}.")


if __name__ == "__main__":
    main()
