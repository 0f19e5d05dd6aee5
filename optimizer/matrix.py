"""From a map to the channel matrix `h` of a layout: shape (F, K, N), for frequencies, receivers and antennas."""

import numpy as np

from mamove.channel import ChannelMap, Complexes, Floats, Indices, Traces, Values, power_of


def traces_of(channel: ChannelMap) -> Traces | None:
    """None also where the caller has since given the map other points, so that its traces no longer belong to it."""
    traces = channel.traces
    return traces if traces is not None and np.array_equal(traces.positions, channel.positions) else None


def _values(channel: ChannelMap) -> Values:
    """Shape (M, K, F). A map without traces has one receiver."""
    if traces := traces_of(channel):
        return traces.values
    return np.asarray(channel.gains if channel.response is None else channel.response)[:, None, None]


def has_phase(channel: ChannelMap) -> bool:
    return bool(np.iscomplexobj(_values(channel)))


def receivers_of(channel: ChannelMap) -> tuple[str, ...]:
    count = _values(channel).shape[1]
    names = () if channel.traces is None else channel.traces.receivers
    return names if len(names) == count else tuple(f"rx{k + 1}" for k in range(count))


def matrix_of(values: Values) -> Complexes:
    """`h` from the values of `Traces` with one point for each antenna. A power becomes an amplitude of phase zero."""
    return np.asarray(values if np.iscomplexobj(values) else np.sqrt(np.maximum(values, 0)), dtype=np.complex128).T


def amplitudes(channel: ChannelMap) -> Complexes:
    """Every point's column of `h`: shape (M, F, K)."""
    return np.moveaxis(matrix_of(_values(channel)), -1, 0)


def cable_gains(h: Complexes, gains: Floats) -> Floats:
    """By how much `gains` exceed those of the columns of `h`: a carriage's cable scales all its receivers alike."""
    own = power_of(h).mean(axis=0).sum(axis=0)
    return np.asarray(np.maximum(gains, 0) / np.where(own > 1e-300, own, np.inf))  # a power less its floor can be < 0


def matrix_at(channel: ChannelMap, indices: Indices, gains: Floats) -> Complexes:
    """`h` for antennas that stand on the map's points `indices`, and deliver `gains` there."""
    h = matrix_of(_values(channel)[indices])
    known = np.isfinite(h).all(axis=(0, 1)) & h.any(axis=(0, 1))
    h = np.where(known, h, 1.0)
    return np.asarray(h * np.sqrt(cable_gains(h, gains)))


def variances_at(channel: ChannelMap, indices: Indices, gains: Floats) -> Floats | None:
    """E|error|^2 for each entry of `matrix_at`, where the map knows its errors."""
    traces = traces_of(channel)
    if traces is None or traces.variances is None:
        return None
    values, variances = traces.values[indices], np.broadcast_to(traces.variances, traces.values.shape)[indices]
    if not traces.has_phase:
        # An error e in an amplitude a gives its power the variance 2 a^2 E|e|^2 + (E|e|^2)^2.
        variances = np.sqrt(values**2 + variances) - np.abs(values)
    return np.asarray(variances.T * cable_gains(matrix_of(values), gains))
