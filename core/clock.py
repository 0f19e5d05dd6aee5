"""Time is passed in, so that a simulated rig can run faster than a real one."""

import time
from collections.abc import Callable
from typing import Protocol


class Clock(Protocol):
    """`sleep` and `wait` may raise `Interrupted`."""

    def now(self) -> float:
        """Seconds from an arbitrary start; never goes back."""

    def sleep(self, seconds: float) -> None: ...

    def wait(self, ready: Callable[[], bool], timeout: float) -> bool:
        """Block until `ready()`, and say whether that came within `timeout`. For input from a device."""


class SystemClock:
    def now(self) -> float:
        return time.perf_counter()

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            time.sleep(seconds)

    def wait(self, ready: Callable[[], bool], timeout: float) -> bool:
        deadline = self.now() + timeout
        while not ready():
            if self.now() >= deadline:
                return False
            time.sleep(0.001)
        return True
