"""Scan a radio channel with movable antennas, place them, and prove the gain.

The lab procedure is in `mamove.controller`, the solvers in `mamove.optimizer`.
"""

from typing import TYPE_CHECKING

from mamove.errors import HardwareError, InputError, Interrupted, LinkError, MamoveError, PositionLost

if TYPE_CHECKING:
    from mamove.channel import ChannelMap, Traces

__version__ = "0.2.0"
__all__ = [
    "ChannelMap",
    "HardwareError",
    "InputError",
    "Interrupted",
    "LinkError",
    "MamoveError",
    "PositionLost",
    "Traces",
]

if not TYPE_CHECKING:

    def __getattr__(name):
        # `mamove --help` must not wait for NumPy.
        if name in ("ChannelMap", "Traces"):
            from mamove import channel

            return getattr(channel, name)
        raise AttributeError(f"module 'mamove' has no attribute {name!r}")
