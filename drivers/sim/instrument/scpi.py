"""An IEEE 488.2 message parser, with the error queue and the common commands, for every emulated SCPI device."""

import functools
import itertools
import math
import re
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from mamove.drivers.sim.device import Device
from mamove.drivers.sim.world import World

_ERRORS = {
    -104: "Data type error",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -350: "Queue overflow",
}
_QUEUE_LENGTH = 30
_UNITS = {"": 1.0, "HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "S": 1.0, "MS": 1e-3, "DBM": 1.0, "DB": 1.0}


class ScpiError(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


class Call(NamedTuple):
    arguments: tuple[str, ...]
    suffixes: dict[str, int]
    """By the short form of the keyword that carries each."""

    def text(self, index: int = 0) -> str:
        if index >= len(self.arguments):
            raise ScpiError(-109)
        text = self.arguments[index]
        return text[1:-1].replace(text[0] * 2, text[0]) if text[:1] in ("'", '"') else text

    def flag(self) -> bool:
        return self.choice("OFF", "0", "FALSE", "ON", "1", "TRUE") in ("ON", "1", "TRUE")

    def number(self, index: int = 0) -> float:
        match = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d{1,3})?)\s*([A-Z]*)", self.text(index).upper())
        if not match or match[2] not in _UNITS:
            raise ScpiError(-104)
        if not math.isfinite(value := float(match[1]) * _UNITS[match[2]]):
            raise ScpiError(-222)
        return value

    def choice(self, *options: str, index: int = 0) -> str:
        """The short form of the option that was given."""
        for option in options:
            if self.text(index).upper() in (option.upper(), _short(option)):
                return _short(option)
        raise ScpiError(-224)


Handler = Callable[[Call], str | bytes | None]


