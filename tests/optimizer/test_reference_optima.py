"""Against optima that were found elsewhere, by trying all 82,251 layouts."""

import csv
from pathlib import Path

import pytest

from mamove.controller import ReadOptions, load_channel
from mamove.optimizer import solve

FOLDER = Path(__file__).parents[3] / "shared" / "objectives"
READ_WITH = {
    "k2": {"options": ReadOptions(parameter="rx1,rx2")},
    "k4": {"options": ReadOptions(parameter="rx1,rx2,rx3,rx4")},
    "band": {"band": (4953.125e6, 5046.875e6)},
}


@pytest.mark.skipif(not FOLDER.is_dir(), reason="the reference optima are not beside this checkout")
@pytest.mark.parametrize("kind", READ_WITH)
@pytest.mark.parametrize("seed", [1, 2])
def test_every_reference_optimum_and_baseline_is_reproduced(seed, kind):
    name = f"seed{seed}_{kind}.csv"
    channel = load_channel(FOLDER / name, **READ_WITH[kind])
    rows = [row for row in csv.DictReader((FOLDER / "optima.csv").read_text().splitlines()) if row["file"] == name]
    assert rows
    for row in rows:
        best = solve(channel, 4, 0.03, objective=row["objective"], transmit_snr_db=float(row["transmit_snr_db"]))
        assert best.proven
        assert best.objective.unit == row["unit"]
        assert best.positions == pytest.approx([float(row[f"x{n}_m"]) for n in (1, 2, 3, 4)])
        found = [best.value, *(best.baselines[name].value for name in ("gain", "fixed", "sequential"))]
        columns = ("optimum", "additive_layout", "fixed_layout", "sequential_converged")
        assert found == pytest.approx([float(row[column]) for column in columns], abs=1e-7), row
