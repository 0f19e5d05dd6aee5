"""Zero forcing for four users on `sim-users`, from scan to verification, against the true channel.

python benchmarks/zero_forcing.py [ROOMS]
"""

import sys

import numpy as np
from jobs import on_bench, variant, verdict, workers

from mamove import Traces
from mamove.controller import VerificationFailed, place, scan
from mamove.optimizer import solve

LAB = {"people": "-20 dB", "bursts": 0.02}
CASES = (("sparse", "Still", {}), ("fly", "Still", {}), ("fly", "People at -20 dB, 2% bursts", LAB))
"""The baselines are measured where the room moves, since that is where their uncertainty is hard to get right."""


def true_h(world, positions):
    return np.array([world.truth(positions, receiver=k) for k in range(4)])


def sum_rate(h, rho):
    """Written out afresh, so that the solver's own formula is not its judge."""
    return float(np.log2(1 + rho / (len(h) * np.diag(np.linalg.inv(h @ h.conj().T)).real)).sum())


def trial(strategy, room, seed):
    """Whether it is trusted, the loss and the prediction's error as shares, and each error in stated uncertainties."""
    people_time = {"people_time": f"{1 + seed % 5} s"} if room else {}
    with on_bench(variant("sim-users", sim={"seed": seed, **room, **people_time})) as (rig, world):
        run = scan(rig, strategy=strategy, objective="zf")
        try:
            placement = place(rig, run, objective="zf", compare=bool(room))
        except VerificationFailed as failure:
            placement = failure.placement
        objective, measured, rail = placement.solution.objective, placement.measured, rig.config.rail
        grid = np.arange(rail.start, rail.stop + 1e-9, 0.0005)
        truth = Traces(grid, true_h(world, grid).T[:, :, None], receivers=rig.config.parameters(0)).flatten()
        best = solve(truth, 4, rail.min_spacing, objective=objective)
        assert best.proven

        def true_rate(positions):
            return sum_rate(true_h(world, positions), objective.rho)

        got = true_rate(measured.reached)
        leads = [
            (lead.value - got + true_rate(placement.compared[name].reached)) / lead.value_uncertainty
            for name, lead in placement.leads.items()
        ]
        loss, surprise = 1 - got / true_rate(best.positions), measured.value / placement.solution.value - 1
        return placement.trusted, loss, surprise, (measured.value - got) / measured.value_uncertainty, leads


def main(rooms=100):
    columns = "Trusted | Mean loss | Worst loss | Measured within 3% of predicted | Rate within 2 sigma"
    print(f"| Strategy | Room | {columns} | Leads within 2 sigma | Target |\n{'|---' * 9}|")
    with workers() as pool:
        for strategy, title, room in CASES:
            rows = pool.starmap(trial, [(strategy, room, 1000 + n) for n in range(rooms)])
            trusted, losses, surprises, errors = np.array([row[:4] for row in rows]).T
            leads = np.concatenate([row[4] for row in rows])
            covered = [np.mean(np.abs(each) < 2) for each in (errors, leads) if each.size]
            met = all(0.88 <= share <= 0.99 for share in covered) and (bool(room) or losses.mean() <= 0.01)
            cells = [f"{trusted.mean():.0%}", f"{losses.mean():.2%}", f"{losses.max():.2%}"]
            cells += [f"{share:.0%}" for share in (np.mean(np.abs(surprises) <= 0.03), *covered)]
            cells += [""] * (not room) + [f"{'' if room else 'Loss of 1%; '}88 to 99%: {verdict(met)}"]
            print(f"| `{strategy}` | {title} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
