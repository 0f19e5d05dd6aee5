"""Leaves the long plain middle of a table to NumPy's compiled parser.

That parser takes only what the cell-by-cell reader would read to the same number. Whatever it refuses is narrowed down
to a few lines and handed back, so remarks, second headers and typing errors are treated as in a short file.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mamove.channel import Values
from mamove.controller.files.blocks.numbers import Marks, is_identifier, is_missing
from mamove.controller.files.formats.tables.rows import Bulk, Row, is_comment, split

_FEWEST = 32
_FLOAT = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|[-+]?inf", re.IGNORECASE)
_SWAP_MARKS = str.maketrans(",.", ".,")
_GAPS = ("", "-", "NA", "N/A", "n/a", "#N/A", "null", "None")


@dataclass(frozen=True)
class Lines:
    first: int
    """The first one's number in the file."""
    texts: list[str]

    def part(self, start: int, stop: int) -> "Lines":
        return Lines(self.first + start, self.texts[start:stop])


def parse_plain(lines: Lines, separator: str, marks: Marks) -> Iterator[Lines | Row]:
    count = len(lines.texts)
    if count < _FEWEST or not any(lines.texts):
        yield lines
    elif row := _parsed(lines, separator, marks):
        yield row
    else:
        # A few lines that start unlike a number are the likely cause. Otherwise, halve.
        odd = [index for index, text in enumerate(lines.texts) if text[:1] not in "0123456789+-. "]
        cuts = [at for index in odd for at in (index, index + 1)] if 0 < len(odd) < count / 8 else [count // 2]
        for start, stop in zip([0, *cuts], [*cuts, count], strict=True):
            yield from parse_plain(lines.part(start, stop), separator, marks)


def _parsed(lines: Lines, separator: str, marks: Marks) -> Row | None:
    texts = lines.texts
    numbers = np.arange(lines.first, lines.first + len(texts))
    if not all(texts):
        numbers, texts = numbers[list(map(bool, texts))], list(filter(None, texts))
    sample = [split(text, separator) for text in texts[:: len(texts) // 5 + 1]]
    if len({len(cells) for cells in sample}) != 1:
        return None
    floats = [_holds_floats(cells) for cells in zip(*sample, strict=True)]
    first = Row(int(numbers[0]), sample[0])
    if not any(floats) or not first.numeric:
        return None
    whole = "\n".join(texts)
    if not floats[0] and any(mark in whole for mark in ("#", "%", "!", "//")) and any(map(is_comment, texts)):
        return None
    if '"' in whole and (f'{separator} "' in whole or any(text.count('"') % 2 for text in texts)):
        return None
    if separator != "," and "." in whole and "." not in texts[0]:
        return None  # The first row speaks for the run when the decimal mark is decided, so it must show any point.
    swapped = marks.decimal == ","
    if swapped:
        # A point, which is no decimal mark here, becomes a comma, which NumPy refuses.
        whole, separator = whole.translate(_SWAP_MARKS), separator.translate(_SWAP_MARKS)
        texts = whole.split("\n")
    columns = _load(texts, separator, floats)
    if columns is None and (filled := _gaps_filled(whole, separator, len(floats))):
        columns = _load(filled, separator, floats)
    if columns is None or len(columns[0]) != len(numbers):
        return None
    for column in columns:
        if column.dtype == object:
            column[column == "nan"] = ""
            if swapped:
                column[:] = [cell.translate(_SWAP_MARKS) for cell in column]
    return Row(first.line, first.cells, bulk=Bulk(numbers, columns))


def _holds_floats(cells: tuple[str, ...]) -> bool:
    present = [cell for cell in cells if not is_missing(cell)]
    return bool(present) and all(_FLOAT.fullmatch(cell[:100]) and not is_identifier(cell) for cell in present)


def _load(texts: list[str], separator: str, floats: list[bool]) -> list[Values] | None:
    fields = np.dtype([(str(index), np.float64 if number else object) for index, number in enumerate(floats)])
    delimiter = separator.strip(" ") or None
    try:
        rows = np.loadtxt(texts, fields, comments=None, delimiter=delimiter, quotechar='"', ndmin=1)
    except ValueError:
        return None
    return [rows[name].copy() for name in fields.names or ()]


def _gaps_filled(whole: str, separator: str, width: int) -> list[str] | None:
    """The lines with "nan" for each missing value, if there is any. A line of separators alone is no row."""
    text = filled = f"\n{whole}\n"
    if not separator.strip(" ") or f"\n{separator * (width - 1)}\n" in text:
        return None
    for gap in (gap for gap in _GAPS if gap in text):
        # Between separators twice, as two gaps side by side share the one between them.
        for before, after in ((separator, separator), (separator, separator), (separator, "\n"), ("\n", separator)):
            filled = filled.replace(before + gap + after, f"{before}nan{after}")
    return None if filled == text else filled[1:-1].split("\n")
