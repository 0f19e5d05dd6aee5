"""An append-only file of JSON records, one a line, each with a checksum."""

import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import orjson

from mamove.errors import HardwareError, InputError
from mamove.storage import sync_folder

MAX_BYTES = 4_000_000_000
_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS
_MARK = b',"crc":"'
_TAIL = len(_MARK) + len(b'01234567"}')


class LogWriter:
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._file = path.open("ab+", buffering=0)
            if self._file.tell():
                self._file.seek(-1, os.SEEK_END)
                if self._file.read(1) != b"\n":
                    self._file.write(b"\n")  # leave a torn record where it is, on a line of its own
        except OSError as error:
            raise self._failure(error) from None
        sync_folder(path.parent)

    def append(self, record: dict[str, Any]) -> None:
        """Hand a JSON object to the operating system, which keeps it even if this process is killed."""
        body = orjson.dumps(record, default=_plain, option=_OPTIONS)[:-1]
        line = b'%b%b%08x"}\n' % (body, _MARK, zlib.crc32(body))
        try:
            while line:
                line = line[self._file.write(line) :]
        except OSError as error:
            raise self._failure(error) from None

    def sync(self) -> None:
        """Return once everything appended would survive a power cut."""
        try:
            os.fsync(self._file)
        except OSError as error:
            raise self._failure(error) from None

    def close(self) -> None:
        self._file.close()

    def _failure(self, error: OSError) -> HardwareError:
        return HardwareError(f"Cannot write {self._path}: {error.strerror}. If the disk is full, free some space.")


def _plain(value: object) -> object:
    return list(value) if isinstance(value, tuple) else str(value)


def read_log(path: Path) -> Iterator[dict[str, Any] | None]:
    """Each record in turn, and None for a line that is torn or damaged."""
    if not path.exists():
        return
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is over the limit of {MAX_BYTES / 1e9:g} GB.")
        with path.open("rb") as file:
            for raw in file:
                line = raw.removeprefix(b"\xef\xbb\xbf").strip()
                if line:
                    whole = line[-_TAIL:] == b'%b%08x"}' % (_MARK, zlib.crc32(line[:-_TAIL]))
                    yield orjson.loads(line) if whole else None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
