"""The plane solver's time to a proof, as Markdown: `python benchmarks/plane.py [TECHTILE_HEATMAP_CSV]`.

The measured plane is DRAMCO's (KU Leuven, MIT licence): run RECI-0 of
github.com/techtile-by-dramco/geometry-based-wireless-power-transfer, as a table of x, y (m) and power (uW).
"""

import statistics
import sys
import time
from pathlib import Path

import numpy as np

from mamove.channel import ChannelMap, power_of
from mamove.model import Multipath
from mamove.optimizer import Solution, solve
from mamove.units import decibels


def timed(channel: ChannelMap, antennas: int, spacing: float, limit: float) -> tuple[Solution, float]:
    start = time.process_time()
    solution = solve(channel, antennas, spacing, time_limit=limit)
    return solution, time.process_time() - start


def gap(solution: Solution) -> float:
    return decibels((solution.upper_bound or np.inf) / solution.gain)


def row(case: str, result: str, seconds: str, target: str = "", met: bool = False) -> None:
    print(f"| {case} | {result} | {seconds} | {target} | {target and ('met' if met else 'missed')} |")


def modelled(side: int, antennas: int, channels: int, limit: float, target: str = "", width: float = 0.36) -> None:
    axis = np.linspace(0, width, side + 1)[1:]
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    rooms = (Multipath.draw(np.random.default_rng(seed)).response(points, 0.06) for seed in range(channels))
    solutions, times = zip(*(timed(ChannelMap(points, power_of(h)), antennas, 0.03, limit) for h in rooms), strict=True)
    proven = sum(solution.proven for solution in solutions)
    rest = "" if proven == channels else f", the rest within {max(map(gap, solutions)):.2f} dB of the bound"
    row(
        f"The paper's channel, {width * 1e3:g} mm, {side} x {side}, N = {antennas}",
        f"{proven} of {channels} proven{rest}",
        f"median {statistics.median(times):.2f} s, longest {max(times):.2f} s",
        target,
        proven == channels and max(times) <= 1,
    )


def measured(path: Path) -> None:
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    channel = ChannelMap(table[:, :2], table[:, 2])
    for antennas, limit in ((4, 10), (8, 30), (12, 10), (16, 10)):
        solution, seconds = timed(channel, antennas, 0.163, limit)
        target, reached = {
            4: ("proven within 10 s", solution.proven),
            8: ("at least 105.159 within 30 s", solution.gain >= 105.159),
        }.get(antennas, ("", False))
        state = "proven" if solution.proven else f"within {gap(solution):.2f} dB of the bound"
        result = f"{solution.gain:.3f} uW, {state}"
        row(f"Techtile, N = {antennas}", result, f"{seconds:.2f} s", target, reached and seconds <= limit)


def main(techtile: Path | None = None) -> None:
    print("## The solver on a plane\n")
    print("Modelled: a square, 30 mm spacing. Techtile (DRAMCO, KU Leuven): 9,504 points, 163 mm spacing.")
    print("CPU times are for the whole of `solve`; an unproven case ran to its time limit.\n")
    print("| Case | Result | Time | Target | |\n|---|---|---|---|---|")
    modelled(48, 8, 200, 30, "each proven within 1 s")
    modelled(48, 16, 20, 3)
    modelled(48, 32, 5, 3)
    modelled(144, 8, 30, 10)
    modelled(86, 8, 30, 10, width=0.172)
    if techtile:
        measured(techtile)
    else:
        row("Techtile", "not run: give the path of its table", "")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:2]))
