"""A folder's measurements: the files in it, or in a subfolder for each position."""

import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from mamove.controller.files import limits
from mamove.controller.files.blocks.block import listing
from mamove.controller.files.blocks.headings import plain
from mamove.controller.files.formats import KINDS, kind_of
from mamove.errors import InputError

_CLUTTER = (".", "~$", "__macosx", "readme", "licen", "notes.", "thumbs.db", "desktop.ini")
_LENGTH = re.compile(r"\d[ _]?(mm|cm|um|m|in|lambda)(?![a-z])", re.IGNORECASE)
_LEVELS = 3


@dataclass(frozen=True, order=True)
class Entry:
    path: Path
    name: str
    """Its path from the folder, such as "10mm/Trace.s2p"."""

    @cached_property
    def stem(self) -> str:
        """The name as positions and patterns are looked for in it: "10mm/trace"."""
        stem = plain(self.name.removesuffix(self.path.suffix)).lower()
        return re.sub(r"(?<![a-z\d])\N{EN DASH}(?=\d)", "-", stem)

    @cached_property
    def kind(self) -> str:
        return kind_of(self.path)


def entries_of(folder: Path, *, deep: bool) -> list[Entry]:
    """The folder's files and, if it is `deep` or the measurements are evidently there, those of its subfolders."""
    files, folders = _listed(folder, folder, 0)
    measured = [entry for entry in files if entry.kind]
    by_position = sum(bool(_LENGTH.search(inner.name)) for inner in folders) > 1
    if measured and not deep and (not by_position or sum(bool(_LENGTH.search(e.stem)) for e in measured) > 1):
        return files
    count = len(files) + len(folders)
    for _ in range(_LEVELS):
        inside, folders = folders, []
        for inner in inside:
            more, deeper = _listed(folder, inner, count)
            files += more
            folders += deeper
            count += len(more) + len(deeper)
    return sorted(files)


def _listed(top: Path, folder: Path, count: int) -> tuple[list[Entry], list[Path]]:
    files, folders = [], []
    with os.scandir(folder) as found:
        for item in found:
            if not item.name.lower().startswith(_CLUTTER):
                count += 1
                limits.check_count(top, count, limits.FILES, "files")
                path = Path(item.path)
                if item.is_dir():
                    folders.append(path)
                else:
                    files.append(Entry(path, path.relative_to(top).as_posix()))
    return sorted(files), sorted(folders)


def measurements(folder: Path, entries: list[Entry]) -> list[Entry]:
    """The entries of the first kind that there is. Beside subfolders with measurements, loose files are not."""
    inner = [entry for entry in entries if "/" in entry.name and entry.kind]
    for kind in KINDS:
        if found := [entry for entry in inner or entries if entry.kind == kind]:
            limits.check_count(folder, sum(entry.path.stat().st_size for entry in found), limits.FOLDER_BYTES, "bytes")
            return found
    others = f", only: {names_of(entries)}" if entries else ""
    raise InputError(
        f"{folder} holds no Touchstone files, tables or arrays within {_LEVELS} subfolders' depth{others}."
    )


def passed_over(folder: Path, entries: list[Entry]) -> list[str]:
    """The subfolders that none of the entries is in."""
    entered = {entry.name.partition("/")[0] for entry in entries}
    return [f"{inner.name}/" for inner in _listed(folder, folder, 0)[1] if inner.name not in entered]


def names_of(entries: list[Entry]) -> str:
    return listing(entry.name for entry in entries) or "nothing"
