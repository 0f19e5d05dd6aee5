"""Whole zero-forcing jobs for four users, judged against the bench's truth.

python benchmarks/users.py [STILL_ROOMS] [OCCUPIED_ROOMS]
"""

import itertools
import sys

import numpy as np
from jobs import on_bench, read_directly, variant, verdict, workers
from rooms import COVERAGE, FIRST_SEED, occupied

from mamove import MamoveError, Traces
from mamove.controller import VerificationFailed, place, scan
from mamove.optimizer import solve
from mamove.optimizer.matrix import matrix_of


def true_traces(world, positions):
    return Traces(positions, np.array([world.truth(positions, receiver=k) for k in range(4)]).T[..., None])


def job(strategy, seed, people):
    """Whether it ended well; the loss and the prediction's error, as shares; the errors of rate and lead, in sigmas."""
    sim = {"seed": seed} | (occupied(people, seed) if people else {})
    with on_bench(variant("sim-users", sim=sim)) as (rig, world):
        read_directly(rig, world)
        try:
            placement = place(rig, scan(rig, strategy=strategy, objective="zf"), objective="zf", compare=bool(people))
        except VerificationFailed as failure:
            placement = failure.placement
        except MamoveError as error:
            print(f"{strategy}, seed {seed}, people {people}: {error}", file=sys.stderr)
            return [0.0, *[np.nan] * 7]
        if not (is_well := placement.verified and placement.trusted):
            print(f"{strategy}, seed {seed}, people {people}: {placement.warnings}", file=sys.stderr)
        solution, measured, rail = placement.solution, placement.measured, rig.config.rail

        def truly(layout):
            return solution.objective.value(matrix_of(true_traces(world, layout.positions).values))

        truth = true_traces(world, np.arange(rail.start, rail.stop + 1e-9, 0.0005)).flatten()
        best, rate = solve(truth, 4, rail.min_spacing, objective=solution.objective).value, truly(solution)
        errors = [(measured.value - rate) / measured.value_uncertainty]
        for name, baseline in solution.baselines.items():
            lead = placement.leads.get(name)
            errors.append(
                (lead.value - rate + truly(baseline)) / (lead.value_uncertainty or np.nan) if lead else np.nan
            )
        return [is_well, 1 - rate / best, measured.value / solution.value - 1, *errors]


def row(title, strategy, results):
    found = np.array(results, dtype=float)
    well, loss, surprise = found.T[:3]
    covered = [np.mean(abs(e[np.isfinite(e)]) <= 2) for e in (found[:, 3], found[:, 4:]) if np.isfinite(e).any()]
    is_honest = all(COVERAGE[0] <= share <= COVERAGE[1] for share in covered)
    met = well.mean() >= 0.95 and np.nanmean(loss) <= 0.01 and is_honest
    figures = f"{well.mean():.0%} | {np.nanmean(loss):.2%} ({np.nanmax(loss):.1%})"
    figures += f" | {np.sqrt(np.nanmean(surprise**2)):.1%} | " + ", ".join(f"{share:.0%}" for share in covered)
    print(f"| {title} | `{strategy}` | {len(well)} | {figures} | {verdict(met)} |", flush=True)


def main(rooms="100", occupied_rooms="50"):
    """With people about, the baselines are measured too, and a job takes four times the computing."""
    columns = "Verified and trusted | Mean loss (worst) | Measured against predicted, RMS | Rates, leads within 2 sigma"
    print(f"| Room | Strategy | Jobs | {columns} | Targets |\n{'|---' * 8}|")
    kinds = (("Still", rooms, [None]), ("People at -30 and -20 dB in turn", occupied_rooms, [-30, -20]))
    with workers() as pool:
        for (title, count, levels), strategy in itertools.product(kinds, ("sparse", "fly")):
            seeds = range(FIRST_SEED, FIRST_SEED + int(count))
            if jobs := [(strategy, seed, levels[seed % len(levels)]) for seed in seeds]:
                row(title, strategy, pool.starmap(job, jobs, 1))


if __name__ == "__main__":
    main(*sys.argv[1:])
