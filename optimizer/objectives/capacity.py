"""MIMO capacity with equal power on each antenna: log2 det(I + rho G / N)."""

import math

import numpy as np

from mamove.channel import Complexes, Floats
from mamove.optimizer.objectives.objective import RATE, Concave, Objective, gram


def _shares(snr: Complexes, antennas: int) -> Floats:
    """The determinant factor by factor: what each receiver adds to those before it."""
    factor = np.linalg.cholesky(np.eye(snr.shape[-1]) * (1 + 1e-14 * snr) + snr / antennas)
    return np.asarray(2 * np.log2(np.einsum("...kk->...k", factor).real))


def _gradient(snr: Complexes, antennas: int) -> Complexes:
    return np.asarray(np.linalg.inv(np.eye(snr.shape[-1]) * (antennas + 1e-14 * snr) + snr) / math.log(2))


def _beams(h: Complexes, rho: float) -> Complexes:
    """Each antenna sends a stream of its own."""
    frequencies, _, antennas = h.shape
    return np.tile(np.eye(antennas, dtype=np.complex128) / math.sqrt(antennas), (frequencies, 1, 1))


CAPACITY = Objective(
    "capacity",
    "Capacity",
    RATE,
    # F is the K-th root of the determinant, which is concave by Minkowski's inequality.
    Concave(lambda snr, antennas: _shares(snr, antennas).sum(axis=-1), _gradient, lambda k: k / math.log(2)),
    user_rates=lambda h, rho: _shares(rho * gram(h), h.shape[-1]),
    beams=_beams,
    needs_phase=True,
)
