"""The solver for several users, beside the usual methods, as Markdown: `python benchmarks/objectives.py [PROBLEMS]`."""

import itertools
import sys
import time

import numpy as np
from jobs import verdict
from threadpoolctl import threadpool_limits

from mamove import Traces
from mamove.model import Multipath
from mamove.optimizer import solve
from mamove.optimizer.joint.climb import settle
from mamove.optimizer.joint.on_line import LineRegion
from mamove.optimizer.joint.problem import Problem
from mamove.optimizer.line import Line
from mamove.optimizer.matrix import amplitudes

SPACING, WAVELENGTH, LENGTH = 0.03, 0.06, 0.36
RESTARTS = 10
NAMES = ("capacity", "zf", "max-min", "secrecy", "wideband")


def room(rng, points, users, frequencies=1):
    """The paper's channel for each user. Across a band it fades independently, which is the hardest case."""
    x = np.arange(1, points + 1) * LENGTH / points
    values = [[Multipath.draw(rng).response(x, WAVELENGTH) for _ in range(users)] for _ in range(frequencies)]
    return Traces(x, np.array(values).T).flatten()


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def rivals(channel, best, rng, exhaustive):
    """Each other method's layout, as a function that finds it."""
    antennas = len(best.positions)
    line = Line.of(channel.positions, channel.gains, antennas, SPACING)
    rail, problem = LineRegion(line), Problem.of(best.objective, antennas, amplitudes(channel), line.scores)
    served = (abs(channel.traces.values[:, best.objective.served or slice(None)]) ** 2).sum(axis=(1, 2))

    def restarted():
        starts = [rail.greatest(rng.random(len(line.scores))) for _ in range(RESTARTS)]
        return max((settle(problem, rail, start) for start in starts), key=problem.value)

    def every_layout():
        steps = round(SPACING / (channel.positions[1] - channel.positions[0])) - 1
        packed = itertools.combinations(range(len(line.scores) - steps * (antennas - 1)), antennas)
        layouts = np.array(list(packed)) + steps * np.arange(antennas)
        return layouts[problem.values(layouts).argmax()]

    methods = {
        "Sequential update from `selection`": lambda: settle(problem, rail, best.baselines["selection"].indices),
        f"Sequential update, best of {RESTARTS} random starts": restarted,
        "The greatest gain": lambda: rail.greatest(served),
    }
    return problem, methods | ({"Exhaustive search (M = 48, N = 4 only)": every_layout} if exhaustive else {})


def up_to_four_users(problems):
    results, proven = {}, 0
    for seed in range(problems):
        rng, name = np.random.default_rng([13, seed]), NAMES[seed % len(NAMES)]
        users = {"secrecy": 2, "wideband": 1}.get(name) or int(rng.choice([2, 3, 4]))
        antennas, points, snr = (int(rng.choice(among)) for among in ([4, 6, 8], [48, 240, 720], [0, 10, 20]))
        channel = room(rng, points, users, 16 if name == "wideband" else 1)
        best, seconds = timed(lambda: solve(channel, antennas, SPACING, objective=name, snr_db=snr))  # noqa: B023
        proven += best.proven
        results.setdefault("Branch and bound, with all baselines", []).append((0.0, seconds))
        problem, methods = rivals(channel, best, rng, (points, antennas) == (48, 4))
        for title, method in methods.items():
            layout, seconds = timed(method)
            loss = best.objective.shortfall_db(problem.h(layout), best.value)
            if loss < -1e-7:
                raise SystemExit(f"{title} beat the proven optimum of problem {seed}.")
            results.setdefault(title, []).append((loss, seconds))
    print("| Method | Problems | Optimal | Mean loss (dB) | Median CPU (ms) | Longest (ms) |\n" + "|---" * 6 + "|")
    for title, found in results.items():
        loss, ms = np.array(found).T * [[1], [1e3]]
        figures = f"{np.mean(loss < 1e-7):.0%} | {abs(loss.mean()):.3f} | {np.median(ms):.1f} | {ms.max():.0f}"
        print(f"| {title} | {len(found):,} | {figures} |")
    seconds = np.array(next(iter(results.values())))[:, 1]
    met = proven == problems and np.median(seconds) < 0.1 and seconds.max() < 1
    print(f"\n{proven:,} of {problems:,} proven. All proven, median under 0.1 s, longest under 1 s: {verdict(met)}.\n")


def more_users(problems):
    print("| K = N | M | Time limit | Proven | Median CPU (s) | Longest (s) | Widest gap to the bound (dB) | Target |")
    print("|---" * 8 + "|")
    for users, points, count, limit in ((6, 48, problems, 60), (6, 720, problems, 60), (8, 720, problems // 10, 3)):
        found = []
        for seed in range(max(count, 1)):
            channel = room(np.random.default_rng([users, points, seed]), points, users)
            asked = {"objective": NAMES[seed % 3], "snr_db": 10 * (seed // 3 % 3), "time_limit": limit}
            best, seconds = timed(lambda: solve(channel, users, SPACING, **asked))  # noqa: B023
            found.append((best.proven, seconds, best.objective.shortfall_db(best.h, best.value_bound)))
        proven, seconds, gaps = np.array(found).T
        target = f"proven within 5 s: {verdict(proven.all() and seconds.max() < 5)}" if users == 6 else ""
        figures = f"{np.median(seconds):.2f} | {seconds.max():.2f} | {gaps.max():.2f} | {target}"
        print(f"| {users} | {points} | {limit} s | {proven.sum():.0f} of {len(found)} | {figures} |", flush=True)


def main(problems="1000"):
    threadpool_limits(1)
    up_to_four_users(int(problems))
    more_users(int(problems) * 6 // 100)


if __name__ == "__main__":
    main(*sys.argv[1:])
