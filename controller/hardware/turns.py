"""Lets several blocking jobs wait at the same time, on a real clock or a virtual one.

Each job has a thread, but only one thread ever runs: a job keeps its turn until it waits on the clock. So drivers need
no locks, and a simulated rig still repeats exactly.
"""

import threading
from collections.abc import Callable, Sequence

from mamove.clock import Clock


class _Abandoned(BaseException):
    """Unwinds a job whose result nobody will wait for."""


class _Job:
    def __init__(self, work: Callable[[], None], returned: threading.Semaphore) -> None:
        self.turn = threading.Semaphore(0)
        self.ready: Callable[[], bool] = lambda: True
        self.deadline = 0.0
        self.outcome: bool | Exception = False
        """How its wait has ended."""
        self.finished = False
        self.error: BaseException | None = None
        self.thread = threading.Thread(target=self._run, args=(work, returned), daemon=True)

    def can_go_on(self) -> bool:
        try:
            self.outcome = self.outcome or self.ready()
        except Exception as error:  # such as a lost link, which is this job's to handle
            self.outcome = error
        return bool(self.outcome)

    def _run(self, work: Callable[[], None], returned: threading.Semaphore) -> None:
        try:
            work()
        except BaseException as error:
            self.error = error
        self.finished = True
        returned.release()


class Turns:
    """The clock that the jobs must use."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self.now = clock, clock.now
        self._returned = threading.Semaphore(0)
        self._running: _Job
        self._abandoned = False

    def run(self, works: Sequence[Callable[[], None]]) -> None:
        """Return once all have ended. If one raises, the others are abandoned, and its error is raised here."""
        jobs = [_Job(work, self._returned) for work in works]
        try:
            for job in jobs:
                self._give_turn(job, job.thread.start)
            while waiting := [job for job in jobs if not job.finished]:
                job = self._next_of(waiting)
                self._give_turn(job, job.turn.release)
        finally:
            self._abandoned = True
            for job in jobs:
                if job.thread.is_alive():
                    job.turn.release()
                    job.thread.join()

    def sleep(self, seconds: float) -> None:
        self.wait(lambda: False, seconds)

    def wait(self, ready: Callable[[], bool], timeout: float) -> bool:
        job = self._running
        if not self._abandoned:
            job.ready, job.deadline, job.outcome = ready, self.now() + timeout, False
            self._returned.release()
            job.turn.acquire()
        if self._abandoned:
            raise _Abandoned
        if isinstance(job.outcome, Exception):
            raise job.outcome
        return job.outcome

    def _give_turn(self, job: _Job, wake: Callable[[], None]) -> None:
        self._running = job
        wake()
        self._returned.acquire()
        if job.error:
            raise job.error

    def _next_of(self, waiting: Sequence[_Job]) -> _Job:
        """The first whose wait is over, because what it waited for has come or its time is up."""
        earliest = min(waiting, key=lambda job: job.deadline)
        if earliest.deadline <= self.now():
            earliest.can_go_on()
            return earliest
        self._clock.wait(lambda: any(job.can_go_on() for job in waiting), earliest.deadline - self.now())
        return next((job for job in waiting if job.outcome), earliest)
