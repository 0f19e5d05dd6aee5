"""A log with a remark or its header again at every few rows.

Reading each such line cell by cell is slow. So past `limits.TEXT_LINES` they are lifted out of the text,
which leaves plain rows for NumPy. They still part the rows into sections, but are no longer read as settings.
"""

import re
from enum import Enum, auto
from itertools import islice
from pathlib import Path

from mamove.controller.files import limits
from mamove.controller.files.blocks.headings import parse_heading
from mamove.controller.files.blocks.numbers import is_missing, is_number
from mamove.controller.files.formats.tables.rows import is_comment, split, uncommented

_NUMBER = r'[ "]*[-+(]?[.,]?\d'
_DIGITS_TO_ONE = str.maketrans("023456789", "1" * 9)
_WHAT = "headers or lines of text"


class _Line(Enum):
    ROW = auto()
    ROW_COMMENTED_OUT = auto()
    REMARK = auto()
    HEADER = auto()


def refuse_if_crowded(path: Path, text: str) -> None:
    """For a format whose lines of text name its rows, and so cannot be lifted out."""
    worded = islice(re.finditer(rf"\n(?!{_NUMBER}).", text), limits.TEXT_LINES + 1)
    limits.check_count(path, sum(1 for _ in worded), limits.TEXT_LINES, _WHAT)


def lift_remarks(path: Path, text: str, separator: str, edge: int) -> tuple[str, dict[int, str]]:
    """A crowded text with its remarks and repeated headers emptied, and what each of them says, by its line.

    The first `edge` lines stay in the text too, as the table is looked for there.
    """
    axes = _axis_names(text[:20_000].split("\n")[:edge], separator)
    worded = _worded(separator, axes)
    if not any(islice(worded.finditer(text), limits.TEXT_LINES, None)):
        return text, {}
    kinds: dict[str, _Line] = {}
    remarks: dict[int, str] = {}
    header, headers = text.partition("\n")[0], 0
    number, counted = 1, 0

    def lifted(found: re.Match[str]) -> str:
        nonlocal header, headers, number, counted
        line = found[1]
        number += text.count("\n", counted, found.end())
        counted = found.end()
        # Lines that differ only in their digits, as times do, are of one kind.
        shape = line.translate(_DIGITS_TO_ONE)
        if (kind := kinds.get(shape)) is None:
            kind = kinds[shape] = _Line.HEADER if line.startswith(axes) else _kind(line, separator)
            limits.check_count(path, len(kinds), limits.TEXT_LINES, f"different {_WHAT}")
        if kind is _Line.ROW:
            return found[0]
        if kind is _Line.HEADER and line != header:
            header, headers = line, headers + 1
            limits.check_count(path, headers, limits.TEXT_LINES, _WHAT)
            return found[0]
        if kind is not _Line.ROW_COMMENTED_OUT:
            remarks[number] = line[:200] if kind is _Line.REMARK else ""
        return found[0] if number <= edge else "\n"

    return worded.sub(lifted, text), remarks


def _axis_names(lines: list[str], separator: str) -> tuple[str, ...]:
    """How the headers among the lines start. Only that gives away one such as "x_mm,2.4GHz,5GHz"."""
    firsts = {line.partition(separator)[0] for line in lines if separator and not is_comment(line)}
    axes = [cell for cell in firsts if (one := parse_heading(cell)).unit and one.kind in ("position", "frequency")]
    return tuple(cell + separator for cell in axes if not re.search(r"\d", cell))


def _worded(separator: str, axes: tuple[str, ...]) -> re.Pattern[str]:
    """Finds each line after the first that starts as a comment or a header does, or has no number in its cells."""
    starts = "|".join([r'[ \t"]*(?:[#%!]|//)', *map(re.escape, axes)])
    later_number = rf".*?{re.escape(separator)}{_NUMBER}" if separator else _NUMBER
    return re.compile(rf"\n(?!{_NUMBER})((?:(?={starts})|(?!{later_number})).+)")


def _kind(line: str, separator: str) -> _Line:
    if is_comment(line):
        cells = split(uncommented(line[:2_000]), separator) or [""]
        if is_number(cells[0]):
            return _Line.ROW_COMMENTED_OUT
        has_names = len(cells) > 1 and not any(map(is_number, cells))
        return _Line.HEADER if has_names and any(parse_heading(c).is_measurement for c in cells) else _Line.REMARK
    cells = split(line[:2_000], separator)
    words = sum(not (is_missing(cell) or is_number(cell)) for cell in cells)
    # An odd quote belongs to a cell that runs over several lines.
    return _Line.HEADER if words > len(cells) / 2 and line.count('"') % 2 == 0 else _Line.ROW
