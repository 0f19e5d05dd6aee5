"""Vector network analysers. The sweep stays the user's own, because changing it can drop their calibration."""

import re
from typing import Any

import numpy as np

from mamove.channel import Floats, Values
from mamove.clock import Clock
from mamove.config.instrument import InstrumentConfig
from mamove.drivers.instrument.scpi import ScpiInstrument, open_link
from mamove.drivers.instrument.vna_dialects import DIALECTS, NamedTraces, NumberedTraces, VnaDialect
from mamove.drivers.protocols import InstrumentInfo
from mamove.drivers.visa_link import Refused, VisaLink
from mamove.errors import HardwareError, InputError
from mamove.units import hertz

_PREFIX = "MAMOVE_"
_FIXED_FREQUENCY = ("CW", "POIN")
_SAME_FREQUENCY = 1e-6
_NEAR_FREQUENCY = 1e-4


def create(config: InstrumentConfig, clock: Clock) -> "Vna":
    return Vna(open_link(config, clock), config, clock)


class Vna(ScpiInstrument[VnaDialect]):
    dialects = DIALECTS

    def __init__(self, link: VisaLink, config: InstrumentConfig, clock: Clock) -> None:
        super().__init__(link, config, clock)
        self._traces: dict[str, str] = {}
        """The name or number of the trace that shows each parameter."""
        self._frequencies: Floats = np.empty(0)
        self._axis: tuple[str, bytes] | None = None
        """A query that shows whether the sweep has been changed, and its answer."""

    def _save(self) -> dict[str, str]:
        traces = self._dialect.traces
        if isinstance(traces, NamedTraces):
            queries = [f"{traces.selected}?"] if traces.selected else []
        else:
            queries = [f"{traces.root}:COUN?", traces.selected]
        self._traces = {}
        return super()._save() | self._ask_all(filter(None, queries))

    def _undo(self, saved: dict[str, str]) -> list[str]:
        traces = self._dialect.traces
        if isinstance(traces, NamedTraces):
            commands = [self._for_trace(traces.delete, parameter) for parameter in self._traces]
            selected = saved.get(self._fill(f"{traces.selected}?"), "")
            # A run that was killed leaves its own trace selected.
            if selected.strip("\"' ") and _PREFIX not in selected:
                commands.append(f"{self._fill(traces.selected)} {selected}")
        else:
            root = self._fill(traces.root)
            commands = [f"{root}:COUN {saved[f'{root}:COUN?']}"]
            if traces.selected:
                commands.append(f"{root}{saved[self._fill(traces.selected)].strip('+ ')}:SEL")
        return super()._undo(saved) + commands

    def _restore(self, command: str) -> None:
        # Deleting twice is an error, and the first attempt may have lost only its answer.
        own = re.search(rf"{_PREFIX}\w+", command)
        if not own or own[0] in self._catalog():
            self._command(command)

    def _describe(self, saved: dict[str, str]) -> InstrumentInfo:
        dialect = self._dialect
        if isinstance(dialect.traces, NamedTraces):
            self._add_named(dialect.traces)
        else:
            self._add_numbered(dialect.traces)
        settings = self._record()
        settings["correction"] = dialect.correction.passes(self._ask(dialect.correction.query))
        points = settings["points"] = round(self._ask_number(dialect.points))
        reported = settings.get("sweep_time_s")
        sweep_time = reported or points / settings["if_bandwidth_hz"]
        reading_time = self._expect_sweeps_of(dialect.sweeps * sweep_time, bool(reported))
        frequencies = self._frequencies = self._read_frequencies(settings, points)
        low, high = float(frequencies.min()), float(frequencies.max())
        if not low * (1 - _SAME_FREQUENCY) <= self._frequency <= high * (1 + _SAME_FREQUENCY):
            sweep = f"sweeps from {hertz(low)} to {hertz(high)}" if high > low else f"stands at {hertz(low)}"
            raise InputError(
                f"{self._link.name} {sweep}, which leaves out the rig's {hertz(self._frequency)}. Change frequency in "
                "the rig file, or set up and calibrate another sweep: mamove keeps to yours."
            )
        return InstrumentInfo(
            identity=self._identity.strip(),
            frequencies=frequencies if high > low else frequencies[:1],
            has_phase=True,
            reading_time=reading_time,
            settings=settings,
            warnings=tuple(self._warnings(saved, frequencies, settings["correction"])),
        )

    def _warnings(self, saved: dict[str, str], frequencies: Floats, corrected: bool) -> list[str]:
        name, warnings = self._link.name, []
        if not corrected:
            warnings.append(
                f"{name} has error correction off, so readings include its cables. "
                "Calibrate it, or recall a calibration and switch correction on."
            )
        nearest = float(frequencies[np.abs(frequencies - self._frequency).argmin()])
        if abs(nearest - self._frequency) > _NEAR_FREQUENCY * self._frequency:
            warnings.append(
                f"{name} has no point at {hertz(self._frequency)}; the nearest is {hertz(nearest)}. "
                "Put that in the rig file, or set up a sweep with a point there."
            )
        if self._dialect.averaging.passes(saved[self._fill(self._dialect.averaging.query)]):
            warnings.append(
                f"{name} was averaging, which would blend positions, so that is off until the end. "
                "Set scan.averages instead."
            )
        return warnings

    def _catalog(self) -> list[str]:
        assert isinstance(self._dialect.traces, NamedTraces)
        return self._ask(self._dialect.traces.catalog).strip("\"'").split(",")

    def _add_named(self, traces: NamedTraces) -> None:
        catalog = self._catalog()
        for parameter in self._parameters:
            self._traces[parameter] = _PREFIX + re.sub(r"\W", "_", parameter)
            if self._traces[parameter] not in catalog:
                self._command(self._for_trace(traces.create, parameter))
            if traces.define:
                self._command(self._for_trace(traces.define, parameter))
        if traces.selected:
            # A PNA gives the correction state of the selected trace.
            self._command(self._for_trace(f"{traces.selected} '{{trace}}'", self._parameters[0]))

    def _add_numbered(self, traces: NumberedTraces) -> None:
        root = self._fill(traces.root)
        count = round(self._ask_number(f"{root}:COUN?"))
        replies = self._ask_all(f"{root}{number}:DEF?" for number in range(1, min(count, traces.most) + 1))
        shown = [reply.strip("\"' ").upper() for reply in replies.values()]
        assert self._saved
        # Traces beyond the user's are from an earlier attempt, which may not have got as far as defining them.
        del shown[round(float(self._saved[f"{root}:COUN?"])) :]
        missing = [parameter for parameter in self._parameters if parameter not in shown]
        if len(shown) + len(missing) > traces.most:
            raise HardwareError(
                f"{self._link.name} shows {len(shown)} traces of at most {traces.most}, so there is no room for "
                f"{', '.join(missing)}. Remove a trace on the instrument."
            )
        for parameter in missing:
            shown.append(parameter)
            self._command(f"{root}:COUN {len(shown)}")
            self._command(f"{root}{len(shown)}:DEF {parameter}")
        self._traces = {parameter: str(shown.index(parameter) + 1) for parameter in self._parameters}

    def _read_frequencies(self, settings: dict[str, Any], points: int) -> Floats:
        self._axis = None
        if settings.get("sweep_type") in _FIXED_FREQUENCY:
            # The stimulus is then time or a count, and a ZNB does not answer for its start frequency.
            return np.full(points, self._ask_number("SENS{ch}:FREQ:CW?"))
        if self._dialect.frequencies:
            query = self._fill(self._dialect.frequencies)
            self._axis = query, self._link.twice(lambda: self._ask_data(query), self._command)
            return self._numbers(*self._axis)
        if settings["start_hz"] == settings["stop_hz"]:
            return np.full(points, settings["start_hz"])
        self._trigger()
        query = self._data_query(self._parameters[0])
        return self._numbers(query, self._link.twice(lambda: self._ask_data(query), self._command))[::3]

    def _check_unchanged(self) -> None:
        if self._axis and self._ask_data(self._axis[0]) != self._axis[1]:
            raise self._changed()

    def _changed(self) -> Refused:
        return Refused(f"{self._link.name} has had its sweep changed. Recall its state, then resume.")

    def _data_query(self, parameter: str) -> str:
        return self._for_trace(self._dialect.data, parameter)

    def _decode(self, numbers: Floats) -> Values:
        points, width = len(self._frequencies), 2 if self._dialect.frequencies else 3
        if len(numbers) != width * points:
            raise Refused(
                f"{self._link.name} sent {len(numbers)} numbers for {points} points, not {width * points}. "
                "Check instrument.dialect."
            )
        table = numbers.reshape(points, width)
        values = table[:, -2] + 1j * table[:, -1]
        if not np.ptp(self._frequencies):
            return np.array([values.mean()])
        if width == 3 and not np.array_equal(table[:, 0], self._frequencies):
            raise self._changed()
        return values

    def _for_trace(self, template: str, parameter: str) -> str:
        return self._fill(template).replace("{trace}", self._traces[parameter]).replace("{parameter}", parameter)
