"""The SCPI server of the LibreVNA's desktop application, from version 1.6.1."""

import functools
from typing import Any

from mamove.drivers.sim.instrument.network import NetworkAnalyser, Trace
from mamove.drivers.sim.instrument.scpi import Call, ScpiError
from mamove.drivers.sim.world import SERIAL_NUMBER, World


class LibreVna(NetworkAnalyser):
    """It has no error queue, parts its arguments with spaces, and answers each query on a line of its own."""

    model = "LibreVNA,LibreVNA-GUI,{},1.6.4"
    cw_type = None
    separator = " "

    def __init__(self, world: World) -> None:
        super().__init__(world)
        state, on = self.state, self.on
        self.remove("SYSTem:ERRor[:NEXT]?")
        self.troubles = dict.fromkeys(("ADCOVERload", "UNLOcked", "UNLEVel"), False)
        """What is wrong while it sweeps."""
        self._flags: set[str] = set()
        """The device reports these at the end of each sweep, and again, with nothing wrong, once it is idle."""
        self.finished_lags = False
        """Before version 1.6, FINished stayed true for a while after a new trigger."""
        self._settled = False
        # Its source is on whenever it sweeps.
        state.update(averaging=True, output=True, device=SERIAL_NUMBER, running=not self.left.hold and self.left.output)
        for trace in self.traces:
            trace.max_hold = self.left.max_hold
        self.number("VNA:FREQuency:START", "start", state["start"], 1e5, 6e9)
        self.number("VNA:FREQuency:STOP", "stop", state["stop"], 1e5, 6e9)
        self.number("VNA:ACQuisition:POINTS", "points", state["points"], 1, 65_535)
        self.number("VNA:ACQuisition:IFBW", "bandwidth", state["bandwidth"], 6, 50_000)
        self.number("VNA:ACQuisition:AVG", "averages", state["averages"], 1, 999)
        self.number("VNA:STIMulus:LVL", "power", 0.0, -40, 0)
        self.choice("DEVice:MODE", "mode", "VNA", ("VNA", "GEN", "SA"))
        self.flag("VNA:ACQuisition:SINGLE", "single", False)
        on("VNA:ACQuisition:SINGLE", self._single)
        on("VNA:ACQuisition:RUN", lambda call: self._run())
        on("VNA:ACQuisition:RUN?", lambda call: self.show(state["running"]))
        on("VNA:ACQuisition:STOP", lambda call: self._stop())
        on("VNA:ACQuisition:FINished?", lambda call: self.show(self._settled or self.finished_lags))
        on("VNA:SWEEP?", lambda call: "POWER" if state["sweep_type"] == "POW" else "FREQUENCY")
        on("VNA:CALibration:ACTIVE?", lambda call: "SOLT_12" if state["correction"] else "None")
        on("VNA:TRACe:LIST?", lambda call: ",".join(trace.name for trace in self.traces))
        on("VNA:TRACe:NEW", lambda call: self.traces.append(Trace(call.text().upper(), "S11")))
        on("VNA:TRACe:DELete", self.delete)
        on("VNA:TRACe:PARAMeter", lambda call: self.define(self.named(call.text()), call.text(1)))
        on("VNA:TRACe:PARAMeter?", lambda call: self.named(call.text()).parameter)
        on("VNA:TRACe:DATA?", self._data)
        on("DEVice:CONNect?", lambda call: state["device"])
        for name in self.troubles:
            on(f"DEVice:STAtus:{name}?", functools.partial(self._trouble, name))

    def trace_name(self, number: int, parameter: str) -> str:
        return parameter.upper()

    def named(self, name: str) -> Trace:
        return super().named(name.upper())

    def show(self, value: Any) -> str:
        if isinstance(value, bool):
            return str(value).upper()
        return f"{value:.0f}" if isinstance(value, float) else str(value)

    def answer(self, replies: list[bytes]) -> None:
        for reply in replies:
            self.send(reply + b"\n")

    def runs_free(self) -> bool:
        return bool(self.state["running"]) and not self.state["single"]

    def take(self, start: float, end: float) -> None:
        super().take(start, end)
        self._flags = {name for name, present in self.troubles.items() if present}

    def finished(self) -> None:
        self._settled = True
        if self.state["single"]:
            self._stop()

    def _single(self, call: Call) -> None:
        # Despite the guide, a second SINGLE does not restart a sweep that is under way.
        restart = call.flag() and not (self.state["single"] and self.state["running"])
        self.change("single", call.flag())
        if restart:
            self._run()

    def _run(self) -> None:
        self.state["running"], self._settled = True, False
        for trace in self.traces:
            trace.values, trace.averaged = None, 0
        self.start(self.state["averages"])

    def _stop(self) -> None:
        self.state["running"], self._flags = False, set()
        self.abort()

    def _trouble(self, name: str, call: Call) -> str:
        if self.state["device"] != SERIAL_NUMBER:
            raise ScpiError(-113)
        return self.show(name in self._flags)

    def _data(self, call: Call) -> str:
        values = self.named(call.text()).values
        if values is None:
            return "EMPTY"
        if self.state["start"] == self.state["stop"]:
            axis = [f"{self.sweep_time() * point / len(values):.4f}" for point in range(len(values))]
        else:
            axis = [f"{x:.0f}" for x in self.stimulus().tolist()]
        return ",".join(f"[{x},{y.real:g},{y.imag:g}]" for x, y in zip(axis, values.tolist(), strict=True))
