"""Maximum-ratio transmission. Antenna n sends w[n] over channel h[n], so the receiver gets sum(w * h)."""

import numpy as np
from numpy.typing import ArrayLike

from mamove.channel import Complexes
from mamove.errors import InputError
from mamove.optimizer.checks import amount


def _vector(values: ArrayLike, name: str) -> Complexes:
    try:
        vector = np.asarray(values, dtype=np.complex128)
    except (TypeError, ValueError):
        vector = np.empty(0, np.complex128)
    if vector.ndim != 1 or not vector.size or not np.isfinite(vector).all():
        raise InputError(f"The {name} must be one finite complex number for each antenna.")
    return vector


def mrt_weights(h: ArrayLike) -> Complexes:
    """The unit-norm weights conj(h) / ||h||, to transmit as they are: sum(w * h) = ||h||.

    Where h is all zero no weights are better than others, and these are equal.
    """
    channel = _vector(h, "channel")
    peak = np.abs(channel).max()
    weights = channel.conj() / peak if peak else np.ones_like(channel)
    return np.asarray(weights / np.linalg.norm(weights))


def unit_columns(beams: Complexes) -> Complexes:
    """Each column of a stack of matrices scaled to unit power. A column of zeros stays as it is."""
    return np.asarray(beams / np.maximum(np.linalg.norm(beams, axis=-2, keepdims=True), 1e-300))


def received_power(h: ArrayLike, weights: ArrayLike | None = None, transmit_power: float = 1.0) -> float:
    """transmit_power * |sum(weights * h)|^2. Without weights, under MRT: transmit_power * sum(|h|^2)."""
    channel = _vector(h, "channel")
    sent = mrt_weights(channel) if weights is None else _vector(weights, "weights")
    if len(sent) != len(channel):
        raise InputError(f"There are {len(sent)} weights for {len(channel)} antennas. Give one for each.")
    return amount(transmit_power, "transmit power", "watts") * float(abs(sent @ channel)) ** 2
