"""Holds a measurement against what was expected: one function for each rule. No I/O."""

import math
from dataclasses import dataclass

import numpy as np

from mamove.channel import Complexes, power_of
from mamove.controller.placing.channels import Channels
from mamove.doubt import Doubt
from mamove.optimizer import Layout
from mamove.optimizer.chance import chance_limit
from mamove.units import decibels, mm

FALSE_ALARM = 1e-4
"""How often noise and the room's movement may trip one rule, on a sound rig."""
MAP_ERROR = 0.005
"""The share of the power by which a sound map may differ from a later reading: cables flex, and stages wander."""
_ANOTHER_ROOM = 0.02
"""A worn rig stays under this share, and the field of another room hardly ever does."""
_NEGLIGIBLE = 0.005
"""A shortfall under this share of the total gain fails nothing, however weak its antenna."""
_NO_SIGNAL = Doubt("no-signal", "There is no signal clear of the noise.", "Check the transmitter and the cables.")


@dataclass(frozen=True, eq=False)
class Evidence:
    """`expected` and `measured` hold the layout's antennas, and after them any landmarks."""

    layout: Layout
    expected: Channels
    measured: Channels
    tolerance_db: float
    floor_error: float
    cables_known: bool
    """False for an array whose paths are not calibrated."""

    @property
    def has_landmarks(self) -> bool:
        return len(self.measured.gains) > len(self.layout.positions)

    def of_layout(self) -> tuple[Channels, Channels]:
        """What was expected and what was measured, without the landmarks."""
        antennas = np.arange(len(self.layout.positions))
        return self.expected.only(antennas), self.measured.only(antennas)


def judge(evidence: Evidence) -> tuple[list[str], list[Doubt]]:
    """The failures, which are lines for the user, and the doubts. A failure is a doubt as well."""
    if not has_signal(evidence):
        return [str(_NO_SIGNAL)], [_NO_SIGNAL]
    share = mismatch(evidence, MAP_ERROR)
    differs = f"The measured field differs from the map by {share:.1%} of its power."
    failures = weak_antennas(evidence) or weak_layout(evidence)
    code = "shortfall" if failures else "mismatch"
    if not failures and evidence.has_landmarks and mismatch(evidence, _ANOTHER_ROOM):
        # So few gains can match by chance, so they verify nothing without the landmarks.
        failures = [differs]
    if failures:
        cables = " " if evidence.cables_known else ", run `mamove calibrate paths`, "
        remedy = f"A cable may be loose, steps lost, or the room changed. Check the rig{cables}and scan again."
        if evidence.layout.carriages and not evidence.measured.has_phase:
            causes = "The antennas may feel each other, which powers alone cannot show; or a cable is loose"
            remedy = f"{causes}, steps were lost, or the room changed. Check the rig, or scan with phase."
        return [*failures, remedy], [Doubt(code, " ".join(failures), remedy)]
    doubt = chosen_by_noise(evidence) or surplus(evidence)
    if share and not doubt:
        causes = "Steps may have been lost, or the room may have changed"
        message = f"{differs} {causes}: the gain is as measured, but the positions may not be the best."
        doubt = Doubt("mismatch", message, "Scan again.")
    return [], [doubt] if doubt else []


def has_signal(evidence: Evidence) -> bool:
    """Noise has a power too, and it repeats well enough to pass for a gain."""
    _, measured = evidence.of_layout()
    from_noise = measured.variances.sum() / len(measured.h)
    error = np.hypot(np.linalg.norm(measured.gain_errors), len(measured.gains) * evidence.floor_error)
    return bool(measured.gains.sum() - from_noise > _sigmas(FALSE_ALARM) * error)


def weak_antennas(evidence: Evidence) -> list[str]:
    """One antenna far below its prediction points to its cable or its carriage, even where the sum hides it."""
    expected, measured = evidence.of_layout()
    lacking = expected.gains * 10 ** (-evidence.tolerance_db / 10) - measured.gains
    by_chance = _sigmas(FALSE_ALARM / len(lacking)) * np.hypot(expected.gain_errors, measured.gain_errors)
    lines = []
    for n in np.flatnonzero(lacking > np.maximum(by_chance, _NEGLIGIBLE * expected.gains.sum())):
        where = ", ".join(map(mm, np.atleast_1d(evidence.layout.positions[n])))
        lines.append(
            f"Antenna {_number(evidence.layout, int(n))} at {where} measured {decibels(measured.gains[n]):.1f} dB, "
            f"against {decibels(expected.gains[n]):.1f} dB predicted."
        )
    return lines


