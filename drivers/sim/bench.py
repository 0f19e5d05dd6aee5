"""The emulated bench: a world, an emulator for each device of a rig, and the wires to reach them by."""

import copy
import importlib
from types import TracebackType
from typing import Any, Self

from mamove.clock import Clock
from mamove.config.load import from_table
from mamove.config.radio import RadioConfig
from mamove.config.rig import RigConfig
from mamove.drivers.sim.faults import Saboteur
from mamove.drivers.sim.scheduler import Scheduler
from mamove.drivers.sim.server import Server
from mamove.drivers.sim.wire import LOOPBACK, Wire
from mamove.drivers.sim.world import World
from mamove.errors import InputError, suggest

_LAN_LATENCY = 0.0002
_USB_SERIAL = 5_000_000
"""The baud rate that a full-speed USB serial port amounts to."""
_EMULATORS = {
    "stage": {"grbl": "stage.grbl", "marlin": "stage.marlin", "serial": "stage.serial", "zaber": "stage.zaber"},
    "instrument": {
        "vna": "instrument.vna",
        "spectrum": "instrument.spectrum",
        "power-meter": "instrument.power_meter",
        "nanovna": "instrument.nanovna",
        "soapy": "radio.soapy",
        "pluto": "radio.pluto",
    },
    "switch": {"scpi": "switch.scpi", "serial": "switch.serial"},
}
"""Each module has `create(world, name)`, where `name` is a stage's, "instrument" or "switch"."""


class Bench:
    """Stands in for the hardware of a rig that has a `[sim]` table. `config` is that rig, wired to this bench."""

    def __init__(self, config: RigConfig, *, real_time: bool = False) -> None:
        if config.sim is None:
            raise InputError(f'"{config.name}" has no [sim] table, so it does not describe an emulated bench.')
        for stage in config.stages.values():
            _emulator("stage", stage.driver)  # the world is laid out by each stage's kind, so name a wrong one first
        self.world = World(config, Scheduler())
        self.wires: dict[str, Wire] = {}
        self.radio_library: Any = None
        """A radio has no wire protocol, so its emulator stands in for the vendor's Python module."""
        self.saboteur = Saboteur(self.world, self.wires)
        try:
            self.config = from_table(self._wire_up(config), config.name, config.path)
            for fault in config.sim.faults:
                self.saboteur.schedule(fault)
        except BaseException:
            for wire in self.wires.values():
                wire.close()
            raise
        self._server = Server(self.world.scheduler, list(self.wires.values()), real_time)
        self.clock: Clock = self._server
        """Virtual time. A client of a real-time bench keeps its own."""

    def close(self) -> None:
        self._server.close()
        for wire in self.wires.values():
            wire.close()
        self.saboteur.free_disk()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()

    def _wire_up(self, config: RigConfig) -> dict[str, Any]:
        table = copy.deepcopy(config.table)
        del table["sim"]
        for name, stage in config.stages.items():
            self._plug("stage", stage.driver, name, stage.baud, table["stages"][name])
        if isinstance(config.instrument, RadioConfig):
            self.radio_library = self._emulate("instrument", config.instrument.driver, "instrument")
        else:
            baud = _USB_SERIAL if config.instrument.driver == "nanovna" else None
            self._plug("instrument", config.instrument.driver, "instrument", baud, table["instrument"])
        if switch := config.switch:
            baud = switch.baud if switch.driver == "serial" else None
            self._plug("switch", switch.driver, "switch", baud, table["switch"])
        return {**table, "simulated": True}

    def _plug(self, kind: str, driver: str, name: str, baud: int | None, entry: dict[str, Any]) -> None:
        sim = self.world.sim
        latency = sim.latency if baud else _LAN_LATENCY
        wire = Wire(self._emulate(kind, driver, name), self.world.scheduler, latency, baud, sim.seed + len(self.wires))
        self.wires[name] = wire
        if baud:
            entry["port"] = f"socket://{LOOPBACK}:{wire.port}"
        else:
            entry["resource"] = f"TCPIP::{LOOPBACK}::{wire.port}::SOCKET"

    def _emulate(self, kind: str, driver: str, name: str) -> Any:
        return importlib.import_module(_emulator(kind, driver)).create(self.world, name)


def _emulator(kind: str, driver: str) -> str:
    if driver not in _EMULATORS[kind]:
        raise InputError(f'The bench has no {kind} "{driver}". {suggest(driver, _EMULATORS[kind])}')
    return f"mamove.drivers.sim.{_EMULATORS[kind][driver]}"
