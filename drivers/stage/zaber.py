"""Zaber stages, alone or on a daisy chain."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mamove.clock import Clock
from mamove.config.stage import StageConfig
from mamove.drivers.protocols import GENTLE_SPEED, AxisInfo, StageInfo, StageStatus
from mamove.drivers.serial_link import SerialLink
from mamove.drivers.stage.common import PATIENCE, REPLY_TIME, TRIES, Sample, fit
from mamove.drivers.stage.zaber_session import Address, Reply, Session, parse_address
from mamove.errors import HardwareError, HomingFailed, InputError, LinkError, PositionLost
from mamove.kinematics import move_time

_SPEED_UNIT = 1 / 1.6384
"""Microsteps a second."""
_ACCELERATION_UNIT = 10_000 / 1.6384
_SLOWEST_HOMING = 1e-3
_SETTINGS = ("limit.min", "limit.max", "maxspeed", "accel", "limit.home.preset", "driver.current.hold")
_FAULTS = {
    "FS": "stalled and stopped",
    "FE": "could not find its limit sensor",
    "FD": "switched its driver off",
    "FO": "switched its driver off",
    "FH": "has its emergency stop pressed",
    "WL": "met a limit sensor unexpectedly",
    "WM": "was pushed while it stood still",
}
_REJECTIONS = {
    "BADDATA": "It is not homed, or the target is outside limit.min and limit.max.",
    "PARKED": "Unpark it in Zaber Launcher.",
    "DRIVERDISABLED": "Check its power and temperature, and enable its driver.",
}


@dataclass
class _Axis:
    address: Address
    settings: dict[str, int]
    takes_speed: bool
    """From firmware 7.25. Before it the only way is to change a stored setting."""
    shift: int = 0
    """Our position minus the device's, for a stage that the user has zeroed."""
    expected: int | None = None
    flags: set[str] = field(default_factory=set)
    """As last seen. Only a new one is news."""


