"""A board that runs Marlin 2.1, or 1.1.6 as the Ender-3 ships it, built without an extruder."""

import functools
import operator
import re
from collections import deque
from collections.abc import Mapping

from mamove.drivers.sim.device import StageDevice
from mamove.drivers.sim.scheduler import Timer
from mamove.drivers.sim.stage.firmware import Runner, Task, at_its_baud
from mamove.drivers.sim.stage.gantry import Gantry
from mamove.drivers.sim.world import World

_LETTERS = "XYZABCUVW"
_BOOT_TIME, _START_DELAY, _QUICK_STOP_TIME, _KEEP_ALIVE = 1.0, 0.1, 1.0, 2.0
_QUEUE, _BUFFER, _FEWEST_STEPS = 4, 128, 6
_BUMP, _Z_SPEED = 5e-3, 4e-3
_OLD_SET_UP_TIME, _OLD_CLEANING_TIME = 7.3, 0.5


class MarlinBoard(StageDevice):
    def __init__(self, world: World, name: str) -> None:
        super().__init__()
        self._sim, self._scheduler = world.sim.stage, world.scheduler
        self._old = self._sim.marlin == "1.1.6"
        self._runner = Runner(world.scheduler)
        self._letters = _LETTERS[: max(3, *(_LETTERS.find(letter) + 1 for letter in world.motors_of(name)))]
        self.gantry = Gantry(world, name, self._letters, self._runner.poke)
        self.gantry.on_switch = lambda: self.trip_limit("")
        motor = self.gantry.motors["X"]
        self._per_mm, self._travel = 1e-3 / motor.step, (motor.high - motor.low) * 1e3
        self._limits = (motor.max_speed * 1e3, motor.acceleration * 1e3)
        self._offset = dict.fromkeys(self._letters, 0.0) | {"X": self._sim.home_offset * 1e3}
        self._keep_alive: Timer | None = None
        self._input = ""
        self._power_on()
        self._runner.start(self._serve())

    def opened(self) -> None:
        if self._sim.reboots_on_open is not False:
            self.reboot()

    def reboot(self) -> None:
        self._power_on()
        self._deaf = True
        self._runner.start(self._boot())

    def trip_limit(self, axis: str) -> None:
        """Outside homing, Marlin looks at its switches only after M120."""
        if self._endstops and self.gantry.moving:
            self._halt_motion()
            self._say(f"echo:endstops hit:  {self._each(self._position, ':')}")
            self._runner.poke()

    def stall(self, axis: str) -> None:
        self.gantry.motors[axis].stall()

    def receive(self, data: bytes) -> None:
        if self._deaf:
            return
        text = data.decode("ascii", errors="replace")
        if self._sim.emergency_parser and re.search(r"M410\b", text):
            self._quick_stop()
        self._input = (self._input + text)[:_BUFFER]
        self._fill_queue()
        self._runner.poke()

    def _power_on(self) -> None:
        self.gantry.kill()
        self._be_busy(False)
        for letter in self._letters:
            self.gantry.set_steps(letter, 0)
        self._position = dict.fromkeys(self._letters, 0.0)
        """Where it believes itself to be, in mm from the switches."""
        self._shift = dict(self._offset)
        """What M206 and G92 add to that."""
        self._homed: set[str] = set()
        self._queue: deque[str] = deque()
        self._input, self._last_line, self._feed, self._calm_at = "", 0, 1500.0, 0.0
        self._deaf = self._setting_up = self._relative = self._endstops = self._homing = False
        self._soft_limits = True
        self.idle_timeout = 120.0

    def _boot(self) -> Task:
        yield _BOOT_TIME
        self._deaf = False
        if self._old:
            self._say("start", "echo:Marlin 1.1.6")
            self._setting_up = True  # what comes meanwhile waits in the receive buffer
            yield _OLD_SET_UP_TIME
            self._setting_up = False
            self._say("echo:TF init fail")
            self._fill_queue()
        else:
            self._say("start", "Marlin 2.1.2.7", "echo:Hardcoded Default Settings Loaded")
        yield from self._serve()

    def _fill_queue(self) -> None:
        while len(self._queue) < _QUEUE and not (self._deaf or self._setting_up) and re.search("[\r\n]", self._input):
            line, self._input = re.split("[\r\n]", self._input, maxsplit=1)
            line = line.partition(";")[0].strip()
            # These two jump the queue, but are recognised only without a line number.
            if line == "M112":
                self._kill("M112 Shutdown")
            elif line == "M410" and not self._sim.emergency_parser:
                self._quick_stop()
            if line := self._unwrap(line):
                self._queue.append(line)

    def _unwrap(self, line: str) -> str:
        """Without its number and checksum; empty if those are wrong."""
        match = re.fullmatch(r"(N(\d+) ?([^*]*))(?:\*(\d*))?", line)
        if not match:
            return line
        number, fault = int(match[2]), None
        if number != self._last_line + 1 and "M110" not in line:
            fault = "Line Number is not Last Line Number+1"
        elif match[4] is None:
            fault = "No Checksum with line number"
        elif int(match[4] or 0) != functools.reduce(operator.xor, map(ord, match[1])):
            fault = "checksum mismatch"
        if fault:
            self._input = ""
            self._say(f"Error:{fault}, Last Line: {self._last_line}", f"Resend: {self._last_line + 1}", "ok")
            return ""
        self._last_line = number
        return match[3].strip()

    def _serve(self) -> Task:
        while True:
            yield lambda: bool(self._queue)
            self._be_busy(True)
            yield from self._execute(self._queue[0])
            while self._calm_at > self._scheduler.now and not self._old:
                yield self._calm_at - self._scheduler.now + 1e-9
            self._be_busy(False)
            self._queue.popleft()
            self._say("ok")
            self._fill_queue()

    def _execute(self, line: str) -> Task:
        code, _, rest = line.partition(" ")
        # A number ends at the first character that does not belong to it, so X1e-05 is 1, and Xnan has no value.
        words = {letter: float(value) for letter, value in re.findall(r"([A-Z])([-+]?(?:\d+\.?\d*|\.\d+))", rest)}
        axes = {letter: words[letter] for letter in self._letters if letter in words}
        match code:
            case "G0" | "G1":
                self._feed = words.get("F") or self._feed
                self._move(axes)
            case "G28":
                yield lambda: not self.gantry.queue
                letters = [letter for letter in self._letters if letter in rest] or list(self._letters)
                if letters != ["Z"]:
                    yield from self._lift(
                        self._sim.z_lift * 1e3 if self._old else words.get("R", self._sim.z_lift * 1e3)
                    )
                for letter in letters:
                    yield from self._home(letter)
                self._say(self._report())
            case "G90" | "G91":
                self._relative = code == "G91"
            case "G92":
                self._shift |= {letter: value - self._position[letter] for letter, value in axes.items()}
            case "M400":
                yield lambda: not self.gantry.queue
            case "M410":
                self._quick_stop()
            case "M84" | "M18":
                self.idle_timeout = words.get("S", self.idle_timeout)
            case "M110":
                self._last_line = int(words.get("N", self._last_line))
            case "M120" | "M121":
                self._endstops = code == "M120"
            case "M211" if "S" in words:
                self._soft_limits = bool(words["S"])
            case "G21" | "M220":
                pass
            case _:
                self._say(*self._query(code, rest) or [f'echo:Unknown command: "{line}"'])

    def _query(self, code: str, rest: str) -> list[str] | None:
        def alike(value: float) -> str:
            return self._each(dict.fromkeys(self._letters, value))

        speed, acceleration = self._limits
        match code:
            case "M114":
                return [self._report()]
            case "M115" if self._old:
                return ["FIRMWARE_NAME:Marlin Creality 3D PROTOCOL_VERSION:1.0 MACHINE_TYPE:Emulated"]
            case "M115":
                name = "FIRMWARE_NAME:Marlin 2.1.2.7 PROTOCOL_VERSION:1.0 MACHINE_TYPE:Emulated EXTRUDER_COUNT:0"
                return [name, f"Cap:EMERGENCY_PARSER:{self._sim.emergency_parser:d}"]
            case "M118":
                return [rest]
            case "M119":
                motors = self.gantry.motors.items() if self.gantry.has_switches else ()
                states = ["open", "TRIGGERED"]
                return ["Reporting endstop status"] + [
                    f"{letter.lower()}_{'min' if motor.home_low else 'max'}: {states[self.gantry.closed(letter)]}"
                    for letter, motor in motors
                ]
            case "M211":
                low, high = self._each(self._shift), self._each({k: v + self._travel for k, v in self._shift.items()})
                if self._old:
                    return [f"echo:Soft endstops: {'On ' if self._soft_limits else 'Off'}  Min: {low}  Max: {high}"]
                return [f"  M211 {'S1 ; ON' if self._soft_limits else 'S0 ; OFF'}", f"  Min:  {low}   Max:  {high}"]
            case "M503":
                each = " ".join(f"{kind}{acceleration:.2f}" for kind in "PRT")
                stored = {
                    92: alike(self._per_mm),
                    203: alike(speed),
                    201: alike(acceleration),
                    204: each,
                    206: self._each(self._offset),
                }
                return [f"echo:  M{number} {values}" for number, values in stored.items()]
        return None

    def _move(self, axes: Mapping[str, float]) -> None:
        for letter, value in axes.items():
            target = self._position[letter] + value if self._relative else value - self._shift[letter]
            limited = self._soft_limits and (self._old or letter in self._homed)
            self._position[letter] = min(max(target, 0.0), self._travel) if limited else target
        steps, planned = (
            {letter: round(mm * self._per_mm) for letter, mm in self._position.items()},
            self.gantry.planned(),
        )
        spans = {letter: abs(steps[letter] - planned[letter]) for letter in steps}
        if max(spans.values()) < _FEWEST_STEPS or self._discarding():
            return
        paths = (sum(spans.get(letter, 0) ** 2 for letter in group) for group in ("XYZ", "UVW", "ABC"))
        feed = self._feed / 60 * (sum(span**2 for span in spans.values()) / next(filter(None, paths))) ** 0.5
        if not self.gantry.queue:
            self._scheduler.after(_START_DELAY, self.gantry.run)
        self.gantry.add(steps, dict.fromkeys(steps, self._per_mm), feed, dict.fromkeys(steps, self._limits))

    def _home(self, letter: str) -> Task:
        motor = self.gantry.motors[letter]
        way, speed = -1 if motor.home_low else 1, motor.max_speed
        self._homing = True
        for sign, distance, pace in ((1, 1.5e-3 * self._travel, speed), (-1, _BUMP, speed), (1, 2 * _BUMP, speed / 2)):
            yield from self._stroke(letter, sign * way * distance, pace, feel=sign > 0)
            # Only Marlin 2 looks whether the switch closed, and neither looks whether it opened.
            if sign > 0 and not self.gantry.closed(letter) and not self._old:
                self._kill("Homing Failed")
                yield 0
        self._homing = False
        yield from self._stroke(letter, -way * self._sim.back_off, speed)
        self._believe(letter, (0.0 if motor.home_low else self._travel) - way * self._sim.back_off * 1e3)
        self._shift[letter] = self._offset[letter]
        self._homed.add(letter)

    def _lift(self, height: float) -> Task:
        if height and height > self._position["Z"]:
            yield from self._stroke("Z", (height - self._position["Z"]) * 1e-3, _Z_SPEED)
            self._believe("Z", height)

    def _stroke(self, letter: str, distance: float, speed: float, feel: bool = False) -> Task:
        """One move of homing, in metres. It ends early if M410 throws it away."""
        if distance and not self._discarding():
            way, acceleration = 1 if distance > 0 else -1, self.gantry.motors[letter].acceleration
            end = self._scheduler.now + self.gantry.seek({letter: way}, abs(distance), speed, acceleration, feel)
            self._scheduler.at(end, self._runner.poke)
            yield lambda: self._scheduler.now >= end or self._discarding()

    def _believe(self, letter: str, position: float) -> None:
        self._position[letter] = position
        self.gantry.set_steps(letter, round(position * self._per_mm))

    def _discarding(self) -> bool:
        """For a while after M410, Marlin 1.1.6 carries on with its commands, and throws their moves away."""
        return self._old and self._scheduler.now < self._calm_at

    def _quick_stop(self) -> None:
        if self._old:
            self._halt_motion()
            self._calm_at = self._scheduler.now + _OLD_CLEANING_TIME
            self._scheduler.at(self._calm_at, lambda: self._say('echo:enqueueing "M84 X Y Z E"'))
        elif self._homing:  # the stroke ends without its switch
            self._kill("Homing Failed")
        else:
            self._halt_motion()
            self._calm_at = max(self._calm_at, self._scheduler.now) + _QUICK_STOP_TIME

    def _halt_motion(self) -> None:
        self.gantry.kill()
        self._position = {letter: steps / self._per_mm for letter, steps in self.gantry.steps().items()}

    def _kill(self, reason: str) -> None:
        self.gantry.kill()
        self._runner.start(None)
        self._be_busy(False)
        self._deaf = True
        self._say(f"echo:{reason}", "Error:Printer halted. kill() called!")

    def _be_busy(self, busy: bool) -> None:
        def remind() -> None:
            self._say("echo:busy: processing")
            self._be_busy(True)

        if self._keep_alive:
            self._keep_alive.cancel()
        self._keep_alive = self._scheduler.after(_KEEP_ALIVE, remind) if busy else None

    def _report(self) -> str:
        """In the middle of a move, both halves show the target."""
        shown = {letter: mm + self._shift[letter] for letter, mm in self._position.items()}
        added = {letter: round(mm * self._per_mm) * self._old for letter, mm in self._shift.items()}
        counts = " ".join(f"{letter}:{steps + added[letter]}" for letter, steps in self.gantry.planned().items())
        return f"{self._each(shown, ':')} Count {counts}"

    def _each(self, values: Mapping[str, float], colon: str = "") -> str:
        """Marlin rounds a half away from zero."""
        return " ".join(f"{letter}{colon}{value * (1 + 1e-12):.2f}" for letter, value in values.items())

    def _say(self, *lines: str) -> None:
        for line in lines:
            self.send(f"{line}\n".encode())


def create(world: World, name: str) -> StageDevice:
    return at_its_baud(MarlinBoard(world, name), world, name)
