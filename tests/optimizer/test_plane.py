import json
from itertools import combinations, count

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, milp
from scipy.spatial.distance import pdist

from mamove import ChannelMap, InputError
from mamove.model import Multipath
from mamove.optimizer import optimal, solve
from mamove.optimizer.plane.hills import by_hills
from mamove.optimizer.plane.problem import Plane
from mamove.optimizer.plane.search import Search


def grid(columns, rows, step=0.0075):
    return np.array([(x, y) for y in range(1, rows + 1) for x in range(1, columns + 1)]) * step


def room(seed, points):
    return ChannelMap(points, abs(Multipath.draw(np.random.default_rng(seed)).response(points, 0.06)) ** 2)


def check(layout, channel, antennas, spacing):
    assert layout.positions.shape == (antennas, 2)
    assert layout.positions.tolist() == sorted(channel.positions[layout.indices].tolist())
    assert layout.gains.tolist() == channel.gains[layout.indices].tolist()
    assert (pdist(layout.positions) > spacing * 0.99999).all()


def integer_program(channel, antennas, spacing):
    size = len(channel.gains)
    pairs = np.array(list(combinations(range(size), 2)))[pdist(channel.positions) < spacing * 0.99999]
    rules = [
        LinearConstraint(np.eye(size)[pairs].sum(axis=1), ub=1),
        LinearConstraint(np.ones(size), antennas, antennas),
    ]
    return -milp(-channel.gains, constraints=rules, integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0}).fun


@pytest.fixture
def ticks(monkeypatch):
    """Each look at the clock takes one second, so that a time limit cuts the search at a repeatable place."""
    monkeypatch.setattr("time.monotonic", count().__next__)


