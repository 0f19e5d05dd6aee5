"""Finds the table among a sheet's or a text file's rows: under a preamble, above a footer, between blank lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from mamove.controller.files.headings import UNIT_WORDS, parse_heading, ports_of
from mamove.controller.files.numbers import Cell, Marks, is_missing, is_number, split_unit, tidy
from mamove.controller.files.options import ReadOptions
from mamove.controller.files.stamp import Stamp
from mamove.controller.files.table import Column, Table
from mamove.errors import InputError


class NoTable(InputError):
    """There are no rows of numbers here."""


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: Sequence[Cell]
    comment: bool = False


def find_table(source: str, rows: list[Row], options: ReadOptions, stamp: Stamp, *, commas: bool = False) -> Table:
    """`commas` says that commas separate the cells, as they do only where a point marks decimals."""
    body = [row for row in rows if not row.comment]
    numeric = _numeric_columns(body)
    if not numeric:
        raise NoTable(f"{source} holds no rows of numbers.")
    width = max(numeric) + 1
    start = _first_data(body, numeric, options)
    end = len(body)
    while end > start and not any(is_number(cell) for cell in body[end - 1].cells):
        end -= 1
    if start == end:
        raise NoTable(f"{source} holds a header but no rows of numbers.")
    above = [row for row in rows if row.line < body[start].line]
    names, header = _names(above, width, options)
    if not names and (turned := _turned(source, body[start:end], options, stamp)):
        return turned

    repeated = [list(row.cells) for row in header]
    data = [row for row in body[start:end] if list(row.cells) not in repeated]
    full = max(len(names), min(width, len(header[-1].cells))) if names else max(len(row.cells) for row in data)
    for row in data:
        if len(row.cells) < width or any(cell != "" for cell in row.cells[full:]):
            raise InputError(
                f"{source}, line {row.line}: {_show(row)} does not fit the table's {full} columns. "
                "The line is cut short or stray, or a comma inside a number splits it."
            )
    cells = zip_longest(*(row.cells for row in data), fillvalue="")
    columns = [
        _column(name or "", number, column or ("",) * len(data))
        for number, (name, column) in enumerate(zip_longest(names, cells), 1)
        if number <= full
    ]
    marks = Marks.chosen(options.decimal) or Marks.shown_by(
        [column.cells for column in columns if column.number - 1 in numeric], commas=commas
    )
    notes = []
    if len(above) > len(header) and not stamp.keys:
        notes.append(f"The data starts at line {data[0].line}.")
    if end < len(body):
        notes.append(f"Not read: the text from line {body[end].line} on.")
    if marks.decimal == "," and any("," in str(cell) for row in data for cell in row.cells):
        notes.append("Commas mark decimals.")
    return Table(source, columns, np.array([row.line for row in data]), marks, stamp, tuple(notes))


def _show(row: Row) -> str:
    return '"' + " | ".join(map(str, row.cells))[:60] + '"'


def _numbers_in(row: Row) -> frozenset[int]:
    return frozenset(index for index, cell in enumerate(row.cells) if is_number(cell))


def _numeric_columns(rows: list[Row]) -> frozenset[int]:
    """The columns in which the table proper has numbers: the pattern that accounts for most of them."""
    sample = [*rows[: -50 : max(1, len(rows) // 50)], *rows[-50:]]
    patterns = Counter(filter(None, map(_numbers_in, reversed(sample))))
    return max(patterns, key=lambda pattern: patterns[pattern] * len(pattern) ** 2, default=frozenset())


def _is_header(row: Row, options: ReadOptions) -> bool:
    asked = {name.strip().lower() for flag in (options.position, options.value) for name in (flag or "").split(",")}
    return any(
        isinstance(cell, str)
        and not is_number(cell)
        and (parse_heading(cell).kind in ("position", "frequency") or (cell and cell.lower() in asked))
        for cell in row.cells
    )


def _first_data(rows: list[Row], numeric: frozenset[int], options: ReadOptions) -> int:
    def has_data(row: Row) -> bool:
        if len(row.cells) <= max(numeric) or _is_header(row, options):
            return False
        cells = [row.cells[index] for index in numeric]
        return any(map(is_number, cells)) or (all(map(is_missing, cells)) and any(str(c).strip("-") for c in cells))

    def is_full(row: Row) -> bool:
        return numeric <= _numbers_in(row)

    start = next(index for index, row in enumerate(rows) if is_full(row))
    if not any(_is_header(row, options) for row in rows[max(0, start - 3) : start]):
        # A preamble can hold a line or two of bare numbers, such as the grid's size.
        for index, row in enumerate(rows[start : start + 50], start):
            if _is_header(row, options) and not _numbers_in(row) and sum(map(is_full, rows[start:index])) < 3:
                start = next((later for later in range(index, len(rows)) if is_full(rows[later])), start)
                break
    # A first row with a gap or a typing error is still data, and must not pass for preamble.
    while start and has_data(rows[start - 1]):
        start -= 1
    return start


def _names(above: list[Row], width: int, options: ReadOptions) -> tuple[list[str], list[Row]]:
    """The columns' names, and the rows that give them: names, with units below or groups above."""
    near = [row for row in above[-8:] if any(re.search(r"\w", str(cell)) for cell in row.cells)]
    units: list[Row] = []
    if len(near) > 1 and _is_units(near[-1]) and len(near[-2].cells) >= width:
        units = [near.pop()]
    # Remarks may stand between the header and the data.
    while len(near) > 1 and near[-1].comment and not _is_header(near[-1], options):
        near.pop()
    if not near:
        return [], []
    header = near[-1]
    names = [cell.strip() if isinstance(cell, str) else f"{cell:.15g}" for cell in header.cells]
    while names and not names[-1]:
        names.pop()
    if len(names) < width and not (len(names) > 1 and _is_header(header, options)):
        return [], []
    for row in units:
        marks = [str(cell).strip(" ()[]-") for cell in row.cells]
        names = [f"{name} ({mark})" if mark else name for name, mark in zip(names, marks + [""] * width, strict=False)]
    if len(near) > 1 and len(set(names)) < len(names) and (groups := _groups(near[-2], len(names))):
        return [f"{group} {name}".strip() for group, name in zip(groups, names, strict=True)], [*near[-2:], *units]
    return names, [header, *units]


