"""Delimited text and xlsx workbooks, as tables."""

import csv
import re
import warnings
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from mamove.controller.files import limits
from mamove.controller.files.layout import NoTable, Row, find_table
from mamove.controller.files.numbers import Cell, Marks, is_missing, is_number
from mamove.controller.files.options import ReadOptions
from mamove.controller.files.stamp import Stamp
from mamove.controller.files.table import Table, listing
from mamove.errors import InputError
from mamove.text import read_text

_SEPARATORS = ("\t", ";", "|", ",", " ")
_COMMENT = re.compile(r'\s*"?(?:[#%!]+|//)\s*')


def read_delimited(path: Path, options: ReadOptions) -> Table:
    text, _ = read_text(path, limits.TEXT_BYTES)
    limits.check_count(path, text.count("\n"), limits.CELLS, "lines")
    lines = text.split("\n")
    separator, width = _separator([line for line in lines if line.strip() and not _is_comment(line)], options)
    cells = len(lines) * width if separator == " " else len(lines) + (text.count(separator) if separator else 0)
    limits.check_count(path, cells, limits.CELLS, "cells")
    rows: list[Row] = []
    for number, line in _records(lines, separator):
        comment = _is_comment(line)
        if comment:
            line = _COMMENT.sub("", line, count=1)
        split = _split(line, separator)
        if (comment or not rows) and len(split) != width and not any(map(is_number, split)):
            # numpy.savetxt writes the header as it was given, whatever separates the numbers.
            split = next((s for other in _SEPARATORS if len(s := _split(line, other)) == width > 1), split)
        if any(split):
            rows.append(Row(number, split, comment))
    return find_table(str(path), rows, options, Stamp.find(text[:1_000_000], path), commas=separator == ",")


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, str]]:
    """The lines with their numbers, joined where a quoted cell runs on. A stray quote must not swallow the table."""
    opens = re.compile(rf'(?:^|{re.escape(separator)} ?)"(?:[^"]|"")*$')
    closes = re.compile(rf'(?:[^"]|"")*"(?:{re.escape(separator)}|$)')
    resume = 0
    for index, line in enumerate(lines):
        if index < resume:
            continue
        if line.count('"') % 2 and opens.search(line) and not _is_comment(line):
            end = next((at for at in range(index + 1, min(index + 20, len(lines))) if lines[at].count('"') % 2), 0)
            if end and closes.match(lines[end]):
                line, resume = " ".join(lines[index : end + 1]), end + 1
        yield index + 1, line


def _is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and not is_missing(re.split(r"[,;|\t ]", line.strip(), maxsplit=1)[0].strip('"'))


def _split(line: str, separator: str) -> list[str]:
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


def _separator(lines: list[str], options: ReadOptions) -> tuple[str, int]:
    """The separator under which the last lines look most like rows of numbers, and the cells in such a row."""
    sample = [line[:20_000] for line in lines[-40:]]
    marks = Marks.chosen(options.decimal)
    best, best_score, width = "", 0.0, 1
    for separator in _SEPARATORS:
        if separator == "," and marks and marks.decimal == "," and not any('"' in line for line in sample):
            continue
        score, longest = 0.0, ""
        for line, whole in zip(sample, lines[-40:], strict=True):
            cells = _split(line, separator)
            numbers = sum(map(is_number, cells))
            if len(cells) > 1 and numbers:
                score += numbers / sum(not is_missing(cell) for cell in cells)
                longest = whole
        # "0,5;1,5" splits at its commas too, so a rarer separator keeps its place unless it is clearly worse.
        if score > 1.5 * best_score:
            best, best_score = separator, score
            width = len(longest.split()) if separator == " " else len(_split(longest, separator))
    single = sum(is_number(line.strip('" ')) and best not in line for line in sample)
    return ("", 1) if single > 2 * best_score else (best, width)


def read_workbook(path: Path, options: ReadOptions) -> Table:
    import openpyxl

    limits.check_zip(path, limits.WORKBOOK_BYTES)
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # They concern styles and extensions, never values.
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
                sheets = {sheet.title: _rows(path, sheet) for sheet in _chosen(path, book.worksheets, options.sheet)}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise InputError(f"{path} is damaged or not an xlsx workbook ({error}).") from None
    tables = {}
    for title, rows in sheets.items():
        source = f'{path}, sheet "{title}"'
        stamp = Stamp.find("\n".join(str(row.cells[0]) for row in rows if row.comment), source)
        with suppress(NoTable):
            tables[title] = find_table(source, rows, options, stamp)
    if not tables:
        raise InputError(
            f"{path} holds no rows of numbers in sheet {listing(sheets)}. "
            "If they are formulas, open and save the workbook so that their results are stored."
        )
    tables = {title: table for title, table in tables.items() if len(table) > 1} or tables
    if len(tables) > 1:
        raise InputError(f"{path} has tables in several sheets: {listing(tables)}. Pick one with --sheet.")
    ((title, table),) = tables.items()
    return Table(
        table.source, table.columns, table.lines, table.marks, table.stamp, (f'Sheet "{title}".', *table.notes)
    )


def _chosen(path: Path, sheets: list[Any], name: str | None) -> list[Any]:
    if name is None:
        return sheets
    found = [sheet for sheet in sheets if sheet.title.strip().lower() == name.strip().lower()]
    found = found or [sheet for number, sheet in enumerate(sheets, 1) if str(number) == name.strip()]
    if not found:
        raise InputError(f'{path} has no sheet "{name}" for --sheet. It has {listing(s.title for s in sheets)}.')
    return found


def _rows(path: Path, sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
    rows, count = [], 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        count += len(values) + 1
        limits.check_count(path, count, limits.CELLS, "cells")
        cells = [_cell(value) for value in values]
        if any(cell != "" for cell in cells):
            comment = isinstance(cells[0], str) and _is_comment(cells[0])
            if comment:
                cells[0] = _COMMENT.sub("", str(cells[0]), count=1)
            rows.append((number, cells, comment))
    width = max((len(cells) for _, cells, _ in rows), default=0)
    limits.check_count(path, width * len(rows), limits.CELLS, "cells")
    return [Row(number, cells + [""] * (width - len(cells)), comment) for number, cells, comment in rows]


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()
