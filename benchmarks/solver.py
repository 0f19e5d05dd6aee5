"""The line solver's speed and memory, as Markdown: `python benchmarks/solver.py`."""

import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mamove.channel import Floats, power_of
from mamove.model import Multipath
from mamove.optimizer import graph, optimal
from mamove.optimizer.checks import clearance

SPACING = 0.03
MILLION = 1_000_000
STATUS = Path("/proc/self/status")


def channel(points: int) -> tuple[Floats, Floats]:
    """The paper's channel on a 0.5 mm grid, in pieces so that the model's memory is not taken for the solver's."""
    positions = np.arange(points, dtype=np.float64) * 0.0005
    paths = Multipath.draw(np.random.default_rng(0))
    return positions, np.concatenate([power_of(paths.response(part, 0.06)) for part in np.array_split(positions, 100)])


def quickest(*jobs: tuple[Callable[[], object], int], rounds: int = 5) -> list[float]:
    """Each job's least time over its repeats. The jobs take turns, so that other load falls on all alike."""
    times = [
        [min(timeit.repeat(job, timer=time.process_time, number=1, repeat=repeats)) for job, repeats in jobs]
        for _ in range(rounds)
    ]
    return [min(column) for column in zip(*times, strict=True)]


def highs(positions: Floats, gains: Floats, antennas: int) -> float:
    """The optimum by an integer program with the tightest constraints: one antenna at most in every window."""
    from scipy.optimize import LinearConstraint, milp
    from scipy.sparse import csr_array

    ahead = positions - positions[:, None]
    windows = LinearConstraint(csr_array((ahead >= 0) & (ahead <= clearance(SPACING)), dtype=float), ub=1)
    total = LinearConstraint(np.ones(len(gains)), antennas, antennas)
    return -milp(-gains, constraints=[windows, total], integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0}).fun


def peak_megabytes() -> float:
    """The peak resident size of a fresh process that solves a million points. Linux only."""
    status = subprocess.run([sys.executable, __file__, "--memory"], capture_output=True, text=True, check=True).stdout
    return next(int(line.split()[1]) for line in status.splitlines() if line.startswith("VmHWM")) * 1024 / 1e6


def row(case: str, measured: str, target: str = "", met: bool | None = None) -> None:
    print(f"| {case} | {measured} | {target} | {'' if met is None else 'met' if met else 'missed'} |")


def small() -> None:
    positions, gains = channel(2000)
    request = positions, gains, 16, SPACING
    optima = [gains[optimal(*request)].sum(), gains[graph(*request)].sum(), highs(positions, gains, 16)]
    if np.ptp(optima) > 1e-6:
        raise SystemExit(f"The solvers disagree: {optima}")
    ours, papers, general = quickest(
        (lambda: optimal(*request), 1000), (lambda: graph(*request), 2), (lambda: highs(positions, gains, 16), 1)
    )
    case = "M = 2,000, N = 16"
    row(f"{case}: `optimal`, with its argument checks", f"{ours * 1e3:.3f} ms")
    ratio = papers / ours
    row(f"{case}: `graph`", f"{papers * 1e3:.0f} ms, {ratio:,.0f} times `optimal`", "at least 500 times", ratio >= 500)
    row(f"{case}: SciPy's HiGHS", f"{general * 1e3:.0f} ms, {general / ours:,.0f} times `optimal`")


def large() -> None:
    positions, gains = channel(MILLION)
    out = np.empty(MILLION)

    def bare() -> None:
        for _ in range(64):
            np.maximum.accumulate(gains, out=out)

    ours, floor = quickest((lambda: optimal(positions, gains, 64, SPACING), 1), (bare, 1))
    case = "M = 1,000,000, N = 64"
    row(f"{case}: 64 passes of `np.maximum.accumulate`", f"{floor * 1e3:.0f} ms")
    ratio = ours / floor
    row(f"{case}: `optimal`", f"{ours * 1e3:.0f} ms, {ratio:.2f} times those", "at most 3 times", ratio <= 3)
    if STATUS.exists():
        peak = peak_megabytes()
        row(f"{case}: peak memory of the process", f"{peak:.0f} MB", "under 200 MB", peak < 200)
    else:
        row(f"{case}: peak memory of the process", "measured on Linux only", "under 200 MB")


def experiments() -> None:
    from mamove.optimizer.experiments import reproduce

    start = time.process_time()
    reproduce(1000)
    seconds = time.process_time() - start
    row("The paper's experiments, 1,000 trials, without drawing", f"{seconds:.1f} s", "under 30 s", seconds < 30)


def main() -> None:
    print("## The solver on a line\n")
    print("The paper's channel on a 0.5 mm grid, 30 mm spacing. A solver's CPU time is the least of five rounds.")
    print("`graph` makes one addition and one `argmin` over the dense M x M matrix of edges for each hop.\n")
    print("| Case | Measured | Target | |\n|---|---|---|---|")
    small()
    large()
    experiments()


if __name__ == "__main__":
    if sys.argv[1:] == ["--memory"]:
        optimal(*channel(MILLION), 64, SPACING)
        print(STATUS.read_text())
    else:
        main()
