"""Named columns of equal length: the form that every file takes before it is understood."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from mamove.channel import Floats, Indices, Values
from mamove.controller.files.blocks.headings import Heading, parse_heading
from mamove.controller.files.blocks.numbers import Cell, Marks, is_complex, is_identifier, is_missing
from mamove.controller.files.blocks.stamp import Stamp
from mamove.errors import InputError


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    number: int
    cells: Sequence[Cell] | Values
    means: Heading | None = None
    """What the column holds, where the format says more than the name does."""
    aside: bool = False
    """It comes from beside the table, as "# antenna 2" does, and so is not taken for the measurement."""

    @property
    def heading(self) -> Heading:
        return self.means or parse_heading(self.name)

    @property
    def is_complex(self) -> bool:
        if isinstance(self.cells, np.ndarray):
            return self.cells.dtype.kind == "c"
        return any(map(is_complex, self.cells[:20]))

    def __str__(self) -> str:
        return f'"{self.name}"' if self.name else f"column {self.number}"

    def cell(self, row: int) -> str:
        cell = self.cells[row]
        return cell.strip() if isinstance(cell, str) else f"{cell:.15g}"


@dataclass(frozen=True, eq=False)
class Block:
    """Rows under one header. Remarks or a repeat of the header may part them into sections."""

    source: str
    columns: list[Column]
    lines: Indices | None = None
    """Where each row stands in its file."""
    marks: Marks = field(default_factory=Marks)
    stamp: Stamp = field(default_factory=Stamp)
    notes: tuple[str, ...] = ()
    titles: tuple[str, ...] = ("",)
    """For each section, what is said of it alone."""
    sections: Indices | None = None
    """Each row's index into `titles`, if there are several."""
    first: int = 1
    """The number of its first section. The user counts sections through the file, and calls them blocks."""
    reference: str = ""
    """What the values are relative to, where files that differ in it cannot be compared: "at 50 ohm"."""
    settled: Mapping[str, str | None] = field(default_factory=dict)
    """Flags as they apply to these columns, where the reader has already obeyed the user's own."""
    carriers: tuple[float, ...] = ()
    """Frequencies that are mentioned beside the data. They pick nothing, but can speak against --frequency."""
    flaw: str = ""
    """Why the rows cannot be trusted. It is an error only if the block is read."""

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    def place(self, row: int) -> str:
        return f"element {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def fault(self, column: Column, row: int, problem: str) -> InputError:
        return InputError(f'{self.source}, {self.place(row)}: "{column.cell(row)[:60]}" in {column} {problem}.')

    def numbers(self, column: Column) -> Values:
        """The column as floats, or as complex numbers if it holds any. NaN marks what is missing."""
        cells = column.cells
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "fc":
            return cells
        # NumPy is far quicker, but would take 1_000 for a number and, beside decimal commas, 1.000 for one.
        text = "".join(cell for cell in cells if isinstance(cell, str))
        if "_" not in text and (self.marks.decimal == "." or "." not in text):
            try:
                return np.array(cells, dtype=np.float64)
            except ValueError:
                pass
        numbers = []
        for row, cell in enumerate(cells):
            try:
                numbers.append(self.marks.read(cell))
            except ValueError as problem:
                raise self.fault(column, row, str(problem)) from None
        return np.array(numbers)

    def reals(self, column: Column) -> Floats:
        numbers = self.numbers(column)
        if np.iscomplexobj(numbers):
            raise self.fault(column, int(np.argmax(numbers.imag != 0)), "is complex, where a real number belongs")
        return numbers

    def lenient(self, column: Column) -> Floats:
        """The column's real numbers, with NaN for anything else."""
        try:
            return self.reals(column)
        except InputError:
            return np.array([self._real_or_nan(cell) for cell in column.cells])

    def _real_or_nan(self, cell: Cell) -> float:
        try:
            return self.marks.read(cell).real
        except ValueError:
            return math.nan

    def identities(self, column: Column) -> Values:
        """What tells the column's cells apart: their numbers or, unless all are numbers, their text. NaN if missing."""
        if not any(map(is_identifier, column.cells[:100])):
            with suppress(InputError):
                return self.reals(column)
        return np.array([math.nan if is_missing(cell) else str(cell).strip() for cell in column.cells], dtype=object)

    def take(self, rows: Indices) -> "Block":
        def part(cells: Sequence[Cell] | Values) -> Sequence[Cell] | Values:
            return cells[rows] if isinstance(cells, np.ndarray) else [cells[row] for row in rows.tolist()]

        columns = [replace(column, cells=part(column.cells)) for column in self.columns]
        lines, sections = (None if each is None else each[rows] for each in (self.lines, self.sections))
        return replace(self, columns=columns, lines=lines, sections=sections)

    def has(self, text: str) -> bool:
        try:
            return bool(self.pick(text, ""))
        except InputError:
            return False

    def pick(self, text: str, flag: str) -> list[Column]:
        """The columns that a flag names: "re,im", "2,3", "5-66" or "5-"."""
        if whole := self._named(text.strip()):
            return whole
        picked = []
        for part in (part.strip() for part in text.split(",")):
            found = self._named(part)
            if not found and (span := re.fullmatch(r"(\d{1,9})(-(\d{0,9}))?", part)):
                first = int(span[1])
                last = int(span[3] or sum(not c.aside for c in self.columns)) if span[2] else first
                found = self.columns[first - 1 : last] if 1 <= first <= last <= len(self.columns) else []
            if not found:
                raise InputError(f'{self.source} has no "{part}" for {flag}. It has {listing(self.columns)}.')
            picked += found
        if len(set(picked)) < len(picked):
            raise InputError(f'{flag} "{text}" names a column twice.')
        return picked

    def pick_one(self, text: str, flag: str) -> Column:
        found = self.pick(text, flag)
        if len(found) > 1:
            raise InputError(f'{self.source}: {flag} "{text}" fits {listing(found)}. Give one column\'s number.')
        return found[0]

    def _named(self, name: str) -> list[Column]:
        """Columns called `name`: exactly, else in any case, else without their unit."""
        bare = parse_heading(name)
        return (
            [c for c in self.columns if name and c.name == name]
            or [c for c in self.columns if name and c.name.lower() == name.lower()]
            or [
                c
                for c in self.columns
                if bare.words and bare.words == tuple(word for word in c.heading.words if word != c.heading.unit)
            ]
        )


def listing(things: Iterable[object]) -> str:
    """A list for a message, cut short."""
    names = [str(thing)[:60] for thing in things]
    return ", ".join(names if len(names) <= 8 else [*names[:6], f"... {names[-1]} ({len(names)} in all)"])
