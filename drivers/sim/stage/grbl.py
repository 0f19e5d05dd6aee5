"""A board that runs Grbl 1.1h, grblHAL or FluidNC."""

import math
import re

from mamove.drivers.sim.device import StageDevice
from mamove.drivers.sim.stage.firmware import Runner, Task, at_its_baud
from mamove.drivers.sim.stage.grbl_build import build_info, configuration, listed
from mamove.drivers.sim.stage.grbl_core import Core
from mamove.drivers.sim.stage.grbl_gcode import Refusal
from mamove.drivers.sim.stage.grbl_report import Reporter
from mamove.drivers.sim.world import World

_BUFFER = 128
_LONGEST_LINE = {"grbl": 79, "grblhal": 256, "fluidnc": 254}


class GrblBoard(StageDevice):
    def __init__(self, world: World, name: str) -> None:
        super().__init__()
        self._runner = Runner(world.scheduler)
        self.core = Core(world, name, self._runner.poke, self._reset)
        self._reporter = Reporter(self.core)
        self._firmware = self.core.build.name
        on_open = world.sim.stage.reboots_on_open
        self._reboots_on_open = self._firmware == "grbl" if on_open is None else on_open
        self._input = ""
        self._deaf = self._critical = self._owes_ok = self._status_wanted = False
        self._sticky: int | None = None
        self.core.power_on()
        self._runner.start(self._serve())

    def opened(self) -> None:
        if self._reboots_on_open:
            self.reboot()

    def reboot(self) -> None:
        self.core.power_on()
        self._deaf, self._critical, self._owes_ok = True, False, False
        self._runner.start(self._restart(self.core.build.boot_time))

    def trip_limit(self, axis: str) -> None:
        self.core.limit_closed()

    def stall(self, axis: str) -> None:
        self.core.gantry.motors[axis].stall()

    def receive(self, data: bytes) -> None:
        if self._deaf:
            return
        if self._firmware != "grbl":
            data = data.replace(b"\r\n", b"\n")
        for byte in data:
            if not self._deaf:
                self._take(byte)
        # A status request that came with a move is answered before the move starts.
        self._answer_status()
        self._runner.poke()

    def _take(self, byte: int) -> None:
        core = self.core
        match byte:
            case 0x3F:
                self._status_wanted = True
            case 0x21:
                core.hold()
            case 0x7E:
                core.resume()
            case 0x85 if core.jogging:
                core.hold()
            case 0x18 if self._critical:
                self._critical, self._deaf = False, True
            case 0x18:
                self._reset(6 if core.lock == "Home" else 3 if core.gantry.moving else None)
            case 0x87 if self._firmware == "grblhal":
                self._say(self._reporter.status(full=True))
            case _ if byte < 0x80 and len(self._input) < _BUFFER:
                self._input += chr(byte)

    def _answer_status(self) -> None:
        mute = (self._critical and self._firmware == "grbl") or (self.core.seeking and self._firmware != "fluidnc")
        if self._status_wanted and not mute and not self._deaf:
            self._status_wanted = False
            self._say(self._reporter.status())

    def _say(self, *lines: str) -> None:
        for line in lines:
            self.send(f"{line}\r\n".encode())

    def _reset(self, alarm: int | None) -> None:
        self.core.abort(alarm)
        self._deaf = True
        self._runner.start(self._restart(0.002, alarm))

    def _restart(self, delay: float, alarm: int | None = None) -> Task:
        core = self.core
        if alarm:
            self._say(f"ALARM:{alarm}")
            yield core.build.alarm_pause
        if alarm in (1, 2):
            self._say("[MSG:Reset to continue]")
            self._critical, self._deaf = True, False
            yield lambda: not self._critical
        if self._owes_ok and self._firmware != "grblhal":
            self._say("ok")
        yield delay
        self._input, self._sticky = "", None
        self._deaf = self._owes_ok = self._status_wanted = False
        self._reporter.restart()
        self._say("", core.build.banner)
        if core.settings[21] and core.closed_switches():
            core.lock = "Alarm"
            self._say("[MSG:Check Limits]")
        if core.lock:
            core.lock = "Alarm"
            self._say("[MSG:'$H'|'$X' to unlock]")
        yield from self._serve()

    def _serve(self) -> Task:
        gantry = self.core.gantry
        while True:
            yield lambda: bool(re.search("[\r\n]", self._input)) and not gantry.held
            text, self._input = re.split("[\r\n]", self._input, maxsplit=1)
            line = re.sub(r"\([^)]*\)?|;.*|[\x00- /]", "", text).upper()
            self._owes_ok = True
            try:
                yield from self._execute(line, text.strip())
                self._say("ok")
            except Refusal as refusal:
                self._say(f"error:{refusal.code}")
                if self._firmware == "grblhal" and not line.startswith("$"):
                    self._sticky = refusal.code
            self._owes_ok = False

    def _execute(self, line: str, text: str) -> Task:
        if len(line) > _LONGEST_LINE[self._firmware]:
            raise Refusal(11)
        if not line or line.startswith("$"):
            self._sticky = None
            if line:
                yield from self._system(line[1:], text[1:].lower())
        elif self._sticky:
            raise Refusal(self._sticky)
        elif self.core.lock == "Alarm" or self.core.jogging:
            raise Refusal(9)
        else:
            yield from self.core.execute(line)

    def _system(self, command: str, path: str) -> Task:
        core = self.core
        if command == "":
            self._say(core.build.help)
        elif command == "G":
            self._say(self._reporter.modes())
        elif command == "X":
            if core.unlock():
                self._say("[MSG:Caution: Unlocked]")
        elif command.startswith("J=") and core.state in ("Idle", "Jog"):
            core.jog(command[2:])
        elif core.state not in ("Idle", "Alarm") or command.startswith("J"):
            raise Refusal(8)
        elif command.startswith("H"):
            cycles = core.begin_homing(command[1:])
            if self._firmware == "grblhal":
                self._say(self._reporter.status())
            yield from core.home(cycles)
            self._answer_status()
            core.end_homing()
        elif self._firmware == "fluidnc" and path in (items := configuration(core.settings, core.letters)):
            self._say(f"${path}={items[path]}")
        else:
            self._say(*self._query(command))

    def _query(self, command: str) -> list[str]:
        core = self.core
        match command:
            case "$":
                return listed(core.build, core.settings)
            case "#":
                return self._reporter.parameters()
            case "I":
                return build_info(core.build, core.letters, core.options)
            case "N":
                return ["$N0=", "$N1="]
        setting = re.fullmatch(r"(\d+)(?:=(\d+\.?\d*))?", command)
        if not setting or (key := int(setting[1])) not in core.settings or not (setting[2] or self._firmware != "grbl"):
            raise Refusal(3)
        if not setting[2]:
            return listed(core.build, {key: core.settings[key]})
        value = float(setting[2])
        if key == 20 and value and not core.settings[22]:
            raise Refusal(10)
        core.settings[key] = value if type(core.settings[key]) is float else math.trunc(value)
        core.offset_changed |= key == 13
        return []


def create(world: World, name: str) -> StageDevice:
    return at_its_baud(GrblBoard(world, name), world, name)
