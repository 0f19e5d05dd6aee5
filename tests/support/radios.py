"""A radio driver on its emulator, with no stage: the tests put the carriage where they want it."""

import numpy as np

from mamove.drivers.instrument import pluto, soapy
from mamove.drivers.sim.radio import pluto as sim_pluto
from mamove.drivers.sim.radio import soapy as sim_soapy
from mamove.drivers.sim.radio.frontend import SOURCE_LEVEL
from mamove.drivers.sim.scheduler import Scheduler
from mamove.drivers.sim.world import World
from support.rigs import rig_config

LISTEN = {"transmit": None, "tx_gain": None}
NO_REFERENCE = {"reference": None, "reference_gain": None}
PLUTO = {"driver": "pluto", "resource": "usb:1.2.5", "tx_gain": "-20 dB"}


class VirtualClock:
    def __init__(self, scheduler):
        self._scheduler = scheduler

    def now(self):
        return self._scheduler.now

    def sleep(self, seconds):
        self._scheduler.run_until(self._scheduler.now + seconds)


class RadioBench:
    """sim-sdr, with `instrument` merged into its table of that name and `traits` as `[sim.radio]`."""

    def __init__(self, instrument=None, sim=None, rig=None, **traits):
        self.config = rig_config(
            "sim-sdr", instrument=instrument or {}, sim={**(sim or {}), "radio": traits}, **(rig or {})
        )
        self.world = World(self.config, Scheduler())
        self.clock = VirtualClock(self.world.scheduler)
        driver, emulator = (pluto, sim_pluto) if self.config.instrument.driver == "pluto" else (soapy, sim_soapy)
        self.library = emulator.create(self.world, "instrument")
        self.radio = driver.create(self.config.instrument, self.clock, self.library)
        self._stops = [(-1.0, 0.1)]
        self.world.antenna_position = lambda antenna, time: [next(x for at, x in reversed(self._stops) if at <= time)]

    def connect(self):
        return self.radio.connect(self.config.frequency, self.config.parameters(0))

    def move(self, position):
        self._stops.append((self.clock.now() + 0.499, position))
        self.clock.sleep(0.5)

    def read(self):
        return self.radio.read(["RX0"]).values[0, 0]

    def truth(self):
        return self.world.truth(np.array([self._stops[-1][1]]))[0]

    def true_power(self):
        return abs(SOURCE_LEVEL * self.truth()) ** 2
