"""Builds a rig's drivers and connects them."""

from functools import partial
from typing import Any

from mamove.clock import SystemClock
from mamove.config import RigConfig
from mamove.controller.hardware.locks import addresses
from mamove.controller.hardware.meter import Meter
from mamove.controller.hardware.motion import Motion
from mamove.controller.hardware.signals import SignalClock
from mamove.drivers.registry import BUILT_IN, find_factory
from mamove.drivers.sim.bench import Bench
from mamove.drivers.sim.world import SERIAL_NUMBER
from mamove.drivers.trace import Trace, tap, traced
from mamove.errors import InputError, MamoveError


class Devices:
    """The one place that knows whether the far end of the wires is an emulator."""

    def __init__(self, config: RigConfig, bench: Bench | None, trace: Trace) -> None:
        self._wired = wired = bench.config if bench else config
        self.clock = SignalClock(bench.clock if bench else SystemClock(), trace)
        trace.begin(self.clock, addresses(wired))
        self.began = self.clock.now()
        """When the job began: connecting comes next."""
        self._boards: set[str] = set()
        """The devices on a serial port that have one of our own drivers."""

        def build(kind: str, name: str, table: Any, **extra: Any) -> Any:
            try:
                factory = find_factory(kind, table.driver, config.path and config.path.parent)
                driver = factory(table, self.clock, **extra)
            except InputError as error:
                raise InputError(f"{title(name)}: {error}") from error
            if table.driver not in BUILT_IN[kind]:
                # A lab's own driver has a link of its own, so the trace shows the calls to it instead.
                return traced(driver, tap(self.clock, name))
            if getattr(table, "port", None):
                self._boards.add(name)
            return driver

        library = {"library": bench.radio_library} if bench and bench.radio_library else {}
        stages = {name: build("stage", name, stage) for name, stage in wired.stages.items()}
        switch = build("switch", "switch", wired.switch) if wired.switch else None
        self.motion = Motion(config, stages, self.clock)
        self.meter = Meter(config, build("instrument", "instrument", wired.instrument, **library), switch)

    @property
    def identities(self) -> dict[str, str]:
        return {name: info.identity for name, info in self.motion.infos.items()} | self.meter.identities

    @property
    def simulated(self) -> bool:
        return self._wired.simulated or any(SERIAL_NUMBER in identity for identity in self.identities.values())

    def warnings(self) -> list[str]:
        found = [f"{title(name)}: {text}" for name, info in self.motion.infos.items() for text in info.warnings]
        if "instrument" in self.meter.identities:
            found += [f"The instrument: {text}" for text in self.meter.info.warnings]
        return found

    def connect(self, measuring: bool = True) -> list[MamoveError]:
        """Connect whatever is not connected, and return every failure. Without `measuring`, only the stages."""
        parts: dict[str, Motion | Meter] = dict.fromkeys(sorted(self.motion.disconnected), self.motion)
        parts |= dict.fromkeys(sorted(self.meter.disconnected) if measuring else (), self.meter)
        failures: dict[str, MamoveError] = {}

        def connect(name: str) -> None:
            self.clock.check()
            try:
                parts[name].connect(name)
            except MamoveError as error:
                failures[name] = type(error)(f"{title(name)}: {error}")

        # Boards take seconds to boot, and can do that side by side. Any other device blocks inside a library, where it
        # would hold the boards up past their deadlines, and it may insist on being used from one thread.
        boards = [name for name in parts if name in self._boards]
        self.clock.together([partial(connect, name) for name in boards])
        for name in parts:
            if name not in boards:
                connect(name)
        return [failures[name] for name in parts if name in failures]


def title(device: str) -> str:
    return f"The {device}" if device in ("instrument", "switch") else f'Stage "{device}"'
