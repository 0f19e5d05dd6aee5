import numpy as np
from matplotlib.figure import Figure

from mamove import ChannelMap
from mamove.cli.pictures.channel import placement_figure
from mamove.cli.pictures.marks import heat_map
from mamove.controller import load_run
from support.rigs import write_rig


def gaps_in(points):
    axes = Figure().subplots()
    heat_map(axes, ChannelMap(np.array(points) * 1e-3, np.ones(len(points))), np.zeros(len(points)), "", "viridis")
    return np.ma.count_masked(axes.collections[0].get_array())


def test_a_heat_map_has_a_gap_only_where_a_point_is_missing():
    lattice = [(x, y) for x in range(0, 20, 2) for y in range(0, 20, 2)]
    assert gaps_in([*lattice, (7.5, 7.5), (15, 15)]) == 0
    assert gaps_in([point for point in lattice if point != (4, 4)]) == 1


def test_a_picture_bears_a_bad_verdict(mamove):
    write_rig()
    summary = mamove("scan", "--points", 13, "--place", "-n", 4, "--json").json
    channel, doubted = load_run().channel(), summary | {"doubts": [{"code": "surplus"}]}
    assert placement_figure(channel, summary).get_suptitle() == "SIMULATED"
    assert placement_figure(channel, doubted).get_suptitle() == "IN DOUBT, SIMULATED"
    assert placement_figure(channel, doubted | {"verified": False}).get_suptitle() == "NOT VERIFIED, SIMULATED"
