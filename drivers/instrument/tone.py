"""The tone that a radio sends, and its strength in what comes back. Samples have full scale 1."""

import math
from dataclasses import dataclass

import numpy as np

from mamove.channel import Complexes, Floats

AMPLITUDE = 0.5
"""Of the transmitted tone. It leaves room for the overshoot of the radio's interpolation filters."""

_TABLE = 20_000
_PADDING = 2
_FALSE_ALARM = 1e-5
_PIECE = 2.5e-3
"""How long two free-running oscillators are trusted to stay in step."""
_WANDER, _DRIFT = 1e3, 500.0
"""How far a tone may have moved since it was last seen: in hertz, and in hertz a second."""
_RIVAL = 0.03
"""A line far from the tone's last place is a spur, unless it has this share of the most that the tone has had."""


def waveform(offset: float, rate: float) -> tuple[Complexes, float]:
    """Whole cycles of a tone near `offset`, so that they repeat without a seam, and its exact frequency."""
    cycles = round(offset / rate * _TABLE)
    return AMPLITUDE * np.exp(2j * np.pi * cycles / _TABLE * np.arange(_TABLE)), cycles / _TABLE * rate


def excursion(samples: Complexes) -> Floats:
    """Each channel's largest I or Q. The two have a converter each, so the magnitude says nothing of clipping."""
    return np.asarray(np.maximum(np.abs(samples.real), np.abs(samples.imag)).max(axis=-1))


@dataclass(frozen=True, eq=False)
class Estimate:
    """One value for each channel."""

    amplitudes: Complexes
    """They share the source's unknown phase, so only their ratios mean anything."""
    powers: Floats
    """With the noise taken off, so in a fade they may be negative."""
    noise: Floats
    """The variance of each amplitude."""
    seen: bool
    """The tone stood clear of the noise. If not, it was measured where it last did."""


class Tracker:
    """Follows one tone from reading to reading.

    The largest of a few thousand bins of noise is some 9 dB above their mean, so a plain peak search fills in every
    fade. Here a peak counts only if noise could not have made it.
    """

    def __init__(self, rate: float, offset: float, search: float) -> None:
        self._rate, self._offset, self._search = rate, offset, search
        self.frequency = offset
        """From the radio's centre."""
        self._seen_at = -math.inf
        self._strongest = 0.0

    def measure(self, samples: Complexes, time: float, guide: int | None = None) -> Estimate:
        """`samples` is (channels, n). The tone is sought on channel `guide`, or else on whichever has most of it."""
        count = samples.shape[1]
        samples = samples - samples.mean(axis=1, keepdims=True, dtype=complex)
        frequencies = np.fft.fftshift(np.fft.fftfreq(_PADDING * count, 1 / self._rate))
        spectra = np.abs(np.fft.fftshift(np.fft.fft(samples, _PADDING * count), axes=1) / count) ** 2
        # The median is deaf to lines. That of an exponential variable is ln 2 of its mean.
        band = np.abs(frequencies - self._offset) <= max(self._search, 0.1 * self._rate)
        noise = np.maximum(np.median(spectra[:, band], axis=1) / math.log(2), np.finfo(float).tiny)
        if guide is None:
            guide = int(np.argmax(spectra[:, np.abs(frequencies - self._offset) <= self._search].max(axis=1)))
        peak = self._find(frequencies, spectra[guide], float(noise[guide]), time)
        if peak is not None:
            self.frequency, self._seen_at = self._refine(samples[guide], float(frequencies[peak])), time
            self._strongest = max(self._strongest, float(spectra[guide, peak]))
        still = self._mix(samples, self.frequency)
        pieces = np.array_split(still, max(round(count / self._rate / _PIECE), 1), axis=1)
        powers = np.mean([np.abs(piece.mean(axis=1)) ** 2 for piece in pieces], axis=0) - len(pieces) * noise
        return Estimate(still.mean(axis=1), powers, noise, peak is not None)

    def _find(self, frequencies: Floats, spectrum: Floats, noise: float, time: float) -> int | None:
        allowed = np.abs(frequencies - self._offset) <= self._search
        near = allowed & (np.abs(frequencies - self.frequency) <= _WANDER + _DRIFT * (time - self._seen_at))
        for where, least in ((allowed, _RIVAL * self._strongest), (near, 0.0)):
            if len(bins := np.flatnonzero(where)):
                peak = int(bins[np.argmax(spectrum[bins])])
                if spectrum[peak] > max(least, noise * math.log(len(bins) / _FALSE_ALARM)):
                    return peak
        return None

    def _refine(self, samples: Complexes, coarse: float) -> float:
        """What is left of the frequency error shows as a turn between the two halves."""
        first, second = (half.mean() for half in np.array_split(self._mix(samples, coarse), 2))
        return coarse + float(np.angle(second * np.conj(first))) * self._rate / (np.pi * len(samples))

    def _mix(self, samples: Complexes, frequency: float) -> Complexes:
        return np.asarray(samples * np.exp(-2j * np.pi * frequency / self._rate * np.arange(samples.shape[-1])))
