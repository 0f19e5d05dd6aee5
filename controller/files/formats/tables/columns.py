"""From tables of rows to blocks of columns."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, groupby, zip_longest

import numpy as np

from mamove.channel import Indices, Values
from mamove.controller.files import limits
from mamove.controller.files.blocks.block import Block, Column
from mamove.controller.files.blocks.headings import parse_heading
from mamove.controller.files.blocks.numbers import Cell, Marks, is_identifier, is_missing, split_unit
from mamove.controller.files.formats.tables.layout import Table
from mamove.controller.files.formats.tables.rows import Row, Sheet
from mamove.controller.files.formats.tables.sections import carriers_in, find_sections, lifted_sections
from mamove.controller.files.request import Request

Piece = Sequence[Cell] | Values


def to_blocks(sheet: Sheet, tables: list[Table], request: Request) -> list[Block]:
    """Tables that follow each other under the same names become the sections of one block."""
    marks = request.marks() or _marks(sheet, tables)
    blocks: list[Block] = []
    for _, alike in groupby(tables, key=lambda table: table.names):
        first = blocks[-1].first + len(blocks[-1].titles) if blocks else 1
        blocks.append(_block(sheet, list(alike), marks, first))
        limits.check_count(sheet.source, len(blocks) - 1, limits.HEADER_CHANGES, "changes of header")
    return blocks


def _marks(sheet: Sheet, tables: list[Table]) -> Marks:
    columns: list[Sequence[Cell]] = []
    for table in tables:
        cells = zip_longest(*(row.cells for row in table.rows if not row.comment), fillvalue="")
        columns += [column for place, column in enumerate(cells) if place in table.numeric or not table.numeric]
    return Marks.shown_by(columns, commas=sheet.commas or tables[0].sideways)


def _block(sheet: Sheet, tables: list[Table], marks: Marks, first: int) -> Block:
    table, sections = tables[0], find_sections(tables)
    rows = [row for section in sections for row in section.rows]
    names = table.names or [""] * max(len(row.cells) for row in rows)
    pieces = _pieces(rows, len(names))
    columns = [_column(name, n + 1, _joined([piece[n] for piece in pieces], marks)) for n, name in enumerate(names)]
    lines = np.concatenate([[row.line] if row.bulk is None else row.bulk.lines for row in rows])

    if sheet.lifted:
        sizes, titles = lifted_sections(sheet, sections, lines)
    elif len(sections) == 1:
        sizes = _between_blank_lines(lines)
        titles = (sections[0].title,) * len(sizes)
    else:
        sizes, titles = [section.size for section in sections], tuple(section.title for section in sections)
    for name in () if sheet.lifted else sections[0].settings:
        cells = [cell for section in sections for cell in [section.settings[name]] * section.size]
        columns.append(_column(name, len(columns) + 1, cells, aside=True))
    notes = list(table.notes[:1] if len(tables) > 1 else table.notes)
    notes += [note for other in tables for note in other.notes if note.startswith("Not read") and note not in notes]
    if marks.decimal == "," and any("," in str(cell) for row in rows for cell in row.cells):
        notes.append("Commas mark decimals.")
    return Block(
        sheet.source,
        columns,
        lines=None if table.sideways else lines,
        marks=marks,
        stamp=sheet.stamp,
        notes=tuple(notes),
        titles=titles,
        sections=np.repeat(np.arange(len(sizes)), sizes) if len(sizes) > 1 else None,
        first=first,
        carriers=carriers_in(table.above),
        flaw=_misfit(sheet, rows, max(table.numeric, default=len(names) - 1) + 1, len(names)),
    )


def _misfit(sheet: Sheet, rows: list[Row], least: int, most: int) -> str:
    """What to say of the first row with too few cells or too many, if there is one."""
    for row in rows:
        line, cells = row.line, list(row.cells)
        for column in row.bulk.columns[most:] if row.bulk else ():
            if row.bulk and (filled := np.flatnonzero((column != "") & (column == column))).size:
                line, cells = row.bulk.lines[filled[0]], [each[filled[0]] for each in row.bulk.columns]
        if len(cells) < least or any(cell != "" for cell in cells[most:]):
            shown = " | ".join(f"{cell:.15g}" if isinstance(cell, float) else cell for cell in cells[:30])[:60]
            return (
                f'{sheet.source}, line {line}: "{shown}" does not fit the table\'s {most} columns. '
                "The line is cut short or stray, or a comma inside a number splits it."
            )
    return ""


def _pieces(rows: list[Row], width: int) -> list[list[Piece]]:
    """The rows in runs, each as `width` columns. A parsed run's first row is read again, by the decided marks."""
    pieces: list[list[Piece]] = []
    for bulk, run in groupby(rows, key=lambda row: row.bulk):
        pieces.append([*zip_longest(*(row.cells for row in run), fillvalue="")])
        if bulk:
            pieces.append([column[1:] for column in bulk.columns])
    return [[*piece, *[("",) * len(piece[0])] * (width - len(piece))] for piece in pieces if len(piece[0])]


def _joined(pieces: list[Piece], marks: Marks) -> Piece:
    """One column: as floats if NumPy parsed it so and its other cells are numbers too, or else as cells."""
    parsed = [piece for piece in pieces if isinstance(piece, np.ndarray)]
    others = [piece for piece in pieces if not (isinstance(piece, np.ndarray) and piece.dtype != object)]
    if any(piece.dtype != object for piece in parsed) and not any(is_identifier(piece[0]) for piece in others):
        with suppress(ValueError):
            floats = {id(piece): np.array(list(map(marks.read, piece))) for piece in others}
            return np.concatenate([floats.get(id(piece), piece) for piece in pieces])
    return list(chain.from_iterable(piece.tolist() if isinstance(piece, np.ndarray) else piece for piece in pieces))


def _between_blank_lines(lines: Indices) -> list[int]:
    """The rows in each section, where blank lines part them evenly. Uneven blank lines are only untidy."""
    sizes = np.diff([0, *(np.flatnonzero(np.diff(lines) > 1) + 1), len(lines)])
    return [int(size) for size in sizes] if sizes.min() == sizes.max() > 1 else [len(lines)]


def _column(name: str, number: int, cells: Piece, *, aside: bool = False) -> Column:
    """A unit that is typed beside every number moves up into the column's name."""
    first = split_unit(next((cell for cell in cells if not is_missing(cell)), ""))
    if first and (unit := first[1]):
        parts = [(cell, unit) if is_missing(cell) else split_unit(cell) for cell in cells]
        stated = parse_heading(name).unit
        if stated in ("", unit) and all(part and part[1] == unit for part in parts):
            name, cells = name if stated else f"{name} ({unit})".strip(), [part[0] for part in parts if part]
    return Column(name, number, cells, aside=aside)
