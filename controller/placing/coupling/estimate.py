"""What an array would deliver at any layout, by its fit: as the rig reads it, and at work with every port matched."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mamove.channel import ChannelMap, Complexes, Floats, Traces, power_of
from mamove.config import RigConfig
from mamove.controller.placing.channels import Channels
from mamove.controller.placing.coupling.findings import AtWork
from mamove.controller.runs.coupling import ArrayFit
from mamove.controller.runs.plan import Stop
from mamove.optimizer.coupled.fit import Fit
from mamove.optimizer.coupled.model import DIPOLE_SPREAD, neighbour_level
from mamove.optimizer.coupled.rail import CoupledRail
from mamove.optimizer.interpolate import fine_grid
from mamove.optimizer.objectives import GAIN

MATTERS = 10 ** (-30 / 10)
"""Weaker coupling between neighbours costs a layout under 0.01 dB, and stays within a verification's allowance."""
WELL_DESCRIBED = 10 ** (-33 / 10)
"""The model describes an array of which it leaves no more than this unexplained."""

_SIGMAS = 5.0
_WORTH_A_HOMING = 10 ** (-20 / 10)
"""A hint is followed up only at this level. People often mimic weaker coupling, and it costs little gain."""
_DRAWS = 32
_SAME_PLACE = 1e-4
_KNOWN = 0.03
"""The field is known where its variance is under this share of its power."""


