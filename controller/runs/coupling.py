"""What a run's readings, and any taken since, say of an array whose antennas may feel each other. No I/O."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mamove.calibration import Paths
from mamove.channel import Complexes, Floats, Indices, Traces, nearest_frequency
from mamove.optimizer.coupled.fit import Fit, Posterior, Prior, Readings, design_of, fit_array, guess_cables
from mamove.optimizer.coupled.model import Hardware
from mamove.optimizer.coupled.search import nearest
from mamove.optimizer.field import Waves
from mamove.units import wavelength_of

if TYPE_CHECKING:
    from mamove.controller.runs.run import Run

MOST_TRACES = 256
"""Receivers times frequencies. Each takes a fit of its own."""
_MOST_WORK = 5e7
"""Readings times the square of the rail's length in half wavelengths."""
_MODEL_ERROR = 10 ** (-35 / 10)
"""What the dipoles' formula leaves of a field solver's readings, as a share of their power, with room to spare."""
_DECISIVE = 12.0
"""Coupling that no calibration has shown must make the readings e to this power more likely."""
_LEVEL_DRIFT = 0.02
"""Nepers, from a scan to its placement."""
_BOTH = 1 + 1j


@dataclass(frozen=True, eq=False)
class Sight:
    """Some ports' readings at one layout, taken after the scan, with the cables in them."""

    layout: Floats
    antennas: tuple[int, ...]
    h: Complexes
    variances: Floats
    """Both (F, R, N), for frequencies, receivers and antennas."""

    def without(self, antenna: int) -> "Sight":
        kept = [n for n, each in enumerate(self.antennas) if each != antenna]
        return Sight(self.layout, tuple(self.antennas[n] for n in kept), self.h[..., kept], self.variances[..., kept])


