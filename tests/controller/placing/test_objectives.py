"""Placing for several users."""

import numpy as np
import pytest

from mamove import InputError
from mamove.controller import VerificationFailed, place, scan
from support.rigs import on_bench

TWO_USERS = {
    "instrument": {"parameter": ["S21", "S31"]},
    "sim": {"instrument": {"points": 1, "span": "0 Hz"}},
    "rail": {"stop": "187.5 mm"},
    "scan": {"points": 25},
    "place": {"antennas": 3},
}


def true_h(world, positions):
    return np.array([world.truth(positions, receiver=k) for k in (0, 1)])


def zero_forcing_rates(h, snr_db):
    return np.log2(1 + 10 ** (snr_db / 10) / (len(h) * np.diag(np.linalg.inv(h @ h.conj().T)).real))


def test_zero_forcing_is_measured_with_its_rates_its_precoder_and_its_baselines():
    with on_bench(**TWO_USERS) as (rig, bench):
        placement = place(rig, scan(rig), objective="zf", transmit_snr_db=60, compare=True)
    measured, h = placement.measured, true_h(bench.world, placement.solution.positions)
    rates = zero_forcing_rates(h, 60)
    assert placement.trusted
    assert measured.rates == pytest.approx(rates, abs=0.05)
    assert 0.003 < measured.value_uncertainty < 0.05
    assert measured.value == pytest.approx(rates.sum(), abs=4 * measured.value_uncertainty)
    received = abs(h @ placement.precoder[0]) ** 2
    assert np.log2(1 + 1e6 * np.diag(received)) == pytest.approx(rates, abs=0.05)
    assert received[0, 1] + received[1, 0] < 1e-3 * np.trace(received)
    assert set(placement.leads) == {"fixed", "selection", "sequential", "gain"}
    for name, lead in placement.leads.items():
        theirs = zero_forcing_rates(true_h(bench.world, placement.compared[name].reached), 60).sum()
        assert lead.value == pytest.approx(rates.sum() - theirs, abs=4 * lead.value_uncertainty)


def test_users_who_can_no_longer_be_told_apart_fail_though_every_gain_is_as_predicted(monkeypatch):
    with on_bench(**TWO_USERS) as (rig, bench):
        run, field = scan(rig), bench.world.field
        monkeypatch.setattr(bench.world, "field", lambda *sweep: abs(field(*sweep)).astype(complex))
        with pytest.raises(VerificationFailed, match=r"sum rate is [\d.]+ bit/s/Hz below") as failure:
            place(rig, run, objective="zf")
    placement = failure.value.placement
    assert placement.measured.gains == pytest.approx(placement.solution.gains, rel=0.15)


def test_a_function_of_h_is_placed_for_and_verified_and_a_refusal_moves_nothing():
    def weakest_user(h):
        return (abs(h) ** 2).sum(axis=1).min()

    with on_bench(**TWO_USERS) as (rig, bench):
        run = scan(rig)
        before = bench.world.carriage_positions()
        with pytest.raises(InputError, match="2 users for 1 antenna"):
            place(rig, run, 1, objective="zf")
        assert (bench.world.carriage_positions(), run.placements) == (before, [])
        placement = place(rig, run, objective=weakest_user)
    measured = placement.measured
    assert (placement.trusted, placement.solution.proven) == (True, False)
    truth = weakest_user(true_h(bench.world, measured.reached))
    assert measured.value == pytest.approx(truth, abs=4 * measured.value_uncertainty)
    assert measured.value_uncertainty < 0.02 * truth
    assert run.placements[0]["objective_title"] == "weakest_user"
