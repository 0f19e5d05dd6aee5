"""The rate over a band, with a matched beam at each frequency: the mean of log2(1 + rho sum of |h|^2).

Several receivers take equal turns.
"""

import math

import numpy as np

from mamove.channel import Complexes, Floats
from mamove.optimizer.beamforming import unit_columns
from mamove.optimizer.objectives.objective import RATE, Concave, Objective, gram


def _rates(snr: Complexes) -> Floats:
    return np.asarray(np.log1p(np.einsum("...kk->...k", snr).real) / (snr.shape[-1] * math.log(2)))


def _gradient(snr: Complexes, antennas: int) -> Complexes:
    receivers = snr.shape[-1]
    identity = np.eye(receivers, dtype=np.complex128)
    return np.asarray(identity / ((1 + identity * snr) * receivers * math.log(2)))


WIDEBAND = Objective(
    "wideband",
    "Rate over the band",
    RATE,
    # F is the geometric mean of 1 + SNR.
    Concave(lambda snr, antennas: _rates(snr).sum(axis=-1), _gradient, lambda k: 1 / math.log(2)),
    user_rates=lambda h, rho: _rates(rho * gram(h)),
    beams=lambda h, rho: unit_columns(h.conj().swapaxes(-1, -2)),
    whole_sweep=True,
)
