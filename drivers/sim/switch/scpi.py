"""A multi-throw coaxial switch behind SCPI's ROUTe commands."""

import re

from mamove.drivers.sim.instrument.scpi import Call, ScpiDevice, ScpiError
from mamove.drivers.sim.scheduler import Timer
from mamove.drivers.sim.world import SERIAL_NUMBER, World

_TRANSIT = 0.0005


def create(world: World, name: str) -> "ScpiSwitch":
    return ScpiSwitch(world)


class ScpiSwitch(ScpiDevice):
    """It breaks before it makes. Like most, it reads back what it was told, not where its contacts are."""

    def __init__(self, world: World) -> None:
        super().__init__(world, f"mamove,RF switch,{SERIAL_NUMBER},1.0")
        self.ports = {antenna.switch_port for antenna in world.config.antennas}
        self._told: str | None = None
        self._timer: Timer | None = None
        self.on("[ROUTe]:CLOSe[:EXCLusive]", lambda call: self._go(self._port(call)))
        self.on("[ROUTe]:CLOSe?", lambda call: self.show(self._port(call) == self._told))
        self.on("[ROUTe]:OPEN", lambda call: self._go(None) if self._port(call) == self._told else None)
        self.on("[ROUTe]:OPEN:ALL", lambda call: self._go(None))

    def busy(self) -> bool:
        return self._timer is not None

    def _port(self, call: Call) -> str:
        channel = re.fullmatch(r"\(@(.*)\)", call.text())
        if not channel or channel[1] not in self.ports:
            raise ScpiError(-222)
        return channel[1]

    def _go(self, port: str | None) -> None:
        if port == self._told:
            return
        if self._timer:
            self._timer.cancel()
        self._told, self.world.switch_port = port, None
        self._timer = self.world.scheduler.after(_TRANSIT, self._arrive)

    def _arrive(self) -> None:
        self._timer, self.world.switch_port = None, self._told
        self.resume()
