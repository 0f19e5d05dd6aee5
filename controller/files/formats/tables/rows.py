"""Rows of cells, as a text file or a workbook gives them."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from mamove.channel import Indices, Values
from mamove.controller.files.blocks.numbers import MISSING, Cell, is_number
from mamove.controller.files.blocks.stamp import Stamp

# BEGIN and END, which instruments put around their data, are remarks too.
_COMMENT = re.compile(r'\s*"?(?:(?:[#%!]+|//)\s*|(?=(?:BEGIN(?: \w+)?|END)[\s",;]*$))')
# But a spreadsheet's #N/A is a missing value.
_ERRORS = "|".join(re.escape(text) for text in MISSING if text.startswith("#"))
_FAILED_FORMULA = re.compile(rf'\s*"*(?:{_ERRORS})"*(?:[,;|\s]|$)', re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Bulk:
    """A run of plain rows that NumPy has parsed."""

    lines: Indices
    columns: list[Values]
    """Floats, or text as objects."""


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: Sequence[Cell]
    comment: bool = False
    bulk: Bulk | None = None
    """The run that this row starts, and stands for while the table is looked for."""

    @property
    def size(self) -> int:
        return 1 if self.bulk is None else len(self.bulk.lines)

    @property
    def text(self) -> str:
        return self.joined(" ")

    @property
    def numeric(self) -> frozenset[int]:
        """The places of the cells that hold a number."""
        return frozenset(index for index, cell in enumerate(self.cells) if is_number(cell))

    def joined(self, separator: str) -> str:
        return separator.join(str(cell) for cell in self.cells if cell != "")


@dataclass(frozen=True, eq=False)
class Sheet:
    source: str
    rows: list[Row]
    stamp: Stamp
    commas: bool = False
    """Commas separate the cells, as they do only where a point marks decimals."""
    lifted: dict[int, str] = field(default_factory=dict)
    """The remarks by line, where there were too many to keep among the rows."""


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and not _FAILED_FORMULA.match(line)


def uncommented(line: str) -> str:
    """A comment without its mark. A spreadsheet puts the mark inside the first cell's quotes."""
    quote = '"' if line.lstrip().startswith('"') else ""
    return quote + _COMMENT.sub("", line, count=1)


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        # A unit in brackets belongs to the name before it.
        pattern = r'"[^"]*"|\S+(?: [(\[][^\d()\[\]]{1,12}[)\]])?'
        cells = re.findall(pattern, line) if re.search(r'["(\[]', line) else line.split()
        if not any(map(is_number, cells)) and len(wide := re.split(r"\s{2,}", line.strip())) > 1:
            cells = wide if all(len(cell.split()) < 4 for cell in wide) else cells
        return [cell.strip('"') for cell in cells]
    if not separator:
        return [line.strip().strip('"')]
    if '"' in line:
        with suppress(csv.Error):
            return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    return [cell.strip() for cell in line.split(separator)]