class Zaber:
    """`microstep` is the travel of one, and `speed` the most that the rig file allows."""

    def __init__(self, link: SerialLink, clock: Clock, microstep: float, speed: float | None = None) -> None:
        self._link, self._clock, self._step, self._speed = link, clock, microstep, speed
        self._session = Session(link, clock)
        self._axes: dict[str, _Axis] = {}
        self._infos: dict[str, AxisInfo] = {}
        self._addresses: list[Address] = []
        self._move_ends = 0.0
        self._least_delay = REPLY_TIME

    def connect(self, axes: Sequence[str]) -> StageInfo:
        addresses = {name: parse_address(name) for name in axes}
        if len(set(addresses.values())) < len(addresses):
            raise InputError(f"Two of the Zaber axes {', '.join(axes)} are the same one.")
        self._axes, self._addresses = {}, []
        self._session.open({device for device, _ in addresses.values()})
        identities = {}
        for name, address in addresses.items():
            device = (address[0], 0)
            if address[1] > (count := self._number(device, "system.axiscount")):
                raise InputError(f'Zaber axis "{name}" does not exist: device {address[0]} has {count}.')
            self._addresses.append(address)
        self.stop()
        for name, address in addresses.items():
            model, version = (self._session.get((address[0], 0), f"get {key}") for key in ("deviceid", "version"))
            identities[address[0]] = f"{model} (firmware {version})"
            found = {key: self._session.get(address, f"get {key}") for key in _SETTINGS[4:]}
            settings = {key: int(value) for key, value in found.items() if value and re.fullmatch(r"-?\d+", value)}
            settings |= {key: self._number(address, key) for key in _SETTINGS[:4]}
            takes_speed = tuple(map(int, re.findall(r"\d+", version or ""))) >= (7, 25)
            self._axes[name] = _Axis(address, settings, takes_speed, flags=self._flags(address))
        self._infos = {name: self._describe(axis) for name, axis in self._axes.items()}
        problems = tuple(problem for name in axes for problem in self._problems(name))
        return StageInfo(
            identity=f"Zaber {', '.join(identities.values())}",
            axes=self._infos,
            reports_in_motion=all(axis.takes_speed for axis in self._axes.values()),  # of use only at a set speed
            settings={name: axis.settings for name, axis in self._axes.items()},
            warnings=(*(warning for name in axes for warning in self._warnings(name)), *problems),
            problems=problems,
        )

    def status(self) -> StageStatus:
        samples = [self._sample(name) for name in self._axes]
        timely = [sample for sample in samples if sample.moving] or samples
        alarms = (self._fault(name, flag) for name, axis in self._axes.items() for flag in sorted(axis.flags))
        alarm = next(filter(None, alarms), None)
        return StageStatus(
            positions={name: position for sample in samples for name, position in sample.positions.items()},
            time=sum(sample.asked for sample in timely) / len(timely) + self._least_delay,
            moving=any(sample.moving for sample in samples),
            referenced=not alarm and not any(axis.flags & {"WR", "WH"} for axis in self._axes.values()),
            alarm=alarm,
        )

    def home(self, axes: Sequence[str]) -> None:
        for name in axes:
            axis, info = self._axes[name], self._infos[name]
            self._command(name, "warnings clear")
            axis.shift, axis.expected, axis.flags = 0, None, {"WR"}
            self._command(name, "home")
            self._await_rest([axis.address], 30 + (info.high - info.low) / _SLOWEST_HOMING, longest_pause=0.25)
            axis.flags = self._flags(axis.address)
            if fault := next(filter(None, (self._fault(name, flag) for flag in sorted(axis.flags))), None):
                raise HomingFailed(f"Homing failed. {fault}")
            if axis.flags & {"WR", "WH"}:
                raise HomingFailed(f"Zaber axis {name} on {self._link.port} lost power or was stopped while homing.")

    def unlock(self) -> None:
        for name, axis in self._axes.items():
            self._command(name, "warnings clear")
            if "WR" in self._flags(axis.address):
                self._command(name, f"set pos {axis.settings['limit.min']}")
            axis.flags = self._flags(axis.address)

    def start_move(self, targets: Mapping[str, float], speed: float) -> None:
        for name in targets:
            if not self._axes[name].takes_speed and speed < 0.999 * self._infos[name].max_speed:
                raise HardwareError(self._too_fast(name, speed))
        self._move_ends = self._clock.now()
        for name, target in targets.items():
            axis, goal = self._axes[name], round(target / self._step)
            if axis.expected is None or "WH" in axis.flags:
                self._sample(name)
            start = goal if axis.expected is None else axis.expected
            if "WH" in axis.flags:
                # Its limits mean nothing unless it has been homed, so count from the one that it is leaving.
                self._recount(name, start, axis.settings["limit.min" if goal > start else "limit.max"])
            pace = max(min(round(speed / self._step / _SPEED_UNIT), axis.settings["maxspeed"]), 1)
            duration = move_time(
                (goal - start) * self._step, pace * _SPEED_UNIT * self._step, self._infos[name].acceleration
            )
            self._move_ends = max(self._move_ends, self._clock.now() + duration)
            axis.expected = goal
            self._command(
                name, f"move abs {goal - axis.shift}" + (f" {pace}" if pace < axis.settings["maxspeed"] else "")
            )

    def finish_move(self, timeout: float) -> StageStatus:
        self._clock.sleep(min(self._move_ends - self._clock.now(), timeout))
        self._await_rest(self._addresses, timeout, longest_pause=0.1)
        return self.status()

    def stop(self) -> None:
        moving = list(self._addresses)
        deadline = self._clock.now() + PATIENCE
        while moving and self._clock.now() < deadline:
            # Only once a second, since a second stop may be taken as an order to stop dead.
            pause = self._clock.now() + REPLY_TIME
            for address in moving:
                self._session.ask_once(address, "stop")
            while (
                moving := [each for each in moving if self._session.ask(each, "").busy]
            ) and self._clock.now() < pause:
                self._clock.sleep(0.05)
        for axis in self._axes.values():
            axis.expected = None
        if moving:
            raise HardwareError(f"Zaber device {moving[0][0]} on {self._link.port} does not stop. Cut its power.")

    def close(self) -> None:
        self._link.close()

    def _recount(self, name: str, position: int, count: int) -> None:
        """`set pos` clears the flag that tells of a power cut, so it is never repeated without a look at that."""
        axis = self._axes[name]
        axis.shift = position - count
        for _ in range(TRIES):
            if (reply := self._session.ask_once(axis.address, f"set pos {count}")) and reply.accepted:
                return
            self._heed(name, self._session.ask(axis.address, ""))
        raise LinkError(f"Zaber axis {name} on {self._link.port} does not take a new position. Check the cables.")

    def _await_rest(self, addresses: Sequence[Address], timeout: float, longest_pause: float) -> None:
        deadline, pause = self._clock.now() + timeout, 0.005
        for address in addresses:
            while (reply := self._session.ask(address, "")).busy:
                if reply.asked > deadline:
                    self.stop()
                    raise HardwareError(
                        f"Zaber device {address[0]} on {self._link.port} was still moving after {timeout:.1f} s, and "
                        "was stopped. Is anything else driving it?"
                    )
                self._clock.sleep(pause)
                pause = min(2 * pause, longest_pause)

    def _sample(self, name: str) -> Sample:
        """A reading with no wrong digit: one with a checksum, the one expected, or the middle of three that fit."""
        axis = self._axes[name]
        samples: list[Sample] = []
        for _ in range(2 * TRIES):
            reply = self._session.ask(axis.address, "get pos")
            self._heed(name, reply)
            if not re.fullmatch(r"-?\d+", reply.data):
                continue
            count = int(reply.data) + axis.shift
            self._least_delay = min(self._least_delay, reply.delay)
            samples.append(Sample({name: count * self._step}, reply.busy, reply.asked, reply.delay))
            sure = reply.checked or (not reply.busy and count == axis.expected)
            if sure or fit(samples, self._infos):
                sample = samples[-1 if sure else -2]
                if not sample.moving:
                    axis.expected = round(sample.positions[name] / self._step)
                return sample
        raise LinkError(f"The positions of Zaber axis {name} on {self._link.port} make no sense. Check the cables.")

    def _heed(self, name: str, reply: Reply) -> None:
        """A reply shows only the gravest flag, so any flag at all is a reason to ask for the list."""
        axis = self._axes[name]
        flags = set() if reply.flag == "--" else self._flags(axis.address)
        new, axis.flags = flags - axis.flags, flags
        faults = [self._fault(name, flag) for flag in sorted(new)]
        if "WR" in new:
            faults.append(f"Zaber axis {name} on {self._link.port} lost power (flag WR). Home it again.")
        if fault := next(filter(None, faults), None):
            for each in self._axes.values():  # one cause often strikes them all, and is news only once
                each.flags, each.expected = self._flags(each.address), None
                each.shift = 0 if "WR" in each.flags else each.shift
            raise PositionLost(fault)

    def _fault(self, name: str, flag: str) -> str | None:
        if flag not in _FAULTS and not flag.startswith("F"):
            return None
        return (
            f"Zaber axis {name} on {self._link.port} {_FAULTS.get(flag, 'has a fault')} (flag {flag}). "
            "Remove the cause; `mamove home` then clears the flag."
        )

    def _flags(self, address: Address) -> set[str]:
        return set((self._session.get(address, "warnings") or "").split()[1:])

    def _command(self, name: str, words: str) -> None:
        reply = self._session.ask(self._axes[name].address, words)
        if not reply.accepted:
            self._axes[name].expected = None
            self._heed(name, reply)
            advice = _REJECTIONS.get(reply.data, "See Zaber's protocol manual.")
            raise HardwareError(f'Zaber axis {name} on {self._link.port} rejected "{words}": {reply.data}. {advice}')

    def _number(self, address: Address, key: str) -> int:
        value = self._session.get(address, f"get {key}")
        if not (value and re.fullmatch(r"-?\d+", value)):
            raise HardwareError(f"Zaber device {address[0]} on {self._link.port} gives no {key}. Is it a linear stage?")
        return int(value)

    def _describe(self, axis: _Axis) -> AxisInfo:
        step, settings = self._step, axis.settings
        return AxisInfo(
            low=settings["limit.min"] * step,
            high=settings["limit.max"] * step,
            step=step,
            max_speed=settings["maxspeed"] * _SPEED_UNIT * step,
            acceleration=(settings["accel"] or 2**31) * _ACCELERATION_UNIT * step,  # zero means no limit
            home=settings["limit.home.preset"] * step if "limit.home.preset" in settings else None,
            pull_off=1e-3,  # assumed: an axis that starts on its sensor backs off to find the edge
            fixed_speed=not axis.takes_speed,
        )

    def _warnings(self, name: str) -> list[str]:
        axis, warnings = self._infos[name], []
        if self._axes[name].settings.get("driver.current.hold") == 0:
            warnings.append(f"Axis {name} is released at rest, so it can creep unseen. Raise driver.current.hold.")
        if axis.fixed_speed and not self._speed and axis.max_speed > 1.05 * GENTLE_SPEED:
            warnings.append(self._too_fast(name, GENTLE_SPEED))
        return warnings

    def _problems(self, name: str) -> list[str]:
        axis = self._infos[name]
        if axis.fixed_speed and self._speed and self._speed < 0.999 * axis.max_speed:
            return [self._too_fast(name, self._speed)]
        return []

    def _too_fast(self, name: str, speed: float) -> str:
        return (
            f"Zaber axis {name} cannot move at {speed * 1e3:.4g} mm/s: before firmware 7.25 it always moves at its "
            f"stored maxspeed, {self._infos[name].max_speed * 1e3:.4g} mm/s. Change that in Zaber Launcher."
        )


def create(config: StageConfig, clock: Clock) -> Zaber:
    if config.microstep is None:
        raise InputError(
            'A Zaber stage needs the travel of one microstep, from its data sheet: microstep = "0.047625 um".'
        )
    return Zaber(SerialLink(config.port, config.baud, clock), clock, config.microstep, config.speed)
