"""Bring-up: connect to everything, move nothing, and report every problem at once."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from mamove.calibration import store
from mamove.calibration.probe import reading_noise
from mamove.channel import Values, power_of
from mamove.config import RigConfig, load_rig
from mamove.config.load import RigSource
from mamove.controller.hardware import zero
from mamove.controller.hardware.devices import title
from mamove.controller.hardware.homing import bystanders, homing_calls, side_effects
from mamove.controller.hardware.meter import Meter
from mamove.controller.hardware.rig import Rig, held
from mamove.controller.scanning.scan import estimate_scan
from mamove.errors import MamoveError
from mamove.units import decibels

_LEAST_SNR_DB = 10.0
_GOOD_SNR_DB = 20.0
_READINGS, _FEW_READINGS = 16, 4
_SLOW = 0.2
"""Seconds for a reading, from which a few must do."""
_ONE_RAIL = 'For a lone rail, set homed_by = "mamove": mamove then homes just that axis, with no new firmware.'


@dataclass
class Findings:
    """`problems` would stop a scan or spoil it; `warnings` might. Each says how to mend it."""

    devices: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    simulated: bool = False
    unconfirmed: list[str] = field(default_factory=list)
    """Those of `warnings` on which it depends whether a scan would start, and which only moving could settle."""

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
        for name, info in devices.motion.infos.items():
            found.problems += [f"{title(name)}: {problem}" for problem in info.problems]
        found.warnings += [warning for warning in devices.warnings() if warning not in found.problems]
        calibration, refusals = store.load(config, devices.identities, devices.simulated)
        found.problems += refusals
        found.warnings += calibration.old()
        found.notes.append(f"Calibration: {', '.join(calibration.records) or 'none'}.")
        if not devices.motion.disconnected:
            found.attempt(lambda: _check_rig(Rig(config, devices, None, True), calibration, found))
        if not devices.meter.disconnected:
            found.attempt(lambda: _check_signal(config, devices.meter, found))
    if not os.access(folder := Path("runs") if Path("runs").is_dir() else Path(), os.W_OK):
        found.problems.append(f"Runs cannot be saved in {folder.resolve()}. Work in a folder that you can write to.")
    return found


def _check_rig(rig: Rig, calibration: store.Calibration, found: Findings) -> None:
    rig.use(calibration)
    geometry = rig.geometry
    for name, status in rig.motion.look().items():
        if status.alarm:
            way_out = "`mamove home --at` unlocks it." if rig.zeroed_by_user else "Homing clears that: `mamove home`."
            found.warnings.append(f"{title(name)} is in alarm: {status.alarm} {way_out}")
    if not rig.zeroed_by_user:
        found.attempt(lambda: _check_homing(rig, found))
    elif zero.recall(rig.config) is None:
        found.problems.append(
            "The position is unknown. Measure where each carriage stands, and say so with `mamove home --at`."
        )
    known = len(found.problems)
    if geometry.shared:
        found.problems += [f"{gap} Check each origin, or shorten the rail." for gap in geometry.unreachable()]
    else:
        for ends in zip(*geometry.spans, strict=True):
            found.attempt(partial(geometry.check, ends))
    if len(found.problems) == known and not rig.meter.disconnected:  # or the plan would only fail in the same way
        estimate_scan(rig)


def _check_homing(rig: Rig, found: Findings) -> None:
    infos = rig.motion.infos
    unused = bystanders(rig.geometry, infos)
    found.notes += side_effects(rig.geometry, infos)
    for name, info in infos.items():
        for axis in info.closed_switches:
            cause = (
                f"The rig does not use that axis, but the board homes it too. {_ONE_RAIL}"
                if axis in unused.get(name, ())
                else "It is unplugged or inverted, unless the carriage stands on it: then run `mamove home`."
            )
            found.problems.append(f"{title(name)}: The home switch of axis {axis} reads closed. {cause}")
    for name, axes in unused.items():
        # A switch that is not there reads like one that is open, so only the rig file can tell.
        stated = rig.config.stages[name].homed_by or _describes_switches(rig.config, axes)
        if not stated and not set(axes) & set(infos[name].closed_switches):
            doubt = (
                f"{title(name)} can home only if there is a switch on {' and on '.join(axes)} too, which cannot "
                f'be seen from here. If there is, say so with homed_by = "firmware". {_ONE_RAIL}'
            )
            found.warnings.append(doubt)
            found.unconfirmed.append(doubt)
    homing_calls(rig.geometry, infos)


def _describes_switches(config: RigConfig, axes: Sequence[str]) -> bool:
    """A [sim] table describes the whole board, unused axes too."""
    return config.sim is not None and not set(axes) & set(map(str.upper, config.sim.stage.stuck_switches))


def _check_signal(config: RigConfig, meter: Meter, found: Findings) -> None:
    for antenna in range(len(config.antennas)):
        values = _read(meter, antenna, _FEW_READINGS if meter.info.reading_time >= _SLOW else _READINGS)
        if len(values) < _READINGS and min(_level(row)[1] for row in values.T) < _GOOD_SNR_DB:
            # A few readings of noise alone now and then agree well enough to pass for a weak signal.
            values = np.concatenate([values, _read(meter, antenna, _READINGS - len(values))])
        parameters = config.parameters(antenna)
        for parameter, row in zip(parameters, values.T, strict=True):
            gain, snr = _level(row)
            who = f"Antenna {antenna + 1}" + (f" on {parameter}" if len(parameters) > 1 else "")
            text = (
                f"{who} reads {gain:.1f} dB, which is {snr:.0f} dB above the noise."
                if snr > 0
                else f"{who} reads noise alone."
            )
            advice = "It may stand in a null; otherwise check the cables, raise the power, or narrow the bandwidth."
            if snr < _LEAST_SNR_DB:
                found.problems.append(f"Too little signal. {text} {advice}")
            elif snr < _GOOD_SNR_DB:
                found.warnings.append(f"Little signal. {text} {advice}")
            else:
                found.notes.append(text)


def _read(meter: Meter, antenna: int, count: int) -> Values:
    """Shape (readings, receivers), at the rig's frequency."""
    return np.array([reading.values[:, meter.column] for _, reading in meter.read([antenna], count)])


def _level(values: Values) -> tuple[float, float]:
    """The gain of these readings, and how far it lies above the noise of one, both in decibels."""
    gain, noise = float(power_of(values.mean(keepdims=True))[0]), reading_noise(values)
    if gain <= 0:
        return -math.inf, -math.inf
    return decibels(gain), decibels(gain / noise) if noise else math.inf
