"""What differs between makes of SCPI instrument, as data."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from mamove.errors import HardwareError, InputError, suggest


@dataclass(frozen=True)
class Check:
    query: str
    good: str | Callable[[str], bool]
    """A pattern for the whole of a good answer, or a test of it."""
    problem: str = ""
    """What any other answer means, and the way out. It follows the instrument's name."""

    def passes(self, reply: str) -> bool:
        if callable(self.good):
            return self.good(reply.strip())
        return re.fullmatch(self.good, reply.strip(), re.IGNORECASE) is not None


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """In every command, `{ch}` stands for the channel and `{hz}` for the rig's frequency."""

    name: str
    identity: str
    """A pattern to find in the answer to `*IDN?`."""
    firmware: str = ""
    """The oldest that is known to have these commands, where an older one is known to lack them."""
    errors: str = "SYST:ERR?"
    """Answers with a number first, which is 0 if all is well."""
    needs: tuple[Check, ...] = ()
    """What the user must have set up. Asked before anything is changed."""
    settings: Mapping[str, str]
    """Header and value. Each is saved, set in this order, and put back in the opposite one.

    An empty value is only saved and put back, because another command changes it.
    """
    put_back: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For a header whose answer is not a value that it would take: the command that restores each answer."""
    abort: str = ""
    """Ends a sweep that is under way."""
    trigger: str
    """Starts one sweep, which `*OPC?` then waits for."""
    has_opc: bool = True
    finished: Check | None = None
    """Polled after `*OPC?`, where that may not be proof enough."""
    health: tuple[Check, ...] = ()
    """Troubles that show only while the instrument sweeps on. They are asked after each trigger; `abort` follows."""
    data: str
    binary: bool = False
    """`settings` ask for blocks of little-endian doubles. Otherwise numbers come as text."""
    record: Mapping[str, str] = field(default_factory=dict)
    """The queries whose answers go into the run's record, by name."""


D = TypeVar("D", bound=Dialect)


def named(dialects: Sequence[D], name: str) -> D:
    by_name = {dialect.name: dialect for dialect in dialects}
    if name.lower() not in by_name:
        raise InputError(f'instrument.dialect: this driver has no dialect "{name}". {suggest(name, by_name)}')
    return by_name[name.lower()]


def recognise(dialects: Sequence[D], identity: str, device: str) -> D:
    for dialect in dialects:
        if re.search(dialect.identity, identity, re.IGNORECASE):
            return dialect
    raise HardwareError(
        f"{device} calls itself {identity[:100]!r}, which this driver does not know. Check instrument.driver and the "
        f"address. If it takes the commands of one of these, name that as instrument.dialect: "
        f"{', '.join(dialect.name for dialect in dialects)}."
    )
