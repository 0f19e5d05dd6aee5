"""The bench's time, and the things that are due in it."""

import heapq
import itertools
import math
from collections.abc import Callable


class Timer:
    def __init__(self, action: Callable[[], None]) -> None:
        self.action: Callable[[], None] | None = action

    def cancel(self) -> None:
        self.action = None


class Scheduler:
    """Emulators never wait: they ask to be called back. Whoever owns the clock calls `run_until`."""

    def __init__(self) -> None:
        self.now = 0.0
        self._due: list[tuple[float, int, Timer]] = []
        self._order = itertools.count()

    def at(self, time: float, action: Callable[[], None]) -> Timer:
        timer = Timer(action)
        heapq.heappush(self._due, (max(time, self.now), next(self._order), timer))
        return timer

    def after(self, delay: float, action: Callable[[], None]) -> Timer:
        return self.at(self.now + delay, action)

    def next_time(self) -> float:
        while self._due and self._due[0][2].action is None:
            heapq.heappop(self._due)
        return self._due[0][0] if self._due else math.inf

    def run_until(self, time: float) -> None:
        while self.next_time() <= time:
            self.now, _, timer = heapq.heappop(self._due)
            assert timer.action
            timer.action()
        self.now = max(self.now, time)
