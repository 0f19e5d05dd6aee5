"""Network analysers with numbered traces: the Keysight ENA and FieldFox, Copper Mountain and the Siglent SNA."""

from typing import Any

from mamove.channel import Floats
from mamove.drivers.sim.instrument.network import NetworkAnalyser, Trace
from mamove.drivers.sim.instrument.scpi import Call, ScpiError
from mamove.drivers.sim.world import World


class Numbered(NetworkAnalyser):
    cw_type: str | None = None
    most_traces = 16

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.sweep_commands()
        self.flag("INITiate:CONTinuous", "continuous", not self.left.hold)
        self.on("CALCulate:PARameter:COUNt", self._set_count)
        self.on("CALCulate:PARameter:COUNt?", lambda call: self.whole(len(self.traces)))
        self.on("CALCulate:PARameter:DEFine", lambda call: self.define(self._addressed(call), call.text()))
        self.on("CALCulate:PARameter:DEFine?", lambda call: self._addressed(call).parameter)
        self.on("CALCulate:PARameter:SELect", lambda call: self.select(self._addressed(call)))
        self.on("[SENSe]:FREQuency:DATA?", lambda call: self.numbers(self.frequencies()))
        self.on("CALCulate[:SELected]:DATA:SDATa?", lambda call: self.complex_data(self.current()))

    def _addressed(self, call: Call) -> Trace:
        return self.numbered(call.suffixes.get("PAR", call.suffixes.get("TRAC", 1)))

    def _set_count(self, call: Call) -> None:
        count = min(max(round(call.number()), 1), self.most_traces)
        del self.traces[count:]
        while len(self.traces) < count:
            self.add(self.trace_name(len(self.traces) + 1, "S11"), "S11")
        if self.selected not in self.traces:
            self.select(self.traces[0])


class FieldFox(Numbered):
    model = "Keysight Technologies,N9918A,{},A.12.16"
    most_traces = 4

    def __init__(self, world: World) -> None:
        super().__init__(world)
        # Its averaging has no switch, and no command for its source is known.
        self.state.update(averaging=True, output=True)
        self.sized_format()
        self.setting("INSTrument[:SELect]", "mode", '"NA"', lambda call: f'"{call.choice("NA", "SA", "CAT")}"')
        self.flag("[SENSe]:CORRection:USER[:STATe]", "correction", self.left.correction)
        self.choice("DISPlay:WINDow:SPLit", "layout", "D1", ("D1", "D2", "D3", "D12H", "D11_23", "D12_34"))
        self.on("INITiate[:IMMediate]", lambda call: None if self.state["continuous"] else self.start())

    def runs_free(self) -> bool:
        return bool(self.state["continuous"])


class OldFieldFox(FieldFox):
    """As an N9914A's owner has reported it."""

    model = "Keysight Technologies,N9914A,{},A.07.75"

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._handlers = {
            header: handler for header, handler in self._handlers.items() if not header.startswith(("INIT", "CALC:PAR"))
        }


