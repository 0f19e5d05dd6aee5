"""The physics of one axis, apart from any wire protocol. Machine coordinates, in metres."""

import bisect
import math
from dataclasses import dataclass

from mamove.config.sim import SimConfig
from mamove.drivers.sim.scheduler import Scheduler


@dataclass(frozen=True)
class Profile:
    """Distance against time along a path, as stretches of constant acceleration. It never turns back."""

    stretches: tuple[tuple[float, float, float], ...] = ()
    """Each is (duration, starting speed, acceleration)."""

    @classmethod
    def trapezoid(cls, distance: float, speed: float, acceleration: float) -> "Profile":
        """From rest to rest."""
        if distance <= 0:
            return cls()
        peak = min(speed, math.sqrt(distance * acceleration))
        ramp = peak / acceleration
        return cls(((ramp, 0, acceleration), (max(distance / peak - ramp, 0), peak, 0), (ramp, peak, -acceleration)))

    @classmethod
    def brake(cls, speed: float, acceleration: float) -> "Profile":
        return cls(((speed / acceleration, speed, -acceleration),))

    @property
    def duration(self) -> float:
        return sum(stretch[0] for stretch in self.stretches)

    def distance(self, elapsed: float = math.inf) -> float:
        covered = 0.0
        for duration, speed, acceleration in self.stretches:
            time = min(max(elapsed, 0), duration)
            covered += time * (speed + acceleration * time / 2)
            elapsed -= duration
        return covered

    def speed(self, elapsed: float) -> float:
        for duration, speed, acceleration in self.stretches:
            if elapsed < duration:
                return speed + acceleration * elapsed
            elapsed -= duration
        return 0.0

    def time_to(self, distance: float) -> float | None:
        """When the path has covered `distance`; None if it never does."""
        if distance > self.distance():
            return None
        early, late = 0.0, self.duration
        for _ in range(50):
            middle = (early + late) / 2
            early, late = (middle, late) if self.distance(middle) < distance else (early, middle)
        return late


@dataclass(frozen=True)
class _Leg:
    start: float
    profile: Profile
    count: float
    count_share: float
    shaft: float
    shaft_share: float
    carriage: float
    stopped: float
    """When the carriage last came to rest, before this leg."""


class Motor:
    """An open-loop stepper and its carriage, with a switch at each end: `low` and `high`.

    `count` is where the steps sent so far should have put it. It starts as the true position, and parts from it when
    steps are lost; firmware keeps its own zero on top of that. The switches see the true position.
    """

    def __init__(
        self, scheduler: Scheduler, sim: SimConfig, low: float, position: float, home_low: bool, slack: float
    ) -> None:
        self.low, self.high = low, low + sim.travel
        self.home_low = home_low
        self.step, self.max_speed, self.acceleration = sim.step, sim.speed, sim.acceleration
        self._scheduler, self._sim = scheduler, sim
        self._play = (min(slack, 0.0), max(slack, 0.0))
        self._legs = [_Leg(0.0, Profile(), position, 0.0, position, 0.0, position, -math.inf)]
        self._starts = [0.0]
        self._to_lose = 0.0

    def drive(self, profile: Profile, share: float) -> None:
        """From now on, move by `share` (signed) times the profile's distance. Replaces any move under way."""
        now, last = self._scheduler.now, self._legs[-1]
        length = abs(share) * profile.distance()
        lost = min(self._to_lose, length)
        self._to_lose -= lost
        turned = share * (1 - lost / length) if length else 0.0
        stopped = min(now, last.start + last.profile.duration) if last.shaft_share else last.stopped
        self._legs.append(_Leg(now, profile, self.count(), share, self.shaft(), turned, self.carriage(now), stopped))
        self._starts.append(now)

    def halt(self) -> None:
        """Stop dead."""
        self.drive(Profile(), 0.0)

    def slip(self, distance: float) -> None:
        """Lose this much of the travel that is commanded next."""
        self._to_lose += distance

    def stall(self) -> None:
        """Lose the rest of the move under way, while the count runs on."""
        leg = self._legs[-1]
        now = self._scheduler.now
        self._legs.append(
            _Leg(leg.start, leg.profile, leg.count, leg.count_share, self.shaft(), 0.0, self.carriage(now), now)
        )
        self._starts.append(now)

    def count(self) -> float:
        leg = self._legs[-1]
        return leg.count + leg.count_share * leg.profile.distance(self._scheduler.now - leg.start)

    def velocity(self) -> float:
        """As commanded."""
        leg = self._legs[-1]
        return leg.count_share * leg.profile.speed(self._scheduler.now - leg.start)

    def shaft(self, time: float | None = None) -> float:
        """The true position of the drive, before backlash and ringing."""
        time = self._scheduler.now if time is None else time
        leg = self._leg(time)
        return leg.shaft + leg.shaft_share * leg.profile.distance(time - leg.start)

    def switch(self) -> int:
        """-1 while the low switch is closed, 1 for the high one, else 0."""
        shaft = self.shaft()
        return int(shaft >= self.high - 1e-9) - int(shaft <= self.low + 1e-9)

    def switch_time(self) -> float | None:
        """When the move under way closes the switch that it heads for; None if it stops short."""
        leg = self._legs[-1]
        if not leg.shaft_share:
            return None
        end = self.high if leg.shaft_share > 0 else self.low
        elapsed = leg.profile.time_to(max((end - leg.shaft) / leg.shaft_share, 0.0))
        return None if elapsed is None else leg.start + elapsed

    def antenna(self, time: float) -> float:
        """The true position of the antenna, which swings on its mount after each stop."""
        leg, sim = self._leg(time), self._sim
        stopped = leg.start + leg.profile.duration if leg.shaft_share else leg.stopped
        since = time - stopped
        swing = 0.0
        if 0 < since < 30 * sim.ringing_decay:
            swing = math.exp(-since / sim.ringing_decay) * math.sin(2 * math.pi * sim.ringing_frequency * since)
        return self.carriage(time) + sim.ringing * swing

    def breakpoints(self) -> list[float]:
        """The times between which the drive's acceleration is constant."""
        times = list(self._starts)
        for leg in self._legs:
            time = leg.start
            for duration, _, _ in leg.profile.stretches:
                times.append(time := time + duration)
        return times

    def _leg(self, time: float) -> _Leg:
        return self._legs[max(bisect.bisect_right(self._starts, time) - 1, 0)]

    def carriage(self, time: float) -> float:
        """The true position of the carriage, which stays put until the drive has taken up the slack."""
        shaft = self.shaft(time)
        return min(max(self._leg(time).carriage, shaft + self._play[0]), shaft + self._play[1])
