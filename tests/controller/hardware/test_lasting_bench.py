"""One bench outlives many commands. Its carriages have offsets and backlash, which mamove learns of only midway."""

import contextlib
import itertools
import json
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from mamove import InputError, Interrupted
from mamove.calibration import Backlash, CannotReveal, Paths, store
from mamove.controller import VerificationFailed, calibrate, place, scan
from mamove.controller.hardware.rig import connected
from mamove.drivers.sim.bench import Bench
from support.rigs import rig_config, strike

WIDTH = 0.045
SWITCH_GAP = 54


class Lab:
    """Carriages 45 mm wide on a short rail, on two boards. Each `command` is a new connection, as from a shell."""

    def __init__(self, offsets, backlash=0.0, switches=True, stop=260):
        self.offsets, self.backlash, self.switches = np.array(offsets) * 1e-3, backlash * 1e-3, switches
        self.start = 0.01 + SWITCH_GAP * 1e-3 * np.arange(len(offsets))
        wiring = [("a", "Z"), ("a", "X"), ("b", "Z"), ("b", "X")][: len(offsets)]
        homing = {"homing": "auto" if switches else "never"}
        self.config = rig_config(
            "sim-array",
            rail={"stop": f"{stop} mm", "carriage_width": f"{WIDTH} m"},
            stages={"a": homing, "b": homing if len(offsets) > 2 else None, "c": None},
            antennas=[
                {"stage": stage, "axis": axis, "origin": f"{-376 - SWITCH_GAP * n} mm", "switch_port": n + 1}
                for n, (stage, axis) in enumerate(wiring)
            ],
            sim={
                "offsets": [f"{x} m" for x in self.offsets],
                "positions": [f"{x} m" for x in self.start + self.offsets],
                "backlash": f"{backlash} mm",
                "stage": {"switches": switches},
                "instrument": {"points": 1, "span": "0 Hz"},
            },
        )
        self.bench = Bench(self.config)
        self.world = self.bench.world
        if not switches:
            with self.command() as rig:
                rig.declare(self.start)  # by a ruler, which is out by the offsets

    def command(self, calibrated=True):
        return connected(self.config, bench=self.bench, confirm=True, calibrated=calibrated)

    def learn(self, procedure):
        """Save what a flawless calibration would find, without its minutes of travel."""
        zeros = [0.0] * len(self.offsets)
        found = Backlash(backlash_m=[self.backlash] * len(zeros), uncertainty_m=zeros)
        if procedure == "paths":
            required = [name for name, field in Paths.model_fields.items() if field.is_required()]
            found = Paths(**dict.fromkeys(required, zeros) | {"offset_m": self.offsets.tolist()})
        with self.command() as rig:
            store.save(self.config, found, rig.devices.identities, True)

    def position_error(self, rig):
        """How far the drives are from where mamove counts them. Offsets and backlash have no part in that."""
        drives = np.array([motor.shaft() for motor in self.world.motors])
        return np.abs(drives - rig.motion.machine).max()


@contextlib.contextmanager
def lab(*arguments, **keywords):
    made = Lab(*arguments, **keywords)
    with made.bench:
        yield made


@pytest.mark.parametrize("procedure", ["paths", "settle"])
def test_calibrating_leaves_room_for_the_offsets_that_it_has_yet_to_find(procedure):
    with lab([0, 0, -1.5, 0]) as bench, bench.command() as rig:
        rig.home()
        strike(bench.bench, 20, kind="signal")  # by when the first carriage has pushed the others together
        with pytest.raises(Interrupted):
            calibrate(rig, procedure)
        assert bench.world.closest_approach() >= WIDTH + 1e-3


def test_placing_on_a_run_from_before_the_calibration_leaves_the_remembered_position_true():
    with lab([0, -1.5, 1], backlash=0.5, switches=False) as bench:
        with bench.command() as rig:
            run = scan(rig, points=18)
        bench.learn("paths")
        bench.learn("backlash")
        for calibrated in (True, False, True):
            with bench.command(calibrated) as rig, contextlib.suppress(VerificationFailed):
                place(rig, run)
        with bench.command() as rig:
            rig.move([0.05, 0.11, 0.2])
        assert bench.world.carriage_positions() == pytest.approx([0.05, 0.11, 0.2], abs=2e-5)


