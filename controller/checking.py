"""Bring-up: connect to everything, move nothing, and report every problem at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from mamove.calibration import store
from mamove.calibration.probe import reading_noise
from mamove.channel import power_of
from mamove.config import RigConfig, load_rig
from mamove.config.load import RigSource
from mamove.controller.hardware.devices import Devices, title
from mamove.controller.hardware.homing import homing_calls
from mamove.controller.hardware.rig import Rig, held
from mamove.errors import MamoveError
from mamove.units import decibels

_LEAST_SNR_DB = 10.0
_GOOD_SNR_DB = 20.0


@dataclass
class Findings:
    """`problems` would stop a scan or spoil it; `warnings` might. Each says how to mend it."""

    devices: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    simulated: bool = False

    def attempt(self, step: Callable[[], object]) -> None:
        try:
            step()
        except MamoveError as error:
            self.problems.append(str(error))


def check(source: RigSource = None) -> Findings:
    """Look over a rig without moving it."""
    config, found = load_rig(source), Findings()
    with held(config) as devices, devices.clock.interrupting("when safe"):
        found.problems += map(str, devices.connect())
        found.devices, found.simulated = devices.identities, devices.simulated
        found.warnings += devices.warnings()
        calibration, refusals = store.load(config, devices.identities, devices.simulated)
        found.problems += refusals
        found.warnings += calibration.old()
        found.notes.append(f"Calibration: {', '.join(calibration.records) or 'none'}.")
        if not devices.motion.disconnected:
            found.attempt(lambda: _check_stages(Rig(config, devices, None, True), calibration, found))
        if not devices.meter.disconnected:
            found.attempt(lambda: _check_signal(config, devices, found))
    return found


def _check_stages(rig: Rig, calibration: store.Calibration, found: Findings) -> None:
    rig.use(calibration)
    geometry = rig.geometry
    for name, status in rig.motion.look().items():
        if status.alarm:
            way_out = "`mamove home --at` unlocks it." if rig.zeroed_by_user else "Homing clears that: `mamove home`."
            found.warnings.append(f"{title(name)} is in alarm: {status.alarm} {way_out}")
    if not rig.zeroed_by_user:
        found.attempt(lambda: homing_calls(geometry, rig.motion.infos))
    if geometry.shared:
        found.problems += [f"{gap} Check each origin, or shorten the rail." for gap in geometry.unreachable()]
    else:
        for ends in zip(*geometry.spans, strict=True):
            found.attempt(partial(geometry.check, ends))


def _check_signal(config: RigConfig, devices: Devices, found: Findings) -> None:
    meter = devices.meter
    for antenna in range(len(config.antennas)):
        count = 16 if meter.info.reading_time < 0.2 else 4
        values = np.array([reading.values[0, meter.column] for _, reading in meter.read([antenna], count)])
        gain, noise = float(power_of(values.mean(keepdims=True))[0]), reading_noise(values)
        snr = decibels(gain / noise) if noise else math.copysign(math.inf, gain - 1e-300)
        text = f"Antenna {antenna + 1} reads {decibels(gain):.1f} dB, which is {snr:.0f} dB above the noise."
        advice = "It may stand in a null; otherwise check the cables, raise the power, or narrow the bandwidth."
        if snr < _LEAST_SNR_DB:
            found.problems.append(f"Too little signal. {text} {advice}")
        elif snr < _GOOD_SNR_DB:
            found.warnings.append(f"Little signal. {text} {advice}")
        else:
            found.notes.append(text)
