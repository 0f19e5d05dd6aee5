"""Asking an SCPI instrument things in its own dialect, and believing only what has been checked."""

import contextlib
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from mamove.channel import Floats
from mamove.config.instrument import InstrumentConfig
from mamove.drivers.instrument.dialect import Check, D, named, recognise
from mamove.drivers.visa_link import NoAnswer, Refused, VisaLink, join
from mamove.errors import HardwareError, LinkError

T = TypeVar("T")

_NOT_A_NUMBER = 1e30
"""SCPI's marks are 9.91e37 and 9.9e37, but single precision moves them."""


class Dialogue(Generic[D]):
    dialects: Sequence[D]

    def __init__(self, link: VisaLink, config: InstrumentConfig) -> None:
        self._link, self._config = link, config
        self._dialect: D = named(self.dialects, config.dialect) if config.dialect else self.dialects[0]
        self._frequency = 0.0
        self._identity = ""
        self._all_well = ""
        """The instrument's own words for "no error", against which line noise shows."""

    def _greet(self) -> None:
        link = self._link
        link.open()
        identity = link.identify()
        if self._identity and identity != self._identity:
            raise HardwareError(f"{link.name} was {self._identity!r}, but is now {identity!r}. Check the address.")
        if not self._config.dialect:
            self._dialect = recognise(self.dialects, identity, link.name)
        self._identity = identity
        query = join("*CLS", self._dialect.errors)
        self._all_well = link.twice(lambda: link.ask(query), lambda: link.expect("*IDN?", identity))
        if _error_code(self._all_well) != 0:
            raise Refused(f"{link.name} keeps reporting {self._all_well}. Clear that on the instrument.")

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
                question = str(silence).partition(" within ")[0]
                raise Refused(f"{question}, and reports {reply}. {self._advice()}") from None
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
            raise Refused(f'{self._link.name} refused "{command}" with {reply}. {self._advice()}')
        raise Refused(f"{self._link.name} reports {reply}. Mend that on the instrument.")

    def _advice(self) -> str:
        advice = "Check parameter, channel and dialect under [instrument]."
        if oldest := self._dialect.firmware:
            version = self._identity.rpartition(",")[2].strip()[:40]
            advice += f" Its firmware is {version}: if that is older than {oldest}, update it."
        return advice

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
        for name, answer in answers.items():
            if isinstance(answer, str) and name.endswith(("_hz", "_s")):
                raise self._link.garbled(self._fill(self._dialect.record[name]), answer)
        return {"dialect": self._dialect.name, **answers}

    def _fill(self, template: str) -> str:
        return template.replace("{ch}", str(self._config.channel)).replace("{hz}", f"{self._frequency:.15g}")


def _error_code(reply: str) -> int | None:
    code = re.match(r"\s*([-+]?\d{1,9})\s*(,|$)", reply)
    return int(code[1]) if code else None


def _tidy(reply: str) -> float | str:
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(reply)):
            return number
    return reply.strip(" \"'")
