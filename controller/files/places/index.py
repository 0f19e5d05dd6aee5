"""A table that lists each file's name beside its position."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mamove.controller.files.blocks.block import Block, Column
from mamove.controller.files.blocks.headings import plain
from mamove.controller.files.blocks.numbers import is_missing, is_number
from mamove.controller.files.formats import read_blocks
from mamove.controller.files.meaning.positions import position_columns
from mamove.controller.files.meaning.quantities import is_candidate
from mamove.controller.files.options import ReadOptions
from mamove.controller.files.places.folder import Entry
from mamove.controller.files.places.patterns import shape_of
from mamove.controller.files.request import Request
from mamove.errors import InputError

_MOST_CANDIDATES = 5
_LARGEST = 5_000_000


@dataclass(frozen=True)
class Index:
    path: Path
    block: Block
    names: Column


class Catalogue:
    """A folder's files, by every way that a table may name them."""

    def __init__(self, entries: list[Entry]) -> None:
        self._files: dict[str, list[Entry]] = {}
        for entry in entries:
            whole = entry.stem + entry.path.suffix.lower()
            for key in {whole, entry.stem, whole.rpartition("/")[2], entry.stem.rpartition("/")[0]} - {""}:
                self._files.setdefault(key, []).append(entry)

    def find(self, name: str) -> list[Entry]:
        """A name may lack its suffix, be a subfolder's, or start with folders of the computer that it was made on."""
        steps = plain(name).lower().replace("\\", "/").strip("/").split("/")
        return next(filter(None, (self._files.get("/".join(steps[start:])) for start in range(len(steps)))), [])


def read_index(path: Path, entries: list[Entry], request: Request) -> Index:
    blocks, catalogue = read_blocks(path, request), Catalogue(entries)
    block = blocks[0]
    if block.flaw:
        raise InputError(block.flaw)

    def score(column: Column) -> tuple[bool, int]:
        found = [cell for row in range(len(block)) if catalogue.find(cell := column.cell(row))]
        return not all(map(is_number, found)), len(found)

    names = max(block.columns, key=score)
    if len(blocks) > 1 or not score(names)[1]:
        raise InputError(
            f"{path} must be one table, with a column that names the folder's files, such as {entries[0].name}."
        )
    return Index(path, block, names)


def find_index(entries: list[Entry], request: Request) -> Index | None:
    """The folder's own such table, if it has one: named unlike the rest, and with a column of positions."""
    tables = [entry for entry in entries if entry.kind == "table" and "/" not in entry.name]
    shapes = Counter(shape_of(entry.stem) for entry in tables)
    lone = [entry for entry in tables if shapes[shape_of(entry.stem)] == 1]
    lone.sort(key=lambda entry: not any(word in entry.stem for word in ("pos", "index", "meta", "list", "coord")))
    quiet = Request(ReadOptions(decimal=request.options.decimal))
    for entry in lone[:_MOST_CANDIDATES]:
        others = [other for other in entries if other is not entry and other.kind]
        with suppress(InputError):
            if len(others) > 1 and entry.path.stat().st_size < _LARGEST and _mentions(entry, others):
                index = read_index(entry.path, others, quiet)
                worded = not all(is_number(cell) or is_missing(cell) for cell in index.names.cells)
                # Beside raw arrays, a table with values of its own is the result that was worked out from them.
                result = all(other.kind == "arrays" for other in others) and any(map(is_candidate, index.block.columns))
                if worded and not result and (request.options.position or position_columns(index.block, quiet)):
                    return index
    return None


def _mentions(table: Entry, others: list[Entry]) -> bool:
    """A quick look, so that a measurement is not parsed only to be found no index."""
    text = table.path.read_bytes().replace(b"\0", b"").lower()
    return any(entry.stem.split("/")[0].encode() in text for entry in others[:: len(others) // 20 + 1])
