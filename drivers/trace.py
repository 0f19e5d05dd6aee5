"""A record of what was said to each device and what came back, for finding out why a bench misbehaves.

A link asks for a `tap` on its address, and tells it what passes. The trace travels on the clock, which every driver
is given, and which supplies the times.
"""

import itertools
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeVar, cast

import numpy as np

from mamove.clock import Clock
from mamove.drivers.protocols import Reading

T = TypeVar("T")

Mark = Literal[">", "<", "#"]
"""Sent, received, or an event such as a port being opened."""
Tap = Callable[[Mark, bytes | str], None]
_Entry = tuple[int, float, str, Mark, bytes | str, int]

_KEPT = 300
"""For each device, so that a talkative one cannot push out the last words of the one that failed."""
_LONGEST = 2000
_LONGEST_VALUE, _MOST_ITEMS = 300, 6


class Trace:
    """Keeps the last exchanges with each device, and passes every one to `write` if that is given."""

    def __init__(self, write: Callable[[str], None] | None = None) -> None:
        self._write = write
        self._order = itertools.count()
        self._kept: dict[str, deque[_Entry]] = {}
        self._names: Mapping[str, str] = {}
        self._zero = 0.0

    def begin(self, clock: Clock, names: Mapping[str, str]) -> None:
        """A rig is about to be connected. Times count from now, and `names` says whose each address is."""
        self._names, self._zero = names, clock.now()

    def tap(self, clock: Clock, address: str) -> Tap:
        name = self._names.get(address, address)
        kept = self._kept.setdefault(name, deque(maxlen=_KEPT))

        def record(mark: Mark, data: bytes | str) -> None:
            kept.append((next(self._order), clock.now() - self._zero, name, mark, data[:_LONGEST], len(data)))
            if self._write:
                self._write(_line(kept[-1]))

        return record

    def last_lines(self) -> list[str]:
        return [_line(entry) for entry in sorted(itertools.chain(*self._kept.values()))]


def tap(clock: Clock, address: str) -> Tap:
    """Where to report the traffic with the device at `address`. It goes nowhere if the clock carries no trace."""
    trace: Trace | None = getattr(clock, "trace", None)
    return trace.tap(clock, address) if trace else lambda mark, data: None


def traced(target: T, record: Tap) -> T:
    """`target`, with each call of a method and its outcome reported. For a device that has no wire to listen to."""
    return cast(T, _Calls(target, record))


class _Calls:
    def __init__(self, target: object, record: Tap) -> None:
        vars(self).update(_target=target, _record=record)

    def __setattr__(self, name: str, value: object) -> None:
        setattr(self._target, name, value)

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._target, name)
        if not callable(member):
            return member

        def call(*arguments: Any, **keywords: Any) -> Any:
            given = [*map(_brief, arguments), *(f"{key}={_brief(value)}" for key, value in keywords.items())]
            self._record(">", f"{name}({', '.join(given)})")
            try:
                outcome = member(*arguments, **keywords)
            except BaseException as error:
                self._record("#", f"{type(error).__name__}: {error}")
                raise
            if outcome is not None:
                self._record("<", _brief(outcome))
            return outcome

        return call


def _brief(value: Any) -> str:
    """Printing a capture's samples would take longer than capturing them."""
    if isinstance(value, np.ndarray):
        return str(value.tolist()) if value.size <= 4 else f"<{' x '.join(map(str, value.shape))} {value.dtype}>"
    if isinstance(value, Reading):
        return f"Reading({_brief(value.values)}, {value.started:.4f} s to {value.ended:.4f} s)"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_brief, value[:_MOST_ITEMS]))}{', ...' * (len(value) > _MOST_ITEMS)}]"
    return repr(value)[:_LONGEST_VALUE]


def _line(entry: _Entry) -> str:
    _, time, name, mark, data, size = entry
    text = data.decode("latin-1") if isinstance(data, bytes) else data
    # Escaped, so that a line ending shows, and so that a device's noise cannot act on the terminal.
    shown = text.encode("unicode_escape").decode("ascii")
    return f"{time:11.4f} {name:10} {mark} {shown}{f' ... ({size} in all)' if size > len(data) else ''}\n"
