"""Reads any scan that a lab already has, in four steps with a folder each.

`places` finds the files. `formats` reads each into blocks of named columns. `meaning` decides what those hold.
`assembly` makes traces of it all.
"""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from mamove.channel import Traces
from mamove.controller.files import limits
from mamove.controller.files.assembly.traces import assemble
from mamove.controller.files.formats import read_blocks
from mamove.controller.files.meaning.blocks import understand
from mamove.controller.files.meaning.readings import Readings
from mamove.controller.files.meaning.where import NoRows
from mamove.controller.files.options import ReadOptions
from mamove.controller.files.places.locate import locate
from mamove.controller.files.places.place import Place
from mamove.controller.files.request import Request
from mamove.errors import InputError

_log = logging.getLogger("mamove")
PROGRESS_EVERY_S = 1.0


def read_traces(path: Path, options: ReadOptions | None = None, frequency: float | None = None) -> Traces:
    """Everything measured in a table, an instrument's export, an array file, or a folder of them.

    `frequency` is the one of interest: it gives the wavelength for lengths in lambda, and an input that is labelled
    with another is refused. `Traces.notes` says what was understood.
    """
    path, request = Path(path), Request(options or ReadOptions(), frequency)
    notes: list[str] = []
    try:
        places, inner = locate(path, request, notes)
        parts = _read_all(path, places, inner)
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror}.") from None
    if (files := len({part.origin.source for part in parts})) > 1:
        notes.insert(0, f"{files} files.")
    traces = assemble(path, parts, request, notes)
    request.refuse_unobeyed(path)
    return traces


def _read_all(source: Path, places: list[Place], request: Request) -> list[Readings]:
    parts: list[Readings] = []
    unmet, count, progress = [], 0, _Progress(source, len(places))
    for number, place in enumerate(places):
        try:
            found = _read_one(place, request, progress.of_file(number))
        except NoRows as error:
            unmet.append(error)
            continue
        parts += found
        count += sum(len(part.values) for part in found)
        limits.check_count(source, count, limits.VALUES, "values")
    if not parts:
        raise unmet[0]
    return parts


def _read_one(place: Place, request: Request, progress: Callable[[float], None]) -> list[Readings]:
    progress(0.0)
    blocks = [place.with_listed(block) for block in read_blocks(place.entry.path, request, progress)]
    parts = understand(blocks, request, placed=bool(place.coordinates), label=place.parameter)
    return [place.applied_to(part, request) for part in parts]


class _Progress:
    """Tells the log how far a long read has come: after a second, and then by tenths."""

    def __init__(self, source: Path, files: int) -> None:
        self._source, self._files = source, files
        self._due, self._told = time.monotonic() + PROGRESS_EVERY_S, -1.0

    def of_file(self, number: int) -> Callable[[float], None]:
        return lambda share: self._tell((number + share) / self._files)

    def _tell(self, share: float) -> None:
        if share >= self._told + 0.1 and time.monotonic() >= self._due:
            self._due, self._told = time.monotonic() + PROGRESS_EVERY_S, share
            _log.info("Reading %s: %.0f%%", self._source, 100 * min(share, 1))
