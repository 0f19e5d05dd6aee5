import json
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mamove import ChannelMap, InputError
from mamove.optimizer import METHODS, fixed, graph, optimal, selection, sequential, solve

PAPER = np.arange(1, 49) * 0.0075
GAIN = st.one_of(st.integers(0, 4).map(float), st.floats(0, 10), st.floats(0, 10), st.just(np.nan))


@st.composite
def rigs(draw, carriages):
    """Whole millimetres, so that brute force needs no tolerance: positions, gains, antennas, spacing, pitch."""
    places = sorted(draw(st.lists(st.integers(-15, 15), min_size=1, max_size=9)))
    rows = draw(st.integers(1, 5)) if carriages else 1
    gains = np.array([[draw(GAIN) for _ in places] for _ in range(rows)])
    antennas = draw(st.integers(1, rows if carriages else 4))
    return places, gains, antennas, draw(st.integers(0, 8)), draw(st.integers(0, 6)) if carriages else 0


def stands(places, gains, spacing, pitch, points, rows):
    pairs = pairwise(zip(points, rows, strict=True))
    apart = all(places[b] - places[a] >= max(spacing, (k - j) * pitch, 1) for (a, j), (b, k) in pairs)
    return apart and not np.isnan(gains[list(rows), list(points)]).any()


def brute_force(places, gains, antennas, spacing, pitch, carriages):
    fleets = list(combinations(range(len(gains)), antennas)) if carriages else [(0,) * antennas]
    sums = [
        gains[list(rows), list(points)].sum()
        for points in combinations(range(len(places)), antennas)
        for rows in fleets
        if stands(places, gains, spacing, pitch, points, rows)
    ]
    return max(sums, default=None)


@pytest.mark.parametrize("carriages", [False, True])
@settings(max_examples=250)
@given(data=st.data())
def test_every_method_against_brute_force(carriages, data):
    places, gains, antennas, spacing, pitch = data.draw(rigs(carriages))
    channel = ChannelMap(
        np.array(places) * 1e-3, gains[0], carriage_gains=gains if carriages else None, carriage_pitch=pitch * 1e-3
    )
    best = brute_force(places, gains, antennas, spacing, pitch, carriages)
    if best is None:
        fit = sum(brute_force(places, gains, n, spacing, pitch, carriages) is not None for n in range(1, antennas))
        for method in METHODS:
            with pytest.raises(InputError, match=f"at most {fit} fit" if fit else "0 antennas fit"):
                solve(channel, antennas, spacing * 1e-3, method=method)
        return
    exact, oracle, updated = (solve(channel, antennas, spacing * 1e-3, method=method) for method in METHODS[:3])
    assert exact.gain == pytest.approx(best) == oracle.gain
    assert (exact.proven, exact.upper_bound, updated.proven) == (True, exact.gain, False)
    for layout in filter(None, [exact, oracle, updated, *exact.baselines.values()]):
        rows = layout.carriages or (0,) * antennas
        assert len(layout.indices) == antennas
        assert not carriages or all(j < k for j, k in pairwise(rows))
        assert stands(places, gains, spacing, pitch, layout.indices, rows)
        assert layout.gains.tolist() == gains[list(rows), layout.indices].tolist()
        assert layout.positions.tolist() == channel.positions[layout.indices].tolist()
    if start := exact.baselines["selection"]:
        assert updated.gain >= start.gain - 1e-12


@pytest.mark.parametrize("seed", range(20))
def test_optimal_and_graph_choose_the_same_points(seed):
    rng = np.random.default_rng(seed)
    positions, gains = np.sort(rng.uniform(0, 1, 300)), rng.exponential(size=300)
    gains[rng.random(300) < 0.1] = np.nan
    request = positions, gains, int(rng.integers(1, 17)), rng.uniform(0, 0.05)
    assert optimal(*request).tolist() == graph(*request).tolist()


def test_sequential_makes_one_pass_in_order_and_may_jump_a_neighbour():
    positions = np.arange(9.0)
    # Selection has 2 and 4. The first jumps to 7; only then is 3 free for the second.
    assert sequential(positions, [0, 0, 2, 9, 2, 0, 0, 5, 0], 2, 2.0).tolist() == [3, 7]
    # The first has had its turn before the second makes room on 3.
    assert sequential(positions, [0, 0, 2, 9, 2, 0, 0, 0, 0], 2, 2.0).tolist() == [2, 4]


def test_rounding_is_forgiven_and_a_real_shortfall_is_not():
    assert len(optimal(PAPER, np.ones(48), 12, 0.03)) == 12
    assert len(optimal(PAPER[3::4].astype(np.float32), np.ones(12), 12, 0.03)) == 12
    with pytest.raises(InputError, match="at most 1 fit"):
        optimal([0, 0.029999], [1, 1], 2, 0.03)


