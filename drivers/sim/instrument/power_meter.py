"""Power meters that listen to a 0 dBm transmitter through the channel."""

import math
from collections import deque
from typing import Any

import numpy as np

from mamove.drivers.sim.instrument.analyser import Analyser, build
from mamove.drivers.sim.instrument.scpi import Call, ScpiError
from mamove.drivers.sim.world import World

_HIGHEST = 18e9


class PowerMeter(Analyser):
    """Its result is the mean of a filter of the latest samples, however old some of them are."""

    def __init__(self, world: World) -> None:
        super().__init__(world)
        left = self.left
        self._filter: deque[float] = deque(maxlen=1024)
        """In mW."""
        self._awaits_trigger = False
        self.number("[SENSe]:FREQuency[:CW]", "frequency", left.center or 50e6, 1e7, _HIGHEST)
        self.number("[SENSe]:AVERage:COUNt", "averages", left.averages, 1, 1024)
        self.flag("INITiate:CONTinuous", "continuous", not left.hold)
        source = "IMM" if left.trigger == "internal" else "EXT"
        self.choice("TRIGger[:SEQuence]:SOURce", "source", source, ("IMMediate", "EXTernal", "BUS", "HOLD"))
        self.choice("UNIT:POWer", "unit", "DBM", ("DBM", "W"))
        self.choice("FORMat[:READings][:DATA]", "format", "ASC", ("ASCii",))
        self.on("INITiate[:IMMediate]", self._initiate)
        self.on("ABORt", self._abort)
        self.on("FETCh[:SCALar][:POWer][:AC]?", self._fetch)

    def refills(self) -> bool:
        """Whether a trigger fills the whole filter afresh."""
        raise NotImplementedError

    def runs_free(self) -> bool:
        return bool(self.state["continuous"]) and self.state["source"] == "IMM"

    def busy(self) -> bool:
        return self.sweeping() or self._awaits_trigger

    def take(self, start: float, end: float) -> None:
        config = self.world.config
        value = self.world.measure(config.parameters(0)[0], np.array([config.frequency]), start, end)[0]
        # It was zeroed, so in the noise it reads either side of nothing.
        self._filter.append(abs(value) ** 2 - self.world.noise_power)

    def _initiate(self, call: Call) -> None:
        if self.state["continuous"] or self.busy():
            raise ScpiError(-213)
        self._awaits_trigger = self.state["source"] != "IMM"
        if not self._awaits_trigger:
            self.start(self.memory() if self.refills() else 1)

    def _abort(self, call: Call) -> None:
        self._awaits_trigger = False
        self.abort()

    def _fetch(self, call: Call) -> str:
        if not self._filter:
            raise ScpiError(-230)
        power = float(np.mean(list(self._filter)[-self.memory() :]))
        return f"{power / 1e3 if self.state['unit'] == 'W' else 10 * math.log10(max(power, 1e-20)):+.8E}"


class Keysight(PowerMeter):
    model = "Keysight Technologies,N1913A,{},A1.01.15"
    signed = True

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.flag("TRIGger[:SEQuence]:DELay:AUTO", "settle", self.left.averages == 1)
        self.setting("CALCulate:MATH[:EXPRession]", "math", '"(SENS1)"', lambda call: f'"{call.text()}"')

    def refills(self) -> bool:
        return bool(self.state["settle"])


class Nrp(PowerMeter):
    model = "ROHDE&SCHWARZ,NRP18S,{},02.40"

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.state["unit"] = "W"
        self.choice("[SENSe]:AVERage:TCONtrol", "control", "MOV", ("MOVing", "REPeat"))
        self.setting("[SENSe]:FUNCtion", "function", '"POWer:AVG"', lambda call: f'"{call.text()}"')
        self.on("STATus:OPERation:CONDition?", lambda call: str(16 * self.sweeping() + 32 * self._awaits_trigger))

    def refills(self) -> bool:
        return bool(self.state["control"] == "REP")


class NrpZ(Nrp):
    model = "ROHDE&SCHWARZ,NRP-Z21,{},4.16"

    def __init__(self, world: World) -> None:
        super().__init__(world)
        for header in ("*OPC?", "UNIT:POWer", "UNIT:POWer?"):
            self.remove(header)

    def show(self, value: Any) -> str:
        if isinstance(value, bool):
            return "2" if value else "1"
        return {"MOV": "1", "REP": "2", '"POWer:AVG"': "1"}.get(value) or super().show(value)


MODELS = {"keysight": Keysight, "nrp": Nrp, "nrp-z": NrpZ}


def create(world: World, name: str) -> Analyser:
    return build(MODELS, world)
