import numpy as np
from matplotlib.figure import Figure

from mamove import ChannelMap
from mamove.cli.pictures.channel import placement_figure
from mamove.cli.pictures.marks import heat_map
from mamove.cli.pictures.run import frequency_figure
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


def test_lanes_are_named_and_the_frequency_is_marked(mamove):
    write_rig()
    mamove("scan", "--points", 13, "--place", "-n", 4)
    run = load_run()
    summary = run.placements[-1]
    lanes = placement_figure(run.channel(), summary).axes[1]
    assert [label.get_text() for label in lanes.get_yticklabels()] == ["Optimal", "Selection", "Fixed"]
    figure = frequency_figure(np.array([4.9e9, 5.1e9]), {"optimal": np.ones(2)}, summary, run)
    assert list(figure.axes[0].lines[-1].get_xdata()) == [5, 5]
