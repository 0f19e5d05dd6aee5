"""A firmware's main loop, written as straight-line code that yields wherever the real one would wait."""

from collections.abc import Callable, Generator

from mamove.drivers.sim.device import StageDevice
from mamove.drivers.sim.scheduler import Scheduler, Timer
from mamove.drivers.sim.world import World

Task = Generator[float | Callable[[], bool], None, None]
"""Yields seconds to sleep, or a condition to wait for."""


class Runner:
    """Runs one task at a time."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._task: Task | None = None
        self._timer: Timer | None = None
        self._condition: Callable[[], bool] | None = None

    def start(self, task: Task | None) -> None:
        """Abandon the task under way, which may be the caller, for this one."""
        if self._timer:
            self._timer.cancel()
        self._task, self._condition = task, None
        self._timer = self._scheduler.after(0, self._advance) if task else None

    def poke(self) -> None:
        """Something that the task may be waiting for has changed."""
        if self._condition and self._condition():
            self._condition = None
            self._advance()

    def _advance(self) -> None:
        task = self._task
        while task is not None and (wait := next(task, None)) is not None and task is self._task:
            if not callable(wait):
                self._timer = self._scheduler.after(wait, self._advance)
                return
            if not wait():
                self._condition = wait
                return


class Noise(StageDevice):
    """A controller at another baud rate: it understands nothing, and what it says arrives as noise."""

    def receive(self, data: bytes) -> None:
        self.send(bytes(0x80 | byte * 7 % 128 for byte in data))

    def reboot(self) -> None:
        self.receive(b"banner")

    def trip_limit(self, axis: str) -> None:
        self.receive(b"alarm")

    def stall(self, axis: str) -> None:
        pass


def at_its_baud(device: StageDevice, world: World, name: str) -> StageDevice:
    return device if world.sim.stage.baud in (None, world.config.stages[name].baud) else Noise()