class ArrayFit:
    """A fit for each frequency and receiver of `traces`, which come from `run.traces()`: drift and cables are out."""

    def __init__(self, run: "Run", traces: Traces, sights: Sequence[Sight] = ()) -> None:
        assert traces.frequencies is not None
        self.run, self.traces, self.sights = run, traces, tuple(sights)
        self.count = len(run.manifest["wiring"]["antennas"])
        self.cables = run.calibration.cables(self.count)
        self._paths = run.calibration.get(Paths)
        self.interaction = self._paths.interaction if self._paths else None
        self.wavelengths = np.array([wavelength_of(frequency) for frequency in traces.frequencies])
        own = run.frequencies[nearest_frequency(run.frequencies, run.manifest["frequency_hz"])]
        self._distances = np.abs(traces.frequencies - own)
        self._home = int(self._distances.argmin())

    @staticmethod
    def is_possible(run: "Run", traces: Traces) -> bool:
        if len(run.manifest["wiring"]["antennas"]) < 2 or not traces.has_phase or traces.frequencies is None:
            return False
        halves = 2 * np.ptp(run.manifest["reach_m"]) / wavelength_of(float(traces.frequencies.max()))
        is_small = (
            traces.values[0].size <= MOST_TRACES and len(traces.values) * halves**2 <= _MOST_WORK and halves < 500
        )
        return bool(is_small and len(traces.values) > 3 and traces.values.any(axis=0).all())

    def seeing(self, sight: Sight) -> "ArrayFit":
        return ArrayFit(self.run, self.traces, [*self.sights, sight])

    @cached_property
    def main(self) -> Posterior:
        """For the first receiver, at the frequency nearest to the rig's."""
        return self._fit(self._home, 0, self._prior(self._home))

    @cached_property
    def all(self) -> list[list[Posterior]]:
        """By frequency, then receiver. Cables turn with frequency, so each fit starts from its neighbour's."""
        fits: dict[int, list[Posterior]] = {}
        for f in np.argsort(self._distances).tolist():
            first = self.main
            if fits:
                first = self._fit(f, 0, self._prior(f), fits[min(fits, key=lambda g: abs(g - f))][0].best.hardware)
            others = range(1, self.traces.values.shape[1])
            fits[f] = [first, *(self._fit(f, r, self._prior(f), first.best.hardware) for r in others)]
        return [fits[f] for f in sorted(fits)]

    @cached_property
    def shows_interaction(self) -> bool:
        """Whether the calibration, or else these readings, show coupling or leakage."""
        return bool(self.interaction) or (self._fits_far_better() and self._odds() > _DECISIVE)

    @property
    def hints_at_interaction(self) -> bool:
        """By either test alone. A few readings at one gap between the antennas can show no more."""
        return not self.interaction and (self._fits_far_better() or self._odds() > 0)

    def _fits_far_better(self) -> bool:
        """A loose cable or a changed room would also fit a little better with more terms, but not far better."""
        left = self._uncoupled.unexplained
        return left >= _MODEL_ERROR and self.main.unexplained < left / 3

    def _odds(self) -> float:
        """The logarithm of how much more likely coupling makes the readings."""
        return self.main.evidence - self._uncoupled.evidence

    @cached_property
    def _uncoupled(self) -> Posterior:
        prior = self._prior(self._home)
        return self._fit(self._home, 0, replace(prior, spread=replace(prior.spread, coupling=np.zeros(3, complex))))

    @property
    def is_calibrated(self) -> bool:
        """Whether all the hardware was known beforehand, so that the scan had only the field to find."""
        return bool(self.interaction) and not self._distances.any()

    @property
    def model_error(self) -> float:
        """The share of the power that this array was known to leave unexplained."""
        return max(10 ** (self.interaction.unexplained_db / 10) if self.interaction else 0.0, _MODEL_ERROR)

    def ports(self, fits: Sequence[Sequence[Fit]], layouts: Floats) -> Complexes:
        """By one fit for each frequency and receiver, with the cables, at the level of the sights: (S, F, R, K)."""
        read = [[fit.ports(layouts) * np.exp(_LEVEL_DRIFT * fit.drift[0]) for fit in row] for row in fits]
        return np.asarray(np.moveaxis(np.array(read), 2, 0) * self.cables)

    @cached_property
    def where(self) -> tuple[Floats, Indices, Indices]:
        """The scan's layouts; and for each point of the traces, its row among them and the antenna that read it."""
        plan = self.run.history.plan
        layouts: dict[float, tuple[tuple[float, ...], int]] = {}
        assert plan
        # The logs of release 0.1 have the layouts in their plan alone.
        for stop in plan.stops:
            layouts |= {stop.layout[antenna]: (stop.layout, antenna) for antenna in stop.antennas}
        for record in self.run.history.good:
            if record.role == "scan" and record.layout:
                layouts[record.target[0]] = (record.layout, record.antenna)
        points = np.array(sorted(layouts))
        found = [layouts[point] for point in points[nearest(points, self.traces.positions)].tolist()]
        distinct, rows = np.unique([layout for layout, _ in found], axis=0, return_inverse=True)
        return distinct, rows.ravel(), np.array([antenna for _, antenna in found])

    def _fit(self, f: int, r: int, prior: Prior, start: Hardware | None = None) -> Posterior:
        readings = self._readings(f, r)
        waves = Waves.over(np.ravel(self.run.manifest["reach_m"]), readings.wavelength, has_phase=True)
        starts = [prior.value if start is None else start]
        if start is None and not self._knows_phases(f):
            scan = replace(readings, values=np.where(readings.drift[:, 0] == 0, readings.values, 0))
            starts.append(replace(prior.value, cables=np.asarray(1j * guess_cables(scan, prior.value, waves).imag)))
        fits = [
            fit_array(_turned_to_the_scan(readings, each, waves), _about(prior, each), waves, each) for each in starts
        ]
        return max(fits, key=lambda fit: fit.evidence)

    def _knows_phases(self, f: int) -> bool:
        return bool(self._paths and self._paths.phase_deg and not self._distances[f])

    def _prior(self, f: int) -> Prior:
        ideal, paths, found = Hardware.ideal(self.count), self._paths, self.interaction
        value, coupling = ideal, np.array([1, 0.3, 0.1]) * _BOTH
        if found:
            value = replace(ideal, coupling=np.array(found.coupling) @ [1, 1j])
            coupling = np.array(found.coupling_uncertainty) @ [1, 1j] + (0.1 if self._distances[f] else 0.02) * _BOTH
            if not self._distances[f]:
                value = replace(value, leaks=np.array(found.leaks) @ [1, 1j])
        # Cables flex, and so are never known quite as well as on the day.
        gains = (
            np.hypot(np.array(paths.gain_uncertainty_db) * np.log(10) / 20, 0.005)
            if paths
            else np.full(self.count, 0.15)
        )
        phases = np.full(self.count, 3.0)
        if paths and paths.phase_uncertainty_deg and self._knows_phases(f):
            phases = np.hypot(np.radians(paths.phase_uncertainty_deg), 0.01)
        cables = (gains + 1j * phases) * (np.arange(self.count) > 0)
        return Prior(value, replace(ideal, coupling=coupling, cables=cables))

    def _readings(self, f: int, r: int) -> Readings:
        traces, (layouts, rows, antennas) = self.traces, self.where
        known = 0.0 if traces.variances is None else traces.variances
        parts = [(rows, antennas, traces.values[:, r, f], np.broadcast_to(known, traces.values.shape)[:, r, f])]
        for row, sight in enumerate(self.sights, len(layouts)):
            ports = np.array(sight.antennas)
            cables = self.cables[ports]
            parts.append((0 * ports + row, ports, sight.h[f, r] / cables, sight.variances[f, r] / abs(cables) ** 2))
        stops, antennas, values, variances = map(np.concatenate, zip(*parts, strict=True))
        # The sights share one change of level since the scan. An instrument's phase may do anything between them.
        later = stops[:, None] == len(layouts) + np.arange(len(self.sights))
        drift = np.column_stack([_LEVEL_DRIFT * later.any(axis=1), 1j * later])
        layouts = np.vstack([layouts, *(sight.layout for sight in self.sights)])
        return Readings(layouts, stops, antennas, values, variances, drift, float(self.wavelengths[f]))


