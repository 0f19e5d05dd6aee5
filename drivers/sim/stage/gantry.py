"""The motion core of a G-code board: a queue of straight lines over several motors, counted in steps."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from mamove.drivers.sim.motor import Profile
from mamove.drivers.sim.scheduler import Scheduler, Timer
from mamove.drivers.sim.world import World
from mamove.errors import InputError


@dataclass(frozen=True)
class Line:
    target: Mapping[str, int]
    length: float
    """In the firmware's millimetres, like the next two."""
    speed: float
    acceleration: float


class Gantry:
    """Each line runs from rest to rest: there is no look-ahead."""

    def __init__(self, world: World, name: str, letters: str, changed: Callable[[], None]) -> None:
        given = world.motors_of(name)
        if strange := [letter for letter in given if letter not in list(letters)]:
            raise InputError(f'The emulated stage "{name}" has no axis {strange[0]}. It has {", ".join(letters)}.')
        self.motors = {letter: given.get(letter) or world.spare_motor(*list(given.values())[:1]) for letter in letters}
        self.has_switches = world.sim.stage.switches
        self._stuck = {letter.upper(): state == "closed" for letter, state in world.sim.stage.stuck_switches.items()}
        self.on_switch: Callable[[], None] = lambda: None
        """Called when a queued line closes a switch."""
        self.queue: deque[Line] = deque()
        self.held = self.moving = False
        self._scheduler: Scheduler = world.scheduler
        self._changed = changed
        self._zeros = dict.fromkeys(letters, 0.0)
        self._timers: list[Timer] = []
        self._started, self._profile = 0.0, Profile()
        self._shares: dict[str, float] = {}
        self._left = 1.0
        """The share of the first line that is still to go."""

    def steps(self) -> dict[str, int]:
        return {
            letter: round(motor.count() / motor.step - self._zeros[letter]) for letter, motor in self.motors.items()
        }

    def planned(self) -> dict[str, int]:
        return dict(self.queue[-1].target) if self.queue else self.steps()

    def set_steps(self, letter: str, steps: int) -> None:
        motor = self.motors[letter]
        self._zeros[letter] = round(motor.count() / motor.step) - steps

    def closed(self, letter: str) -> bool:
        """What the switch reads."""
        return self._stuck.get(letter, self.has_switches and bool(self.motors[letter].switch()))

    def speed(self) -> float:
        return self._profile.speed(self._scheduler.now - self._started) if self.moving else 0.0

    def add(self, target: Mapping[str, int], per_mm: Mapping[str, float], feed: float, limits: "Limits") -> None:
        """Queue a line at `feed` mm/s, slowed to what each axis allows."""
        start = self.planned()
        spans = {letter: abs(target[letter] - start[letter]) / per_mm[letter] for letter in target}
        if length := math.hypot(*spans.values()):
            speed, acceleration = (
                min(limits[letter][kind] * length / span for letter, span in spans.items() if span) for kind in (0, 1)
            )
            self.queue.append(Line(target, length, min(feed, speed), acceleration))

    def run(self) -> None:
        """Start, or resume, the first line."""
        self.held = False
        if self.moving or not self.queue:
            return
        line = self.queue[0]
        length = max(line.length * self._left, 1e-9)
        self._shares = {
            letter: ((line.target[letter] + self._zeros[letter]) * motor.step - motor.count()) / length
            for letter, motor in self.motors.items()
        }
        self._drive(Profile.trapezoid(length, line.speed, line.acceleration), arrives=True)

    def hold(self) -> None:
        """Brake along the line, which stays queued."""
        was_held, self.held = self.held, True
        if self.moving and not was_held:
            line = self.queue[0]
            profile = Profile.brake(self.speed(), line.acceleration)
            self._left -= (
                self._profile.distance(self._scheduler.now - self._started) + profile.distance()
            ) / line.length
            self._drive(profile, arrives=False)

    def kill(self) -> None:
        """Stop dead, and forget the queue."""
        self._cancel()
        for motor in self.motors.values():
            if motor.velocity() or self.moving or self._shares:
                motor.halt()
        self.queue.clear()
        self.held = self.moving = False
        self._left, self._shares = 1.0, {}

    def seek(self, ways: Mapping[str, int], distance: float, speed: float, acceleration: float, feel: bool) -> float:
        """Start a stroke of homing, in metres, and return how long it takes.

        With `feel`, each axis stops dead on the switch that it heads for.
        """
        profile, now = Profile.trapezoid(distance, speed, acceleration), self._scheduler.now
        self._shares, end = dict(ways), now
        for letter, way in ways.items():
            motor = self.motors[letter]
            motor.drive(profile, way)
            touch = (now if self._stuck.get(letter) else self._touch(letter)) if feel else None
            if touch is not None:
                self._timers.append(self._scheduler.at(touch, motor.halt))
            end = max(end, now + profile.duration if touch is None else touch)
        return end - now + 1e-9

    def _touch(self, letter: str) -> float | None:
        """When the move under way will close a switch that works."""
        return self.motors[letter].switch_time() if self.has_switches and letter not in self._stuck else None

    def _drive(self, profile: Profile, arrives: bool) -> None:
        self._cancel()
        self.moving, self._started, self._profile = True, self._scheduler.now, profile
        for letter, share in self._shares.items():
            motor = self.motors[letter]
            if abs(share) * max(profile.distance(), 1e-9) > 1e-12 or motor.velocity():
                motor.drive(profile, share)
                if (touch := self._touch(letter)) is not None:
                    self._timers.append(self._scheduler.at(touch, lambda: self.on_switch()))
        self._timers.append(self._scheduler.after(profile.duration, lambda: self._ended(arrives)))

    def _ended(self, arrived: bool) -> None:
        self.moving = False
        if arrived:
            self.queue.popleft()
            self._left = 1.0
            self.run()
        self._changed()

    def _cancel(self) -> None:
        for timer in self._timers:
            timer.cancel()
        self._timers.clear()


Limits = Mapping[str, tuple[float, float]]
"""Each axis's top speed in mm/s, and its acceleration in mm/s^2."""
