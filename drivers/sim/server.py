"""Runs the emulators against a clock: a virtual one in the driver's own process, or the real one."""

import contextlib
import math
import select
import socket
import threading
import time
from collections.abc import Callable

from mamove.drivers.sim.scheduler import Scheduler
from mamove.drivers.sim.wire import Wire, service_all

_GRACE = 0.005
"""Real seconds given to bytes still inside the operating system, before a wait is declared to have timed out."""

_LONGEST_HOLD = 3600.0


class Server:
    """A `Clock`, and the thread that answers clients while they block.

    In virtual time the clock moves for two reasons only: the driver sleeps or waits on it, or the driver is blocked in
    a VISA read. Either way the driver is standing still, and all it has written is taken in first, so a run repeats
    exactly.
    """

    def __init__(self, scheduler: Scheduler, wires: list[Wire], real_time: bool) -> None:
        self._scheduler, self._wires, self._real_time = scheduler, wires, real_time
        self.lock = threading.RLock()
        self._wake, self._woken = socket.socketpair()
        self._closing = False
        self._epoch = time.perf_counter()
        self._thread = threading.Thread(target=self._serve, name="mamove-bench", daemon=True)
        self._thread.start()

    def now(self) -> float:
        with self.lock:
            return self._scheduler.now

    def sleep(self, seconds: float) -> None:
        with self.lock:
            service_all(self._wires)
            self._scheduler.run_until(self._scheduler.now + max(seconds, 0.0))

    def wait(self, ready: Callable[[], bool], timeout: float) -> bool:
        deadline = self.now() + timeout
        while not ready():
            with self.lock:
                service_all(self._wires)
                due = self._scheduler.next_time()
                if due <= deadline:
                    self._scheduler.run_until(due)
                    continue
            if timeout >= 0.5:
                time.sleep(_GRACE)
            with self.lock:
                service_all(self._wires)
                if self._scheduler.next_time() > deadline and not ready():
                    self._scheduler.run_until(deadline)
                    return False
        return True

    def close(self) -> None:
        self._closing = True
        self._wake.send(b"x")
        self._thread.join()
        self._wake.close()
        self._woken.close()

    def _serve(self) -> None:
        watched = [wire for wire in self._wires if self._real_time or wire.baud is None]
        while not self._closing:
            with self.lock:
                timeout = self._catch_up() if self._real_time else self._release(watched)
                sockets = [each for wire in watched for each in wire.sockets()]
            with contextlib.suppress(OSError, ValueError):  # the other thread closed one of them
                select.select([self._woken, *sockets], [], [], timeout)

    def _catch_up(self) -> float:
        self._scheduler.run_until(time.perf_counter() - self._epoch)
        service_all(self._wires)
        return min(max(self._scheduler.next_time() - (time.perf_counter() - self._epoch), 0.0), 0.5)

    def _release(self, watched: list[Wire]) -> float:
        """Let time pass until every blocked client has its answer."""
        if select.select([self._woken, *(each for wire in watched for each in wire.sockets())], [], [], 0)[0]:
            service_all(self._wires)
        limit = self._scheduler.now + _LONGEST_HOLD
        while any(wire.holds_client() for wire in watched):
            due = self._scheduler.next_time()
            if due > limit or math.isinf(due):
                break
            self._scheduler.run_until(due)
        # Short, because the other thread may accept a client that this one is not yet watching.
        return 0.02
