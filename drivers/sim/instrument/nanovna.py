"""A NanoVNA V2 or a LiteVNA, after the V2's firmware. The LiteVNA's is closed, and known only from its clients."""

import struct
from collections import deque
from typing import NamedTuple

import numpy as np

from mamove.config.instrument import InstrumentConfig
from mamove.drivers.sim.device import Device
from mamove.drivers.sim.instrument.network import uncorrected
from mamove.drivers.sim.scheduler import Timer
from mamove.drivers.sim.world import World
from mamove.errors import InputError, suggest

_QUEUE_LENGTH = 127
"""A ring of 128, with one slot kept free."""
_RETRACE = 0.01
"""The wait before the first point of each sweep."""
_FULL_SCALE = 2**30
_READS = {0x10: 1, 0x11: 2, 0x12: 4, 0x13: 8}
_WRITES = {0x20: 1, 0x21: 2, 0x22: 4, 0x23: 8}
_SWEEP_REGISTERS = (0x00, 0x10, 0x20, 0x22)


class _Model(NamedTuple):
    versions: tuple[int, int, int]
    """The hardware's, and the firmware's major and minor."""
    highest: float
    most_points: int


_MODELS = {
    "litevna": _Model((2, 2, 2), 6.3e9, 65_535),
    "v2": _Model((3, 1, 3), 4.4e9, 1024),
    "plus4": _Model((4, 1, 3), 4.4e9, 65_535),
}


class _Point(NamedTuple):
    number: int
    frequency: float
    start: float
    end: float


def create(world: World, name: str) -> "NanoVna":
    assert isinstance(world.config.instrument, InstrumentConfig)
    model = (world.sim.instrument.model or world.config.instrument.dialect or "litevna").lower()
    if model not in _MODELS:
        raise InputError(f'The bench has no nanovna "{model}". {suggest(model, _MODELS)}')
    return NanoVna(world, model)


class NanoVna(Device):
    """It never stops sweeping. The points are worked out when a command next arrives, or as the host waits for them."""

    def __init__(self, world: World, model: str) -> None:
        super().__init__()
        self.world, self._model, self._is_lite = world, _MODELS[model], model == "litevna"
        self.registers = bytearray(256 + 8)
        self.registers[0xF0:0xF5] = bytes([2, 1, *self._model.versions])
        self.usb_mode = False
        """The sweep is the host's, and the screen is locked."""
        self._input = bytearray()
        self._queue: deque[_Point] = deque()
        self._owed = 0
        self._timer: Timer | None = None
        self._restart()

    def receive(self, data: bytes) -> None:
        self._input += data
        self._work()

    def _work(self) -> None:
        """While it owes points, it heeds nothing else."""
        self._catch_up()
        while True:
            while self._owed and self._queue:
                self._owed -= 1
                self.send(self._record(self._queue.popleft()))
            if self._owed or not self._execute():
                break
        if self._timer:
            self._timer.cancel()
        self._timer = self.world.scheduler.at(self._point(self._done).end, self._work) if self._owed else None

    def _execute(self) -> bool:
        """Carry out the next command, if all of it has come."""
        if not self._input:
            return False
        opcode = self._input[0]
        size = 1 if opcode in (0x00, 0x0D) else 2 if opcode in _READS else 2 + _WRITES.get(opcode, 1)
        if len(self._input) < size:
            return False
        command, self._input = self._input[1:size], self._input[size:]
        if opcode == 0x0D:
            self.send(b"2")
        elif opcode in _READS:
            self.send(bytes(self.registers[command[0] :][: _READS[opcode]]))
        elif opcode in _WRITES:
            self.registers[command[0] : command[0] + _WRITES[opcode]] = command[1:]
            self._written(command[0])
        elif opcode == 0x18 and command[0] == 0x30:
            self._set_usb_mode(True)
            self._owed = command[1] or self._register(0x20, 2)
        return True

    def _written(self, address: int) -> None:
        if address in (0x40, 0x42):  # averaging and power
            return
        self._set_usb_mode((address, self.registers[0x26]) != (0x26, 2))
        if address in _SWEEP_REGISTERS:
            self._restart()
        elif address == 0x30:
            self._queue.clear()  # the point under way is still to come

    def _set_usb_mode(self, on: bool) -> None:
        if on != self.usb_mode:
            self.usb_mode = on
            if self._is_lite and not on:  # it forgets the host's sweep
                self.registers[:0x24] = bytes(0x24)
            self._restart()

    def _restart(self) -> None:
        """What is queued stays queued."""
        self._began, self._done = self.world.scheduler.now, 0
        if self.usb_mode:
            self._start, self._step = float(self._register(0x00, 8)), float(self._register(0x10, 8))
            self._points = min(max(self._register(0x20, 2), 1), self._model.most_points)
            self._repeats = max(self._register(0x22, 2), 1)
        else:
            own = self.world.sim.instrument
            self._start = (own.center or self.world.config.frequency) - own.span / 2
            self._step, self._points, self._repeats = own.span / max(own.points - 1, 1), own.points, 1

    def _register(self, address: int, size: int) -> int:
        return int.from_bytes(self.registers[address : address + size], "little")

    def _point(self, count: int) -> _Point:
        """The one that is measured after `count` others since the restart."""
        sweeps, place = divmod(count, self._points * self._repeats)
        index, span = place // self._repeats, self.world.sim.reading_time
        end = self._began + (sweeps + 1) * _RETRACE + (count + 1) * span
        return _Point(index, self._start + index * self._step, end - span, end)

    def _catch_up(self) -> None:
        now = self.world.scheduler.now
        while self._point(self._done).end <= now and len(self._queue) < _QUEUE_LENGTH:
            self._queue.append(self._point(self._done))
            self._done += 1
        # Those that found the queue full are lost.
        each = self._points * self._repeats
        whole_sweeps = int((now - self._began) / (_RETRACE + each * self.world.sim.reading_time))
        self._done = max(self._done, whole_sweeps * each)
        while self._point(self._done).end <= now:
            self._done += 1

    def _record(self, point: _Point) -> bytes:
        frequency = np.array([point.frequency])
        # Beyond its range it gives noise, and no error.
        names = ("S11", "S21") if 0 < point.frequency <= self._model.highest else ("", "")
        ratios = [uncorrected(self.world.measure(name, frequency, point.start, point.end), frequency) for name in names]
        # The V2 sends ratios, but the manual allows the three waves any common phase.
        sent = _FULL_SCALE * (np.exp(2j * np.pi * self.world.rng.random()) if self._is_lite else 1)
        waves = np.array([1, *(ratio[0] for ratio in ratios)]) * sent
        parts = np.clip(waves.view(float), -(2**31), 2**31 - 1).astype("<i4")
        record: bytes = parts.tobytes() + struct.pack("<H5x", point.number)
        checksum = 0b01000110
        for byte in record:
            checksum = (checksum ^ (2 * checksum + 1) ^ byte) % 256
        return record + bytes([checksum])
