"""A Rohde & Schwarz ZNB or ZVA."""

from typing import Any

from mamove.drivers.sim.instrument.analyser import NOT_A_NUMBER
from mamove.drivers.sim.instrument.network import NetworkAnalyser
from mamove.drivers.sim.instrument.scpi import Call, ScpiError
from mamove.drivers.sim.world import World


class Znb(NetworkAnalyser):
    model = "Rohde-Schwarz,ZNB8-4Port,{},3.45"
    channel_words = (*NetworkAnalyser.channel_words, "TRIG")
    unswept = complex(NOT_A_NUMBER, NOT_A_NUMBER)
    cw_type = "POIN"

    def __init__(self, world: World) -> None:
        super().__init__(world)
        left, on = self.left, self.on
        self._awaits_trigger = False
        self.sweep_commands()
        self.bench_commands(("LINear", "LOGarithmic", "POWer", "CW", "POINt"))
        self.sized_format()
        self.byte_order("SWAP")
        source = "IMM" if left.trigger == "internal" else "EXT"
        self.choice("TRIGger[:SEQuence]:SOURce", "source", source, ("IMMediate", "EXTernal", "MANual"))
        self.flag("INITiate:CONTinuous", "continuous", not left.hold)
        self.number("[SENSe]:SWEep:COUNt", "sweep_count", left.averages, 1, 100_000)
        on("INITiate[:IMMediate]", self._initiate)
        on("[SENSe]:FREQuency:STARt?", self._start_frequency)
        on("CALCulate:PARameter:CATalog?", lambda call: f"'{self.catalog()}'")
        on("CALCulate:PARameter:SDEFine", lambda call: self.select(self.add(call.text(), call.text(1))))
        on("CALCulate:PARameter:MEASure", lambda call: self.define(self.named(call.text()), call.text(1)))
        on("CALCulate:PARameter:DELete", self.delete)
        on("CALCulate:PARameter:SELect", lambda call: self.select(self.named(call.text())))
        on("CALCulate:PARameter:SELect?", lambda call: f"'{self.selected.name if self.selected else ''}'")
        on("CALCulate:DATA?", self.selected_data)
        on("CALCulate:DATA:STIMulus?", lambda call: self.numbers(self.stimulus()))
        on("DISPlay[:WINDow]:TRACe:EFEed", lambda call: None)
        on("INSTrument:NSELect?", lambda call: self.whole(left.channel))
        on("INSTrument:PORT:COUNt?", lambda call: self.whole(self.ports))

    def runs_free(self) -> bool:
        return bool(self.state["continuous"]) and self.state["source"] == "IMM"

    def change(self, name: str, value: Any) -> None:
        if name in ("continuous", "source"):
            self._awaits_trigger = False
        super().change(name, value)

    def busy(self) -> bool:
        return self.sweeping() or self._awaits_trigger

    def _initiate(self, call: Call) -> None:
        if self.state["continuous"]:
            raise ScpiError(-213)
        self._awaits_trigger = self.state["source"] != "IMM"
        if not self._awaits_trigger:
            self.start(self.state["sweep_count"])

    def _start_frequency(self, call: Call) -> str:
        if self.state["sweep_type"] not in ("LIN", "LOG"):
            raise ScpiError(-221)
        return self.show(self.state["start"])


class Zva(Znb):
    model = "Rohde&Schwarz,ZVA24-4Port,{},3.60"
