"""What every SCPI instrument's driver does: borrow the instrument, take fresh sweeps, and give it back."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from mamove.channel import Floats, Values
from mamove.clock import Clock
from mamove.config.instrument import InstrumentConfig, check_names
from mamove.drivers.instrument.dialect import D
from mamove.drivers.instrument.dialogue import Dialogue
from mamove.drivers.protocols import InstrumentInfo, Reading
from mamove.drivers.visa_link import Refused, VisaLink, join
from mamove.errors import HardwareError, InputError, LinkError

_SWEEP_MARGIN = 5
"""A corrected sweep runs once from each of up to four ports, and retraces."""
_POLL = 0.001
_EXCHANGE_TIME = 0.0025
_CLOSING_PATIENCE = 10.0


def open_link(config: InstrumentConfig, clock: Clock) -> VisaLink:
    return VisaLink(config.resource, config.visa_library, config.timeout, clock, "instrument", config.baud)


class ScpiInstrument(Dialogue[D], ABC):
    """An `Instrument`. After any failure it reconnects, sets the instrument up again and takes a new sweep."""

    def __init__(self, link: VisaLink, config: InstrumentConfig, clock: Clock) -> None:
        super().__init__(link, config)
        self._clock = clock
        self._parameters: tuple[str, ...] = ()
        self._saved: dict[str, str] | None = None
        """The user's settings, from just before the first was changed until the last is back."""
        self._info: InstrumentInfo | None = None
        self._sweep_time = self._least_time = 0.0

    def connect(self, frequency: float, parameters: Sequence[str]) -> InstrumentInfo:
        check_names("parameter", parameters)
        wanted = tuple(dict.fromkeys(parameter.upper() for parameter in parameters))
        if (frequency, wanted) != (self._frequency, self._parameters):
            self._info = None
        self._frequency, self._parameters = frequency, wanted
        try:
            return self._retry(self._prepare)
        except (InputError, HardwareError) as error:
            if self._info is None and not isinstance(error, LinkError):
                # Trying again will not help, so the user gets the instrument back to mend it.
                with contextlib.suppress(HardwareError):
                    self.close()
            raise

    def read(self, parameters: Sequence[str]) -> Reading:
        if self._info is None:
            raise LinkError(f"{self._link.name} is not connected.")
        wanted = [parameter.upper() for parameter in parameters]
        if not wanted or not set(wanted) <= set(self._parameters):
            raise InputError(f"{self._link.name} is set up to read {', '.join(self._parameters)}, not {parameters}.")
        return self._retry(lambda: self._sweep(wanted))

    def close(self) -> None:
        self._info = None
        try:
            if self._saved is not None:
                self._give_back(self._saved)
            self._identity = ""
        finally:
            self._link.close()

    @abstractmethod
    def _describe(self, saved: dict[str, str]) -> InstrumentInfo:
        """Finish setting up, once the dialect's settings are in force."""

    @abstractmethod
    def _decode(self, numbers: Floats) -> Values:
        """One parameter's row of a reading, from the answer to the dialect's `data`."""

    def _expect_sweeps_of(self, seconds: float, reported: bool) -> float:
        """Set the deadlines, and return about how long a reading takes. A `reported` time also exposes early ends."""
        self._sweep_time, self._least_time = seconds, seconds / 2 if reported else 0.0
        return seconds + _EXCHANGE_TIME

    def _save(self) -> dict[str, str]:
        return self._ask_all(f"{header}?" for header in self._settings())

    def _undo(self, saved: dict[str, str]) -> list[str]:
        """The commands that give the instrument back."""
        values = {header: saved[f"{header}?"].strip() for header in reversed(self._settings())}
        special = self._dialect.put_back
        return [special.get(header, {}).get(value, f"{header} {value}") for header, value in values.items()]

    def _settings(self) -> dict[str, str]:
        return {self._fill(header): self._fill(value) for header, value in self._dialect.settings.items()}

    def _data_query(self, parameter: str) -> str:
        return self._fill(self._dialect.data)

    def _check_unchanged(self) -> None:
        """After each sweep: raise `Refused` if someone has changed what the numbers mean."""

    def _prepare(self) -> InstrumentInfo:
        self._greet()
        for check in self._dialect.needs:
            self._require(check)
        if self._saved is None:
            self._saved = self._save()
        for header, value in self._settings().items():
            if value:
                self._command(f"{header} {value}")
        if self._dialect.abort:
            self._command(self._fill(self._dialect.abort))
        info = self._describe(self._saved)
        if self._dialect.has_opc:
            self._link.complete("", _SWEEP_MARGIN * self._sweep_time)
        if first := self._info:
            changed = [key for key, value in first.settings.items() if info.settings.get(key) != value]
            if changed or not np.array_equal(first.frequencies, info.frequencies):
                raise HardwareError(
                    f"{self._link.name} is no longer set up as it was: its {', '.join(changed) or 'sweep'} changed. "
                    "Was it restarted, or used by someone else? Recall its state, then resume."
                )
        self._info = info
        return info

    def _sweep(self, parameters: list[str]) -> Reading:
        if not self._link.is_open:
            self._prepare()
        self._clock.sleep(0)  # lets a signal through
        started = self._clock.now()
        self._trigger()
        ended = self._clock.now()
        if ended - started < self._least_time:
            raise Refused(
                f"{self._link.name} called a sweep of {self._sweep_time:.3g} s done after {ended - started:.3g} s, so "
                "its trace may be stale. Check instrument.dialect, and look for newer firmware."
            )
        queries = [self._data_query(parameter) for parameter in parameters]

        def fetch() -> list[bytes]:
            return [self._ask_data(query) for query in queries]

        if self._config.fetch_twice:
            replies = self._link.twice(fetch, self._command)
        else:
            replies = fetch()
            self._command()
        self._check_unchanged()
        rows = [self._decode(self._numbers(*each)) for each in zip(queries, replies, strict=True)]
        return Reading(np.array(rows), started, ended)

    def _trigger(self) -> None:
        """Take a sweep, and leave its trace standing."""
        self._run()
        for check in self._dialect.health:
            self._require(check)
        if self._dialect.health:
            self._command(self._fill(self._dialect.abort))

    def _run(self) -> None:
        """Start a sweep, and return when it is over."""
        link, finished, command = self._link, self._dialect.finished, self._fill(self._dialect.trigger)
        started, longest = self._clock.now(), _SWEEP_MARGIN * self._sweep_time
        if self._dialect.has_opc:
            link.complete(command, longest)
            command = ""
        while finished:
            done = finished.passes(link.ask(join(command, self._fill(finished.query))))
            # Where this is the only proof, one spoilt bit must not make it.
            if done and (self._dialect.has_opc or finished.passes(self._ask(finished.query))):
                return
            if (waited := self._clock.now() - started) > longest + self._config.timeout:
                raise Refused(
                    f"{link.name} did not finish a sweep in {waited:.3g} s. Check that it needs no outside trigger; "
                    "if it just needs longer, raise instrument.timeout."
                )
            command = ""
            self._clock.sleep(max(_POLL, waited / 10))

    def _give_back(self, saved: dict[str, str]) -> None:
        """One refusal must not keep the other settings from the user, nor a short outage all of them."""
        deadline = self._clock.now() + _CLOSING_PATIENCE
        todo: list[str] | None = None
        problems = []

        def work() -> None:
            nonlocal todo
            if not self._link.is_open:
                self._greet()
            todo = self._undo(saved) if todo is None else todo
            while todo:
                self._restore(todo[0])
                todo.pop(0)

        while todo != []:
            try:
                self._retry(work)
            except LinkError as error:
                if self._clock.now() >= deadline:
                    raise HardwareError(
                        f"{error} So its settings are not back, and its RF may be on. "
                        f"By hand: {'; '.join(todo or self._undo(saved))}"
                    ) from None
                self._clock.sleep(0.5)
            except Refused as error:
                if not todo:
                    raise
                problems.append(f"{error} Send by hand: {todo.pop(0)}")
        self._saved = None
        if problems:
            raise HardwareError(f"Not every setting could be put back. {' '.join(problems)}")

    def _restore(self, command: str) -> None:
        self._command(command)
