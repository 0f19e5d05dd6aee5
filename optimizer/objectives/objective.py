"""What a layout is worth. The solver, verification, scans, campaigns and pictures all ask an `Objective`.

`h` has shape (F, K, N): at each frequency, the channel from antenna n to receiver k. `rho` is the transmit SNR: all the
antennas' power over one receiver's noise.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mamove.channel import ChannelMap, Complexes, Floats, power_of
from mamove.errors import InputError
from mamove.optimizer.matrix import amplitudes, has_phase, receivers_of
from mamove.units import decibels

RATE = "bit/s/Hz"
DEFAULT_SNR_DB = 10.0
MAX_SNR_DB = 80.0
"""Of one antenna, above or below the noise. Beyond it, rounding would begin to show in a rate."""
_DRAWS = 400
"""Enough to know a standard uncertainty to 4%."""


def gram(h: Complexes) -> Complexes:
    """G = H H^H, which is a sum of one term for each antenna."""
    return np.asarray(h @ h.conj().swapaxes(-1, -2))


@dataclass(frozen=True)
class Concave:
    """An objective that at each frequency is `multiple` x ln F(S), where S = rho G and F is concave.

    That is all that the solver needs for a proof. The functions take any stack of K x K matrices S, and N.
    """

    value: Callable[[Complexes, int], Floats]
    gradient: Callable[[Complexes, int], Complexes]
    """The Hermitian matrix D by which the value changes as trace(D dS)."""
    multiple: Callable[[int], float]
    """For K receivers."""

    def __call__(self, h: Complexes, rho: float) -> Floats:
        return np.asarray(self.value(rho * gram(h), h.shape[-1]).mean(axis=-1))


@dataclass(frozen=True)
class Objective:
    """Something to maximise. Get one from `objective_of`, and fix its SNR with `on` before asking for a value."""

    name: str
    title: str
    """What the value is, to head a column or an axis."""
    unit: str
    formula: Callable[[Complexes, float], Floats]
    """The value of each of a stack of `h`, at `rho`. The solver proves its optimum if this is a `Concave`."""
    user_rates: Callable[[Complexes, float], Floats] | None = None
    """Each receiver's rate at each frequency, shape (F, K)."""
    beams: Callable[[Complexes, float], Complexes | None] | None = None
    """What `precoder` returns."""
    refusal: Callable[[int, int], str | None] = lambda receivers, antennas: None
    """Why it cannot work for so many receivers and antennas, if it cannot."""
    additive: bool = False
    """Whether the best layout is the one with the greatest sum of gains, which the paper's program finds at once."""
    needs_phase: bool = False
    """Between receivers, where there are several."""
    separates: bool = False
    """Whether it needs the receivers' channels to be linearly independent."""
    needs_snr: bool = True
    whole_sweep: bool = False
    """Whether it is meant for a band, and so takes all of a run's sweep unless told otherwise."""
    served: slice | None = None
    """The receivers that want the signal, where some do not."""
    snr_db: float = DEFAULT_SNR_DB
    """What one antenna at an average point is to give, unless `transmit_snr_db` is set."""
    transmit_snr_db: float | None = None

    def check(self, receivers: int, antennas: int, phase: bool) -> None:
        """Refuse what cannot work. This needs no readings, so it can come before a scan."""
        if reason := self.refusal(receivers, antennas):
            raise InputError(f'Objective "{self.name}" {reason}')
        if self.needs_phase and receivers > 1 and not phase:
            raise InputError(
                f'Objective "{self.name}" needs the phase between the receivers, and these readings hold power alone. '
                'Measure with a network analyser, or use objective "gain".'
            )

    def on(self, channel: ChannelMap, antennas: int) -> "Objective":
        """Checked against a map, and with `transmit_snr_db` fixed."""
        self.check(len(receivers_of(channel)), antennas, has_phase(channel))
        if not self.needs_snr:
            return self
        powers = power_of(amplitudes(channel))
        measured = powers[np.isfinite(powers).all(axis=(1, 2))]
        if not measured.any():
            raise InputError("No point has any signal, so there is no SNR to place for.")
        mean_db = decibels(float(measured.mean()))
        if self.transmit_snr_db is None:
            return replace(self, transmit_snr_db=self.snr_db - mean_db)
        if abs(self.transmit_snr_db + mean_db) > MAX_SNR_DB + 1e-6:
            raise InputError(
                f"--transmit-snr is on the instrument's own scale, where the mean gain is {mean_db:.0f} dB. So one "
                f"antenna would give an SNR of {self.transmit_snr_db + mean_db:.0f} dB; the limit is {MAX_SNR_DB:g} dB "
                "either way. Give that SNR itself with --snr."
            )
        return self

    def band(
        self, sweep: Floats, frequency: float | None, band: tuple[float, float] | None
    ) -> tuple[float, float] | None:
        """The band to take from a run's `sweep`, given what the user asked for."""
        if self.whole_sweep and frequency is None and band is None:
            return float(sweep.min()), float(sweep.max())
        return band

    @property
    def rho(self) -> float:
        if self.transmit_snr_db is None and self.needs_snr:
            raise InputError(f'Objective "{self.name}" has no transmit SNR yet. Give transmit_snr_db, or call on().')
        return float(10 ** ((self.transmit_snr_db or 0.0) / 10))

    def values(self, stack: Complexes) -> Floats:
        """For shape (..., F, K, N)."""
        return self.formula(stack, self.rho)

    def value(self, h: Complexes) -> float:
        return float(self.values(h))

    def uncertainty(self, h: Complexes, variances: Floats) -> float:
        """The value's standard uncertainty, if each entry of `h` has an independent error with E|error|^2 as given."""
        noise = np.random.default_rng(0).normal(size=(2, _DRAWS, *h.shape)) * np.sqrt(variances / 2)
        return float(np.std(self.values(h + noise[0] + 1j * noise[1])))

    def shortfall_db(self, h: Complexes, target: float) -> float:
        """How much more power `h` needs to be worth `target`, to first order: one scale for all losses."""
        weaker, value, stronger = self.values(np.array([h * 10 ** (db / 20) for db in (-0.5, 0, 0.5)])).tolist()
        if value == target:
            return 0.0
        if math.isfinite(value) and stronger - weaker > 1e-9 * abs(value):
            return float((target - value) / (stronger - weaker))
        # More power does not help, so the value itself is taken for a power.
        share = abs(target - value) / abs(value) if value and math.isfinite(value) else math.inf
        return math.copysign(decibels(1 + share), target - value)

    def rates(self, h: Complexes) -> Floats | None:
        """Each receiver's rate in bit/s/Hz, where the objective defines one."""
        return self.user_rates(h, self.rho).mean(axis=0) if self.user_rates else None

    def precoder(self, h: Complexes) -> Complexes | None:
        """Shape (F, N, streams), to send as it is: the receivers get `h @ precoder`. The power on air is 1."""
        return self.beams(h, self.rho) if self.beams else None

    def as_json(self) -> dict[str, Any]:
        return {
            "objective": self.name,
            "objective_title": self.title,
            "unit": self.unit,
            "transmit_snr_db": self.transmit_snr_db,
        }


def precoder_json(precoder: Complexes | None) -> list[Any] | None:
    """[antenna][stream][real, imaginary]; for a band, one such for each frequency."""
    if precoder is None:
        return None
    pairs = np.stack([precoder.real, precoder.imag], axis=-1)
    return list((pairs[0] if len(pairs) == 1 else pairs).tolist())
