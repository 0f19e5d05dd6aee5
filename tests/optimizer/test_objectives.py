"""Every objective against brute force, by formulas written out here a second time."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigh

from mamove import ChannelMap, InputError, Traces
from mamove.model import Multipath
from mamove.optimizer import OBJECTIVES, objective_of, solve
from mamove.optimizer.joint import nodes

SPACING = 0.03
SEEDS = {"line": 8, "carriages": 8, "plane": 2}
RATES = [name for name in OBJECTIVES if name != "gain"]


def plainly(name, h, rho):
    """For one K x N matrix."""
    (users, antennas), gram = h.shape, h @ h.conj().T
    if name == "capacity":
        return np.log2(1 + rho * np.linalg.svd(h, compute_uv=False) ** 2 / antennas).sum()
    if name == "zf":
        return np.log2(1 + rho / (users * np.linalg.inv(gram).diagonal().real)).sum()
    if name == "max-min":
        return 10 * np.log10(rho / np.linalg.inv(gram).trace().real)
    if name == "secrecy":
        wanted, overheard = (np.eye(antennas) + rho * np.outer(row.conj(), row) for row in h)
        return max(np.log2(eigh(wanted, overheard, eigvals_only=True)[-1]), 0)
    return np.log2(1 + rho * gram.diagonal().real).mean()


def room(rng, positions, users, frequencies=1):
    values = rng.normal(size=(len(positions), users, frequencies, 2)) @ [1, 1j]
    return Traces(positions, values, receivers=tuple("abcdefgh"[:users]))


def smooth_room(seed, points, users):
    rng, x = np.random.default_rng(seed), np.arange(1, points + 1) * 0.36 / points
    return Traces(x, np.array([Multipath.draw(rng).response(x, 0.06) for _ in range(users)]).T[..., None]).flatten()


def every_layout(channel, antennas):
    """Each as its points, its carriages and its matrices."""
    able = channel.gains[None] if channel.carriage_gains is None else channel.carriage_gains
    teams = [(0,) * antennas] if len(able) == 1 else list(itertools.combinations(range(len(able)), antennas))
    places = channel.positions.reshape(len(channel.positions), -1)
    order = np.argsort(places[:, 0], kind="stable").tolist()
    for points, team in itertools.product(itertools.combinations(order, antennas), teams):
        pairs = itertools.combinations(zip(places[list(points)], team, strict=True), 2)
        if np.isfinite(able[team, points]).all() and all(
            np.linalg.norm(b - a) >= max(SPACING, (k - j) * channel.carriage_pitch) for (a, j), (b, k) in pairs
        ):
            cables = np.sqrt(able[team, points] / channel.gains[list(points)])
            yield points, team, channel.traces.values[list(points)].T * cables


def awkward_request(rng, name, kind):
    """Uneven, unsorted points with one missing; carriages have their own reach and cables."""
    antennas = int(rng.integers(1, 4))
    users = 2 if name == "secrecy" else int(rng.integers(1, (antennas if name in ("zf", "max-min") else 4) + 1))
    positions = rng.uniform(0, 0.1, (10, 2)) if kind == "plane" else rng.uniform(0, 0.2, 10 if kind == "line" else 8)
    traces = room(rng, positions, users, int(rng.integers(1, 3)))
    traces.values[rng.integers(len(positions)), 0, 0] = np.nan
    channel = traces.flatten()
    if kind == "carriages":
        cables = rng.uniform(0.3, 2, (antennas + rng.integers(3), 1))
        reach = np.where(abs(positions - np.linspace(0.03, 0.17, len(cables))[:, None]) < 0.12, 1, np.nan)
        channel = replace(channel, carriage_gains=cables * reach * channel.gains, carriage_pitch=0.02)
    return channel, antennas


@pytest.mark.parametrize("kind", SEEDS)
@pytest.mark.parametrize("name", RATES)
def test_optima_baselines_and_bounds_agree_with_brute_force(name, kind):
    for seed in range(SEEDS[kind]):
        rng = np.random.default_rng([seed, RATES.index(name)])
        channel, antennas = awkward_request(rng, name, kind)
        snr = float(rng.choice([-10, 0, 10, 30]))
        values = {
            (frozenset(points), team): np.mean([plainly(name, each, 10 ** (snr / 10)) for each in h])
            for points, team, h in every_layout(channel, antennas)
        }
        if not values:
            with pytest.raises(InputError, match="fit"):
                solve(channel, antennas, SPACING, objective=name)
            continue
        optimum = max(values.values())
        best, hurried = (
            solve(channel, antennas, SPACING, objective=name, transmit_snr_db=snr, time_limit=limit) for limit in (9, 0)
        )
        for layout in filter(None, (best, hurried, *best.baselines.values())):
            key = frozenset(layout.indices.tolist()), layout.carriages or (0,) * antennas
            assert layout.value == pytest.approx(values[key], abs=1e-8)
        assert best.proven or kind == "plane"
        assert all(layout.value <= best.value + 1e-9 for layout in best.baselines.values() if layout)
        for solution in (best, hurried):
            assert solution.value_bound >= optimum - 1e-8
            assert not solution.proven or solution.value == pytest.approx(optimum, abs=1e-8)
        assert best.value >= optimum - 0.05 * abs(optimum)
        json.dumps(best.as_json(), allow_nan=False)


@pytest.mark.parametrize("memory", [nodes.MAX_WAITING_BYTES, 2000])
def test_a_deep_search_finds_the_best_of_all_layouts_even_with_its_memory_full(monkeypatch, memory):
    monkeypatch.setattr(nodes, "MAX_WAITING_BYTES", memory)
    layouts = np.array(list(itertools.combinations(range(22), 4))) + np.arange(4) * 2
    for seed in range(3):
        channel = smooth_room(seed, 28, 4)
        inverses = np.linalg.inv(channel.traces.values[layouts, :, 0])
        optimum = -10 * np.log10((abs(inverses) ** 2).sum(axis=(1, 2)).min())
        best = solve(channel, 4, SPACING, objective="max-min", transmit_snr_db=0)
        assert best.proven
        assert best.value == pytest.approx(optimum, abs=1e-8)


def test_out_of_time_the_bound_is_true_and_nothing_is_called_proven():
    channel = smooth_room(3, 48, 6)
    hurried, best = (solve(channel, 6, SPACING, objective="zf", time_limit=limit) for limit in (0, 30))
    assert (hurried.proven, best.proven) == (False, True)
    assert hurried.value <= best.value < hurried.value_bound


@pytest.mark.parametrize("name", RATES)
def test_the_precoder_delivers_the_rates_with_unit_power(name):
    channel = room(np.random.default_rng(1), np.arange(8) * SPACING, 2).flatten()
    best = solve(channel, 3, SPACING, objective=name, snr_db=7)
    (h,), (beams,), rho = best.h, best.precoder, best.objective.rho
    assert rho * np.mean(abs(channel.traces.values) ** 2) == pytest.approx(10**0.7)
    heard = rho * abs(h @ beams) ** 2
    assert np.sum(abs(beams) ** 2) == pytest.approx(2 if name == "wideband" else 1)
    if name == "capacity":
        delivered = np.log2(np.linalg.det(np.eye(2) + rho * (h @ beams) @ (h @ beams).conj().T).real)
        assert [best.value, best.rates.sum()] == pytest.approx([delivered] * 2)
    elif name == "secrecy":
        assert best.rates == pytest.approx(np.log2(1 + heard[:, 0]))
        assert best.value == pytest.approx(best.rates[0] - best.rates[1])
    elif name == "wideband":
        assert best.rates == pytest.approx(np.log2(1 + heard.diagonal()) / 2)
    else:
        assert best.rates == pytest.approx(np.log2(1 + heard.diagonal() / (1 + heard[[0, 1], [1, 0]])))


def test_a_function_of_h_gets_the_search_without_the_proof():
    def zf(h):
        return plainly("zf", h, 10)

    channel = smooth_room(0, 24, 2)
    own = solve(channel, 3, SPACING, objective=zf)
    assert own.value == pytest.approx(solve(channel, 3, SPACING, objective="zf", transmit_snr_db=10).value)
    assert (own.proven, own.value_bound, own.as_json()["objective"]) == (False, None, "function")
    with pytest.raises(InputError, match="one finite real number"):
        solve(channel, 3, SPACING, objective=lambda h: h)


def test_ties_between_like_carriages_and_flat_channels_are_proven_at_once():
    channel = smooth_room(0, 48, 2)
    alike = replace(channel, carriage_gains=np.tile(channel.gains, (12, 1)), carriage_pitch=0.001)
    best = solve(alike, 4, SPACING, objective="zf")
    assert best.proven
    assert best.value == pytest.approx(solve(channel, 4, SPACING, objective="zf").value)
    x = np.arange(200) * 0.002
    assert solve(ChannelMap(x, np.ones(200)), 8, SPACING, objective="capacity", time_limit=0).proven


def test_the_uncertainty_and_the_shortfall_follow_from_the_formula():
    h, gain = np.ones((1, 1, 4), complex), objective_of("gain")
    assert gain.uncertainty(h, np.full(h.shape, 1e-4)) == pytest.approx(4.343 * np.sqrt(2e-4 / 4), rel=0.1)
    rate = objective_of("zf", transmit_snr_db=10)
    assert rate.shortfall_db(h, rate.value(h * 10 ** (0.2 / 20))) == pytest.approx(0.2, rel=0.01)


@pytest.mark.parametrize(
    ("change", "asked", "reason"),
    [
        (lambda h: abs(h) ** 2, {"objective": "capacity"}, "phase between"),
        (lambda h: h[:, [0, 1, 2, 2]], {"objective": "zf"}, "4 users for 3 antennas"),
        (lambda h: h[:, [0, 1, 1]], {"objective": "max-min"}, "cannot tell the users apart"),
        (lambda h: h[:, :1], {"objective": "secrecy"}, "two receivers"),
        (lambda h: h, {"objective": "secrecy"}, "there are 3"),
        (lambda h: 0 * h, {"objective": "capacity"}, "No point has any signal"),
        (lambda h: h, {"objective": "zf", "method": "graph"}, "no such sum"),
        (lambda h: h, {"objective": "maxmin"}, 'mean "max-min"'),
        (lambda h: h, {"objective": "zf", "snr_db": np.nan}, "decibels"),
        (lambda h: 1e6 * h, {"objective": "zf", "transmit_snr_db": 60}, "instrument's own scale"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(change, asked, reason):
    traces = room(np.random.default_rng(0), np.arange(8) * SPACING, 3)
    with pytest.raises(InputError, match=reason):
        solve(replace(traces, values=change(traces.values)).flatten(), 3, SPACING, **asked)


@pytest.mark.parametrize("objective", ["gain", "capacity"])
def test_fixed_antennas_stand_on_the_rigs_own_grid(objective):
    x = np.arange(15, 721) * 0.0005
    channel = ChannelMap(x, np.ones(len(x)), rig_grid=np.arange(0, len(x), 15))
    assert solve(channel, 8, SPACING, objective=objective).baselines["fixed"].positions[0] == pytest.approx(0.075)


def test_a_map_whose_points_were_replaced_is_solved_on_the_new_ones():
    x = np.arange(100) * 0.004
    other = replace(smooth_room(0, 12, 2), positions=x, gains=x, rig_grid=np.arange(12))
    best = solve(other, 2, SPACING)
    assert best.positions[-1] == x[-1]
    assert best.baselines["fixed"].positions.mean() == pytest.approx(x.mean(), abs=0.004)