@settings(max_examples=300)
@given(
    points=st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=1, max_size=12),
    antennas=st.integers(1, 5),
    spacing=st.integers(0, 5),
    data=st.data(),
)
def test_against_brute_force(points, antennas, spacing, data):
    gain = st.one_of(st.integers(0, 3).map(float), st.floats(0, 10), st.floats(5, 6), st.just(np.nan))
    gains = np.array([data.draw(gain) for _ in points])
    channel = ChannelMap(np.array(points) * 1e-3, gains)

    def best(size):
        layouts = combinations(np.flatnonzero(gains >= 0), size)
        apart = (list(c) for c in layouts if (pdist(np.array(points)[list(c)]) >= max(spacing, 1)).all())
        return max((gains[layout].sum() for layout in apart), default=None)

    if (expected := best(antennas)) is None:
        fit = sum(best(size) is not None for size in range(1, antennas))
        with pytest.raises(InputError, match=f"at most {fit} fit" if fit else "0 antennas fit"):
            solve(channel, antennas, spacing * 1e-3)
        return
    solution = solve(channel, antennas, spacing * 1e-3)
    assert (solution.proven, solution.upper_bound, solution.gain) == (True, solution.gain, pytest.approx(expected))
    updated = solve(channel, antennas, spacing * 1e-3, method="sequential")
    for layout in filter(None, [solution, updated, *solution.baselines.values()]):
        check(layout, channel, antennas, spacing * 1e-3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.usefixtures("ticks")
def test_the_bound_is_true_wherever_the_time_runs_out(seed):
    channel = room(seed, grid(9, 9))
    expected = integer_program(channel, 6, 0.025)
    solutions = [solve(channel, 6, 0.025, time_limit=limit) for limit in (0, 100, 300, 600, 1000, 2000, 4000, 1e9)]
    for solution in solutions:
        check(solution, channel, 6, 0.025)
        assert solution.gain - 1e-9 <= expected <= solution.upper_bound + 1e-9
        assert solution.proven == (solution.upper_bound == solution.gain)
    assert not solutions[0].proven
    assert solutions[-1].proven


@pytest.mark.parametrize("seed", range(4))
def test_with_no_time_it_is_still_greedy_plus_local_search(seed):
    channel = room(seed, grid(30, 30))
    solution = solve(channel, 16, 0.03, time_limit=0)

    def strongest_left(chosen):
        distances = np.linalg.norm(channel.positions[:, None] - channel.positions[chosen], axis=2)
        return int(np.where((distances > 0.02999).all(axis=1), channel.gains, -1).argmax())

    greedy = []
    for _ in range(16):
        greedy.append(strongest_left(greedy))
    assert solution.gain >= channel.gains[greedy].sum() - 1e-9
    for n in range(16):
        assert strongest_left(np.delete(solution.indices, n)) == solution.indices[n]


def test_consecutive_points_are_not_enough():
    channel = ChannelMap(np.array([(0, 0), (0, 5), (1, 0), (9, 9)], float), np.array([9.0, 9, 8, 1]))
    assert solve(channel, 3, 2.0).as_json()["positions_m"] == [[0, 0], [0, 5], [9, 9]]


@pytest.mark.parametrize("seed", range(5))
def test_one_row_agrees_with_the_line_solver(seed):
    channel = room(seed, grid(48, 1))
    on_a_line = optimal(channel.positions[:, 0], channel.gains, 8, 0.03)
    solution = solve(channel, 8, 0.03)
    assert solution.indices.tolist() == on_a_line.tolist()
    assert solution.baselines["fixed"].positions[:, 0] == pytest.approx(0.075 + 0.03 * np.arange(8))


def test_the_papers_channel_and_its_baselines():
    solution = solve(room(0, grid(48, 48)), 8, 0.03)
    assert json.loads(json.dumps(solution.as_json(), allow_nan=False))["proven"] is True
    block = [(x, y) for x in (0.135, 0.165, 0.195, 0.225) for y in (0.165, 0.195)]
    assert solution.baselines["fixed"].positions == pytest.approx(np.array(block))
    lattice = room(0, grid(12, 12, 0.03))
    assert solution.baselines["selection"].gain == pytest.approx(np.sort(lattice.gains)[-8:].sum())


def test_baselines_survive_read_back_jitter():
    points = grid(48, 48) + np.random.default_rng(0).normal(0, 5e-6, (48 * 48, 2))
    channel = room(0, points)
    baselines = solve(channel, 8, 0.029).baselines
    for layout in baselines.values():
        check(layout, channel, 8, 0.029)
    assert baselines["fixed"].positions.mean(axis=0) == pytest.approx([0.18375] * 2, abs=0.0075)


def test_techtile(shared):
    table = np.loadtxt(shared / "data/techtile/heatmap.csv", delimiter=",", skiprows=1)
    channel = ChannelMap(table[:, :2], table[:, 2])
    four, eight = (solve(channel, antennas, 0.163, time_limit=600) for antennas in (4, 8))
    assert four.positions.tolist() == [[2.69102, 1.77822], [3.30407, 1.80431], [3.31711, 1.63474], [3.59102, 1.75214]]
    assert four.proven
    assert eight.proven
    assert eight.gain > 105.159
    check(eight, channel, 8, 0.163)


@pytest.mark.usefixtures("ticks")
def test_an_unsettled_count_is_not_claimed():
    channel = room(0, grid(48, 48))
    with pytest.raises(InputError, match=r"within the time limit: \d+ fit, and more may"):
        solve(channel, 175, 0.03, time_limit=0)
    with pytest.raises(InputError, match=r"\d+ fit, and no more than \d+ can"):
        solve(channel, 1000, 0.03)


@pytest.mark.parametrize(
    ("channel", "antennas", "method", "message"),
    [
        (room(0, grid(9, 9)), 2, "graph", "is for a line"),
        (room(0, grid(20, 20)), 257, "optimal", "limit is 256"),
        (ChannelMap(np.zeros((100_001, 2)), np.ones(100_001)), 2, "optimal", "limit is 100,000"),
        (ChannelMap(np.zeros((4, 3)), np.ones(4)), 2, "optimal", "shape"),
        (ChannelMap(grid(2, 2), np.ones(4), carriage_gains=np.ones((2, 4))), 2, "optimal", "share a rail"),
        (ChannelMap(np.array([(0, 0), (0, 9), (9, 9.0)]), np.ones(3)), 3, "fixed", "allow none"),
    ],
)
def test_refusals(channel, antennas, method, message):
    with pytest.raises(InputError, match=message):
        solve(channel, antennas, 0.001, method=method)


@pytest.mark.parametrize("seed", range(12))
def test_hill_by_hill_finds_the_optimum_of_the_whole_search(seed):
    rng = np.random.default_rng(seed)
    points = np.stack(np.meshgrid(*[np.arange(14) * 0.006] * 2), axis=-1).reshape(-1, 2)
    plane = Plane.of(points, abs(Multipath.draw(rng).response(points, 0.06)) ** 2, 2 + seed % 4, 0.03)
    search = Search(plane, np.inf)
    search.run(search.everything, plane.antennas, 0.0, np.inf)
    optimum = sum(search.gains[rank] for rank in search.found)
    ranks, bound = by_hills(plane, search, optimum * rng.choice([0.5, 0.999]), np.inf)
    assert [bound, sum(search.gains[rank] for rank in ranks)] == pytest.approx([optimum] * 2)
    assert len(plane.pack(search.order[ranks])) == plane.antennas
    assert by_hills(plane, search, optimum, np.inf) == (None, optimum)