def weak_layout(evidence: Evidence) -> list[str]:
    """The whole is known better than each antenna, and for several users it depends on their phases too."""
    below, _ = _chance(evidence)
    if _shortfall_db(evidence, -below) <= evidence.tolerance_db:
        return []
    expected, measured = evidence.of_layout()
    worst = _number(evidence.layout, int(np.argmax(expected.gains - measured.gains)))
    return [f"{_difference(evidence)}; antenna {worst} lacks most."]


def chosen_by_noise(evidence: Evidence) -> Doubt | None:
    """A shortfall that the scan's errors excuse is no fault of the rig, but then the errors chose the positions."""
    if _shortfall_db(evidence) <= evidence.tolerance_db:
        return None
    message = f"{_difference(evidence)}. The scan is noisy enough to explain that, so noise chose some positions."
    return Doubt("noisy-scan", message, "Scan again with more --averages.")


def surplus(evidence: Evidence) -> Doubt | None:
    """Predictions lean high, so a measurement well above one means that the map is of another channel."""
    _, above = _chance(evidence)
    if -_shortfall_db(evidence, above) <= evidence.tolerance_db:
        return None
    message = (
        f"{_difference(evidence)}, so the channel is not as it was scanned, and these positions may not be the best."
    )
    return Doubt("surplus", message, "Scan again.")


def mismatch(evidence: Evidence, allowance: float, false_alarm: float = FALSE_ALARM) -> float:
    """The share of the measured power that the map does not explain; 0 if its errors and `allowance` account for that.

    The field's shape, and above all its phase, shows a wrong position long before the gain does. Drift is one factor
    for all the points, so that is left free.
    """
    expected, measured = evidence.expected, evidence.measured
    _, receivers, points = measured.h.shape
    if points < 2:
        return 0.0
    with_phase = expected.has_phase and measured.has_phase
    then, now = (each.h if with_phase else np.abs(each.h).astype(complex) for each in (expected, measured))
    drift = _common_factor(then, now)
    unexplained, power = float(power_of(now - drift * then).sum()), float(power_of(now).sum())
    # Without phase, only the half of an error that lies along the value shows. Neighbouring frequencies err alike.
    parts = 2 if with_phase else 1
    errors = float((measured.variances + power_of(drift) * expected.variances).sum()) * (1 - 1 / points) * parts / 2
    by_chance = errors * chance_limit(parts * receivers * (points - 1), false_alarm)
    if not evidence.cables_known:
        allowance += (10 ** (evidence.tolerance_db / 20) - 1) ** 2
    return unexplained / power if unexplained > by_chance + allowance * power else 0.0


def _common_factor(then: Complexes, now: Complexes) -> Complexes:
    """By least squares, for each frequency and receiver."""
    powers = np.maximum(power_of(then).sum(axis=-1, keepdims=True), np.finfo(float).tiny)
    return np.asarray((then.conj() * now).sum(axis=-1, keepdims=True) / powers)


def _shortfall_db(evidence: Evidence, margin: float = 0.0) -> float:
    """The power that the layout lacks to be worth its prediction plus `margin`."""
    objective, (expected, measured) = evidence.layout.objective, evidence.of_layout()
    return objective.shortfall_db(measured.h, objective.value(expected.h) + margin)


def _chance(evidence: Evidence) -> tuple[float, float]:
    """How far chance may put the layout's value below its prediction, and how far above.

    The solver favours points whose errors flatter them, by up to about one standard deviation each. Those add up
    linearly, so in units of the whole prediction's uncertainty they come to the root of N.
    """
    objective, antennas = evidence.layout.objective, len(evidence.layout.positions)
    expected, measured = np.nan_to_num([objective.uncertainty(each.h, each.variances) for each in evidence.of_layout()])
    either_way = _sigmas(FALSE_ALARM) * math.hypot(expected, measured)
    return either_way + math.sqrt(antennas) * expected, either_way


def _difference(evidence: Evidence) -> str:
    objective, (expected, measured) = evidence.layout.objective, evidence.of_layout()
    change = objective.value(measured.h) - objective.value(expected.h)
    size = f"{abs(change):.3g} {objective.unit}".strip()
    return f"The measured {objective.title.lower()} is {size} {'above' if change > 0 else 'below'} the prediction"


def _number(layout: Layout, n: int) -> int:
    return (layout.carriages[n] if layout.carriages else n) + 1


def _sigmas(false_alarm: float) -> float:
    from scipy.special import ndtri

    return -float(ndtri(false_alarm))
