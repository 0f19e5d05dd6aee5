"""A measured channel: `Traces` holds all of it, and a `ChannelMap` the one gain a point that a solver needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mamove.doubt import Doubt
from mamove.errors import InputError
from mamove.units import hertz

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Indices: TypeAlias = NDArray[np.intp]
Values: TypeAlias = NDArray[Any]
"""Complex amplitudes where phase is known, otherwise real linear powers."""


def power_of(values: Values) -> Floats:
    return np.asarray(values.real**2 + values.imag**2 if np.iscomplexobj(values) else values, dtype=np.float64)


def nearest_frequency(frequencies: Floats, frequency: float) -> int:
    """The index of the sweep point that stands for `frequency`; an error if the sweep does not hold it."""
    index = int(np.argmin(np.abs(frequencies - frequency)))
    low, high = float(frequencies.min()), float(frequencies.max())
    if not low * (1 - 1e-4) <= frequency <= high * (1 + 1e-4):
        held = hertz(low) if low == high else f"{hertz(low)} to {hertz(high)}"
        raise InputError(f"{hertz(frequency)} is outside the sweep, which holds {held}.")
    return index


class _Annotated:
    """Each doubt is also a warning, and each warning is also a note, so whoever reads only the notes misses nothing."""

    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    doubts: tuple[Doubt, ...]

    def __post_init__(self) -> None:
        warnings = tuple(dict.fromkeys([*self.warnings, *map(str, self.doubts)]))
        object.__setattr__(self, "warnings", warnings)
        object.__setattr__(self, "notes", (*self.remarks, *(f"Warning: {warning}" for warning in warnings)))

    @property
    def remarks(self) -> tuple[str, ...]:
        """The notes that are not warnings."""
        warned = {f"Warning: {warning}" for warning in self.warnings}
        return tuple(note for note in self.notes if note not in warned)


@dataclass(frozen=True, eq=False)
class ChannelMap(_Annotated):
    """The gain at each of M points, on a line or a plane."""

    positions: Floats
    """Metres: shape (M,) and ascending on a line, (M, 2) on a plane."""
    gains: Floats
    """Linear power, shape (M,). NaN marks a missing point."""
    response: Complexes | None = None
    """The complex channel, shape (M,). None without phase, and for a mean over a band or several receivers."""
    frequency: float | None = None
    gain_errors: Floats | None = None
    """Standard uncertainty of each gain, where it is known."""
    carriage_gains: Floats | None = None
    """For K carriages on one rail, in order: what each delivers at each point, shape (K, M). NaN out of its reach."""
    carriage_pitch: float = 0.0
    """The least distance between neighbouring carriages, whether or not they are in use."""
    notes: tuple[str, ...] = ()
    """What was understood of the source, for the user to check."""
    simulated: bool = False
    warnings: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    rig_grid: Indices | None = None
    """Of a rebuilt map, the points that the rig's own grid scan measures. The `fixed` layout stands on these."""
    traces: "Traces | None" = None
    """What the gains were summed from, on the same points: each receiver at each frequency, for the objectives."""

    @property
    def is_plane(self) -> bool:
        return self.positions.ndim == 2


