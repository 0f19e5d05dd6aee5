"""The secrecy rate to the first receiver, b, while the second, e, listens in.

It is log2 of the largest generalised eigenvalue of (I + rho b^H b, I + rho e^H e), and never below zero: one can
always keep silent.
"""

import math

import numpy as np

from mamove.channel import Complexes, Floats, power_of
from mamove.optimizer.beamforming import unit_columns
from mamove.optimizer.objectives.objective import RATE, Concave, Objective, gram


def _excess(snr: Complexes) -> tuple[Floats, Floats]:
    """The eigenvalue less 1, and the square root in its formula.

    Only the plane of b and e matters, and there the excess x solves (1 + E) x^2 - (B - E + D) x - D = 0, where B and E
    are the diagonal of S, and D its determinant.
    """
    wanted, overheard = snr[..., 0, 0].real, snr[..., 1, 1].real
    determinant = np.maximum(wanted * overheard - power_of(snr[..., 0, 1]), 0)
    middle = wanted - overheard + determinant
    root = np.sqrt(middle**2 + 4 * (1 + overheard) * determinant)
    return (middle + root) / (2 * (1 + overheard)), root


def _gradient(snr: Complexes, antennas: int) -> Complexes:
    """By differentiating the quadratic."""
    excess, root = _excess(snr)
    gradient = -snr
    gradient[..., 0, 0] = snr[..., 1, 1] + excess / (1 + excess)
    gradient[..., 1, 1] = snr[..., 0, 0] - excess
    return np.asarray(gradient / (np.maximum(root, 1e-150) * math.log(2))[..., None, None])


def _beams(h: Complexes, rho: float) -> Complexes:
    """The generalised eigenvector, or silence where nothing can be kept secret."""
    excess = _excess(rho * gram(h))[0][:, None, None]
    wanted, overheard = h[:, :1].conj().swapaxes(1, 2), h[:, 1:].conj().swapaxes(1, 2)
    # The eigenvalue equation gives w = inv(x I + (1 + x) rho e^H e) b^H, and that inverse has a closed form.
    weight = (1 + excess) * rho
    along = (h[:, 1:] @ wanted) * weight / np.maximum(excess + weight * (h[:, 1:] @ overheard).real, 1e-300)
    return np.asarray(unit_columns(wanted - along * overheard) * (excess > 1e-12))


def _rates(h: Complexes, rho: float) -> Floats:
    """What each could decode of the beam. The secrecy rate is the difference."""
    return np.asarray(np.log2(1 + rho * power_of(h @ _beams(h, rho))[..., 0]))


def _refusal(receivers: int, antennas: int) -> str | None:
    if receivers == 2:
        return None
    held = "is 1. Measure both" if receivers == 1 else f"are {receivers}. Leave the rest out with a 0 in --weights"
    return f"needs two receivers, the intended one and then the one who listens in, and there {held}."


SECRECY = Objective(
    "secrecy",
    "Secrecy rate",
    RATE,
    # F is the eigenvalue. It is the least of a family of functions that are linear in G, so it is concave.
    Concave(lambda snr, antennas: np.log1p(_excess(snr)[0]) / math.log(2), _gradient, lambda k: 1 / math.log(2)),
    user_rates=_rates,
    beams=_beams,
    refusal=_refusal,
    needs_phase=True,
    served=slice(1),
)
