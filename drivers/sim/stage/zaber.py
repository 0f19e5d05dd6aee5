"""A daisy chain of Zaber devices that speak the ASCII protocol."""

import re
from collections.abc import Callable
from functools import partial

from mamove.drivers.sim.device import StageDevice
from mamove.drivers.sim.motor import Motor, Profile
from mamove.drivers.sim.stage.firmware import Runner, Task, at_its_baud
from mamove.drivers.sim.world import World
from mamove.errors import InputError

_COMMAND = re.compile(r"/(?:(\d+)(?: (\d+))?(?: (\d+))?(?: |$))?(.*)")
_GRAVEST_FIRST = ("FS", "FE", "WL", "WM", "WR", "WH", "NI")
_BOOT_TIME = 1.0
_SPEED_SCALE = 1.6384


class _Rejection(Exception):
    pass


class ZaberAxis:
    def __init__(self, world: World, motor: Motor, on_rest: Callable[[], None]) -> None:
        self.motor, self._scheduler, self._has_sensor = motor, world.scheduler, world.sim.stage.switches
        self._runner = Runner(world.scheduler)
        self._on_rest = on_rest
        span = round((motor.high - motor.low) / motor.step)
        self.settings = {
            "limit.min": 0,
            "limit.max": span,
            "limit.home.preset": 0 if motor.home_low else span,
            "maxspeed": round(motor.max_speed / motor.step * _SPEED_SCALE),
            "accel": max(round(motor.acceleration / motor.step * _SPEED_SCALE / 1e4), 1),
            "resolution": 64,
            "driver.current.hold": 20,
        }
        self.flags: set[str] = set()
        self.busy = False
        self._zero = 0
        self.power_on()

    @property
    def position(self) -> int:
        return round(self.motor.count() / self.motor.step) - self._zero

    def power_on(self) -> None:
        self.abort(None)
        self.flags = {"WR"}
        self._place(self.settings["limit.max"])

    def abort(self, flag: str | None) -> None:
        self._runner.start(None)
        if self.busy:
            self.motor.halt()
        self.busy = False
        self.flags |= {flag} if flag else set()

    def obey(self, words: list[str], takes_speed: bool) -> str:
        match words:
            case []:
                pass
            case ["get", key] if key == "pos" or key in self.settings:
                return str(self.settings.get(key, self.position))
            case ["set", "pos", value]:
                self._place(_integer(value))
                self.flags = self.flags - {"WR"} | {"WH"}
            case ["set", key, value] if key in self.settings:
                self.settings[key] = _integer(value)
            case ["warnings"] | ["warnings", "clear"]:
                listed = [flag for flag in _GRAVEST_FIRST if flag in self.flags]
                self.flags &= {"WR", "WH"} if words[1:] else self.flags
                return " ".join([f"{len(listed):02}", *listed])
            case ["home"]:
                self._begin(self._home())
            case ["stop"] if self.busy:
                self._begin(None)
            case ["stop"]:
                pass
            case ["move", "abs" | "rel" as kind, value, *rest]:
                target = _integer(value) + (self.position if kind == "rel" else 0)
                speed = _integer(rest[0]) if rest else self.settings["maxspeed"]
                in_range = self.settings["limit.min"] <= target <= self.settings["limit.max"]
                if "WR" in self.flags or not in_range or speed <= 0 or len(rest) > takes_speed:
                    raise _Rejection("BADDATA")
                self._begin(self._move(target, speed))
            case _:
                raise _Rejection("BADCOMMAND")
        return "0"

    def _begin(self, task: Task | None) -> None:
        self.flags = self.flags | {"NI"} if self.busy else self.flags - {"NI"}
        self.busy = True
        self._runner.start(self._run(task))

    def _run(self, task: Task | None) -> Task:
        if velocity := self.motor.velocity():
            profile = Profile.brake(abs(velocity), self._acceleration())
            self.motor.drive(profile, 1 if velocity > 0 else -1)
            yield from self._run_until(self._scheduler.now + profile.duration)
        if task:
            yield from task
        self.busy = False
        self._on_rest()

    def _move(self, target: int, speed: int) -> Task:
        distance = (target + self._zero) * self.motor.step - self.motor.count()
        yield from self._run_until(self._drive(distance, speed))

    def _run_until(self, end: float) -> Task:
        """A limit sensor stops any motion, braking too."""
        touch = self.motor.switch_time() if self._has_sensor else None
        if touch is not None and touch < end - 1e-3:
            yield touch - self._scheduler.now
            self.motor.halt()
            self.flags.add("WL")
        else:
            yield end - self._scheduler.now

    def _home(self) -> Task:
        motor = self.motor
        if motor.switch() and self._has_sensor:  # it finds the sensor's edge from outside
            edge = motor.low + 1e-3 if motor.switch() < 0 else motor.high - 1e-3
            yield self._drive(edge - motor.shaft(), self.settings["maxspeed"]) - self._scheduler.now
        end = self._drive((-1.5 if motor.home_low else 1.5) * (motor.high - motor.low), self.settings["maxspeed"])
        touch = motor.switch_time() if self._has_sensor else None
        yield (end if touch is None else touch) - self._scheduler.now
        motor.halt()
        if touch is None:
            self.flags.add("FE")
        else:
            self._place(self.settings["limit.home.preset"])
            self.flags -= {"WR", "WH"}

    def _drive(self, distance: float, speed: int) -> float:
        profile = Profile.trapezoid(abs(distance), speed / _SPEED_SCALE * self.motor.step, self._acceleration())
        self.motor.drive(profile, 1 if distance > 0 else -1 if distance else 0)
        return self._scheduler.now + profile.duration

    def _acceleration(self) -> float:
        return (self.settings["accel"] or 2**31) * 1e4 / _SPEED_SCALE * self.motor.step

    def _place(self, position: int) -> None:
        self._zero += self.position - position


