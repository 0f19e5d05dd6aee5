"""What can go wrong. A message names the device, the value, the limit and the way out."""

import difflib
import signal
from collections.abc import Iterable


class MamoveError(Exception):
    """Base of every error that mamove raises on purpose."""

    exit_status = 3


class InputError(MamoveError, ValueError):
    """A file, flag or request is wrong. Nothing was moved or lost."""

    exit_status = 2


class HardwareError(MamoveError):
    """A device, or the disk, refused or failed."""


class LinkError(HardwareError):
    """A device did not answer, or not intelligibly. Connecting again may help."""


class PositionLost(HardwareError):
    """A reboot, alarm or stall left a carriage somewhere unknown. It must be homed before it moves."""


class HomingFailed(PositionLost):
    """Homing ended without the position being found. Another try could drive into a stop, so none is made unasked."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped the work. Like Ctrl-C, it passes through `except Exception`."""

    def __init__(self, signum: int) -> None:
        super().__init__(f"Interrupted by {signal.Signals(signum).name}.")
        self.exit_status = 128 + signum


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or all of them when none is near."""
    known = list(choices)
    near = difflib.get_close_matches(word.lower(), known, n=1)
    return f'Did you mean "{near[0]}"?' if near else f"Choose from: {', '.join(known)}."
