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

FREQUENCY = 5e9


class Desk:
    """`kind` is "instrument" or "switch"; `changes` are to the shipped rig."""

    def __init__(self, kind="instrument", rig="sim", real_time=False, **changes):
        config = rig_config(rig, **changes)
        table = getattr(config, kind)
        self.world = World(config, Scheduler())
        module = importlib.import_module(f"mamove.drivers.sim.{kind}.{table.driver.replace('-', '_')}")
        self.device = module.create(self.world, kind)
        baud = table.baud if table.driver == "serial" else None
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

    def change_room(self):
        """Anything measured before this is now wrong."""
        with self.clock.lock:
            self.world.change_room()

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
