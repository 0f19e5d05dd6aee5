"""What emulated instruments share: sweeps that take time, running averages, and number formats."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mamove.channel import Floats
from mamove.config.instrument import InstrumentConfig
from mamove.drivers.sim.instrument.scpi import Call, ScpiDevice, ScpiError
from mamove.drivers.sim.scheduler import Timer
from mamove.drivers.sim.world import SERIAL_NUMBER, World
from mamove.errors import InputError, suggest

NOT_A_NUMBER = 9.91e37
_REMEMBERED = 16
"""Of the sweeps that ran with nobody looking, only so many are worked out."""


def build(models: Mapping[str, Callable[[World], "Analyser"]], world: World) -> "Analyser":
    """The model that the rig file asks for, or else the first."""
    assert isinstance(world.config.instrument, InstrumentConfig)
    model = (world.sim.instrument.model or world.config.instrument.dialect or next(iter(models))).lower()
    if model not in models:
        raise InputError(f'The bench has no {world.config.instrument.driver} "{model}". {suggest(model, models)}')
    device = models[model](world)
    device.retrigger()
    return device


class Analyser(ScpiDevice):
    """A trace changes only when a sweep ends. Free-running sweeps are worked out when a command next arrives."""

    model = ""
    """The answer to `*IDN?`, with {} for the serial number."""
    channel_words: tuple[str, ...] = ("SENS", "CALC", "INIT", "SOUR")
    block_digits = 0
    """Some pad the length in a block's header."""

    def __init__(self, world: World) -> None:
        super().__init__(world, self.model.format(SERIAL_NUMBER))
        self.left = world.sim.instrument
        self.sweeps = 0
        """How many were triggered."""
        self._timer: Timer | None = None
        self._free_since: float | None = None
        self.state.update(bits=0, byte_order="NORM")

    def panel(self) -> dict[str, Any]:
        """All that a user could find changed."""
        return dict(self.state)

    def runs_free(self) -> bool:
        raise NotImplementedError

    def take(self, start: float, end: float) -> None:
        """One sweep has ended."""
        raise NotImplementedError

    def finished(self) -> None:
        """The last of the triggered sweeps has ended."""

    def sweep_time(self) -> float:
        return self.world.sim.reading_time

    def change(self, name: str, value: Any) -> None:
        super().change(name, value)
        self.retrigger()

    def retrigger(self) -> None:
        if not self.runs_free() or self.sweeping():
            self._free_since = None
        elif self._free_since is None:
            self._free_since = self.world.scheduler.now

    def start(self, count: int = 1) -> None:
        self.abort()
        self._free_since, began = None, self.world.scheduler.now

        def end() -> None:
            self._timer = None
            self.sweeps += 1
            self.take(began, self.world.scheduler.now)
            if count > 1:
                self.start(count - 1)
            else:
                self.finished()
                self.retrigger()
                self.resume()

        self._timer = self.world.scheduler.after(self.sweep_time(), end)

    def abort(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._free_since = None
        self.retrigger()

    def sweeping(self) -> bool:
        return self._timer is not None

    def busy(self) -> bool:
        return self.sweeping()

    def before(self, header: str, channel: int) -> None:
        if channel != self.left.channel and header.startswith(self.channel_words):
            raise ScpiError(-114)
        if self._free_since is not None:
            period = self.sweep_time()
            count = int((self.world.scheduler.now - self._free_since) / period)
            self._free_since += count * period
            for ago in range(min(count, self.memory(), _REMEMBERED), 0, -1):
                self.take(self._free_since - ago * period, self._free_since - (ago - 1) * period)

    def memory(self) -> int:
        """How many sweeps have a part in the trace."""
        return int(self.state["averages"]) if self.state.get("averaging", True) else 1

    def sized_format(self) -> None:
        """`FORM REAL,64`, where a bare REAL is single precision."""

        def choose(call: Call) -> None:
            bits = 0
            if call.choice("ASCii", "REAL") == "REAL":
                bits = round(call.number(1)) if len(call.arguments) > 1 else 32
                if bits not in (32, 64):
                    raise ScpiError(-224)
            self.state["bits"] = bits

        self.on("FORMat[:DATA]", choose)
        self.on("FORMat[:DATA]?", lambda call: f"{'REAL' if self.state['bits'] else 'ASC'},{self.state['bits']}")

    def byte_order(self, value: str) -> None:
        self.choice("FORMat:BORDer", "byte_order", value, ("NORMal", "SWAPped"))

    def numbers(self, values: Floats) -> str | bytes:
        if not self.state["bits"]:
            return ",".join(f"{value:+.11E}" for value in values.tolist())
        order = "<" if self.state["byte_order"] == "SWAP" else ">"
        data = np.asarray(values, dtype=f"{order}f{self.state['bits'] // 8}").tobytes()
        length = str(len(data)).zfill(self.block_digits)
        return f"#{len(length)}{length}".encode() + data
