import numpy as np
from matplotlib.figure import Figure

from mamove import ChannelMap
from mamove.cli.pictures.marks import heat_map


def gaps_in(points):
    axes = Figure().subplots()
    heat_map(axes, ChannelMap(np.array(points) * 1e-3, np.ones(len(points))), np.zeros(len(points)), "", "viridis")
    return np.ma.count_masked(axes.collections[0].get_array())


def test_a_heat_map_has_a_gap_only_where_a_point_is_missing():
    lattice = [(x, y) for x in range(0, 20, 2) for y in range(0, 20, 2)]
    assert gaps_in([*lattice, (7.5, 7.5), (15, 15)]) == 0
    assert gaps_in([point for point in lattice if point != (4, 4)]) == 1
