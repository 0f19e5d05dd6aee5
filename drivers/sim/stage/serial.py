"""An Arduino that runs examples/serial_stage, with the sketch's constants set to suit the bench."""

import re
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, Literal

from mamove.drivers.sim.device import StageDevice
from mamove.drivers.sim.motor import Motor, Profile
from mamove.drivers.sim.stage.firmware import Runner, Task, at_its_baud
from mamove.drivers.sim.world import World

_BOOT_TIME = 1.6
_BUFFER = 63
_PULL_OFF = 1e-3
_HOMING_SPEED = 0.02
_SETTLE = 0.02
_SEARCH = 1.05
"""Of the travel."""

Ending = Literal["arrived", "stopped", "at switch"]


def create(world: World, name: str) -> StageDevice:
    return at_its_baud(Sketch(world, name), world, name)


@dataclass
class _Axis:
    name: str
    motor: Motor
    zero: int = 0
    homed: bool = False
    glitch: bool = False
    """The switch is closed for an instant."""

    @property
    def position(self) -> int:
        return round(self.motor.count() / self.motor.step) - self.zero

    @property
    def home_direction(self) -> int:
        return -1 if self.motor.home_low else 1

    def count_from(self, position: int) -> None:
        self.zero += self.position - position


class Sketch(StageDevice):
    def __init__(self, world: World, name: str) -> None:
        super().__init__()
        motors = world.motors_of(name)
        first = next(iter(motors.values()))
        self._axes = {letter: _Axis(letter, motors.get(letter) or world.spare_motor(first)) for letter in "XYZ"}
        self._scheduler, self._options = world.scheduler, world.sim.stage
        self._runner = Runner(world.scheduler)
        self._input = bytearray()
        self._booting = False
        self._start(0.0)

    def opened(self) -> None:
        if self._options.reboots_on_open is not False:
            self.reboot()

    def receive(self, data: bytes) -> None:
        for byte in b"" if self._booting else data:
            if len(self._input) < _BUFFER:
                self._input.append(byte)
            self._runner.poke()

    def reboot(self) -> None:
        self._start(_BOOT_TIME)

    def trip_limit(self, axis: str) -> None:
        self._axes[axis].glitch = True
        self._runner.poke()
        self._axes[axis].glitch = False

    def stall(self, axis: str) -> None:
        self._axes[axis].motor.stall()

    def _start(self, boot_time: float) -> None:
        for axis in self._axes.values():
            axis.motor.halt()
            axis.count_from(0)
            axis.homed = False
        self._input.clear()
        self._booting = True
        self._runner.start(self._main(boot_time))

    def _main(self, boot_time: float) -> Task:
        yield boot_time
        self._booting = False
        self._say("READY")
        line = bytearray()
        while True:
            yield lambda: bool(self._input)
            line.append(self._input.pop(0))
            if line.endswith(b"\n"):
                yield from self._obey(line.upper().decode("latin-1").strip("\r\n"))
                line.clear()

    def _obey(self, line: str) -> Task:
        if line == "STOP":
            self._say("OK")
        elif (found := re.fullmatch(r" *MOVE +([XYZ]) +([-+]?\d+) +(\d+) *", line)) and int(found[3]):
            yield from self._move(self._axes[found[1]], int(found[2]), int(found[3]))
        elif found := re.fullmatch(r" *HOME +([XYZ]) *", line):
            yield from self._home(self._axes[found[1]])
        elif found := re.fullmatch(r" *POS\? +([XYZ]) *", line):
            axis = self._axes[found[1]]
            self._say(f"POS {axis.name} {axis.position} {axis.homed:d}")
        else:
            self._say("ERR unknown command or axis")

    def _move(self, axis: _Axis, target: int, speed: int) -> Task:
        ending = yield from self._run(axis, (target - axis.position) * axis.motor.step, speed * axis.motor.step)
        if ending == "at switch":
            axis.homed = False
            self._say(f"ERR {axis.name} ran into its home switch")
        else:
            self._say(f"{'DONE' if ending == 'arrived' else 'STOPPED'} {axis.name}")

    def _home(self, axis: _Axis) -> Task:
        motor, axis.homed = axis.motor, False
        if self._pressed(axis) and not (yield from self._back_off(axis)):
            return
        ending = yield from self._run(axis, axis.home_direction * _SEARCH * (motor.high - motor.low), _HOMING_SPEED)
        if ending != "at switch":
            self._say(f"ERR {axis.name} {'homing stopped' if ending == 'stopped' else 'home switch not found'}")
            return
        yield _SETTLE
        if not self._pressed(axis):
            self._say(f"ERR {axis.name} home switch only flickered")
            return
        axis.count_from(round((motor.low if motor.home_low else motor.high) / motor.step))
        if (yield from self._back_off(axis)):
            axis.homed = True
            self._say(f"HOMED {axis.name}")

    def _back_off(self, axis: _Axis) -> Generator[Any, None, bool]:
        stopped = (yield from self._run(axis, -axis.home_direction * _PULL_OFF, _HOMING_SPEED)) == "stopped"
        if failed := stopped or self._pressed(axis):
            self._say(f"ERR {axis.name} {'homing stopped' if stopped else 'home switch stays pressed'}")
        return not failed

    def _run(self, axis: _Axis, distance: float, speed: float) -> Generator[Any, None, Ending]:
        motor, scheduler, direction = axis.motor, self._scheduler, -1 if distance < 0 else 1
        homewards = direction == axis.home_direction
        if distance and homewards and self._pressed(axis):
            return "at switch"
        profile = Profile.trapezoid(round(abs(distance) / motor.step) * motor.step, speed, motor.acceleration)
        motor.drive(profile, direction)
        finish = scheduler.now + profile.duration
        trips = motor.switch_time() if homewards and self._options.switches else None
        due = finish if trips is None else trips
        scheduler.at(due, self._runner.poke)
        yield lambda: scheduler.now >= due or bool(self._input) or (homewards and axis.glitch)
        if scheduler.now >= finish:
            return "arrived"
        if scheduler.now >= due or (homewards and axis.glitch):
            motor.halt()
            return "at switch"
        pace = abs(motor.velocity())
        braking = Profile.brake(pace, motor.acceleration)
        if braking.duration >= finish - scheduler.now - 1e-9:  # it is slowing down already
            yield finish - scheduler.now
            return "arrived"
        motor.drive(braking, direction)
        yield braking.duration
        # A stepper comes to rest on a whole step.
        rest = round(motor.count() / motor.step) * motor.step - motor.count()
        nudge = Profile.trapezoid(abs(rest), speed, motor.acceleration)
        motor.drive(nudge, -1 if rest < 0 else 1)
        yield nudge.duration
        return "stopped"

    def _pressed(self, axis: _Axis) -> bool:
        return self._options.switches and axis.motor.switch() == axis.home_direction

    def _say(self, text: str) -> None:
        self.send(text.encode() + b"\r\n")
