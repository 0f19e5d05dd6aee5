"""From a text file's lines to rows of cells."""

import re
from collections.abc import Iterator
from itertools import islice

from mamove.controller.files import limits
from mamove.controller.files.blocks.numbers import Marks, is_missing, is_number
from mamove.controller.files.formats.file import File
from mamove.controller.files.formats.tables.bulk import Lines, parse_plain
from mamove.controller.files.formats.tables.crowded import lift_remarks, refuse_if_crowded
from mamove.controller.files.formats.tables.layout import NoTable
from mamove.controller.files.formats.tables.rows import Row, Sheet, is_comment, split, uncommented
from mamove.controller.files.request import Request

_SEPARATORS = ("\t", ";", "|", ",", " ")
# Headers and footers stand in so many lines at each end, which are therefore read cell by cell.
_EDGE = 50
_CHUNK = 250_000


def read_rows(file: File, request: Request, separator: str | None = None, *, needs_remarks: bool = False) -> Sheet:
    """The file's rows. If the format `needs_remarks`, a file with too many of them to keep is refused."""
    text, chosen = file.text, request.marks()
    if not re.search(r"\d", text):
        raise NoTable(f"{file.path} holds no rows of numbers.")
    count = text.count("\n") + 1
    limits.check_count(file.path, count, limits.CELLS, "lines")
    last = list(islice((line for line in _backwards(text) if line.strip() and not is_comment(line)), 40))[::-1]
    found, width = _separator(last, chosen)
    separator = found if separator is None else separator
    cells = count * width if separator == " " else count + (text.count(separator) if separator else 0)
    limits.check_count(file.path, cells, limits.CELLS, "cells")
    lifted: dict[int, str] = {}
    if needs_remarks:
        refuse_if_crowded(file.path, text)
    elif count > limits.TEXT_LINES:
        text, lifted = lift_remarks(file.path, text, separator, _EDGE)

    if count <= 3 * _EDGE:
        pieces: list[Lines | Row] = [Lines(1, text.split("\n"))]
    else:
        sample = [split(line[:20_000], separator) for line in last]
        marks = chosen or Marks.shown_by(list(zip(*sample, strict=False)), commas=separator == ",")
        pieces = _pieces(file, text, count, separator, marks)
    rows: list[Row] = []
    for piece in pieces:
        if isinstance(piece, Row):
            rows.append(piece)
            continue
        for number, line in _records(piece, separator):
            file.progress(number / count)
            if len(line) > limits.LINE_CELLS:
                across = len(line.split(separator.strip(" ") or None, limits.LINE_CELLS))
                limits.check_count(f"{file.path}, line {number},", across, limits.LINE_CELLS, "cells")
            row = _row(number, line, separator, width, first=not rows)
            if any(row.cells):
                rows.append(row)
    return Sheet(str(file.path), rows, file.stamp, separator == ",", lifted)


def _backwards(text: str) -> Iterator[str]:
    end = len(text)
    while end > 0:
        start = text.rfind("\n", 0, end)
        yield text[start + 1 : end]
        end = start


def _pieces(file: File, text: str, count: int, separator: str, marks: Marks) -> list[Lines | Row]:
    """The file in order: runs of plain rows, parsed, and the lines between them."""
    start = sum(len(line[0]) for line in islice(re.finditer(r".*\n", text), _EDGE))
    end = len(text) - sum(len(line) + 1 for line in islice(_backwards(text), _EDGE))
    pieces: list[Lines | Row] = [Lines(1, text[: start - 1].split("\n"))]
    number, chunk = _EDGE + 1, max(_CHUNK, 200 * len(text) // count)
    while start < len(text):
        stop = text.find("\n", min(start + chunk, end)) if start <= end else len(text)
        lines = Lines(number, text[start:stop].split("\n"))
        number += len(lines.texts)
        for piece in parse_plain(lines, separator, marks) if start <= end else [lines]:
            if isinstance(piece, Lines) and isinstance(pieces[-1], Lines):
                pieces[-1].texts.extend(piece.texts)
            else:
                pieces.append(piece)
        start = stop + 1
        file.progress(number / count)
    return pieces


def _row(number: int, line: str, separator: str, width: int, *, first: bool) -> Row:
    comment = is_comment(line)
    if comment:
        line = uncommented(line)
    cells = split(line, separator)
    if (comment or first) and len(cells) != width and not any(map(is_number, cells)):
        # numpy.savetxt writes the header as it was given, whatever separates the numbers.
        others = [split(line, other) for other in _SEPARATORS]
        cells = next((other for other in others if len(other) == width > 1), cells)
    return Row(number, cells, comment)


def _records(piece: Lines, separator: str) -> Iterator[tuple[int, str]]:
    """The lines with their numbers, joined where a quoted cell runs on. A stray quote must not swallow the table."""
    opens = re.compile(rf'(?:^|{re.escape(separator)} ?)"(?:[^"]|"")*+$')
    closes = re.compile(rf'(?:[^"]|"")*+"(?:{re.escape(separator)}|$)')
    lines, resume = piece.texts, 0
    for index, line in enumerate(lines):
        if index < resume or not line:
            continue
        if line.count('"') % 2 and opens.search(line) and not is_comment(line):
            end = next((at for at in range(index + 1, min(index + 20, len(lines))) if lines[at].count('"') % 2), 0)
            if end and closes.match(lines[end]):
                line, resume = " ".join(lines[index : end + 1]), end + 1
        yield piece.first + index, line


def _separator(lines: list[str], marks: Marks | None) -> tuple[str, int]:
    """The separator under which the lines look most like rows of numbers, and the cells in such a row."""
    sample = [line[:2_000] for line in lines]
    best, best_score, width = "", 0.0, 1
    for separator in _SEPARATORS:
        if separator == "," and marks and marks.decimal == "," and not any('"' in line for line in sample):
            continue
        score, longest = 0.0, ""
        for line, whole in zip(sample, lines, strict=True):
            cells = split(line, separator)
            if len(cells) > 1 and (numbers := sum(map(is_number, cells))):
                score += numbers / sum(not is_missing(cell) for cell in cells)
                longest = whole
        # "0,5;1,5" splits at its commas too, so a rarer separator keeps its place unless it is clearly worse.
        if score > 1.5 * best_score:
            best, best_score = separator, score
            width = len(longest.split()) if separator == " " else len(split(longest, separator))
    single = sum(is_number(line.strip('" ')) and best not in line for line in sample)
    return ("", 1) if single > 2 * best_score else (best, width)
