"""Finding the edge of a switch from the host, by short moves with a look after each.

No move is longer than one stride, so a computer that hangs cannot drive a carriage further than that past a switch.
"""

import math
from collections.abc import Callable

STRIDE = 0.5e-3
"""Towards a switch: less than a microswitch's lever gives way once it has clicked."""
RELEASE = 3e-3
"""A working switch has opened by this far from where it closed."""


def creep(
    go: Callable[[float], None], arrived: Callable[[], bool], start: float, stride: float, furthest: float
) -> float | None:
    """Step from `start` until `arrived()`, and return where that was. None if it is not within `furthest`."""
    if arrived():
        return start
    for count in range(1, math.floor(furthest / abs(stride) + 1e-6) + 1):
        go(position := start + count * stride)
        if arrived():
            return position
    return None


def stays_closed(axis: str) -> str:
    return (
        f"The home switch of axis {axis} stays closed when the carriage leaves it. "
        "Check its plug: a normally closed switch reads so when it is unplugged."
    )


def never_closes(axis: str) -> str:
    return (
        f"The home switch of axis {axis} did not close. Check its plug, that the carriage heads for it and presses "
        "it, and that the travel is set to the whole rail."
    )
