"""What every solver asks of its arguments, and the one rule for "far enough apart"."""

import math
import time
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from mamove.channel import Floats
from mamove.errors import InputError
from mamove.units import mm

TOLERANCE = 1e-6
"""The share of a spacing that rounding may take: in floating point, 4 x 7.5 mm can fall short of 30 mm."""


def clearance(spacing: float) -> float:
    """Two points keep `spacing` when they are MORE than this apart, so even a zero spacing keeps them distinct."""
    return spacing * (1 - TOLERANCE)


def share_of_time(deadline: float, share: float) -> float:
    """The moment at which `share` of the time that is left will have passed."""
    now = time.monotonic()
    return now + share * (deadline - now)


def count(value: object, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, int | Integral) or int(value) < 1:
        raise InputError(f"The number of {name} must be a whole number, at least 1; got {value!r}.")
    return int(value)


def amount(value: object, name: str, unit: str) -> float:
    if isinstance(value, bool) or not isinstance(value, float | Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"The {name} must be a finite number of {unit}, zero or more; got {value!r}.")
    return float(value)


def reals(values: ArrayLike, name: str) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"The {name} must be an array of numbers, with rows of one length.") from None
    if array.dtype.kind not in "fiu":
        advice = " For a complex channel h, the gain is abs(h)**2." if array.dtype.kind == "c" else ""
        raise InputError(f"The {name} must be real numbers, not {array.dtype}.{advice}")
    return array.astype(np.float64, copy=False)


def scores(gains: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """The gains with -inf for what is missing, which then loses every comparison."""
    values = reals(gains, "gains")
    if values.shape != shape:
        raise InputError(f"The gains have shape {values.shape}, and the positions need {shape}: one gain a point.")
    if not values.size:
        raise InputError("There are no points to choose from.")
    # Far below overflow, so that no sum of gains is infinite.
    if values.min() >= 0 and values.max() < 1e290:
        return values
    missing = np.isnan(values)
    wrong = values[~missing & ~((values >= 0) & (values < 1e290))]
    if wrong.size:
        raise InputError(
            f"A gain is {wrong[0]:g}. Gains are linear powers, finite and not negative: "
            "convert decibels with 10**(dB/10), and mark a missing point with NaN."
        )
    return np.where(missing, -np.inf, values)


def finite_positions(positions: Floats) -> None:
    if not np.isfinite(positions).all():
        raise InputError("A position is NaN or infinite. Leave that point out.")


def too_many(antennas: int, spacing: float, fit: str) -> InputError:
    """The error for an impossible request; `fit` says how many antennas do fit."""
    return InputError(
        f"{antennas} antennas cannot keep {mm(spacing)} apart on these points: {fit}. "
        "Ask for fewer antennas or a smaller spacing, or measure a larger region."
    )


def nothing_measured() -> InputError:
    return InputError("No point has a gain: every value is missing, so 0 antennas fit.")
