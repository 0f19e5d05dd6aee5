"""Spectrum analysers that listen to a 0 dBm transmitter through the channel."""

from typing import Any

import numpy as np

from mamove.channel import Floats
from mamove.drivers.sim.instrument.analyser import Analyser, build
from mamove.drivers.sim.instrument.scpi import Call
from mamove.drivers.sim.world import World

_HIGHEST = 26.5e9
_PEAK_NOISE = 4.0
"""How much higher the noise reads through a peak detector."""
_COUPLED = ("bandwidth", "attenuation", "detector", "average_type")
"""Setting one of these by hand ends its automatic choice."""


class SpectrumAnalyser(Analyser):
    attenuator = "[SENSe]:POWer[:RF]:ATTenuation"
    trace_mode = "TRACe:MODE"
    detector = "[SENSe]:DETector:TRACe[:FUNCtion]"
    bandwidth = "[SENSe]:BANDwidth[:RESolution]"
    trace_name = "TRACE1"

    def __init__(self, world: World) -> None:
        super().__init__(world)
        left = self.left
        self._trace: Floats = np.full(left.points, 1e-20)
        """In mW."""
        self._averaged = 0
        self.sized_format()
        self.state["averages"] = left.averages
        self.number("[SENSe]:FREQuency:CENTer", "center", left.center or world.config.frequency, 10, _HIGHEST)
        self.number("[SENSe]:FREQuency:SPAN", "span", left.span, 0, _HIGHEST)
        self.number(self.bandwidth, "bandwidth", 1e6, 1, 8e6)
        self.flag(f"{self.bandwidth}:AUTO", "bandwidth_auto", True)
        self.number(self.attenuator, "attenuation", 10.0, 0, 70)
        self.flag(f"{self.attenuator}:AUTO", "attenuation_auto", True)
        self.flag("INITiate:CONTinuous", "continuous", not left.hold)
        source = "IMM" if left.trigger == "internal" else "EXT"
        self.choice("TRIGger[:SEQuence]:SOURce", "source", source, ("IMMediate", "EXTernal"))
        self.choice("UNIT:POWer", "unit", "DBM", ("DBM", "W"))
        mode = "MAXH" if left.max_hold else "AVER" if left.averages > 1 else "WRIT"
        self.choice(self.trace_mode, "mode", mode, ("WRITe", "MAXHold", "AVERage", "VIEW"))
        self.choice(self.detector, "detector", "POS", ("POSitive", "SAMPle", "AVERage", "RMS"))
        self.on("[SENSe]:FREQuency:STARt?", lambda call: self.show(float(self._axis()[0])))
        self.on("[SENSe]:FREQuency:STOP?", lambda call: self.show(float(self._axis()[-1])))
        self.on("[SENSe]:SWEep:TIME?", lambda call: self.show(self.sweep_time()))
        self.on("INITiate[:IMMediate]", self._initiate)
        self.on("ABORt", lambda call: self.abort())
        self.on("TRACe[:DATA]?", self._data)

    def runs_free(self) -> bool:
        return bool(self.state["continuous"]) and self.state["source"] == "IMM"

    def change(self, name: str, value: Any) -> None:
        if name in _COUPLED and f"{name}_auto" in self.state:
            self.state[f"{name}_auto"] = False
        if name in ("center", "span", "mode"):
            self._averaged = 0
        super().change(name, value)

    def take(self, start: float, end: float) -> None:
        world, state = self.world, self.state
        if state["mode"] == "VIEW" or not state.get("update", True):
            return
        tone = world.config.frequency + self.left.frequency_error
        at_tone = np.full(len(self._trace), tone)
        parameter = world.config.parameters(0)[0]
        # A Gaussian filter, 3 dB down at half its bandwidth, at the nearest that each point's bucket comes.
        bucket = state["span"] / max(len(at_tone) - 1, 1)
        gaps = np.maximum(abs(self._axis() - tone) - (bucket + self.left.signal_width) / 2, 0)
        passed = 0.5 ** (2 * (gaps / state["bandwidth"]) ** 2)
        noise = world.measure("", at_tone, start, end) * (_PEAK_NOISE**0.5 if state["detector"] == "POS" else 1)
        power = abs(world.field(parameter, at_tone, start, end) * passed + noise) ** 2
        self._averaged = min(self._averaged + 1, max(self.memory(), 2))
        if self._averaged > 1 and state["mode"] == "MAXH":
            power = np.maximum(power, self._trace)
        elif state["mode"] == "AVER":
            power = self._trace + (power - self._trace) / self._averaged
        self._trace = power

    def _axis(self) -> Floats:
        return np.asarray(self.state["center"] + self.state["span"] * np.linspace(-0.5, 0.5, len(self._trace)))

    def _initiate(self, call: Call) -> None:
        if self.state["source"] == "IMM":
            self.start(max(self.state.get("sweep_count", 1), 1))

    def _data(self, call: Call) -> str | bytes:
        call.choice(self.trace_name)
        return self.numbers(self._trace / 1e3 if self.state["unit"] == "W" else 10 * np.log10(self._trace + 1e-300))


class Keysight(SpectrumAnalyser):
    model = "Keysight Technologies,N9020B,{},A.33.03"
    trace_mode = "TRACe:TYPE"

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.choice("INSTrument[:SELect]", "application", "SA", ("SA", "PNOISE"))
        self.flag("TRACe:UPDate[:STATe]", "update", True)
        self.flag("[SENSe]:DETector:TRACe:AUTO", "detector_auto", True)
        self.choice("[SENSe]:AVERage:TYPE", "average_type", "LOG", ("RMS", "LOG", "SCALar"))
        self.flag("[SENSe]:AVERage:TYPE:AUTO", "average_type_auto", True)

    def change(self, name: str, value: Any) -> None:
        super().change(name, value)
        if name == "mode":
            self.state["update"] = True


class RohdeSchwarz(SpectrumAnalyser):
    model = "Rohde&Schwarz,FSV-7,{},3.40"
    attenuator = "INPut:ATTenuation"
    trace_mode = "DISPlay[:WINDow]:TRACe:MODE"
    detector = "[SENSe]:DETector[:FUNCtion]"

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.choice("INSTrument[:SELect]", "application", "SAN", ("SANalyzer", "PNOise"))
        self.flag("[SENSe]:DETector[:FUNCtion]:AUTO", "detector_auto", True)
        self.number("[SENSe]:SWEep:COUNt", "sweep_count", self.left.averages, 0, 32_767)


class Siglent(SpectrumAnalyser):
    model = "Siglent Technologies,SSA3075X Plus,{},3.2.2.5.0"
    bandwidth = "[SENSe]:BWIDth[:RESolution]"
    trace_name = "1"

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.choice("[SENSe]:AVERage:TYPE", "average_type", "LOGP", ("LOGPower", "POWer", "VOLTage"))


class Siglent5000(Siglent):
    model = "Siglent Technologies,SSA5083A,{},1.1.2.1.6"
    trace_mode = "TRACe:TYPE"


MODELS = {"keysight": Keysight, "rs": RohdeSchwarz, "siglent": Siglent, "siglent-5000": Siglent5000}


def create(world: World, name: str) -> Analyser:
    return build(MODELS, world)
