"""A stage driver wired to its emulator, with no instrument."""

import importlib

import pytest

from mamove.config.sim import Fault
from mamove.drivers.registry import find_factory
from mamove.drivers.sim.scheduler import Scheduler
from mamove.drivers.sim.server import Server
from mamove.drivers.sim.wire import LOOPBACK, Wire
from mamove.drivers.sim.world import World
from mamove.errors import Interrupted, PositionLost
from support.rigs import rig_config
from support.transcripts import Terminal

KINDS = {
    "grbl": ("sim", {}),
    "grbl-inches-work": ("sim", {"settings": {"$10": 2, "$13": 1}, "work_offset": "-123.456 mm"}),
    "grblhal": ("sim", {"firmware": "grblhal"}),
    "grblhal-locked": ("sim", {"firmware": "grblhal", "settings": {"$22": 7}}),
    "fluidnc": ("sim", {"firmware": "fluidnc"}),
    "marlin": ("sim-marlin", {}),
    "marlin-usb": ("sim-marlin", {"reboots_on_open": False, "emergency_parser": True}),
    "ender3": ("sim-marlin", {"marlin": "1.1.6", "z_lift": "5 mm"}),
    "zaber": ("sim-zaber", {}),
    "serial": ("sim-serial", {}),
}


def stage_config(kind, axes=None, stage=None, sim=None, **board):
    """Each of `axes` gets a carriage with the whole travel to itself: nothing here looks for collisions."""
    rig, defaults = KINDS[kind]
    changes = {"stages": {"main": stage or {}}, "sim": {**(sim or {}), "stage": defaults | board}}
    if kind == "serial" and changes["sim"].get("home") == "stop":  # only the rig file can say where its switch is
        changes["stages"]["main"] = {"home_switch": "380 mm", **(stage or {})}
    if axes:
        origin = rig_config(rig).table["antennas"][0]["origin"]
        changes["antennas"] = [
            {"stage": "main", "axis": axis, "origin": origin, "parameter": f"S{n + 2}1"} for n, axis in enumerate(axes)
        ]
        changes["rail"] = {"carriage_width": "1 mm"}
    return rig_config(rig, **changes)


def _emulate(world):
    driver = world.config.stages["main"].driver
    return importlib.import_module(f"mamove.drivers.sim.stage.{driver}").create(world, "main")


def terminal(config):
    world = World(config, Scheduler())
    return Terminal(_emulate(world), world.scheduler)


class SignalClock:
    """Raises as a signal would, out of whichever wait is under way at `signal_at`."""

    def __init__(self, clock):
        self._clock, self.now = clock, clock.now
        self.signal_at = None

    def sleep(self, seconds):
        self.wait(lambda: False, seconds) if self.signal_at is not None else self._clock.sleep(seconds)

    def wait(self, ready, timeout):
        def due():
            return self.signal_at is not None and self.now() >= self.signal_at

        if self.signal_at is not None:
            timeout = min(timeout, max(self.signal_at - self.now(), 0))
        done = self._clock.wait(lambda: due() or ready(), timeout)
        if not due():
            return done
        self.signal_at = None
        raise Interrupted(2)


class StageBench:
    def __init__(self, config, real_time=False, seed=1):
        self.config, self.world = config, World(config, Scheduler())
        settings = config.stages["main"]
        self.board = _emulate(self.world)
        self.wire = Wire(self.board, self.world.scheduler, config.sim.latency, settings.baud, seed)
        self._server = Server(self.world.scheduler, [self.wire], real_time)
        self.clock = SignalClock(self._server)
        self.settings = settings.model_copy(update={"port": f"socket://{LOOPBACK}:{self.wire.port}"})
        self.axes = [axis.axis for axis in config.axes]
        self.axis, self.motor = self.axes[0], self.world.motors[0]
        self._drivers = []
        self.stage = self.new_driver()

    def new_driver(self, driver=None):
        self._drivers.append(find_factory("stage", driver or self.settings.driver)(self.settings, self.clock))
        return self._drivers[-1]

    def homed(self):
        self.info = self.stage.connect(self.axes)
        self.stage.home(self.axes)
        return self

    def point(self, share):
        """A whole step, this share of the way up the first motor's travel."""
        motor = self.motor
        return round((motor.low + share * (motor.high - motor.low)) / motor.step) * motor.step

    def move(self, target, speed=0.05):
        self.stage.start_move(target if isinstance(target, dict) else {self.axis: target}, speed)
        return self.stage.finish_move(30)

    @property
    def gantry(self):
        return getattr(self.board, "core", self.board).gantry

    def overhear(self):
        """A buffer that fills with what the board is sent."""
        sent, receive = bytearray(), self.board.receive
        self.board.receive = lambda data: (sent.extend(data), receive(data))
        return sent

    def status_after_loss(self):
        with pytest.raises(PositionLost):
            self.stage.status()
        return self.stage.status()

    def after(self, delay, action):
        self.world.scheduler.after(delay, action)

    def spoil(self, kind, count=1):
        self.wire.spoil(Fault(kind=str(kind), at="0 s", count=count))

    def close(self):
        for driver in self._drivers:
            driver.close()
        self._server.close()
        self.wire.close()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.close()