def _is_units(row: Row) -> bool:
    words = [tidy(str(cell)).strip(" ()[]-") for cell in row.cells]
    named = [word for word in words if parse_heading(f"a {word}").unit in UNIT_WORDS and word.isalpha()]
    others = [parse_heading(word).kind for word in words if word not in named]
    return bool(named) and not any(others)


def _groups(row: Row, width: int) -> list[str]:
    """The frequency or S-parameter that stands over each column, carried rightwards as a merged cell is."""
    groups, current = [], ""
    for cell in [*row.cells, *[""] * width][:width]:
        if cell != "":
            heading = parse_heading(str(cell))
            current = str(cell) if heading.tone or ports_of(heading.label) else ""
        groups.append(current)
    return groups if any(groups) else []


def _turned(source: str, rows: list[Row], options: ReadOptions, stamp: Stamp) -> Table | None:
    """A table that runs sideways, with its names down the first column."""
    names = Row(0, [row.cells[0] for row in rows])
    if len(rows) < 2 or len(rows[0].cells) < 3 or _numbers_in(names) or not _is_header(names, options):
        return None
    cells = list(zip_longest(*(row.cells[1:] for row in rows), fillvalue=""))
    kept = [across for across in cells if any(cell != "" for cell in across)]
    columns = [_column(str(row.cells[0]), n + 1, [across[n] for across in kept]) for n, row in enumerate(rows)]
    marks = Marks.chosen(options.decimal) or Marks.shown_by([column.cells for column in columns], commas=True)
    return Table(source, columns, None, marks, stamp, ("The table runs sideways, one row a quantity.",))


def _column(name: str, number: int, cells: Sequence[Cell]) -> Column:
    """A unit that is typed beside every number moves up into the column's name."""
    first = split_unit(next((cell for cell in cells if not is_missing(cell)), ""))
    if first and (unit := first[1]):
        parts = [(cell, unit) if is_missing(cell) else split_unit(cell) for cell in cells]
        stated = parse_heading(name).unit
        if stated in ("", unit) and all(part and part[1] == unit for part in parts):
            return Column(name if stated else f"{name} ({unit})".strip(), number, [part[0] for part in parts if part])
    return Column(name, number, cells)
