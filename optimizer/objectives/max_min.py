"""Every user's SINR under zero forcing, with the power shared so that all are equal: rho / trace(inv(G))."""

import math

import numpy as np

from mamove.channel import Complexes, Floats
from mamove.optimizer.objectives.objective import Concave, Objective, gram
from mamove.optimizer.objectives.zero_forcing import costs, inverse, too_many_users

_DB = 10 / math.log(10)


def _sinr(snr: Complexes) -> Floats:
    return np.asarray(1 / costs(inverse(snr)).sum(axis=-1))


def _gradient(snr: Complexes, antennas: int) -> Complexes:
    inverted = inverse(snr)
    return np.asarray(_DB * (inverted @ inverted) / costs(inverted).sum(axis=-1)[..., None, None])


def _rates(h: Complexes, rho: float) -> Floats:
    return np.asarray(np.log2(1 + _sinr(rho * gram(h)))[:, None] * np.ones(h.shape[1]))


def _beams(h: Complexes, rho: float) -> Complexes:
    beams = np.linalg.pinv(h)
    return np.asarray(beams / np.maximum(np.linalg.norm(beams, axis=(1, 2), keepdims=True), 1e-300))


MAX_MIN = Objective(
    "max-min",
    "Each user's SINR",
    "dB",
    # F is the SINR itself: a harmonic mean of G's eigenvalues, so concave.
    Concave(lambda snr, antennas: _DB * np.log(_sinr(snr)), _gradient, lambda k: _DB),
    user_rates=_rates,
    beams=_beams,
    refusal=too_many_users,
    needs_phase=True,
    separates=True,
)
