"""One emulated instrument or switch on its wire, with its real driver and no stage."""

import importlib

import numpy as np

from mamove.config.sim import Fault
from mamove.drivers.registry import find_factory
from mamove.drivers.sim.scheduler import Scheduler
from mamove.drivers.sim.server import Server
from mamove.drivers.sim.wire import LOOPBACK, Wire
from mamove.drivers.sim.world import World
from support.rigs import rig_config

VNAS = ["pna", "ena", "e5062a", "fieldfox", "znb", "zva", "cmt", "siglent", "librevna"]
MODELS = [
    *(f"vna/{model}" for model in VNAS),
    *(f"spectrum/{model}" for model in ("keysight", "rs", "siglent", "siglent-5000")),
    *(f"power-meter/{model}" for model in ("keysight", "nrp", "nrp-z")),
]
TIMEOUT = "80 ms"
"""A lost reply costs this much real time."""
EXACT = 1e-3
"""The error of a good reading on these quiet benches."""


def desk(model="pna", instrument=None, rig=None, real_time=False, **left):
    """A quiet bench. `model` is "driver/model" or one of `VNAS`, and `left` is `[sim.instrument]`."""
    driver, _, model = model.rpartition("/")
    table = {"driver": driver or "vna", **(instrument or {})}
    sim = {"snr": "90 dB", "instrument": {"model": model, **left}}
    return Desk(instrument=table, sim=sim, real_time=real_time, **(rig or {}))


class Desk:
    """`kind` is "instrument" or "switch"; `changes` are to the shipped rig."""

    def __init__(self, kind="instrument", rig="sim", real_time=False, **changes):
        self.rig = config = rig_config(rig, **changes)
        table = getattr(config, kind)
        self.world = World(config, Scheduler())
        self._stops = [(-1.0, 0.1)]
        self.world.antenna_position = lambda antenna, time: [
            0.03 * antenna + next(x for at, x in reversed(self._stops) if at <= time)
        ]
        module = importlib.import_module(f"mamove.drivers.sim.{kind}.{table.driver.replace('-', '_')}")
        self.device = module.create(self.world, kind)
        baud = {"serial": table.baud, "nanovna": 5_000_000}.get(table.driver)
        self.wire = Wire(self.device, self.world.scheduler, 0.001 if baud else 0.0002, baud, config.sim.seed)
        self.clock = Server(self.world.scheduler, [self.wire], real_time)
        self.resource = f"TCPIP::{LOOPBACK}::{self.wire.port}::SOCKET"
        address = {"port": f"socket://{LOOPBACK}:{self.wire.port}"} if baud else {"resource": self.resource}
        self.config = table.model_copy(update=address)
        self.driver = find_factory(kind, table.driver)(self.config, self.clock)

    def truth(self, frequencies, parameter="S21"):
        """What a sweep would see just now, without noise."""
        with self.clock.lock:
            now = self.world.scheduler.now
            return self.world.field(parameter, np.asarray(frequencies, dtype=float), now, now)

    def move(self, position, wait=0.503):
        """Stand for a while, so that free-running sweeps see the old place, then jump."""
        self.clock.sleep(wait)
        self._stops.append((self.clock.now(), position))

    def connect(self):
        names = [name for antenna in range(len(self.rig.antennas)) for name in self.rig.parameters(antenna)]
        self.info = self.driver.connect(self.rig.frequency, names)
        return self.info

    def error(self, parameter="S21"):
        """Take a reading. How far it is from the truth, as a share of that."""
        truth = self.truth(self.info.frequencies, parameter)
        truth = truth if self.info.has_phase else abs(truth) ** 2
        return np.abs(self.driver.read([parameter]).values[0] - truth).max() / np.abs(truth).max()

    def tell(self, message):
        """Someone at the front panel."""
        with self.clock.lock:
            self.device.receive(message.encode() + b"\n")
            assert not self.device.errors

    def spoil(self, kind, count=1, after=0.0):
        fault = Fault(kind=kind, at="0 s", count=count)
        action = (lambda: self.wire.unplug(fault.duration)) if kind == "unplug" else (lambda: self.wire.spoil(fault))
        with self.clock.lock:
            self.world.scheduler.after(after, action) if after else action()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.clock.close()
        self.wire.close()
