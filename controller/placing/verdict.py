"""Holds a measurement against its prediction."""

from dataclasses import replace

import numpy as np

from mamove.calibration import Paths
from mamove.channel import ChannelMap, Floats
from mamove.controller.hardware.rig import Rig
from mamove.controller.placing.placement import Measurement, Placement, predicted_errors
from mamove.optimizer import Layout
from mamove.units import decibels, mm

_SIGMAS = 4.0
_NEGLIGIBLE = 0.005
"""A shortfall under this share of the total gain fails nothing, however weak its antenna."""


def judge(rig: Rig, placement: Placement) -> Placement:
    """The placement, with its failures and warnings."""
    solution, measured = placement.solution, placement.measured
    assert measured
    predicted = predicted_errors(placement.channel, solution)
    noise = _SIGMAS * (measured.errors if predicted is None else np.hypot(predicted, measured.errors))
    allowed = 10 ** (-rig.config.place.tolerance / 10)
    short = allowed * solution.gains - measured.gains > np.maximum(noise, _NEGLIGIBLE * solution.gain)
    failures = []
    for n in np.flatnonzero(short):
        number = (solution.carriages[n] if solution.carriages else n) + 1
        where = ", ".join(map(mm, np.atleast_1d(solution.positions[n])))
        failures.append(
            f"Antenna {number} at {where} measured {decibels(measured.gains[n]):.1f} dB, "
            f"against {decibels(solution.gains[n]):.1f} dB predicted."
        )
    total, spread = float(measured.gains.sum()), float(np.linalg.norm(noise))
    if not failures and allowed * solution.gain - total > spread:
        worst = int(np.argmax(solution.gains - measured.gains))
        number = (solution.carriages[worst] if solution.carriages else worst) + 1
        failures.append(f"The gain is {solution.gain_db - measured.gain_db:.1f} dB short; antenna {number} lacks most.")
    if failures:
        uncalibrated = not placement.virtual and not rig.calibration.get(Paths)
        cables = "run `mamove calibrate paths`, " if uncalibrated else ""
        failures.append(
            f"A cable may be loose, steps lost, or the room changed. Check the rig, {cables}and scan again."
        )
    doubts = []
    if not failures and allowed * solution.gain > total:
        doubts.append(
            f"The measured gain is {solution.gain_db - measured.gain_db:.1f} dB below the prediction. The scan is "
            "noisy enough to explain that, so noise chose some positions. Scan again with more --averages."
        )
    if allowed * total - solution.gain > spread:
        doubts.append(
            f"The measured gain is {measured.gain_db - solution.gain_db:.1f} dB above the prediction, so the "
            "channel is not as it was scanned, and these positions may not be the best."
        )
    elif not failures and (share := _mismatch(rig, placement.channel, solution, measured, noise)):
        doubts.append(
            f"The measured field differs from the map by {share:.1%} of its power. Steps may have been lost, or the "
            "room may have changed: the gain is as measured, but the positions may not be the best."
        )
    warnings = tuple(dict.fromkeys([*placement.warnings, *rig.cautions(), *doubts]))
    return replace(placement, failures=tuple(failures), warnings=warnings, trusted=placement.trusted and not doubts)


def _mismatch(rig: Rig, channel: ChannelMap, layout: Layout, measured: Measurement, noise: Floats) -> float:
    """Phase shows a wrong position long before gain does. Zero unless the difference is clear."""
    if channel.response is None or measured.response is None:
        return 0.0
    expected = channel.response[layout.indices]
    if layout.carriages is not None:
        paths = rig.calibration.get(Paths)
        if not paths:
            return 0.0
        expected = expected * rig.calibration.cables(len(rig.config.antennas))[list(layout.carriages)]
    common = np.vdot(expected, measured.response) / np.vdot(expected, expected)
    share = float(np.sum(np.abs(measured.response - common * expected) ** 2) / measured.gains.sum())
    from_noise = float(np.sum(noise**2 / (2 * np.maximum(layout.gains, 1e-300))) / measured.gains.sum()) / 4
    return share if share > 0.005 + from_noise else 0.0