class ScpiDevice(Device):
    """Headers are written as in a manual: `[SENSe]:AVERage[:STATe]`."""

    signed = False
    """Keysight puts a plus sign before whole numbers."""
    separator = ","

    def __init__(self, world: World, identity: str) -> None:
        super().__init__()
        self.world, self.identity = world, identity
        self.state: dict[str, Any] = {}
        """The settings, as a user would find them on the front panel."""
        self.errors: deque[int] = deque()
        self.heard: deque[str] = deque(maxlen=1000)
        self._handlers: dict[str, Handler] = {}
        self._words: dict[str, str] = {}
        self._buffer = b""
        self._todo: deque[str | None] = deque()
        """Commands, and None at the end of each message."""
        self._path: list[str] = []
        self._replies: list[bytes] = []
        self._event_status = 0
        self._reports_completion = False
        self.on("*IDN?", lambda call: self.identity)
        self.on("*CLS", self._clear_status)
        self.on("*OPC?", lambda call: self.whole(1))
        self.on("*OPC", self._report_completion)
        self.on("*WAI", lambda call: None)
        self.on("*ESR?", self._read_event_status)
        self.on("SYSTem:ERRor[:NEXT]?", self._next_error)

    def on(self, header: str, handler: Handler) -> None:
        keys, words = _spellings(header)
        self._words.update(words)
        self._handlers.update(dict.fromkeys(keys, handler))

    def remove(self, header: str) -> None:
        for key in _spellings(header)[0]:
            del self._handlers[key]

    def setting(self, header: str, name: str, value: Any, parse: Callable[[Call], Any]) -> None:
        """A command and its query, which keep `state[name]`."""
        self.state[name] = value
        self.on(header, lambda call: self.change(name, parse(call)))
        self.on(f"{header}?", lambda call: self.show(self.state[name]))

    def flag(self, header: str, name: str, value: bool) -> None:
        self.setting(header, name, value, Call.flag)

    def choice(self, header: str, name: str, value: str, options: Iterable[str]) -> None:
        self.setting(header, name, value, lambda call: call.choice(*options))

    def number(self, header: str, name: str, value: float, low: float, high: float) -> None:
        """Whole if `value` is. Like the real ones, it is clamped in silence."""
        self.setting(header, name, value, lambda call: type(value)(min(max(call.number(), low), high)))

    def change(self, name: str, value: Any) -> None:
        self.state[name] = value

    def show(self, value: Any) -> str:
        if isinstance(value, bool):
            return str(int(value))
        if isinstance(value, int):
            return self.whole(value)
        return f"{value:+.11E}" if isinstance(value, float) else str(value)

    def whole(self, value: int) -> str:
        return f"{value:+d}" if self.signed else str(value)

    def busy(self) -> bool:
        """Whether `*OPC?` has anything to wait for. Call `resume` when that ends."""
        return False

    def before(self, header: str, channel: int) -> None:
        """Runs before each command, with its header in short form and the suffix of its first keyword."""

    def fail(self, code: int) -> None:
        self._event_status |= 32 if code > -200 else 16
        if len(self.errors) < _QUEUE_LENGTH:
            self.errors.append(code)
        else:
            self.errors[-1] = -350

    def answer(self, replies: list[bytes]) -> None:
        self.send(b";".join(replies) + b"\n")

    def opened(self) -> None:
        self._buffer, self._path, self._replies = b"", [], []
        self._todo.clear()

    closed = opened

    def owes_reply(self) -> bool:
        return bool(self._todo)

    def receive(self, data: bytes) -> None:
        *messages, self._buffer = (self._buffer + data).split(b"\n")
        for message in messages:
            self.heard.append(text := message.decode("latin-1").strip())
            self._todo.extend((*_split(text, ";"), None))
        self.resume()

    def resume(self) -> None:
        while self._todo:
            if (command := self._todo[0]) and command.upper() in ("*OPC?", "*WAI") and self.busy():
                return
            self._todo.popleft()
            if command is None:
                replies, self._replies, self._path = self._replies, [], []
                if replies:
                    self.answer(replies)
                continue
            try:
                self._execute(command)
            except ScpiError as error:
                self.fail(error.code)
                # After a command error the parser gives up on the message. A failed query sends nothing.
                while error.code > -200 and self._todo[0] is not None:
                    self._todo.popleft()

    def _execute(self, command: str) -> None:
        header, _, rest = command.partition(" ")
        words = header.upper().removesuffix("?").lstrip(":").split(":")
        if not header.startswith("*"):
            words = words if header.startswith(":") else self._path + words
            self._path = words[:-1]
        path, suffixes = [], {}
        for word in words:
            stem = word.rstrip("0123456789")
            path.append(self._words.get(stem, "?"))
            if stem != word:
                suffixes[path[-1]] = int(word[len(stem) :][:9])
        header = ":".join(path) + "?" * header.endswith("?")
        handler = self._handlers.get(header)
        if handler is None:
            raise ScpiError(-113)
        self.before(header, suffixes.get(path[0], 1))
        reply = handler(Call(_split(rest, self.separator), suffixes))
        if reply is not None:
            self._replies.append(reply.encode("latin-1") if isinstance(reply, str) else reply)

    def _clear_status(self, call: Call) -> None:
        self.errors.clear()
        self._event_status, self._reports_completion = 0, False

    def _report_completion(self, call: Call) -> None:
        self._reports_completion = True

    def _read_event_status(self, call: Call) -> str:
        if self._reports_completion and not self.busy():
            self._event_status, self._reports_completion = self._event_status | 1, False
        status, self._event_status = self._event_status, 0
        return self.whole(status)

    def _next_error(self, call: Call) -> str:
        code = self.errors.popleft() if self.errors else 0
        return f'{self.whole(code)},"{_ERRORS.get(code, "No error")}"'


def _short(word: str) -> str:
    return "".join(letter for letter in word if not letter.islower())


@functools.cache
def _spellings(header: str) -> tuple[list[str], dict[str, str]]:
    """Every short-form path that a header allows, and the short form of each of its keywords."""
    parts = re.findall(r"(\[?):?([*\w]+)", header)
    paths = itertools.product(*([_short(word), ""] if optional else [_short(word)] for optional, word in parts))
    keys = [":".join(filter(None, path)) + "?" * header.endswith("?") for path in paths]
    return keys, {form: _short(word) for _, word in parts for form in (word.upper(), _short(word))}


@functools.lru_cache(maxsize=512)
def _split(text: str, separator: str) -> tuple[str, ...]:
    """Separators inside quotes and channel lists do not count."""
    pieces = re.findall(rf"""(?:"[^"]*"|'[^']*'|\([^)]*\)|[^{separator}])+""", text)
    return tuple(piece.strip() for piece in pieces if piece.strip())
