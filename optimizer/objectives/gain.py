"""The paper's objective: the sum of |h|^2, which is the received power under maximum-ratio transmission."""

import numpy as np

from mamove.channel import Complexes, Floats, power_of
from mamove.optimizer.beamforming import unit_columns
from mamove.optimizer.objectives.objective import Objective


def _gain_db(h: Complexes, rho: float) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(power_of(h).sum(axis=(-1, -2)).mean(axis=-1)))


def _beams(h: Complexes, rho: float) -> Complexes | None:
    """No one beam gives several receivers their gains at once, and a mean over a band has no one beam either."""
    return unit_columns(h.conj().swapaxes(-1, -2)) if h.shape[:2] == (1, 1) else None


GAIN = Objective("gain", "Gain", "dB", _gain_db, beams=_beams, additive=True, needs_snr=False)
