"""Turns SIGINT, SIGTERM and SIGHUP into `Interrupted`, raised only where it is safe."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Literal

from mamove.clock import Clock
from mamove.controller.hardware.turns import Turns
from mamove.drivers.trace import Trace
from mamove.errors import Interrupted

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_PATIENCE = 0.1
"""How long an exchange or a sleep may go on after a signal."""

Mode = Literal["at once", "when safe", "never"]


class SignalClock:
    """A clock whose waits end in `Interrupted` once a signal has come.

    While devices are being driven, a signal waits for the exchange or the record under way. A second one does not.
    While the bench is being made safe, signals are held until that is done.
    """

    def __init__(self, clock: Clock, trace: Trace | None = None) -> None:
        self._clock = clock
        self.trace = trace
        """Where the links that are given this clock report their traffic."""
        self.now = clock.now
        self._pending: int | None = None
        self._mode: Mode = "at once"

    @contextmanager
    def installed(self) -> Iterator[None]:
        previous = {}
        if threading.current_thread() is threading.main_thread():
            for signum in _SIGNALS:
                # Under nohup, the user wants the job to outlive the terminal.
                if signum.name != "SIGHUP" or signal.getsignal(signum) != signal.SIG_IGN:
                    previous[signum] = signal.signal(signum, self._handle)
        try:
            yield
        finally:
            for signum, handler in previous.items():
                signal.signal(signum, handler or signal.SIG_DFL)

    @contextmanager
    def interrupting(self, mode: Mode) -> Iterator[None]:
        outer = self._mode
        self._mode = "never" if outer == "never" else mode
        try:
            yield
        finally:
            self._mode = outer
        if outer == "at once":
            self.check()

    def check(self) -> None:
        if self._pending is not None and self._mode != "never":
            signum, self._pending = self._pending, None
            raise Interrupted(signum)

    def sleep(self, seconds: float) -> None:
        """Even a sleep of no time lets a signal through."""
        self.check()
        while seconds > 0:
            self._clock.sleep(min(seconds, _PATIENCE))
            if (seconds := seconds - _PATIENCE) > 0:
                self.check()

    def wait(self, ready: Callable[[], bool], timeout: float) -> bool:
        patient_until = self.now() + _PATIENCE

        def ready_unless_interrupted() -> bool:
            if self._pending is not None and self.now() > patient_until:
                self.check()
            return ready()

        return self._clock.wait(ready_unless_interrupted, timeout)

    def together(self, works: Sequence[Callable[[], None]]) -> None:
        """Do all of `works`, each while the others wait on this clock."""
        usual = self._clock
        self._clock = turns = Turns(usual)
        try:
            turns.run(works)
        finally:
            self._clock = usual

    def _handle(self, signum: int, _frame: object) -> None:
        insistent = self._pending is not None and signum == signal.SIGINT
        self._pending = self._pending or signum
        if self._mode == "at once" or insistent:
            self.check()
