"""A Keysight PNA."""

from typing import Any

from mamove.drivers.sim.instrument.network import NetworkAnalyser, Trace
from mamove.drivers.sim.instrument.scpi import Call, ScpiError
from mamove.drivers.sim.world import World


class Pna(NetworkAnalyser):
    model = "Keysight Technologies,N5222B,{},A.13.95.09"
    signed = True

    def __init__(self, world: World) -> None:
        super().__init__(world)
        left, on = self.left, self.on
        self.sweep_commands()
        self.bench_commands(("LINear", "LOGarithmic", "POWer", "CW"))
        self.sized_format()
        self.byte_order("NORM")
        source = "IMM" if left.trigger == "internal" else "EXT"
        self.choice("TRIGger[:SEQuence]:SOURce", "source", source, ("IMMediate", "EXTernal", "MANual"))
        modes = ("HOLD", "CONTinuous", "GROups", "SINGle")
        self.choice("SENSe:SWEep:MODE", "mode", "HOLD" if left.hold else "CONT", modes)
        self.choice("SENSe:AVERage:MODE", "average_mode", "SWE", ("SWEep", "POINt"))
        self.number("SENSe:SWEep:GROups:COUNt", "groups", 1, 1, 2e6)
        on("SENSe:SWEep:TIME", lambda call: None)  # a time below the fastest is taken as the fastest
        on("INITiate:CONTinuous", lambda call: self.change("source", "IMM" if call.flag() else "MAN"))
        on("INITiate:CONTinuous?", lambda call: self.show(self.state["source"] == "IMM"))
        on("INITiate[:IMMediate]", self._trigger_manually)
        on("ABORt", lambda call: self.abort())
        on("SENSe:X[:VALues]?", lambda call: self.numbers(self.stimulus()))
        on("CALCulate:PARameter:CATalog[:EXTended]?", lambda call: f'"{self.catalog() or "NO CATALOG"}"')
        on("CALCulate:PARameter[:DEFine]:EXTended", self._create)
        on("CALCulate:PARameter:DELete[:NAME]", self.delete)
        on("CALCulate:PARameter:SELect", lambda call: self.select(self.named(call.text())))
        on("CALCulate:PARameter:SELect?", lambda call: f'"{self.selected.name if self.selected else ""}"')
        on("CALCulate:PARameter:MODify[:EXTended]", lambda call: self.define(self.current(), call.text()))
        on("CALCulate:PARameter:MNUMber[:SELect]", lambda call: self.select(self.numbered(round(call.number()))))
        on("CALCulate:PARameter:MNUMber[:SELect]?", lambda call: self.whole(self.traces.index(self.current()) + 1))
        on("CALCulate:FORMat", lambda call: self.set_format(self.current(), call))
        on("CALCulate:FORMat?", lambda call: self.current().format)
        on("CALCulate:DATA?", self.selected_data)
        on("CALCulate:MEASure:PARameter?", lambda call: f'"{self._measurement(call).parameter}"')
        on("CALCulate:MEASure:DATA:SDATA?", lambda call: self.complex_data(self._measurement(call)))
        on("CALCulate:MEASure:DATA:FDATA?", lambda call: self.formatted_data(self._measurement(call)))
        on("CALCulate:MEASure:X[:VALues]?", lambda call: self.numbers(self.stimulus()))
        on("DISPlay:WINDow:CATalog?", self._trace_numbers)
        on("DISPlay:WINDow:TRACe:FEED", lambda call: None)
        on("SYSTem:MEASurement:CATalog?", self._trace_numbers)
        on("SYSTem:CHANnels:CATalog?", lambda call: f'"{left.channel}"')
        on("SYSTem:ACTive:CHANnel?", lambda call: self.whole(left.channel))
        on("SYSTem:CAPability:HARDware:PORTs:COUNt?", lambda call: self.whole(self.ports))
        on("*OPT?", lambda call: '"200"')

    def trace_name(self, number: int, parameter: str) -> str:
        # A name stays when the parameter is changed, so it proves nothing.
        return f"CH1_S11_{number}"

    def runs_free(self) -> bool:
        return (self.state["mode"], self.state["source"]) == ("CONT", "IMM")

    def change(self, name: str, value: Any) -> None:
        super().change(name, value)
        if name in ("mode", "source"):
            self.abort()
            if self._armed() and self.state["source"] == "IMM":
                self.start(self.state["groups"] if self.state["mode"] == "GRO" else 1)

    def busy(self) -> bool:
        # With nobody to trigger it, a single sweep never ends.
        return self.sweeping() or self._armed()

    def finished(self) -> None:
        if self._armed():
            self.state["mode"] = "HOLD"

    def _armed(self) -> bool:
        return self.state["mode"] in ("SING", "GRO")

    def _trigger_manually(self, call: Call) -> None:
        if self.state["source"] != "MAN" or self.sweeping():
            raise ScpiError(-213)
        self.start()

    def _create(self, call: Call) -> None:
        self.add(call.text(), call.text(1))

    def _measurement(self, call: Call) -> Trace:
        return self.numbered(call.suffixes.get("MEAS", 1))

    def _trace_numbers(self, call: Call) -> str:
        return '"' + ",".join(str(number + 1) for number in range(len(self.traces))) + '"'
