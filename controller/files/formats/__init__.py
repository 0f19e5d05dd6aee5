"""A reader for each format. A new format is one module with the members of `Format`, and its name in `FORMATS`."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from mamove.controller.files.blocks.block import Block
from mamove.controller.files.formats import (
    anritsu,
    citi,
    delimited,
    fieldfox,
    hdf5,
    matlab,
    numpy_files,
    rohde_schwarz,
    touchstone,
    workbook,
)
from mamove.controller.files.formats.file import File
from mamove.controller.files.request import Request
from mamove.errors import InputError


class Format(Protocol):
    KIND: str
    """One of `KINDS`."""
    SUFFIXES: str
    """A regular expression for the suffixes that mark such a file in a folder."""

    def recognises(self, file: File) -> bool: ...

    def read(self, file: File, request: Request) -> list[Block]: ...


FORMATS: tuple[Format, ...] = (
    touchstone,
    workbook,
    numpy_files,
    hdf5,
    matlab,
    citi,
    fieldfox,
    rohde_schwarz,
    anritsu,
    delimited,
)
"""The first that recognises a file reads it. Binary formats come before those that look at the text."""
KINDS = ("touchstone", "citi", "table", "arrays")
"""Of a folder that holds several kinds of file, the first kind is read."""

_REFUSED = dict.fromkeys((".xls", ".ods", ".numbers"), "Save it as .xlsx or CSV") | dict.fromkeys(
    (".pkl", ".pickle", ".ntwk"), "Loading a pickle can run code. Save it as .npz, CSV or Touchstone"
)


def kind_of(path: Path) -> str:
    """What the file's suffix says that it is, or "" if it is no measurement."""
    return next((one.KIND for one in FORMATS if re.fullmatch(one.SUFFIXES, path.suffix.lower())), "")


def read_blocks(path: Path, request: Request, progress: Callable[[float], None] = lambda share: None) -> list[Block]:
    file = File(path, progress)
    if file.suffix in _REFUSED:
        raise InputError(f"{path}: mamove does not read {file.suffix} files. {_REFUSED[file.suffix]}.")
    return next(one for one in FORMATS if one.recognises(file)).read(file, request)