@dataclass(frozen=True, eq=False)
class Traces(_Annotated):
    """Everything measured at each of M distinct points: R receivers by F frequencies."""

    positions: Floats
    """Metres: shape (M,) and ascending on a line, (M, 2) on a plane."""
    values: Values
    """Shape (M, R, F). Complex amplitudes, or real linear powers. NaN marks what is missing."""
    frequencies: Floats | None = None
    """Hertz, shape (F,). None where the source does not say; F is then 1."""
    receivers: tuple[str, ...] = ("h",)
    frequency: float | None = None
    """The frequency that the source was measured for, if it names one."""
    notes: tuple[str, ...] = ()
    simulated: bool = False
    variances: Floats | None = None
    """The noise variance of each value, where it is known, in any shape that broadcasts to theirs."""
    warnings: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()

    @property
    def has_phase(self) -> bool:
        return bool(np.iscomplexobj(self.values))

    def channel(
        self,
        frequency: float | None = None,
        *,
        band: tuple[float, float] | None = None,
        weights: Sequence[float] | None = None,
    ) -> ChannelMap:
        """The gain at `frequency`, or its mean over `band`, summed over the receivers with `weights`."""
        return self.select(frequency, band=band, weights=weights).flatten()

    def flatten(self) -> ChannelMap:
        """The mean gain over all the frequencies, summed over all the receivers."""
        powers = power_of(self.values)
        # With its noise floor taken off, a power instrument reads either side of nothing in a null.
        gains = powers.mean(axis=2).sum(axis=1)
        gains = gains if self.variances is None else np.maximum(gains, 0)
        errors = None
        if self.variances is not None:
            noise = self.variances
            spread = noise * (2 * powers + noise) if self.has_phase else noise
            errors = np.sqrt(np.broadcast_to(spread, powers.shape).sum(axis=(1, 2))) / powers.shape[2]
        notes = self.notes
        if missing := int(np.isnan(gains).sum()):
            notes += (f"{missing} of {len(gains)} points have no value here and are left out.",)
        return ChannelMap(
            self.positions,
            gains,
            response=self.values[:, 0, 0] if self.has_phase and powers.shape[1:] == (1, 1) else None,
            frequency=self.frequency,
            gain_errors=errors,
            notes=notes,
            simulated=self.simulated,
            warnings=self.warnings,
            doubts=self.doubts,
            traces=self,
        )

    def select(
        self,
        frequency: float | None = None,
        *,
        band: tuple[float, float] | None = None,
        weights: Sequence[float] | None = None,
    ) -> "Traces":
        """Only what `channel` would use, with each receiver scaled by its weight."""
        columns, notes = self._columns(frequency, band)
        shares = self._shares(weights)
        rows = np.flatnonzero(shares)
        if len(shares) > 1:
            notes.append("Gain is " + " + ".join(f"{shares[r]:g} x {self.receivers[r]}" for r in rows) + ".")
        scale = (np.sqrt(shares[rows]) if self.has_phase else shares[rows])[:, None]
        variances = self.variances
        if variances is not None:
            variances = np.broadcast_to(variances, self.values.shape)[:, :, columns][:, rows] * scale**2
        held = None if self.frequencies is None else self.frequencies[columns]
        return replace(
            self,
            values=self.values[:, :, columns][:, rows] * scale,
            variances=variances,
            frequencies=held,
            receivers=tuple(self.receivers[row] for row in rows),
            frequency=(frequency or self.frequency) if held is None else float(held.mean()),
            notes=(*self.notes, *notes),
        )

    def _columns(self, frequency: float | None, band: tuple[float, float] | None) -> tuple[Indices, list[str]]:
        held = self.frequencies
        if band is not None and frequency is not None:
            raise InputError("Give --frequency or --band, not both.")
        if held is None:
            if band is not None:
                raise InputError("--band needs traces with frequencies, and this input has one value a point.")
            return np.array([0]), []
        span = f"{hertz(held.min())} to {hertz(held.max())}"
        if band is not None:
            low, high = band
            for edge in band:
                nearest_frequency(held, edge)
            inside = np.flatnonzero((held >= low * (1 - 1e-9)) & (held <= high * (1 + 1e-9)))
            if not inside.size:
                raise InputError(f"No sweep point lies from {hertz(low)} to {hertz(high)}. Widen --band.")
            edges = f"{hertz(held[inside].min())} to {hertz(held[inside].max())}"
            return inside, [f"Gain is the mean over {inside.size} frequencies, {edges}."]
        frequency = self.frequency if frequency is None else frequency
        if frequency is None:
            if held.min() != held.max():
                raise InputError(f"The input holds {held.size} frequencies, {span}. Pick with --frequency or --band.")
            frequency = float(held[0])
        index = nearest_frequency(held, frequency)
        if abs(held[index] - frequency) > 0.1 * frequency:
            raise InputError(f"Nothing was measured near {hertz(frequency)}. The nearest is {hertz(held[index])}.")
        exact = abs(held[index] - frequency) <= 1e-9 * frequency
        return np.array([index]), [
            f"Frequency {hertz(held[index])}" + ("." if exact else f", the nearest to {hertz(frequency)}.")
        ]

    def _shares(self, weights: Sequence[float] | None) -> Floats:
        if weights is None:
            return np.ones(len(self.receivers))
        shares = np.asarray(weights, dtype=float)
        if shares.shape != (len(self.receivers),):
            raise InputError(f"--weights needs one number for each receiver: {', '.join(self.receivers)}.")
        if not (np.isfinite(shares).all() and (shares >= 0).all() and shares.any()):
            raise InputError("--weights must be finite and not negative, and at least one must be above zero.")
        return shares