class ZaberChain(StageDevice):
    """Its stages have encoders, so they notice a stall."""

    def __init__(self, world: World, name: str) -> None:
        super().__init__()
        self._sim, self._scheduler = world.sim.stage, world.scheduler
        motors = {_address(axis): motor for axis, motor in world.motors_of(name).items()}
        first = next(iter(motors.values()))
        self.devices: dict[int, list[ZaberAxis]] = {}
        for device in range(1, max(motors)[0] + 1):
            count = max([axis for number, axis in motors if number == device], default=1)
            each = (motors.get((device, axis)) or world.spare_motor(first) for axis in range(1, count + 1))
            self.devices[device] = [
                ZaberAxis(world, motor, partial(self._alert, device, number)) for number, motor in enumerate(each, 1)
            ]
        self._settings = {
            "deviceid": "50081",
            "version": self._sim.version,
            "system.serial": "1234",
            "comm.packet.size.max": "80",
        }
        self._input, self._up_at = "", 0.0

    def reboot(self) -> None:
        self._input, self._up_at = "", self._scheduler.now + _BOOT_TIME
        for axes in self.devices.values():
            for axis in axes:
                axis.power_on()

    def trip_limit(self, axis: str) -> None:
        self._interrupt(axis, "WL")

    def stall(self, axis: str) -> None:
        self._interrupt(axis, "FS")

    def receive(self, data: bytes) -> None:
        if self._scheduler.now >= self._up_at:
            *lines, self._input = re.split("[\r\n]", self._input + data.decode("ascii", errors="replace"))
            for line in lines:
                self._handle(line)

    def _alert(self, device: int, number: int) -> None:
        if self._sim.alerts:
            self._say("!", f"{device:02} {number} IDLE {_gravest([self.devices[device][number - 1]])}")

    def _interrupt(self, name: str, flag: str) -> None:
        device, number = _address(name)
        axis = self.devices[device][number - 1]
        if axis.busy:
            axis.abort(flag)

    def _handle(self, line: str) -> None:
        line, colon, stated = line.partition(":")
        match = _COMMAND.fullmatch(line)
        if not match or (colon and stated.upper() != _checksum(line[1:])):
            return
        wanted, number = int(match[1] or 0), int(match[2] or 0)
        for device, axes in self.devices.items():
            if wanted in (0, device):
                chosen = axes[number - 1 : number] if number else axes
                try:
                    verdict, data = "OK", self._obey(axes, chosen, match[4].split())
                except _Rejection as rejection:
                    verdict, data = "RJ", str(rejection)
                state = "BUSY" if any(axis.busy for axis in chosen) else "IDLE"
                ident = f" {int(match[3]):02}" if match[3] else ""
                self._say("@", f"{device:02} {number}{ident} {verdict} {state} {_gravest(chosen)} {data}")

    def _obey(self, axes: list[ZaberAxis], chosen: list[ZaberAxis], words: list[str]) -> str:
        settings = self._settings | {"system.axiscount": str(len(axes))}
        if not chosen:
            raise _Rejection("BADAXIS")
        if len(words) == 2 and words[0] == "get" and words[1] in settings:
            return settings[words[1]]
        answers = [axis.obey(words, self._sim.version >= "7.25") for axis in chosen]
        return " ".join(answers) if words[:1] == ["get"] else max(answers)

    def _say(self, kind: str, body: str) -> None:
        ending = f":{_checksum(body)}" if self._sim.checksums else ""
        self.send(f"{kind}{body}{ending}\r\n".encode())


def _address(name: str) -> tuple[int, int]:
    match = re.fullmatch(r"(0?[1-9]|[1-9]\d)(?:\.([1-9]))?", name)
    if not match:
        raise InputError(f'The emulated Zaber chain has no axis "{name}". Write a device number, such as "1".')
    return int(match[1]), int(match[2] or 1)


def _integer(word: str) -> int:
    if not re.fullmatch(r"-?\d+", word):
        raise _Rejection("BADDATA")
    return int(word)


def _gravest(axes: list[ZaberAxis]) -> str:
    return next((flag for flag in _GRAVEST_FIRST if any(flag in axis.flags for axis in axes)), "--")


def _checksum(body: str) -> str:
    return f"{(256 - sum(map(ord, body))) & 0xFF:02X}"


def create(world: World, name: str) -> StageDevice:
    return at_its_baud(ZaberChain(world, name), world, name)
