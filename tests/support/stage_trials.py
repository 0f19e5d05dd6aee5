"""One seeded session of a stage driver under faults, judged against the motors' truth."""

import numpy as np
import pytest

from mamove.errors import Interrupted, LinkError, PositionLost
from support.stages import StageBench, stage_config

WIRE_FAULTS = ("garble", "late", "lose")


class Trial:
    """Faults are tied to the count of replies, not to time, so that they land inside exchanges."""

    def __init__(self, bench, seed):
        self.bench, self.stage, self.rng = bench, bench.stage, np.random.default_rng(seed)
        self.shift = 0.0
        self._due, self._replies = {}, 0
        self._send, bench.board.send = bench.board.send, self._count

    def within(self, replies, action):
        self._due[self._replies + int(self.rng.integers(replies))] = action

    def spoil_within(self, replies):
        kind, count = self.rng.choice(WIRE_FAULTS), int(self.rng.integers(1, 4))
        self.within(replies, lambda: self.bench.spoil(kind, count))

    def calm(self):
        self._due.clear()
        self.bench.clock.signal_at = None
        self.bench.clock.sleep(10)

    def move(self):
        bench = self.bench
        target = bench.point(round(self.rng.uniform(0.3, 0.5), 3))
        self.stage.start_move({bench.axis: target + self.shift}, 0.05)
        for _ in range(self.rng.integers(4) if bench.info.reports_in_motion else 0):
            bench.clock.sleep(0.2)
            status = self.stage.status()
            assert status.positions[bench.axis] - self.shift == pytest.approx(bench.motor.shaft(status.time), abs=2e-4)
        status = self.stage.finish_move(30)
        self.check(status)
        assert status.positions[bench.axis] == pytest.approx(target + self.shift, abs=1e-9)

    def check(self, status):
        assert not status.moving
        assert not status.alarm
        assert self.bench.motor.velocity() == 0
        assert status.positions[self.bench.axis] - self.shift == pytest.approx(self.bench.motor.shaft(), abs=4.1e-6)

    def _count(self, data):
        if action := self._due.pop(self._replies, None):
            action()
        self._replies += 1
        self._send(data)


def survives_a_bad_wire(kind, seed):
    """Up to three spoilt replies in a row cost time, and nothing else."""
    with StageBench(stage_config(kind), seed=seed) as bench:
        clean = bench.stage.connect(bench.axes)
        trial = Trial(bench, seed)
        trial.spoil_within(int(trial.rng.choice([10, 150])))
        bench.info = bench.stage.connect(bench.axes)
        assert bench.info == clean
        trial.calm()
        trial.spoil_within(25)
        bench.stage.home(bench.axes)
        for _ in range(4):
            trial.calm()
            trial.spoil_within(8)
            trial.move()
        status = bench.stage.status()
        trial.check(status)
        assert status.referenced


def notices_a_mishap(kind, seed):
    """A reboot or a limit switch, with its own lines spoilt, never yields a wrong position or a stray move."""
    zeroed = seed % 3 == 0 and kind != "grblhal-locked"
    with StageBench(stage_config(kind, switches=not zeroed), seed=seed) as bench:
        trial, stage = Trial(bench, seed), bench.stage
        bench.info = stage.connect(bench.axes)
        if zeroed:
            stage.unlock()
            trial.shift = stage.status().positions[bench.axis] - bench.motor.shaft()
        else:
            stage.home(bench.axes)
        trial.move()
        reboots = zeroed or trial.rng.random() < 0.6

        def strike():
            bench.spoil(trial.rng.choice(WIRE_FAULTS), int(trial.rng.integers(1, 4)))
            bench.board.reboot() if reboots else bench.board.trip_limit(bench.axis)
            struck.append(bench.clock.now())

        struck = []
        if seed % 2:
            bench.after(trial.rng.uniform(0, 3), strike)
        else:
            trial.within(12, lambda: bench.after(0, strike))
        try:
            while not struck:
                trial.move()
                bench.clock.sleep(trial.rng.choice([0, 1.5]))
            trial.move()
        except PositionLost:
            assert not stage.status().referenced or kind == "zaber"
            assert bench.motor.velocity() == 0
        else:
            assert not reboots
        if reboots:
            assert bench.motor.shaft() == pytest.approx(bench.motor.shaft(struck[0]))
        if not zeroed:
            stage.home(bench.axes)
            trial.move()


def stops_at_any_moment(kind, seed):
    """After a signal, `stop` leaves the carriage at rest, and either known truly or known to be lost."""
    with StageBench(stage_config(kind), seed=seed) as bench:
        trial, stage, clock = Trial(bench, seed), bench.stage, bench.clock

        def signal():
            clock.signal_at = clock.now()

        bench.info = stage.connect(bench.axes)
        if seed % 4 or kind == "marlin-usb":  # that one halts for good if it is stopped while homing
            stage.home(bench.axes)
        if seed % 3:
            trial.spoil_within(12)
        trial.within(12, signal) if seed % 2 else setattr(clock, "signal_at", clock.now() + trial.rng.uniform(0, 5))
        try:
            if not stage.status().referenced:
                stage.home(bench.axes)
            while True:
                trial.move()
        except Interrupted:
            stage.stop()
        resting = bench.motor.shaft()
        trial.calm()
        assert bench.motor.shaft() == resting
        try:
            status = stage.status()
        except PositionLost:
            status = stage.status()
        if status.referenced:
            trial.check(status)
        else:
            stage.home(bench.axes)
        trial.move()


def comes_back_after_an_unplug(kind, seed):
    with StageBench(stage_config(kind), seed=seed).homed() as bench:
        trial = Trial(bench, seed)
        bench.after(trial.rng.uniform(0, 3), lambda: bench.wire.unplug(0.5))
        with pytest.raises(LinkError):  # noqa: PT012
            while True:
                trial.move()
        bench.clock.sleep(0.6)
        bench.stage.connect(bench.axes)
        assert bench.motor.velocity() == 0
        if not bench.stage.status().referenced:
            bench.stage.home(bench.axes)
        trial.move()


TRIALS = [survives_a_bad_wire, notices_a_mishap, stops_at_any_moment, comes_back_after_an_unplug]
