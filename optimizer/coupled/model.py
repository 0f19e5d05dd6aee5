"""What the ports of an array read, given the free field: the field that an antenna alone would see.

With v the free field at the antennas, the ports deliver h = (I + a Z)^-1 v. Z holds the mutual impedances of dipoles,
with a zero diagonal, and one complex number, a, stands for the antennas' own impedance and their load.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mamove.channel import Complexes, Floats
from mamove.optimizer.dipoles import LOAD, SELF_IMPEDANCE, mutual_impedance

_NEAREST = 0.02
"""Wavelengths."""
MATCHED_DIPOLES = np.array([1, 0, 0], dtype=complex)
"""The `coupling` of resonant dipoles with every port on 50 ohm."""
DIPOLE_SPREAD = 0.15
"""By about so much real dipoles differ from those, in each part of `a`: they are never quite resonant."""


def neighbour_level(strength: complex, distance: float) -> float:
    """What an antenna picks up from one neighbour so many wavelengths away, as a share of that one's power."""
    mutual = mutual_impedance(np.array([max(distance, _NEAREST)]))[0]
    return float(abs(strength * mutual / (SELF_IMPEDANCE.real + LOAD)) ** 2)


@dataclass(frozen=True, eq=False)
class Hardware:
    """Everything between the free field and the readings of K carriages on a rail."""

    coupling: Complexes
    """Three terms, each in units of the `a` of matched, resonant dipoles: the idle ports' a; by how much it exceeds the
    live port's, as behind a reflective switch; and how much stronger than dipoles' the nearest neighbours' part is."""
    cables: Complexes
    """Logarithms, in nepers and radians: (K,)."""
    offsets: Floats
    """How much further up the rail each antenna is than its carriage says: (K,)."""
    leaks: Complexes
    """What port k lets through of antenna j, against its own antenna: (K, K), with a zero diagonal."""

    @classmethod
    def ideal(cls, count: int) -> "Hardware":
        """The paper's array."""
        return cls(np.zeros(3, complex), np.zeros(count, complex), np.zeros(count), np.zeros((count, count), complex))

    def terminated(self, live: complex) -> "Hardware":
        """With every port on the load that has this `a`."""
        return replace(self, coupling=np.array([live, 0, self.coupling[2]]))

    def neighbours(self, layouts: Floats, wavelength: float) -> Complexes:
        """What antenna k delivers of the free field at antenna j, for each of S layouts: (S, K, K)."""
        idle, excess, _ = self.coupling
        mutual = self._mutual(layouts, wavelength)
        own = np.eye(layouts.shape[1])
        shared = np.linalg.inv(own + idle * mutual)
        if not excess:
            return np.asarray(shared)
        # The live port's load differs from the rest in one entry of the matrix: Sherman and Morrison's formula.
        echo = np.einsum("skj,sjk->sk", mutual @ shared, mutual)
        return np.asarray(shared / (1 + excess * idle * echo)[:, :, None])

    def switch(self) -> Complexes:
        """What port k reads of antenna j: (K, K)."""
        return np.asarray(np.exp(self.cables)[:, None] * (np.eye(len(self.cables)) + self.leaks))

    def read(self, layouts: Floats, field: Complexes, wavelength: float) -> Complexes:
        """Every port's reading, (S, K, R), for the free field from R receivers at the antennas, (S, K, R)."""
        return np.asarray(self.switch() @ (self.neighbours(layouts, wavelength) @ field))

    def _mutual(self, layouts: Floats, wavelength: float) -> Complexes:
        places = (layouts + self.offsets) / wavelength
        lower, upper = np.triu_indices(layouts.shape[1], 1)
        distances = np.maximum(np.abs(places[:, upper] - places[:, lower]), _NEAREST)
        pairs = np.interp(distances, *_envelope()) * np.exp(-2j * np.pi * distances) / distances
        mutual = np.zeros((*layouts.shape, layouts.shape[1]), dtype=complex)
        mutual[:, lower, upper] = mutual[:, upper, lower] = pairs * (1 + self.coupling[2] * 0.5 / distances)
        return mutual


@cache
def _envelope() -> tuple[Floats, Complexes]:
    """The mutual impedance without its turning and its decay is smooth, so a table spares a search most of its time."""
    distances = np.geomspace(_NEAREST, 200, 400)
    smooth = mutual_impedance(distances) * np.exp(2j * np.pi * distances) * distances
    return distances, smooth / (SELF_IMPEDANCE.real + LOAD)
