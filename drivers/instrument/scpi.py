"""What every SCPI instrument's driver does: borrow the instrument, take fresh sweeps, and give it back."""

import contextlib
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from mamove.channel import Floats, Values
from mamove.clock import Clock
from mamove.config.instrument import InstrumentConfig, check_names
from mamove.drivers.instrument.dialect import Check, D, named, recognise
from mamove.drivers.protocols import InstrumentInfo, Reading
from mamove.drivers.visa_link import NoAnswer, Refused, VisaLink, join
from mamove.errors import HardwareError, InputError, LinkError

T = TypeVar("T")

_NOT_A_NUMBER = 1e30
"""SCPI's marks are 9.91e37 and 9.9e37, but single precision moves them."""
_SWEEP_MARGIN = 5
"""A corrected sweep runs once from each of up to four ports, and retraces."""
_POLL = 0.005
_CLOSING_PATIENCE = 10.0


def open_link(config: InstrumentConfig, clock: Clock) -> VisaLink:
    return VisaLink(config.resource, config.visa_library, config.timeout, clock, "instrument")


class ScpiInstrument(ABC, Generic[D]):
    """An `Instrument`. After any failure it reconnects, sets the instrument up again and takes a new sweep."""

    dialects: Sequence[D]

    def __init__(self, link: VisaLink, config: InstrumentConfig, clock: Clock) -> None:
        self._link, self._config, self._clock = link, config, clock
        self._dialect: D = named(self.dialects, config.dialect) if config.dialect else self.dialects[0]
        self._frequency = 0.0
        self._parameters: tuple[str, ...] = ()
        self._identity = self._all_well = ""
        self._saved: dict[str, str] | None = None
        """The user's settings, from just before the first was changed until the last is back."""
        self._info: InstrumentInfo | None = None

    def connect(self, frequency: float, parameters: Sequence[str]) -> InstrumentInfo:
        check_names("parameter", parameters)
        wanted = tuple(dict.fromkeys(parameter.upper() for parameter in parameters))
        if (frequency, wanted) != (self._frequency, self._parameters):
            self._info = None
        self._frequency, self._parameters = frequency, wanted
        return self._retry(self._prepare)

    def read(self, parameters: Sequence[str]) -> Reading:
        if self._info is None:
            raise LinkError(f"{self._link.name} is not connected.")
        wanted = [parameter.upper() for parameter in parameters]
        if not wanted or not set(wanted) <= set(self._parameters):
            raise InputError(f"{self._link.name} is set up to read {', '.join(self._parameters)}, not {parameters}.")
        info = self._info
        return self._retry(lambda: self._sweep(wanted, info if self._link.is_open else self._prepare()))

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
    def _decode(self, numbers: Floats, info: InstrumentInfo) -> Values:
        """One parameter's row of a reading, from the answer to the dialect's `data`."""

    def _save(self) -> dict[str, str]:
        return self._ask_all(f"{header}?" for header in self._settings())

    def _undo(self, saved: dict[str, str]) -> list[str]:
        """The commands that give the instrument back."""
        return [f"{header} {saved[f'{header}?'].strip()}" for header in reversed(self._settings())]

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
            self._command(f"{header} {value}")
        if self._dialect.abort:
            self._command(self._fill(self._dialect.abort))
        info = self._describe(self._saved)
        self._wait_for("", info)
        if first := self._info:
            changed = [key for key, value in first.settings.items() if info.settings.get(key) != value]
            if changed or not np.array_equal(first.frequencies, info.frequencies):
                raise HardwareError(
                    f"{self._link.name} is no longer set up as it was: its {', '.join(changed) or 'sweep'} changed. "
                    "Was it restarted, or used by someone else? Recall its state, then resume."
                )
        self._info = info
        return info

    def _greet(self) -> None:
        link = self._link
        link.open()
        identity = link.identify()
        if self._saved is not None and identity != self._identity:
            raise HardwareError(f"{link.name} was {self._identity!r}, but is now {identity!r}. Check the address.")
        self._identity = identity
        if not self._config.dialect:
            self._dialect = recognise(self.dialects, identity, link.name)
        query = join("*CLS", self._dialect.errors)
        self._all_well = link.twice(lambda: link.ask(query), lambda: link.expect("*IDN?", identity))
        if _error_code(self._all_well) != 0:
            raise Refused(f"{link.name} keeps reporting {self._all_well}. Clear that on the instrument.")

    def _sweep(self, parameters: list[str], info: InstrumentInfo) -> Reading:
        dialect = self._dialect
        started = self._clock.now()
        self._wait_for(self._fill(dialect.trigger), info)
        ended = self._clock.now()
        deadline = started + _SWEEP_MARGIN * info.reading_time + self._config.timeout
        while dialect.finished and not dialect.finished.passes(self._link.ask(self._fill(dialect.finished.query))):
            if self._clock.now() > deadline:
                raise Refused(
                    f"{self._link.name} did not finish a sweep in {deadline - started:.3g} s. "
                    "If it needs longer, raise instrument.timeout."
                )
            self._clock.sleep(_POLL)
            ended = math.inf
        ended = min(ended, self._clock.now())
        queries = [self._data_query(parameter) for parameter in parameters]

        def fetch() -> list[bytes]:
            return [self._ask_data(query) for query in queries]

        if self._config.fetch_twice:
            replies = self._link.twice(fetch, self._command)
        else:
            replies = fetch()
            self._command()
        for check in dialect.health:
            self._require(check)
        self._check_unchanged()
        rows = [self._decode(self._numbers(*each), info) for each in zip(queries, replies, strict=True)]
        return Reading(np.array(rows), started, ended)

    def _wait_for(self, command: str, info: InstrumentInfo) -> None:
        message = join(command, "*OPC?")
        reply = self._link.ask(message, _SWEEP_MARGIN * info.reading_time)
        if reply.strip() not in ("1", "+1"):
            raise self._link.garbled(message, reply)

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

    def _retry(self, action: Callable[[], T]) -> T:
        try:
            return self._link.retry(action)
        except NoAnswer as silence:
            # The reason for the silence may be in the error queue. Codes from -400 on only tell of the silence itself.
            reply = ""
            with contextlib.suppress(LinkError):
                if self._identity:
                    self._link.open()
                    reply = self._link.ask(self._dialect.errors)
            self._link.close()
            if reply != self._all_well and re.match(r"\s*(-[123]\d\d\s*,|(16|32|48)$)", reply):
                raise Refused(f"{str(silence).partition(' within ')[0]}, and reports {reply}. {_ADVICE}") from None
            raise

    def _command(self, command: str = "") -> None:
        """Send `command`, if any, and make sure that the instrument has no complaint."""
        message = join(command, self._dialect.errors)
        reply = self._link.ask(message)
        if reply == self._all_well:
            return
        if not _error_code(reply):
            raise self._link.garbled(message, reply)
        if command:
            raise Refused(f'{self._link.name} refused "{command}" with {reply}. {_ADVICE}')
        raise Refused(f"{self._link.name} reports {reply}. Mend that on the instrument.")

    def _require(self, check: Check) -> None:
        query = self._fill(check.query)
        if not check.passes(reply := self._link.ask(query)):
            raise Refused(f"{self._link.name} {check.problem} ({query} gives {reply[:60]!r}.)")

    def _ask_all(self, queries: Iterable[str]) -> dict[str, str]:
        filled = [self._fill(query) for query in queries]
        return self._link.twice(lambda: {query: self._link.ask(query) for query in filled}, self._command)

    def _ask(self, query: str) -> str:
        return self._ask_all([query])[self._fill(query)].strip()

    def _ask_number(self, query: str) -> float:
        number = _tidy(reply := self._ask(query))
        if isinstance(number, str):
            raise self._link.garbled(query, reply)
        return number

    def _ask_data(self, query: str) -> bytes:
        return self._link.ask_block(query) if self._dialect.binary else self._link.ask(query).encode("latin-1")

    def _numbers(self, query: str, reply: bytes) -> Floats:
        try:
            if self._dialect.binary:
                numbers = np.frombuffer(reply, "<f8")
            else:
                numbers = np.array(reply.translate(None, b"[]").strip(b", ").split(b","), dtype=float)
        except ValueError:
            raise self._link.garbled(query, reply) from None
        if not (np.abs(numbers) < _NOT_A_NUMBER).all():
            raise Refused(
                f"{self._link.name} marks points as not measured (9.91e37). "
                "Look on its screen for an overload, or a sweep that does not finish."
            )
        return numbers

    def _record(self) -> dict[str, Any]:
        replies = self._ask_all(self._dialect.record.values())
        answers = {name: _tidy(replies[self._fill(query)]) for name, query in self._dialect.record.items()}
        return {"dialect": self._dialect.name, **answers}

    def _fill(self, template: str) -> str:
        return template.replace("{ch}", str(self._config.channel)).replace("{hz}", f"{self._frequency:.15g}")


_ADVICE = "Check parameter, channel and dialect under [instrument]."


def _error_code(reply: str) -> int | None:
    code = re.match(r"\s*([-+]?\d{1,9})\s*(,|$)", reply)
    return int(code[1]) if code else None


def _tidy(reply: str) -> float | str:
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(reply)):
            return number
    return reply.strip(" \"'")
