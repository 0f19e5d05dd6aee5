"""Acts out the `[[sim.faults]]` of a rig file."""

import os
import signal
import sys
from collections.abc import Mapping

from mamove.config.sim import Fault
from mamove.drivers.sim.device import StageDevice
from mamove.drivers.sim.wire import Wire
from mamove.drivers.sim.world import World
from mamove.errors import InputError, suggest


class Saboteur:
    def __init__(self, world: World, wires: Mapping[str, Wire]) -> None:
        self._world, self._wires = world, wires
        self._file_limit: tuple[int, int] | None = None

    def schedule(self, fault: Fault) -> None:
        if fault.device and fault.device not in self._wires:
            raise InputError(f'sim.faults names device "{fault.device}". {suggest(fault.device, self._wires)}')
        if fault.antenna > len(self._world.motors):
            raise InputError(f"sim.faults names antenna {fault.antenna}, but there are {len(self._world.motors)}.")
        if fault.kind == "reboot" and fault.device in ("instrument", "switch"):
            raise InputError('sim.faults: only a stage can "reboot".')
        if sys.platform == "win32" and fault.kind in ("disk_full", "signal"):
            raise InputError(f'sim.faults: "{fault.kind}" cannot be acted out on Windows.')
        self._world.scheduler.at(fault.at, lambda: self._strike(fault))

    def free_disk(self) -> None:
        if self._file_limit and sys.platform != "win32":
            import resource

            resource.setrlimit(resource.RLIMIT_FSIZE, self._file_limit)
            self._file_limit = None

    def _strike(self, fault: Fault) -> None:
        axis = self._world.config.axes[fault.antenna - 1]
        wire = self._wires[fault.device or axis.stage]
        match fault.kind:
            case "garble" | "late" | "lose":
                wire.spoil(fault)
            case "unplug":
                wire.unplug(fault.duration)
            case "reboot":
                self._board(fault.device or axis.stage).reboot()
            case "limit":
                self._board(axis.stage).trip_limit(axis.axis.upper())
            case "stall":
                self._board(axis.stage).stall(axis.axis.upper())
            case "slip":
                self._world.motors[fault.antenna - 1].slip(fault.distance)
            case "room":
                self._world.change_room()
            case "disk_full":
                self._fill_disk(fault.size)
            case "signal":
                os.kill(os.getpid(), signal.Signals[fault.signal])

    def _board(self, stage: str) -> StageDevice:
        board = self._wires[stage].device
        assert isinstance(board, StageDevice)
        return board

    def _fill_disk(self, size: int) -> None:
        """The operating system itself then cuts a write short and refuses the next, as on a full disk."""
        if sys.platform != "win32":
            import resource

            self._file_limit = self._file_limit or resource.getrlimit(resource.RLIMIT_FSIZE)
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, self._file_limit[1]))
