"""Excel workbooks (xlsx)."""

import warnings
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

from mamove.controller.files import limits
from mamove.controller.files.blocks.block import Block, listing
from mamove.controller.files.blocks.numbers import Cell, is_identifier
from mamove.controller.files.blocks.stamp import Stamp
from mamove.controller.files.formats.file import File
from mamove.controller.files.formats.tables.columns import to_blocks
from mamove.controller.files.formats.tables.layout import NoTable
from mamove.controller.files.formats.tables.parts import find_tables
from mamove.controller.files.formats.tables.rows import Row, Sheet, is_comment, uncommented
from mamove.controller.files.request import Request
from mamove.errors import InputError

KIND, SUFFIXES = "table", r"\.xls[xm]"


def recognises(file: File) -> bool:
    return file.suffix in (".xlsx", ".xlsm")


def read(file: File, request: Request) -> list[Block]:
    import openpyxl

    path = file.path
    limits.check_zip(path, limits.WORKBOOK_BYTES)
    with file.unless_damaged(), warnings.catch_warnings(), path.open("rb") as stream:
        warnings.simplefilter("ignore")  # They concern styles and extensions, never values.
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            pages = {page.title: _rows(file, page) for page in _chosen(file, book.worksheets, request.obey("sheet"))}
    found = {}
    for title, rows in pages.items():
        source = f'{path}, sheet "{title}"'
        sheet = Sheet(source, rows, Stamp.find("\n".join(str(row.cells[0]) for row in rows if row.comment), source))
        with suppress(NoTable):
            found[title] = to_blocks(sheet, find_tables(sheet, request.options), request)
    if not found:
        raise InputError(
            f"{path} holds no rows of numbers in sheet {listing(pages)}. "
            "If they are formulas, open and save the workbook so that their results are stored."
        )
    found = {title: blocks for title, blocks in found.items() if sum(map(len, blocks)) > 1} or found
    if len(found) > 1:
        raise InputError(f"{path} has tables in several sheets: {listing(found)}. Pick one with --sheet.")
    ((title, blocks),) = found.items()
    return [replace(block, notes=(f'Sheet "{title}".', *block.notes)) for block in blocks]


def _chosen(file: File, pages: list[Any], name: str | None) -> list[Any]:
    if name is None:
        return pages
    found = [page for page in pages if page.title.strip().lower() == name.strip().lower()]
    found = found or [page for number, page in enumerate(pages, 1) if str(number) == name.strip()]
    if not found:
        raise InputError(f'{file.path} has no sheet "{name}" for --sheet. It has {listing(p.title for p in pages)}.')
    return found


def _rows(file: File, page: Any) -> list[Row]:
    claimed = page.max_row or 0
    page.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
    rows, count = [], 0
    for number, values in enumerate(page.iter_rows(values_only=True), 1):
        count += len(values) + 1
        limits.check_count(file.path, count, limits.CELLS, "cells")
        if number <= claimed:
            file.progress(number / claimed)
        cells = [_cell(value) for value in values]
        if any(cell != "" for cell in cells):
            comment = isinstance(cells[0], str) and is_comment(cells[0])
            if comment:
                cells[0] = uncommented(str(cells[0]))
            rows.append((number, cells, comment))
    width = max((len(cells) for _, cells, _ in rows), default=0)
    limits.check_count(file.path, width * len(rows), limits.CELLS, "cells")
    return [Row(number, cells + [""] * (width - len(cells)), comment) for number, cells, comment in rows]


def _cell(value: object) -> Cell:
    if isinstance(value, float) or (type(value) is int and not is_identifier(str(value))):
        return float(value)
    return "" if value is None else str(value).strip()
