"""The sum rate under zero forcing, with equal power for each user: sum of log2(1 + rho / (K inv(G)[k, k]))."""

import math

import numpy as np

from mamove.channel import Complexes, Floats
from mamove.optimizer.beamforming import unit_columns
from mamove.optimizer.objectives.objective import RATE, Concave, Objective, gram


def inverse(snr: Complexes) -> Complexes:
    """With a diagonal raised just above rounding, so that users who cannot be told apart get no rate, not an error."""
    return np.asarray(np.linalg.inv(snr + np.eye(snr.shape[-1]) * (1e-14 * snr + 1e-100)), dtype=np.complex128)


def costs(inverted: Complexes) -> Floats:
    """The share of the power that buys each user an SINR of 1."""
    return np.asarray(np.abs(np.einsum("...kk->...k", inverted)))


def too_many_users(receivers: int, antennas: int) -> str | None:
    if receivers <= antennas:
        return None
    return (
        f"needs an antenna for each user to cancel the others' signals, and there are {receivers} users for "
        f"{antennas} antenna{'s' * (antennas > 1)}. Raise -n, leave users out with a 0 in --weights, or use objective "
        '"capacity".'
    )


def _rates(snr: Complexes) -> Floats:
    return np.asarray(np.log1p(1 / (snr.shape[-1] * costs(inverse(snr)))) / math.log(2))


def _gradient(snr: Complexes, antennas: int) -> Complexes:
    inverted = inverse(snr)
    cost = costs(inverted)
    per_cost = 1 / (cost * (1 + snr.shape[-1] * cost) * math.log(2))
    return np.asarray((inverted * per_cost[..., None, :]) @ inverted)


ZERO_FORCING = Objective(
    "zf",
    "Sum rate",
    RATE,
    # Each 1 / inv(G)[k, k] is a Schur complement, so concave, and F is the geometric mean of the users' 1 + SINR.
    Concave(lambda snr, antennas: _rates(snr).sum(axis=-1), _gradient, lambda k: k / math.log(2)),
    user_rates=lambda h, rho: _rates(rho * gram(h)),
    beams=lambda h, rho: unit_columns(np.linalg.pinv(h).astype(np.complex128)) / math.sqrt(h.shape[1]),
    refusal=too_many_users,
    needs_phase=True,
    separates=True,
)
