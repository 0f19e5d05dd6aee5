"""Trying an exchange again, on a fresh link."""

from collections.abc import Callable
from typing import TypeVar

from mamove.clock import Clock

T = TypeVar("T")

_PAUSES = (0.0, 0.0, 0.02, 0.1, 0.25)
"""Before each attempt."""


def retry(action: Callable[[], T], close: Callable[[], None], clock: Clock, *passing: type[Exception]) -> T:
    """Run `action` until it works, or has failed a few times with errors that may be `passing`.

    Any failure closes the link, so `action` must open it if it is closed.
    """
    for pause in _PAUSES:
        if pause:
            clock.sleep(pause)
        try:
            return action()
        except BaseException as error:
            close()
            if not isinstance(error, passing):
                raise
            failure = error
    raise failure
