"""On a shared rail no two carriages ever come closer than their width. The judge is the bench's true positions."""

import contextlib

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from mamove import InputError, Interrupted
from mamove.controller import place, scan
from mamove.errors import HomingFailed
from support.rigs import on_bench, rig_table, strike

WIDTH = 0.02


def array(kind, count=8, pitch=22):
    """Changes to sim-array: `count` carriages, with their switches `pitch` mm apart."""
    driver = "grbl" if kind in ("grbl", "grblhal", "reversed", "to-stop") else kind
    names = {"grblhal": "XYZABCUV", "zaber": "12345678", "marlin": "XYZ"}.get(kind, "ZXY")
    antennas = []
    for n in range(count):
        turn = count - 1 - n if kind == "to-stop" else n
        stage, axis = "abc"[turn // len(names)], names[turn % len(names)]
        switch = 372 - pitch * turn if kind == "to-stop" else -4 + pitch * n
        origin = {"reversed": switch, "to-stop": -switch}.get(kind, (-380 if driver == "grbl" else 0) - switch)
        antennas.append(
            {
                "stage": stage,
                "axis": axis,
                "origin": f"{origin} mm",
                "reversed": kind == "reversed",
                "switch_port": n + 1,
            }
        )
    used = {antenna["stage"] for antenna in antennas}
    extra = {"microstep": "4 um"} if kind == "zaber" else {}
    stages = {name: {"driver": driver, **extra} if name in used else None for name in "abc"}
    sim = {
        "home": "stop" if kind == "to-stop" else "start",
        "stage": {"firmware": "grblhal"} if kind == "grblhal" else {},
    }
    return {"stages": stages, "antennas": antennas, "sim": sim}


def layout(geometry, shares):
    """Any layout that the rig can stand in, the tightest too."""
    low, high = geometry.reach[0]
    return (low + (high - low) * np.sort(shares) + geometry.pitch * np.arange(len(shares))).tolist()


@pytest.mark.parametrize("kind", ["grbl", "reversed", "to-stop", "grblhal", "marlin", "zaber"])
@settings(max_examples=8, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6), count=st.integers(2, 8), data=st.data())
def test_homing_and_moves_from_any_start_keep_clear_even_when_cut_short(kind, seed, count, data):
    changes = array(kind, count, pitch=26 if kind == "marlin" else 22)
    changes["sim"] |= {"seed": seed, "backlash": "0.3 mm"}
    shares = st.lists(st.sampled_from([0.0, 0.5, 1.0]) | st.floats(0, 1), min_size=count, max_size=count)
    with on_bench("sim-array", **changes) as (rig, bench):
        lows, highs = np.array(rig.geometry.reach).T
        for _ in range(4):
            target = np.clip(layout(rig.geometry, data.draw(shares)), lows, highs)
            if fault := data.draw(st.sampled_from([None, None, "reboot", "signal"])):
                strike(bench, data.draw(st.floats(0, 4)), kind=fault)
            with contextlib.suppress(Interrupted, HomingFailed):  # a reboot ends a homing for good
                rig.move(target)
                assert bench.world.carriage_positions() == pytest.approx(target, abs=0.4e-3)
            if rig.position is None:
                with contextlib.suppress(Interrupted, HomingFailed):
                    rig.home()
        quiet = rig.clock.now() + 5  # by when any last fault has struck
        while rig.clock.now() < quiet:
            with contextlib.suppress(Interrupted):
                rig.clock.sleep(1)
        assert bench.world.closest_approach() >= WIDTH
        assert bench.world.overrun() < 0.5e-3


def test_the_bench_sees_a_collision_when_the_checks_are_bypassed():
    with on_bench("sim-array") as (rig, bench):
        rig.home()
        stage = rig.motion._stages["a"]
        stage.start_move({"Z": -0.36}, 0.05)
        stage.finish_move(10)
        assert bench.world.closest_approach() < WIDTH


@settings(max_examples=10, phases=[Phase.generate])
@given(count=st.integers(2, 8), points=st.integers(14, 60), cut=st.integers(200, 400), seed=st.integers(0, 999))
def test_a_scan_covers_every_reachable_point_and_any_placement_can_be_stood_in(count, points, cut, seed):
    changes = array("grbl", count)
    changes["antennas"][-1]["travel"] = ["0 mm", f"{cut} mm"]
    changes["sim"]["seed"] = seed
    with on_bench("sim-array", **changes) as (rig, bench):
        run = scan(rig, points=points)
        grid = np.linspace(0.0075, 0.36, points)
        reachable = [x for x in grid if any(low - 1e-9 <= x <= high + 1e-9 for low, high in rig.geometry.reach)]
        assert run.traces().positions == pytest.approx(reachable)
        placement = place(rig, run, 1 + seed % min(count, 4))
        used = list(placement.solution.carriages)
        assert bench.world.carriage_positions()[used] == pytest.approx(placement.solution.positions, abs=1e-5)
        assert bench.world.closest_approach() >= WIDTH


def swapped_axes():
    antennas = rig_table("sim-array")["antennas"]
    antennas[0]["axis"], antennas[1]["axis"] = "X", "Z"
    return {"antennas": antennas}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"rail": {"shared_homing": None}}, "shared_homing"),
        (array("grbl", 8, pitch=20), "switches of antennas 1 and 2 are 20.0 mm apart"),
        (array("marlin", 3, pitch=24), "back off by 5.0 mm need 25.0 mm"),
        (swapped_axes(), r"homes axis Z \(antenna 2\) while antenna 1"),
    ],
)
def test_homing_that_could_collide_is_refused_before_anything_moves(changes, cause):
    with on_bench("sim-array", **changes) as (rig, bench):
        before = bench.world.carriage_positions()
        with pytest.raises(InputError, match=cause):
            scan(rig)
        assert (bench.world.carriage_positions() == before).all()


@pytest.mark.parametrize(
    ("third", "cause"), [(0.055, "need 21.0 mm"), (0.02, "cannot reach|keep their order"), (float("nan"), "cannot go")]
)
def test_a_layout_that_is_too_tight_or_out_of_order_moves_nothing(third, cause):
    with on_bench("sim-array") as (rig, bench):
        before = bench.world.carriage_positions()
        with pytest.raises(InputError, match=cause):
            rig.move([0.01, 0.04, third, 0.15, 0.2, 0.25, 0.3, 0.35])
        assert (bench.world.carriage_positions() == before).all()
