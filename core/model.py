"""The field-response channel model of Mei et al.: a sum of plane waves."""

from dataclasses import dataclass

import numpy as np

from mamove.channel import Complexes, Floats


@dataclass(frozen=True, eq=False)
class Multipath:
    amplitudes: Complexes
    directions: Floats
    """Shape (P, 2): the cosine of each path's angle with the rail, and with a plane's second axis."""

    @classmethod
    def draw(cls, rng: np.random.Generator, count: int = 9) -> "Multipath":
        """A channel of unit mean gain: uniform shares, Rayleigh amplitudes, departure angles uniform over [0, pi]."""
        shares = rng.uniform(size=count)
        amplitudes = np.sqrt(shares / shares.sum() / 2) * (rng.normal(size=count) + 1j * rng.normal(size=count))
        departure, azimuth = rng.uniform(0, np.pi, size=(2, count))
        return cls(amplitudes, np.column_stack([np.cos(departure), np.sin(departure) * np.cos(azimuth)]))

    def advance(self, positions: Floats) -> Floats:
        """How much shorter each path is at each of the positions, (M,) or (M, 2), than at the origin: (M, P)."""
        return positions @ self.directions.T if positions.ndim == 2 else np.outer(positions, self.directions[:, 0])

    def response(self, positions: Floats, wavelength: float) -> Complexes:
        return np.asarray(np.exp(2j * np.pi / wavelength * self.advance(positions)) @ self.amplitudes)


Paths = Multipath
"""Its name in release 0.1."""