class Ena(Numbered):
    model = "Agilent Technologies,E5071C,{},B.13.10"
    signed = True
    block_digits = 6
    single_sources: tuple[str, ...] = ("BUS",)
    """Where TRIG:SING is heeded."""
    sweep_types: tuple[str, ...] = ("LINear", "LOGarithmic", "POWer")

    def __init__(self, world: World) -> None:
        super().__init__(world)
        on, formats = self.on, {"ASC": 0, "REAL": 64, "REAL32": 32}
        self._armed_once = self._awaited = False
        self.bench_commands(self.sweep_types)
        self.byte_order("NORM")
        source = "INT" if self.left.trigger == "internal" else "EXT"
        self.choice("TRIGger[:SEQuence]:SOURce", "source", source, ("INTernal", "EXTernal", "MANual", "BUS"))
        self.choice("TRIGger[:SEQuence]:SCOPe", "scope", "ALL", ("ALL", "ACTive"))
        self.flag("TRIGger[:SEQuence]:POINt", "point_trigger", False)
        self.flag("TRIGger[:SEQuence]:AVERage", "average_trigger", False)
        self.number("SOURce:POWer:ATTenuation", "attenuation", 0, 0, 40)
        self.setting("DISPlay:SPLit", "layout", "D1", Call.text)
        on("FORMat[:DATA]", lambda call: self.change("bits", formats[call.choice("ASCii", "REAL", "REAL32")]))
        on("FORMat[:DATA]?", lambda call: next(name for name, bits in formats.items() if bits == self.state["bits"]))
        on("INITiate[:IMMediate]", self._initiate)
        on("TRIGger[:SEQuence]:SINGle", lambda call: self._trigger(awaited=True))
        on("TRIGger[:SEQuence][:IMMediate]", lambda call: self._trigger(awaited=False))
        on("*TRG", lambda call: self._trigger(awaited=False))
        on("ABORt", lambda call: self.abort())
        on("CALCulate[:SELected]:DATA:FDATa?", lambda call: self.formatted_data(self.current(), pairs=True))
        on("CALCulate[:SELected]:FORMat", lambda call: self.set_format(self.current(), call))
        on("CALCulate:TRACe:DATA:FDATa?", lambda call: self.formatted_data(self._addressed(call), pairs=True))
        on("CALCulate:TRACe:FORMat", lambda call: self.set_format(self._addressed(call), call))
        on("SERVice:CHANnel:TRACe:ACTive?", lambda call: self.whole(self.traces.index(self.current()) + 1))
        on("SERVice:CHANnel:ACTive?", lambda call: self.whole(self.left.channel))
        on("SERVice:CHANnel:COUNt?", lambda call: self.whole(16))
        on("DISPlay:WINDow:ACTivate", lambda call: None)

    def runs_free(self) -> bool:
        return bool(self.state["continuous"]) and self.state["source"] == "INT"

    def change(self, name: str, value: Any) -> None:
        if name == "source" and value != self.state[name]:
            self.abort()
        super().change(name, value)

    def before(self, header: str, channel: int) -> None:
        # An ENA's other channels always exist. They answer like the one in use for what clients ask on connecting.
        super().before(header, self.left.channel if header in ("CALC:PAR:COUN?", "SOUR:POW:ATT?") else channel)

    def busy(self) -> bool:
        return self.sweeping() and self._awaited

    def corrected_data(self, call: Call) -> str | bytes:
        for trace in self.traces:
            if trace.parameter == call.text().upper():
                return self.complex_data(trace)
        raise ScpiError(-221)

    def _initiate(self, call: Call) -> None:
        if self.state["continuous"]:
            raise ScpiError(-213)
        self._armed_once, self._awaited = self.state["source"] != "INT", False
        if not self._armed_once:
            self.start()

    def _trigger(self, awaited: bool) -> None:
        waiting = (self.state["continuous"] or self._armed_once) and not self.sweeping()
        if not waiting or self.state["source"] not in self.single_sources:
            raise ScpiError(-211)
        self._armed_once, self._awaited = False, awaited
        if not self.state["point_trigger"]:  # one point would leave the trace much as it was
            self.start(self.memory() if self.state["average_trigger"] else 1)


class OldEna(Ena):
    model = "Agilent Technologies,E5062A,{},A.03.00"
    most_traces = 4

    def __init__(self, world: World) -> None:
        super().__init__(world)
        for header in ("TRIGger[:SEQuence]:POINt", "TRIGger[:SEQuence]:SCOPe", "TRIGger[:SEQuence]:AVERage"):
            self.remove(header)
            self.remove(f"{header}?")


class CopperMountain(Ena):
    """Its manual says that a socket carries no binary data. What it does if asked all the same, it does not say."""

    model = "CMT, M5180, {}, 25.3.1/2"
    signed = False

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.remove("[SENSe]:SWEep:TIME[:DATA]?")
        self.on("SENSe:DATA:CORRdata?", self.corrected_data)
        self.setting("CALCulate[:SELected]:CORRection:EDELay:DISTance:UNITs", "units", "MET", Call.text)

    def numbers(self, values: Floats) -> str | bytes:
        if self.state["bits"]:
            raise ScpiError(-221)
        return super().numbers(values)


class Siglent(Ena):
    """What is not confirmed for it is left out: the bus trigger, SDATA and binary blocks."""

    model = "Siglent Technologies,SNA5014A,{},1.0.0.2.15"
    signed = False
    cw_type = "CW"
    single_sources = ("MAN",)
    sweep_types = (*Ena.sweep_types, "CW")

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.remove("CALCulate[:SELected]:DATA:SDATa?")
        self.remove("[SENSe]:FREQuency:DATA?")
        self.remove("SERVice:CHANnel:TRACe:ACTive?")
        self.on("SENSe:DATA:CORRdata?", self.corrected_data)
        self.on("CALCulate[:SELected]:DATA:XAXIs?", lambda call: self.numbers(self.stimulus()))
