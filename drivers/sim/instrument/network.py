"""One channel of a network analyser, apart from the commands that differ between makes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from mamove.channel import Complexes, Floats
from mamove.drivers.sim.instrument.analyser import Analyser
from mamove.drivers.sim.instrument.scpi import Call, ScpiError
from mamove.drivers.sim.world import World

_CABLE_LOSS, _CABLE_DELAY = 0.7, 7.3e-9
"""What error correction removes."""
_HIGHEST = 1e12


def uncorrected(values: Complexes, frequencies: Floats) -> Complexes:
    return np.asarray(values * _CABLE_LOSS * np.exp(-2j * np.pi * frequencies * _CABLE_DELAY))


@dataclass(eq=False)
class Trace:
    name: str
    parameter: str
    values: Complexes | None = None
    averaged: int = 0
    format: str = "MLOG"
    max_hold: bool = False


class NetworkAnalyser(Analyser):
    unswept = 0j
    """What a trace holds before its first sweep."""
    cw_type: str | None = "CW"
    """None where a fixed frequency is a sweep of zero span."""

    def __init__(self, world: World) -> None:
        super().__init__(world)
        left, config = self.left, world.config
        named = [name for antenna in range(len(config.antennas)) for name in config.parameters(antenna)]
        self.ports = left.ports or int(max(re.findall(r"\d", "2" + "".join(named))))
        self.traces = [Trace(self.trace_name(n, name), name.upper()) for n, name in enumerate(left.traces, 1)]
        self.selected: Trace | None = self.traces[0]
        center = left.center or config.frequency
        span = 0.0 if left.sweep == "cw" and not self.cw_type else left.span
        self.state.update(
            start=center - span / 2,
            stop=center + span / 2,
            cw=center,
            points=left.points,
            sweep_type={"linear": "LIN", "cw": self.cw_type or "LIN", "power": "POW"}[left.sweep],
            bandwidth=left.points / world.sim.reading_time,
            power=0.0,
            averaging=left.averages > 1,
            averages=left.averages,
            correction=left.correction,
            output=left.output,
        )
        self._calibrated = self.state["start"], self.state["stop"]

    def trace_name(self, number: int, parameter: str) -> str:
        return f"Trc{number}"

    def panel(self) -> dict[str, Any]:
        traces = [(trace.name, trace.parameter, trace.format, trace.max_hold) for trace in self.traces]
        return {**super().panel(), "traces": traces, "selected": self.selected and self.selected.name}

    def sweep_commands(self) -> None:
        """Those that nearly all makes share."""
        state = self.state
        self.number("[SENSe]:FREQuency:STARt", "start", state["start"], 1e4, _HIGHEST)
        self.number("[SENSe]:FREQuency:STOP", "stop", state["stop"], 1e4, _HIGHEST)
        self.number("[SENSe]:SWEep:POINts", "points", state["points"], 1, 100_001)
        self.number("[SENSe]:BWIDth[:RESolution]", "bandwidth", state["bandwidth"], 1, 1e7)
        self.number("[SENSe]:BANDwidth[:RESolution]", "bandwidth", state["bandwidth"], 1, 1e7)
        self.number("SOURce:POWer[:LEVel][:IMMediate][:AMPLitude]", "power", 0.0, -90, 13)
        self.number("[SENSe]:AVERage:COUNt", "averages", state["averages"], 1, 999)
        self.flag("[SENSe]:CORRection[:STATe]", "correction", state["correction"])
        self.on("[SENSe]:AVERage:CLEar", lambda call: self.clear_average())
        self.on("[SENSe]:SWEep:TIME[:DATA]?", lambda call: self.show(self.sweep_time()))

    def bench_commands(self, sweep_types: tuple[str, ...]) -> None:
        """Those that a handheld lacks."""
        state = self.state
        self.choice("[SENSe]:SWEep:TYPE", "sweep_type", state["sweep_type"], sweep_types)
        self.number("[SENSe]:FREQuency[:CW]", "cw", state["cw"], 1e4, _HIGHEST)
        self.flag("[SENSe]:AVERage[:STATe]", "averaging", state["averaging"])
        self.flag("OUTPut[:STATe]", "output", state["output"])
        self.on("*RST", self._preset)
        self.on("SYSTem:PRESet", self._preset)

    def change(self, name: str, value: Any) -> None:
        if value != self.state[name] and name in ("start", "stop", "points", "sweep_type", "cw"):
            # A calibration can be interpolated, but not extrapolated or carried to another kind of sweep.
            outside = name in ("start", "stop") and not self._calibrated[0] <= value <= self._calibrated[1]
            if outside or name == "sweep_type":
                self.state["correction"] = False
            for trace in self.traces:
                trace.values, trace.averaged = None, 0
        super().change(name, value)

    def frequencies(self) -> Floats:
        state = self.state
        if state["sweep_type"] in ("LIN", "LOG"):
            spacing = np.geomspace if state["sweep_type"] == "LOG" else np.linspace
            return np.asarray(spacing(state["start"], state["stop"], state["points"]))
        return np.full(state["points"], state["cw"])

    def stimulus(self) -> Floats:
        """The screen's x axis, which is not always frequency."""
        kind, points = self.state["sweep_type"], self.state["points"]
        if kind in ("LIN", "LOG"):
            return self.frequencies()
        return np.linspace(-20.0, 0.0, points) if kind == "POW" else np.linspace(0.0, self.sweep_time(), points)

    def take(self, start: float, end: float) -> None:
        frequencies = self.frequencies()
        fresh: dict[str, Complexes] = {}
        for trace in self.traces:
            if trace.parameter not in fresh:
                values = self.world.measure(trace.parameter if self.state["output"] else "", frequencies, start, end)
                if not self.state["correction"]:
                    values = uncorrected(values, frequencies)
                fresh[trace.parameter] = values
            values, old = fresh[trace.parameter], trace.values
            trace.averaged = min(trace.averaged + 1, self.memory())
            if old is not None and trace.max_hold:
                values = np.where(abs(old) > abs(values), old, values)
            elif old is not None and trace.averaged > 1:
                values = old + (values - old) / trace.averaged
            trace.values = values

    def clear_average(self) -> None:
        for trace in self.traces:
            trace.averaged = 0

    def checked(self, parameter: str) -> str:
        if not re.fullmatch(f"S[1-{self.ports}]{{2}}", parameter.upper()):
            raise ScpiError(-224)
        return parameter.upper()

    def define(self, trace: Trace, parameter: str) -> None:
        if self.checked(parameter) != trace.parameter:
            trace.parameter, trace.values, trace.averaged = parameter.upper(), None, 0

    def add(self, name: str, parameter: str) -> Trace:
        if any(trace.name == name for trace in self.traces):
            raise ScpiError(-221)
        self.traces.append(Trace(name, self.checked(parameter)))
        return self.traces[-1]

    def delete(self, call: Call) -> None:
        self.traces.remove(trace := self.named(call.text()))
        if self.selected is trace:
            self.selected = None

    def select(self, trace: Trace) -> None:
        self.selected = trace

    def named(self, name: str) -> Trace:
        for trace in self.traces:
            if trace.name == name:
                return trace
        raise ScpiError(-224)

    def numbered(self, number: int) -> Trace:
        if not 1 <= number <= len(self.traces):
            raise ScpiError(-114)
        return self.traces[number - 1]

    def current(self) -> Trace:
        if self.selected is None:
            raise ScpiError(-221)
        return self.selected

    def catalog(self) -> str:
        return ",".join(f"{trace.name},{trace.parameter}" for trace in self.traces)

    def values(self, trace: Trace) -> Complexes:
        return np.full(self.state["points"], self.unswept) if trace.values is None else trace.values

    def complex_data(self, trace: Trace) -> str | bytes:
        return self.numbers(np.ascontiguousarray(self.values(trace)).view(float))

    def selected_data(self, call: Call) -> str | bytes:
        if call.choice("SDATa", "FDATa") == "SDAT":
            return self.complex_data(self.current())
        return self.formatted_data(self.current())

    def formatted_data(self, trace: Trace, pairs: bool = False) -> str | bytes:
        """What the screen shows. With `pairs`, a scalar format has a zero after each value."""
        values = self.values(trace)
        if trace.format in ("POL", "SMIT"):
            return self.complex_data(trace)
        shown = np.degrees(np.angle(values)) if trace.format == "PHAS" else 20 * np.log10(abs(values) + 1e-10)
        return self.numbers(shown.astype(complex).view(float) if pairs else shown)

    def set_format(self, trace: Trace, call: Call) -> None:
        trace.format = call.choice("MLOGarithmic", "PHASe", "POLar", "SMITh")

    def _preset(self, call: Call) -> None:
        self.traces = [Trace(self.trace_name(1, "S11"), "S11")]
        self.selected = self.traces[0]
        self.state.update(start=1e7, stop=8.5e9, points=201, sweep_type="LIN", correction=False, averaging=False)
