"""Small arrays with unlike cables, and a way to calibrate them without the cost of the wires."""

import contextlib

import numpy as np

from mamove.calibration import store
from mamove.calibration.paths import measure_paths
from mamove.drivers.sim.scheduler import Scheduler
from mamove.drivers.sim.world import World
from support.rigs import on_bench, rig_config, rig_table


def three(*, sim=None, **changes):
    """Changes to `sim-array` that leave three carriages on a short rail, read at one frequency."""
    unlike = {
        "path_gains": ["0 dB", "-1.5 dB", "1 dB"],
        "path_phases": ["0 deg", "175 deg", "-90 deg"],
        "offsets": ["0 mm", "0.4 mm", "-0.3 mm"],
        "instrument": {"points": 1, "sweep": "cw"},
    }
    antennas = rig_table("sim-array")["antennas"][:3]
    short = {"stages": {"b": None, "c": None}, "rail": {"stop": "210 mm"}, "scan": {"points": 28}}
    return {"antennas": antennas, **short, "sim": unlike | (sim or {}), **changes}


class InstantProbe:
    """A `Probe` whose carriages are at once where they are told, and which reads the bench's world directly."""

    def __init__(self, has_phase=True, **changes):
        self.config = rig_config("sim-array", **changes)
        self.world, self._has_phase = World(self.config, Scheduler()), has_phase
        self.wavelength, self.pitch, rail = self.config.wavelength, 0.026, self.config.rail
        count = len(self.config.antennas)
        self.reach = [(rail.start + n * self.pitch, rail.stop - (count - 1 - n) * self.pitch) for n in range(count)]
        self.lost, self.stops = np.zeros(count), 0
        """How far behind each carriage is, and how many stops there have been."""
        self.on_stop = lambda: None
        self.world.carriage_positions = lambda time=None: self._layout + self.world.sim.offsets - self.lost
        self.world.antenna_position = lambda antenna, time: [self.world.carriage_positions()[antenna]]

    def move(self, targets, settle=True):
        self._layout = np.array([targets[axis] for axis in range(len(self.reach))])
        assert np.diff(self._layout).min() >= self.pitch
        assert all(low <= x <= high + 1e-9 for x, (low, high) in zip(self._layout, self.reach, strict=True))
        self.stops += settle
        self.on_stop()
        return self._layout

    def sample(self, antenna, count):
        world, time = self.world, 1.5 * self.stops
        world.switch_port = self.config.antennas[antenna].switch_port
        noise = world.rng.normal(scale=np.sqrt(world.noise_power / 2), size=(count, 2)) @ [1, 1j]
        values = world.field("S21", np.array([self.config.frequency]), time, time + 0.01) + noise
        return np.full(count, time), values if self._has_phase else np.abs(values) ** 2

    def home_again(self):
        self.lost[:] = 0
        return True


@contextlib.contextmanager
def calibrated_array(antennas=None, **changes):
    """Three carriages with `paths` in force, and the bench's world."""
    probe = InstantProbe(**three(**changes))
    with on_bench("sim-array", **three(**changes)) as (rig, bench):
        if antennas:
            probe.world.antennas = bench.world.antennas = antennas
        record = store.save(rig.config, measure_paths(probe), rig.devices.identities, simulated=True)
        rig.use(store.Calibration({"paths": record}))
        yield rig, bench.world
