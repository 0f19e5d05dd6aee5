"""`mamove solve` on large and on hostile files, as whole processes, against the bare parsers. Needs POSIX."""

import os
import statistics
import struct
import subprocess
import sys
import zlib
from pathlib import Path

from jobs import scratch, verdict

ROUNDS = 5
SOLVE = ["-m", "mamove", "solve", "-n", "4", "--min-spacing", "30mm", "--frequency", "5GHz"]
# A child starts with its parent's peak memory, so the inputs are made in a process of their own.
WRITE = """
import os, numpy as np
random = np.random.default_rng(0)
grid = np.repeat(np.arange(1000) * 0.5, 1000), np.tile(np.linspace(4e9, 5.998e9, 1000), 1000)
rows = np.column_stack([*grid, random.normal(size=(10**6, 2))])
np.savetxt("plain.csv", rows, "%.10g", ",", header="position_mm,frequency_hz,re,im", comments="")
with open("plain.csv") as plain, open("german.csv", "w", newline="\\r\\n") as german:
    german.write(plain.read().replace(",", ";").replace(".", ","))
os.mkdir("sweeps")
for n in range(200):
    rows = np.column_stack([np.linspace(4e9, 6e9, 1601), random.normal(size=(1601, 8))])
    np.savetxt(f"sweeps/p_{2 * n}mm.s2p", rows, "%.9e", header="Hz S RI R 50")
"""
LOADTXT = "import numpy; numpy.loadtxt('plain.csv', delimiter=',', skiprows=1)"
SKRF = "import glob; from skrf.io.touchstone import Touchstone; [Touchstone(f) for f in glob.glob('sweeps/*')]"


def cost(arguments, status=0):
    """The CPU seconds and the peak megabytes of one Python process."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        [sys.executable, *arguments], env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}, **quiet
    ) as child:
        _, ending, usage = os.wait4(child.pid, 0)
    assert os.waitstatus_to_exitcode(ending) == status, arguments
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def speed():
    print("| Input | `solve`, CPU | Bare parser | Ratio | Peak memory | Target |\n|---|---|---|---|---|---|")
    for name, path, parser, code, ratio, megabytes in (
        ("CSV, a million rows of 4 columns", "plain.csv", "`np.loadtxt`", LOADTXT, 3, 300),
        ("The same with semicolons, decimal commas and CRLF", "german.csv", "on the plain file", LOADTXT, 3, 300),
        ("200 Touchstone files of 1,601 points", "sweeps", "scikit-rf", SKRF, 1.5, None),
    ):
        rounds = [(*cost([*SOLVE, path]), cost(["-c", code])[0]) for _ in range(ROUNDS)]
        ours, memory, theirs = map(statistics.median, zip(*rounds, strict=True))
        met = ours <= ratio * theirs and memory <= (megabytes or memory)
        target = f"{ratio}x" + (f", {megabytes} MB" if megabytes else "")
        print(
            f"| {name} | {ours:.2f} s | {theirs:.2f} s, {parser} | {ours / theirs:.2f}x | {memory:.0f} MB "
            f"| {target}: {verdict(met)} |"
        )


def nested_structs(depth):
    """A .mat file with a struct in a struct in a struct..."""
    head = struct.pack("<10I", 6, 8, 2, 0, 5, 8, 1, 1, 1, 0) + struct.pack("<2HI2H4s", 5, 4, 2, 1, 2, b"a")
    levels = b"".join(struct.pack("<2I", 14, (len(head) + 8) * (depth - n)) + head for n in range(depth))
    packed = zlib.compress(levels + struct.pack("<2I", 14, 0))
    return b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<2I", 15, len(packed)) + packed


def refusals():
    Path("deep.mat").write_bytes(nested_structs(20_000))
    Path("line.csv").write_text("1.5," * 4_000_000)
    Path("key.toml").write_text("a." * 20_000 + "a = 1")
    print("\n| Refused | CPU | Peak memory | Within 2 s and 300 MB |\n|---|---|---|---|")
    for name, arguments in (
        ("A `.mat` struct nested 20,000 deep", [*SOLVE, "deep.mat"]),
        ("A 16 MB CSV of one line", [*SOLVE, "line.csv"]),
        ("A 40 kB TOML file with one dotted key", ["-m", "mamove", "check", "--rig", "key.toml"]),
    ):
        seconds, memory = map(statistics.median, zip(*(cost(arguments, 2) for _ in range(ROUNDS)), strict=True))
        print(f"| {name} | {seconds:.2f} s | {memory:.0f} MB | {verdict(seconds <= 2 and memory <= 300)} |")


if __name__ == "__main__":
    with scratch():
        cost(["-c", WRITE])
        speed()
        refusals()