class ArrayEstimate:
    def __init__(self, array: ArrayFit, config: RigConfig) -> None:
        self.array, self.config = array, config

    @cached_property
    def is_reflective(self) -> bool:
        """By the rig file's word, or because the calibration clearly saw the idle ports on another load."""
        switch, found = self.config.switch, self.array.interaction
        if switch is None or switch.reflective or found is None:
            return bool(switch and switch.reflective)
        excess, error = (abs(complex(*terms[1])) for terms in (found.coupling, found.coupling_uncertainty))
        return excess > max(_SIGMAS * error, 0.4) and self.array.model_error <= WELL_DESCRIBED

    @property
    def is_assumed(self) -> bool:
        """Open idle ports carry next to no current, and so may hide how the working array couples."""
        found = self.array.interaction
        return self.is_reflective and (found is None or max(found.coupling_uncertainty[1]) > DIPOLE_SPREAD)

    @property
    def strength(self) -> float:
        """Of the working array's coupling, against that of matched dipoles."""
        return 1.0 if self.is_assumed else abs(self._at_work(self.array.main.best).hardware.coupling[0])

    def level(self, spacing: float) -> float:
        return neighbour_level(self.strength, spacing / float(self.array.wavelengths.mean()))

    def matters(self, spacing: float) -> bool:
        if self.is_assumed or not self.array.shows_interaction:
            return self.is_assumed and self.level(spacing) > MATTERS
        return self.level(spacing) > MATTERS and self.strength > _SIGMAS * self.array.main.errors.coupling[0].real

    def is_hinted_at(self, spacing: float) -> bool:
        """The fit finds strong coupling, but from too few readings to rule out other causes."""
        return not self.matters(spacing) and self.level(spacing) > _WORTH_A_HOMING and self.array.hints_at_interaction

    def as_read(self, layout: Floats) -> Complexes:
        """(F, R, K). At a layout that was read, the readings count for as much as the model's own error leaves them."""
        array = self.array
        h = array.ports(self._best, layout[None])[0]
        lasting = np.array([[fit.unexplained * fit.power for fit in row] for row in array.all])[..., None]
        for sight in array.sights:
            if np.abs(sight.layout - layout).max() < _SAME_PLACE:
                ports = list(sight.antennas)
                turn = np.exp(1j * np.angle((sight.h.conj() * h[..., ports]).sum(axis=-1, keepdims=True)))
                error = lasting * power_of(array.cables[ports])
                h[..., ports] += (sight.h * turn - h[..., ports]) * error / (error + sight.variances)
        return np.asarray(h)

    def working(self, layout: Floats) -> Complexes:
        if not self.is_reflective:
            return self.as_read(layout)
        as_read, working = self._both(self._best, layout)
        return self.as_read(layout) + working - as_read

    def at_work(self, stop: Stop) -> AtWork:
        layout, ports = np.array(stop.layout), list(stop.antennas)
        kicks = np.random.default_rng(0).normal(scale=DIPOLE_SPREAD, size=(len(self._draws), 2)) @ [1, 1j]
        drawn = [self._both(fits, layout, 1 + kick) for fits, kick in zip(self._draws, kicks, strict=True)]
        spread = float(np.std(np.diff(GAIN.values(np.array(drawn)[..., ports]))))
        # The model errs in both channels, and not alike.
        own = 20 / np.log(10) * np.sqrt(max(self.array.model_error, self.array.main.unexplained) / len(ports))
        return AtWork(self.as_read(layout)[..., ports], self.working(layout)[..., ports], float(np.hypot(spread, own)))

    def forecast(self, stop: Stop) -> Channels:
        """By the model alone, so that a reading can be held against it."""
        array, layout, ports = self.array, np.array([stop.layout]), list(stop.antennas)
        h = array.ports(self._best, layout)[0]
        variances = np.mean([power_of(array.ports(fits, layout)[0] - h) for fits in self._draws], axis=0)
        variances += (
            array.model_error * np.array([[[fit.power] for fit in row] for row in array.all]) * power_of(array.cables)
        )
        return Channels(h[..., ports], variances[..., ports], has_phase=True)

    def rail(self, plain: ChannelMap, reach: Floats, interpolate: bool) -> CoupledRail:
        """The working array in the free field: on the plain map's points, and if `interpolate` between them too."""
        array = self.array
        points = fine_grid(np.ravel(array.run.manifest["reach_m"]), float(array.wavelengths.mean()))
        points = np.unique(np.concatenate([points, plain.positions]).round(9))
        values = np.array([[fit.field(points) for fit in row] for row in self._best]).T
        variances = np.array([[fit.field_variance(points) for fit in row] for row in array.all]).T
        free = replace(array.traces, positions=points, values=values, variances=variances).flatten()
        is_known = variances.mean(axis=(1, 2)) <= max(
            _KNOWN * power_of(values).mean(), 2 * _typical_noise(array.traces)
        )
        usable = np.isin(points, plain.positions[np.isfinite(plain.gains)].round(9)) | (is_known & interpolate)
        gains = np.where(usable, free.gains, np.nan)
        inside = (points >= reach[:, :1] - 1e-9) & (points <= reach[:, 1:] + 1e-9)
        channel = replace(
            free,
            gains=gains,
            carriage_gains=np.where(inside, power_of(array.cables)[:, None] * gains, np.nan),
            carriage_pitch=plain.carriage_pitch,
            notes=(*array.traces.remarks, "The map is the free field: what an antenna alone would read."),
        )
        hardware = [self._at_work(row[0]).hardware for row in self._best]
        hardware = [replace(each, cables=each.cables + np.log(array.cables)) for each in hardware]
        return CoupledRail(channel, hardware, array.wavelengths)

    @cached_property
    def _best(self) -> list[list[Fit]]:
        return [[fit.best for fit in row] for row in self.array.all]

    @cached_property
    def _draws(self) -> list[list[list[Fit]]]:
        """Many traces average their own errors, and get fewer."""
        count = max(_DRAWS // self.array.traces.values[0].size, 6)
        drawn = [[fit.draws(count) for fit in row] for row in self.array.all]
        return [[[fits[n] for fits in row] for row in drawn] for n in range(count)]

    def _at_work(self, fit: Fit, dipoles: complex = 1) -> Fit:
        if not self.is_reflective:
            return fit
        idle, excess, _ = fit.hardware.coupling
        return replace(fit, hardware=fit.hardware.terminated(dipoles if self.is_assumed else idle - excess))

    def _both(self, fits: list[list[Fit]], layout: Floats, dipoles: complex = 1) -> tuple[Complexes, Complexes]:
        matched = [[self._at_work(fit, dipoles) for fit in row] for row in fits]
        return self.array.ports(fits, layout[None])[0], self.array.ports(matched, layout[None])[0]


def _typical_noise(traces: Traces) -> float:
    return 0.0 if traces.variances is None else float(np.mean(traces.variances))