def free_of_coupling(run: "Run", traces: Traces) -> Traces:
    """The traces as an antenna alone would have read them, so that waves can be fitted to them.

    Only the neighbours' part is taken out: whatever else the readings hold stays, and still shows as a misfit. Traces
    that show no interaction come back as they are. Each takes a fit, so pass only what `Traces.select` leaves.
    """
    if not ArrayFit.is_possible(run, traces) or not (array := ArrayFit(run, traces)).shows_interaction:
        return traces
    layouts, rows, antennas = array.where
    values, errors = traces.values.copy(), np.zeros(traces.values.shape)
    for f, row in enumerate(array.all):
        for r, fit in enumerate(row):
            values[:, r, f] += fit.best.field(traces.positions) - fit.best.ports(layouts)[rows, antennas]
            errors[:, r, f] = array.model_error * fit.power
    notes = (*traces.notes, "What each antenna picked up from the others is taken out.")
    return replace(
        traces, values=values, variances=None if traces.variances is None else traces.variances + errors, notes=notes
    )


def _about(prior: Prior, start: Hardware) -> Prior:
    """A phase that is not known at all has no value to be drawn towards."""
    cables = prior.value.cables + 1j * np.where(prior.spread.cables.imag > 1, start.cables.imag, 0)
    return replace(prior, value=replace(prior.value, cables=cables))


def _turned_to_the_scan(readings: Readings, hardware: Hardware, waves: Waves) -> Readings:
    """Each sight turned roughly into the scan's phase, since a fit finds no turn of over a quarter cycle."""
    later = readings.drift[:, 1:].imag
    if not later.size:
        return readings
    design, is_scan = design_of(hardware, readings, waves), readings.drift[:, 0] == 0
    own = design[is_scan]
    weights = np.linalg.solve(own.conj().T @ own + 0.01 * np.eye(own.shape[1]), own.conj().T @ readings.values[is_scan])
    turns = np.angle((readings.values * (design @ weights).conj()) @ later)
    return replace(readings, values=readings.values * np.exp(-1j * later @ turns))
