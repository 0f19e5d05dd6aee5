"""A home-made switch, whose firmware is whatever the rig file says: an Arduino for text, a relay board for bytes."""

from mamove.drivers.sim.device import Device
from mamove.drivers.sim.scheduler import Timer
from mamove.drivers.sim.world import World
from mamove.drivers.switch.serial import frames

_BOOT_TIME = 1.6
_TRANSIT = 0.008
_BUFFER = 256


def create(world: World, name: str) -> "SerialSwitch":
    return SerialSwitch(world)


class SerialSwitch(Device):
    def __init__(self, world: World) -> None:
        super().__init__()
        assert world.config.switch
        ports = [antenna.switch_port for antenna in world.config.antennas if antenna.switch_port]
        self._commands, self._replies = frames(world.config.switch, ports)
        self._world, self._is_arduino = world, world.config.switch.encoding == "text"
        self._booting = False
        self._heard = b""
        self._timer: Timer | None = None

    def opened(self) -> None:
        """Opening the port resets an Arduino: its outputs drop, and its boot loader swallows what comes."""
        self._heard = b""
        if self._is_arduino:
            self._let_go()
            self._booting = True
            self._timer = self._world.scheduler.after(_BOOT_TIME, self._booted)

    def receive(self, data: bytes) -> None:
        if self._booting:
            return
        self._heard = (self._heard + data)[-_BUFFER:]
        port = next((port for port, command in self._commands.items() if self._heard == command), None)
        if port is not None:
            self._let_go()
            self._timer = self._world.scheduler.after(_TRANSIT, lambda: self._arrive(port))
        if port is not None or not any(command.startswith(self._heard) for command in self._commands.values()):
            self._heard = b""

    def _let_go(self) -> None:
        self._world.switch_port = None
        if self._timer:
            self._timer.cancel()

    def _booted(self) -> None:
        self._booting = False
        self.send(b"ready\r\n")

    def _arrive(self, port: str) -> None:
        self._world.switch_port = port
        if reply := self._replies[port]:
            self.send(reply + b"\r\n" * self._is_arduino)
