"""Where a trace goes: to a file that the user names, and to one of its own after a hardware error."""

import contextlib
import itertools
import logging
import os
import tempfile
from collections.abc import Iterator
from contextvars import ContextVar
from datetime import datetime
from pathlib import Path

from mamove import __version__
from mamove.drivers.trace import Trace
from mamove.errors import HardwareError, InputError, PositionLost
from mamove.storage import timestamp

log = logging.getLogger("mamove")

_TITLE = "# mamove trace"
_under_way: ContextVar[Trace | None] = ContextVar("trace", default=None)


class NotHomed(PositionLost):
    """The position is unknown though no device has failed, so there are no exchanges worth saving."""


@contextlib.contextmanager
def tracing(path: str | Path | None = None) -> Iterator[None]:
    """Add to the file at `path` every exchange with the rigs that are opened within this block.

    If a hardware error ends the block, the last exchanges are saved even without `path`, and the error says where.
    """
    with contextlib.ExitStack() as stack:
        file = None if path is None else stack.enter_context(contextlib.closing(_TraceFile(Path(path))))
        trace = Trace(file.write if file else None)
        stack.callback(_under_way.reset, _under_way.set(trace))
        with _saved_on_error(trace, file):
            yield


@contextlib.contextmanager
def trace_of_a_rig() -> Iterator[Trace]:
    """That of the `tracing` block under way, or else one for this rig alone."""
    if outer := _under_way.get():
        yield outer
    else:
        with _saved_on_error(trace := Trace(), None):
            yield trace


class _TraceFile:
    """Written line by line, so that it is whole after a crash. A failure to write never stops the rig."""

    def __init__(self, path: Path) -> None:
        self.path, self.whole = path, True
        try:
            if path.is_file() and path.stat().st_size:
                with path.open("rb") as existing:
                    if existing.read(len(_TITLE)) != _TITLE.encode():
                        raise InputError(f"--trace: {path} already exists, and is not a trace. Choose another name.")
            self._file = path.open("a", encoding="utf-8", buffering=1)
        except OSError as error:
            raise InputError(f"--trace: cannot write {path}: {error.strerror}.") from None
        self.write(_heading())

    def write(self, line: str) -> None:
        try:
            if self.whole:
                self._file.write(line)
        except OSError as error:
            self.whole = False
            log.warning("The trace in %s ends here: %s.", self.path, error.strerror)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()


@contextlib.contextmanager
def _saved_on_error(trace: Trace, file: _TraceFile | None) -> Iterator[None]:
    try:
        yield
    except NotHomed:
        raise
    except HardwareError as error:
        if file and file.whole:
            error.add_note(f"The exchanges with the devices are in {file.path}")
        elif (lines := trace.last_lines()) and (path := _save([_heading(), *lines, *_remarks(error)])):
            error.add_note(f"The last exchanges with the devices are in {path}")
        raise


def _save(lines: list[str]) -> Path | None:
    """In the working folder, or else among the temporary files. None if neither has room."""
    stem = f"mamove-trace-{datetime.now():%Y%m%d-%H%M%S}"
    for folder in (os.getcwd, tempfile.gettempdir):
        with contextlib.suppress(OSError):
            names = (Path(folder(), f"{stem}{f'-{n}' if n > 1 else ''}.txt") for n in itertools.count(1))
            path = next(name for name in names if not name.exists())
            file = path.open("x", encoding="utf-8", errors="backslashreplace")
            try:
                with file:
                    file.writelines(lines)
            except OSError:
                path.unlink()
                raise
            return path
    return None


def _heading() -> str:
    return f"{_TITLE}, version {__version__}, {timestamp()}. Seconds, device, then > sent, < received or # event.\n"


def _remarks(error: HardwareError) -> list[str]:
    return [f"# {line}\n" for line in str(error).splitlines()]
