"""The machine behind Grbl's protocol: its state, moves, limits and homing."""

import math
from collections.abc import Callable

from mamove.drivers.sim.stage.firmware import Task
from mamove.drivers.sim.stage.gantry import Gantry
from mamove.drivers.sim.stage.grbl_build import BUILDS, stored_settings
from mamove.drivers.sim.stage.grbl_gcode import Block, Modes, Refusal, parse
from mamove.drivers.sim.world import World


class Core:
    """`alarm` restarts the firmware's main loop, which abandons the task that called it at its next yield."""

    def __init__(self, world: World, name: str, changed: Callable[[], None], alarm: Callable[[int], None]) -> None:
        sim = world.sim.stage
        self.build, self.options = BUILDS[sim.firmware], sim.options
        count = max(3, *(self.build.letters.find(letter) + 1 for letter in world.motors_of(name)))
        self.letters = self.build.letters[:count]
        self._changed, self._alarm = changed, alarm
        self.gantry = Gantry(world, name, self.letters, self._stopped)
        self.gantry.on_switch = self.limit_closed
        self.settings = stored_settings(sim, self.gantry.motors)
        self.offsets = {system: dict.fromkeys(self.letters, 0.0) for system in (*range(54, 60), 92)}
        self.offsets[54] = dict.fromkeys(self.letters, sim.work_offset * 1000.0)
        self.offset_changed = False
        self.modes = Modes()
        self.lock: str | None = None
        """Alarm or Home."""
        self.jogging = self.seeking = False
        self.homed: set[str] = set()
        self._ways: dict[str, int] = {}

    @property
    def state(self) -> str:
        if self.lock or self.jogging:
            return self.lock or "Jog"
        return f"Hold:{self.gantry.moving:d}" if self.gantry.held else "Run" if self.gantry.moving else "Idle"

    def each(self, base: int) -> dict[str, float]:
        return {letter: self.settings[base + index] for index, letter in enumerate(self.letters)}

    def millimetres(self, steps: dict[str, int]) -> dict[str, float]:
        return {letter: steps[letter] / per_mm for letter, per_mm in self.each(100).items()}

    def work_offset(self) -> dict[str, float]:
        system = self.offsets[self.modes.codes["system"]]
        return {letter: system[letter] + self.offsets[92][letter] for letter in self.letters}

    def closed_switches(self) -> str:
        return "".join(letter for letter in self.letters if self.gantry.closed(letter))

    def power_on(self) -> None:
        self.abort(None)
        for letter in self.letters:
            self.gantry.set_steps(letter, 0)
        self.homed.clear()
        self.lock = "Alarm" if self._locks_at_boot() else None

    def abort(self, alarm: int | None) -> None:
        self.gantry.kill()
        if self.seeking:  # an axis that has reached its switch gets no more steps, but is still counted
            furthest = max(abs(self.gantry.steps()[letter]) for letter in self._ways) if self._ways else 0
            for letter, way in self._ways.items():
                self.gantry.set_steps(letter, way * furthest)
        self.modes, self.jogging, self.seeking = Modes(), False, False
        self.offsets[92] = dict.fromkeys(self.letters, 0.0)
        if alarm:
            self.lock = "Alarm"
        if alarm not in (None, 2):
            self.homed.clear()

    def limit_closed(self) -> None:
        if self.settings[21] and not self.lock:
            self._alarm(1)

    def hold(self) -> None:
        if not self.lock:
            self.gantry.hold()

    def resume(self) -> None:
        if self.state == "Hold:0":
            self.gantry.run()

    def unlock(self) -> bool:
        if self.lock != "Alarm":
            return False
        if self._must_home():
            raise Refusal(46)
        self.lock = None
        return True

    def execute(self, line: str) -> Task:
        block = parse(line, self.modes, self.letters, self.build.unknown_axis)
        self.offset_changed |= block.once in (10, 92) or block.modes.codes["system"] != self.modes.codes["system"]
        self.modes = block.modes
        if block.once == 4:
            yield lambda: not self.gantry.queue
            yield block.words["P"]
        elif block.once == 10:
            self.offsets[53 + int(block.words["P"]) if block.words["P"] else self.modes.codes["system"]] |= block.axes
        elif block.once == 92:
            here, offset = self.millimetres(self.gantry.planned()), self.work_offset()
            for letter, value in block.axes.items():
                self.offsets[92][letter] += here[letter] - offset[letter] - value
        elif block.axes:
            target = self._target(block)
            if self._out_of_range(target):
                self.gantry.hold()
                yield lambda: not self.gantry.moving
                self._alarm(2)
                yield 0
            yield lambda: len(self.gantry.queue) < 15
            self._queue(target, block.modes.feed if block.modes.codes["motion"] else math.inf)

    def jog(self, line: str) -> None:
        block = parse("G1" + line, Modes(self.modes.codes), self.letters, self.build.unknown_axis)
        target = self._target(block)
        if self._out_of_range(target):
            raise Refusal(15)
        self._queue(target, block.modes.feed)
        self.jogging = self.gantry.moving

    def begin_homing(self, axis: str) -> list[str]:
        flags = int(self.settings[22])
        singly = {"grbl": "H" in self.options, "grblhal": bool(flags & 2), "fluidnc": True}[self.build.name]
        if not flags & 1 or (axis and not singly and self.build.name == "grblhal"):
            raise Refusal(5)
        if axis and not (singly and axis in list(self.letters)):
            if self.build.name == "grbl":
                self.lock = "Home"  # and there it stays until a reset
            raise Refusal(3)
        self.lock, self.seeking = "Home", True
        return [axis] if axis else self._cycles()

    def home(self, cycles: list[str]) -> Task:
        settings, pull_off = self.settings, self.settings[27]
        for cycle in cycles:
            search = 1.5 * max(self.each(130)[letter] for letter in cycle)
            strokes = [(1, search, 25), (-1, pull_off, 25), (1, 5 * pull_off, 24), (-1, pull_off, 25)]
            for sign, distance, rate in strokes:
                ways = self._ways = {letter: sign * self._homing_way(letter) for letter in cycle}
                for letter in cycle:
                    self.gantry.set_steps(letter, 0)
                scale = self.each(100)[cycle[0]] * self.gantry.motors[cycle[0]].step  # true metres to one of its mm
                speed = min(settings[rate], *(self.each(110)[letter] for letter in cycle)) / 60
                acceleration = min(self.each(120)[letter] for letter in cycle)
                yield self.gantry.seek(ways, distance * scale, speed * scale, acceleration * scale, sign > 0)
                closed = [self.gantry.closed(letter) for letter in cycle]
                if not all(closed) if sign > 0 else any(closed):
                    self._alarm(9 if sign > 0 else 8)
                yield settings[26] / 1e3
            for letter in cycle:
                low, high = self._range(letter)
                end = (
                    0.0
                    if self._forces_origin()
                    else high - pull_off
                    if self._homing_way(letter) > 0
                    else low + pull_off
                )
                self.gantry.set_steps(letter, round(end * self.each(100)[letter]))
                self.homed.add(letter)
        self.seeking, self._ways = False, {}

    def end_homing(self) -> None:
        self.lock = "Alarm" if self._must_home() else None

    def all_homed(self) -> bool:
        return self.homed >= set("".join(self._cycles()))

    def _cycles(self) -> list[str]:
        masks = [int(self.settings[key]) for key in (44, 45, 46)] if 44 in self.settings else [4, 3, ~7]
        cycles = ["".join(letter for index, letter in enumerate(self.letters) if mask >> index & 1) for mask in masks]
        return [cycle for cycle in cycles if cycle]

    def _locks_at_boot(self) -> bool:
        flags = int(self.settings[22])
        return flags & 5 == 5 if self.build.name == "grblhal" else bool(flags) and "L" not in self.options

    def _must_home(self) -> bool:
        return self.build.name == "grblhal" and self._locks_at_boot() and not self.all_homed()

    def _forces_origin(self) -> bool:
        return bool(int(self.settings[22]) & 8) if self.build.name == "grblhal" else "Z" in self.options

    def _homing_way(self, letter: str) -> int:
        return -1 if int(self.settings[23]) >> self.letters.index(letter) & 1 else 1

    def _range(self, letter: str) -> tuple[float, float]:
        travel = self.each(130)[letter]
        return (0.0, travel) if self._forces_origin() and self._homing_way(letter) < 0 else (-travel, 0.0)

    def _out_of_range(self, target: dict[str, float]) -> bool:
        checked = self.homed if self.build.name == "grblhal" else self.letters
        inside = (self._range(letter)[0] <= target[letter] <= self._range(letter)[1] for letter in checked)
        return bool(self.settings[20]) and not all(inside)

    def _target(self, block: Block) -> dict[str, float]:
        target = self.millimetres(self.gantry.planned())
        relative = block.modes.codes["distance"] == 91
        base = dict.fromkeys(target, 0.0) if block.once == 53 else dict(target) if relative else self.work_offset()
        return target | {letter: base[letter] + value for letter, value in block.axes.items()}

    def _queue(self, target: dict[str, float], feed: float) -> None:
        per_mm, rates, accelerations = self.each(100), self.each(110), self.each(120)
        steps = {letter: round(target[letter] * per_mm[letter]) for letter in target}
        self.gantry.add(
            steps, per_mm, feed / 60, {letter: (rates[letter] / 60, accelerations[letter]) for letter in steps}
        )
        self.gantry.run()

    def _stopped(self) -> None:
        if self.jogging and not self.gantry.moving:
            self.jogging = False
            self.gantry.kill()
        self._changed()
