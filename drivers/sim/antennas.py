"""The emulated antennas on one rail: what each port delivers, given the field that would be there without them."""

import functools
from collections.abc import Callable
from typing import Protocol

import numpy as np

from mamove.channel import Complexes, Floats
from mamove.optimizer.dipoles import LOAD, SELF_IMPEDANCE, mutual_impedance
from mamove.units import SPEED_OF_LIGHT

IDLE_LOADS = {"matched": LOAD, "open": 1e9, "short": 0.0}
"""What an antenna's terminals see while the switch is on another port, in ohms."""

FreeField = Callable[[Floats], Complexes]
"""The field at M points, each for its own frequency."""


class Antennas(Protocol):
    def deliver(self, field: FreeField, tracks: Floats, frequencies: Floats, idle: float) -> Complexes:
        """What each of K ports reads while all the others are on the load `idle`, against an antenna alone: (K, M).

        `tracks`, (K, M), says where each antenna is at each of M moments, and `frequencies` what is read then.
        """


class Independent:
    """The paper's antennas, which do not feel each other."""

    def deliver(self, field: FreeField, tracks: Floats, frequencies: Floats, idle: float) -> Complexes:
        return np.array([field(track) for track in tracks])


class Dipoles:
    """Parallel dipoles, each half a wavelength long at every frequency."""

    def deliver(self, field: FreeField, tracks: Floats, frequencies: Floats, idle: float) -> Complexes:
        # The coupling is that of the sweep's middle, to 10 um, so that readings at one stop share the work.
        layout = tuple(tracks[:, tracks.shape[1] // 2].round(5).tolist())
        transfer = _transfer(layout, tuple(frequencies.tolist()), idle)
        return np.asarray(np.einsum("mkj,jm->km", transfer, [field(track) for track in tracks]))


@functools.lru_cache(maxsize=8)
def _transfer(layout: tuple[float, ...], frequencies: tuple[float, ...], idle: float) -> Complexes:
    """At each frequency, what port k reads of the free field at antenna j: (M, K, K)."""
    count = len(layout)
    own = np.eye(count, dtype=bool)
    metres = np.maximum(np.abs(np.subtract.outer(layout, layout)), 1e-4)
    impedances = np.where(
        own, SELF_IMPEDANCE, mutual_impedance(np.multiply.outer(frequencies, metres) / SPEED_OF_LIGHT)
    )
    rows = [np.linalg.inv(impedances + np.diag(np.where(own[live], LOAD, idle)))[:, live] for live in range(count)]
    return np.asarray((SELF_IMPEDANCE + LOAD) * np.stack(rows, axis=1))
