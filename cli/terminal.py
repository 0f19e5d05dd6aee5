"""Talking to the user. Results go to standard output; progress, questions and messages to standard error."""

import contextlib
import json
import logging
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from mamove.config.load import RigSource, load_rig
from mamove.controller import Rig
from mamove.controller.hardware.rig import Confirm, connected
from mamove.errors import InputError

SIMULATED = "SIMULATED: an emulated bench, not a measurement."


def say(text: str) -> None:
    with contextlib.suppress(OSError):  # a closed terminal must not stop the rig from being made safe
        print(text, file=sys.stderr, flush=True)


def result(as_json: bool, content: Mapping[str, Any], lines: Iterable[str]) -> None:
    print(json.dumps(content, allow_nan=False, default=str) if as_json else "\n".join(lines), flush=True)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    """The first column to the left and the rest to the right. Never wrapped or cut, so no digit is lost."""
    cells = [list(header), *map(list, rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells]


def wait_for_enter(message: str) -> None:
    say(f"{message}\nPress Enter when ready.")
    if not sys.stdin or not sys.stdin.readline():
        raise InputError("This step waits for Enter, but standard input is closed. Run it in a terminal.")


def consent(yes: bool) -> Confirm | bool:
    def ask(question: str) -> bool:
        say(f"{question} [y/N]")
        return sys.stdin.readline().strip().lower() in ("y", "yes")

    return yes or (ask if sys.stdin and sys.stdin.isatty() else False)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


@contextlib.contextmanager
def messages() -> Iterator[None]:
    """Show what the controller has to say."""
    logger, handler = logging.getLogger("mamove"), _Messages()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextlib.contextmanager
def opened(source: RigSource, yes: bool, calibrated: bool = True, measuring: bool = True) -> Iterator[Rig]:
    config = load_rig(source)
    with messages(), connected(config, confirm=consent(yes), calibrated=calibrated, measuring=measuring) as rig:
        if rig.simulated:
            say(SIMULATED)
        yield rig
