"""Runs a calibration procedure on a rig, and saves what it finds."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from mamove.calibration import Backlash, Noise, Paths, Settle, store
from mamove.calibration.backlash import measure_backlash
from mamove.calibration.noise import measure_noise
from mamove.calibration.paths import measure_paths, measure_through
from mamove.calibration.probe import Probe
from mamove.calibration.settle import measure_settle
from mamove.calibration.store import Calibration
from mamove.channel import Floats, Values
from mamove.controller.hardware.rig import Rig
from mamove.errors import InputError, suggest
from mamove.units import wavelength_of

Found = Backlash | Settle | Paths | Noise

PROCEDURES: dict[str, Callable[[Probe], Found]] = {
    "backlash": measure_backlash,
    "settle": measure_settle,
    "paths": measure_paths,
    "noise": measure_noise,
}


def calibrate(rig: Rig, procedure: str, *, through: Callable[[int], None] | None = None) -> Found:
    """Measure "backlash", "settle", "paths" or "noise", save the result, and apply it from now on.

    For paths by a through connection, pass `through`: it is called with each antenna's number, from 1, and returns
    once that antenna's cable is joined to the receiver's. Raises `CannotReveal` rather than return a doubtful number.
    """
    if procedure not in PROCEDURES:
        raise InputError(f'There is no procedure "{procedure}". {suggest(procedure, PROCEDURES)}')
    if through and procedure != "paths":
        raise InputError("--through goes with `mamove calibrate paths` only.")
    if procedure == "paths" and len(rig.config.antennas) < 2:
        raise InputError("This rig has one antenna, so there are no paths to compare. It needs no such calibration.")
    # The error being measured must not be corrected meanwhile.
    with rig.using(rig.calibration.without(procedure)):
        probe = _RigProbe(rig)
        if through:
            result: Found = measure_through(probe, lambda antenna: through(antenna + 1))
        else:
            rig.ask_to_move()
            with rig.clock.interrupting("when safe"):
                result = rig.persist(partial(PROCEDURES[procedure], probe))
    record = store.save(rig.config, result, rig.devices.identities, rig.simulated)
    rig.use(Calibration({**rig.calibration.records, procedure: record}))
    return result


class _RigProbe:
    def __init__(self, rig: Rig) -> None:
        self._rig, self.config, self.now = rig, rig.config, rig.clock.now
        self.reach, self.pitch = rig.geometry.reach, rig.geometry.pitch
        self.settings = rig.meter.info.settings
        self.wavelength = wavelength_of(float(rig.meter.info.frequencies[rig.meter.column]))

    def move(self, targets: Mapping[int, float], settle: bool = True) -> Sequence[float]:
        motion = self._rig.motion
        return motion.move(self._rig.geometry.complete(targets, motion.position), settle)

    def home_again(self) -> bool:
        if allowed := self._rig.may_home("Home again, to check that no steps were lost?"):
            self._rig.motion.home()
        return allowed

    def sample(self, antenna: int, count: int) -> tuple[Floats, Values]:
        meter, times, values = self._rig.meter, [], []
        for _, reading in meter.read([antenna], count):
            times.append(meter.moment(reading))
            values.append(reading.values[0, meter.column])
            self._rig.clock.check()
        return np.array(times), np.array(values)