def test_a_position_remembered_by_the_first_release_is_read_under_the_saved_calibration():
    with lab([0, -1.5], switches=False) as bench:
        bench.learn("paths")
        with bench.command() as rig:
            rig.move([0.05, 0.15])
        path = store.folder_of(bench.config) / "position.json"
        path.write_text(json.dumps({k: v for k, v in json.loads(path.read_text()).items() if k != "machine_m"}))
        with bench.command(calibrated=False) as rig:
            rig.ask_to_move()
            assert bench.position_error(rig) < 1e-5


def test_errors_that_are_known_widen_the_clearance_even_while_they_are_not_corrected():
    with lab([0, -8], backlash=1) as bench:
        bench.learn("paths")
        bench.learn("backlash")
        with bench.command(calibrated=False) as rig:
            with pytest.raises(InputError, match=r"need 55.0 mm"):
                rig.move([0.1, 0.153])
            rig.move_one(0, 0.19)
        assert bench.world.closest_approach() >= WIDTH


def test_the_room_for_unknown_errors_is_given_back_once_they_are_measured(caplog):
    with lab([0, 0]) as bench:
        with bench.command() as rig:
            assert rig.geometry.pitch == pytest.approx(WIDTH + 6.4e-3, abs=2e-5)
            rig.move([0.1, 0.147])
            assert "could make them touch" in caplog.text
        bench.learn("paths")
        bench.learn("backlash")
        with bench.command() as rig:
            assert rig.geometry.pitch == pytest.approx(WIDTH + 1e-3, abs=2e-5)


class AnyCommands(RuleBasedStateMachine):
    @initialize(
        offsets=st.lists(st.sampled_from([-2, 2]) | st.floats(-2, 2), min_size=2, max_size=2),
        backlash=st.sampled_from([0.3, 2.3]),
        switches=st.booleans(),
    )
    def build_the_bench(self, offsets, backlash, switches):
        os.chdir(tempfile.mkdtemp(dir=Path.cwd()))
        self.lab, self.runs = Lab([0, *offsets], backlash, switches, stop=200), []
        self.presses = itertools.count(1)

    def teardown(self):
        if hasattr(self, "lab"):
            self.lab.bench.close()
            os.chdir("..")

    @contextlib.contextmanager
    def command(self, calibrated=True):
        with self.lab.command(calibrated) as rig:
            with contextlib.suppress(CannotReveal, VerificationFailed):
                yield rig
            assert rig.position is not None
            assert self.lab.position_error(rig) < 1e-5

    @rule(antenna=st.integers(0, 2), share=st.sampled_from([0, 1]) | st.floats(0, 1), calibrated=st.booleans())
    def move_one(self, antenna, share, calibrated):
        with self.command(calibrated) as rig:
            rig.move_one(antenna, float(np.interp(share, [0, 1], rig.geometry.reach[antenna])))

    @rule(after=st.floats(0.1, 3))
    def press_ctrl_c_during_a_move(self, after):
        # Never back to where the last command ended: a Grbl that is stopped at zero is taken to have rebooted.
        short = 1e-5 * next(self.presses)
        with self.command() as rig:
            rig.move_one(2, rig.geometry.reach[2][0] + short)
            strike(self.lab.bench, after, kind="signal")
            with pytest.raises(Interrupted):  # noqa: PT012
                while True:
                    rig.move_one(0, rig.geometry.reach[0][1] - short)
                    rig.move_one(2, rig.geometry.reach[2][0] + short)

    @rule(procedure=st.sampled_from(["backlash", "paths"]))
    def calibrate(self, procedure):
        self.lab.learn(procedure)

    @rule(strategy=st.sampled_from(["grid", "sparse"]), calibrated=st.booleans())
    def scan(self, strategy, calibrated):
        with self.command(calibrated) as rig:
            self.runs.append(scan(rig, strategy=strategy, points=14 if strategy == "grid" else None))

    @precondition(lambda self: self.runs)
    @rule(which=st.integers(0, 9), antennas=st.integers(1, 3), calibrated=st.booleans())
    def place(self, which, antennas, calibrated):
        with self.command(calibrated) as rig:
            rig.persist(lambda: None)  # finds the position, so that it can be judged after a refusal too
            with contextlib.suppress(InputError):  # an earlier run's layout may be too tight for what is known now
                place(rig, self.runs[which % len(self.runs)], antennas)

    @invariant()
    def no_two_carriages_have_touched(self):
        assert self.lab.world.closest_approach() >= WIDTH


AnyCommands.TestCase.settings = settings(
    max_examples=int(os.environ.get("MAMOVE_BENCHES", "4")), stateful_step_count=10, phases=[Phase.generate]
)
test_any_sequence_of_commands_keeps_the_gap_and_the_position = AnyCommands.TestCase