def test_techtile_row(shared):
    table = np.loadtxt(shared / "data/techtile/heatmap.csv", delimiter=",", skiprows=1)
    x, _, power = table[table[:, 1] == 1.73909].T
    for method in (optimal, graph):
        assert x[method(x, power, 4, 0.163)].tolist() == [2.69102, 3.31711, 3.59102, 3.93015]


def test_unsorted_points_keep_their_indices():
    assert optimal([0.3, 0.0, 0.2, 0.1], [5, 4, 1, 3], 2, 0.15).tolist() == [1, 0]


def test_the_papers_baselines():
    gains = np.random.default_rng(0).random(48)
    assert PAPER[selection(PAPER, gains, 12, 0.03)] == pytest.approx(np.arange(1, 13) * 0.03)
    assert sorted(gains[selection(PAPER, gains, 8, 0.03)]) == sorted(gains[3::4])[4:]
    assert PAPER[fixed(PAPER, gains, 8, 0.03)] == pytest.approx(0.075 + np.arange(8) * 0.03)


@pytest.mark.parametrize("spacing", [0.03, 0.0299792458])
def test_baselines_on_a_fine_grid(spacing):
    positions = np.arange(15, 721) * 0.0005
    assert positions[selection(positions, positions, 12, spacing)] == pytest.approx(np.arange(1, 13) * 0.03)
    assert positions[fixed(positions, positions, 8, spacing)] == pytest.approx(0.0785 + np.arange(8) * 0.03)


def test_fixed_rounds_its_pitch_up_to_the_grid():
    chosen = PAPER[fixed(PAPER, np.ones(48), 8, 0.031)]
    assert np.diff(chosen) == pytest.approx(0.0375)
    assert chosen.mean() == pytest.approx(PAPER.mean())


def test_fixed_is_none_when_the_centre_is_missing():
    channel = ChannelMap(PAPER, np.where(abs(PAPER - 0.18) < 0.05, np.nan, 1.0))
    assert solve(channel, 4, 0.03).as_json()["baselines"]["fixed"] is None
    with pytest.raises(InputError, match="centred array"):
        solve(channel, 4, 0.03, method="fixed")


def test_idle_carriages_keep_their_room():
    gains = np.zeros((3, 6))
    gains[0, 2], gains[2, 3], gains[2, 4], gains[1, 3] = 10, 9, 3, 1
    solution = solve(ChannelMap(np.arange(6.0), gains[0], carriage_gains=gains, carriage_pitch=1.0), 2, 0.0)
    assert (solution.indices.tolist(), solution.carriages) == ([2, 4], (0, 2))


def test_more_antennas_than_carriages():
    with pytest.raises(InputError, match="has 2 carriages: at most 2 fit"):
        solve(ChannelMap(PAPER, np.ones(48), carriage_gains=np.ones((2, 48))), 3, 0.03)


def test_json_of_a_dead_channel_is_strict():
    solution = solve(ChannelMap(PAPER, np.zeros(48), np.zeros(48, complex)), 2, 0.03)
    record = json.loads(json.dumps(solution.as_json(), allow_nan=False))
    assert set(record) >= {"method", "positions_m", "gain", "gain_db", "baselines", "proven", "upper_bound"}
    assert set(record["baselines"]["fixed"]) >= {"method", "positions_m", "gain", "gain_db"}
    assert (record["gain"], record["gain_db"]) == (0, None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"antennas": 0}, "at least 1"),
        ({"antennas": 2.5}, "whole number"),
        ({"antennas": True}, "whole number"),
        ({"antennas": 10**15}, "at most 12 fit"),
        ({"min_spacing": -1}, "spacing"),
        ({"min_spacing": np.nan}, "spacing"),
        ({"min_spacing": "30 mm"}, "metres"),
        ({"gains": -np.ones(48)}, "decibels"),
        ({"gains": np.full(48, np.inf)}, "finite"),
        ({"gains": np.ones(48, complex)}, r"abs\(h\)"),
        ({"gains": np.ones(47)}, "one gain a point"),
        ({"positions": np.full(48, np.nan)}, "position is NaN"),
        ({"positions": np.ones((48, 2))}, "use solve"),
        ({"positions": [], "gains": []}, "no points"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(InputError, match=message):
        optimal(**{"positions": PAPER, "gains": np.ones(48), "antennas": 8, "min_spacing": 0.03} | change)


def test_bad_options():
    channel = ChannelMap(PAPER, np.ones(48))
    with pytest.raises(InputError, match='Did you mean "optimal"'):
        solve(channel, 8, 0.03, method="optimum")
    with pytest.raises(InputError, match="time limit"):
        solve(channel, 8, 0.03, time_limit=-1)


def test_size_limits():
    positions = np.arange(100_000.0)
    with pytest.raises(InputError, match="limit is 4,000"):
        graph(positions, positions, 2, 1.0)
    with pytest.raises(InputError, match="limit is 500 MB"):
        optimal(positions, positions, 50_000, 1.0)
