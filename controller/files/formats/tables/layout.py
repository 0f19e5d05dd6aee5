"""Finds a table among rows: under a preamble, above a footer, between blank lines."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import zip_longest

from mamove.controller.files.blocks.headings import UNIT_WORDS, parse_heading, ports_of
from mamove.controller.files.blocks.numbers import is_missing, is_number, tidy
from mamove.controller.files.formats.tables.rows import Row, Sheet
from mamove.controller.files.options import ReadOptions
from mamove.errors import InputError

_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|mittelwert):?", re.IGNORECASE)
_RE_AND_IM = re.compile(r"\bre(al)?\W+im(ag(inary)?)?\b", re.IGNORECASE)


class NoTable(InputError):
    """There are no rows of numbers here."""


@dataclass
class Table:
    """A header's names, and the rows below it."""

    names: list[str]
    rows: list[Row] = field(default_factory=list)
    """The data, with any remarks that stand among it."""
    above: list[Row] = field(default_factory=list)
    """The preamble."""
    title: str = ""
    settings: dict[str, str] = field(default_factory=dict)
    """What the format states for all the rows, by the name that a column of it would have."""
    numeric: frozenset[int] = frozenset()
    """The places of the columns that every row must reach. Without any: all that have a name."""
    sideways: bool = False
    notes: list[str] = field(default_factory=list)


def find_table(sheet: Sheet, rows: list[Row], options: ReadOptions) -> Table:
    body = [row for row in rows if not row.comment]
    numeric = _numeric_columns(body)
    if not numeric:
        raise NoTable(f"{sheet.source} holds no rows of numbers.")
    width = max(numeric) + 1
    start = _first_data(body, numeric, options)
    # BEGIN ends a preamble, unless whole rows came before it.
    begin = next((row.line for row in rows if row.comment and row.text.startswith("BEGIN")), 0)
    if body[start].line < begin < body[-1].line and not any(numeric <= row.numeric for row in body if row.line < begin):
        start = sum(row.line < begin for row in body)
    end = len(body)
    while end > start and (not body[end - 1].numeric or _is_summary(body[end - 1], body[start], numeric)):
        end -= 1
    if start == end:
        raise NoTable(f"{sheet.source} holds a header but no rows of numbers.")
    first, last = body[start].line, body[end - 1].line
    above = [row for row in rows if row.line < first]
    names, header = _names(above, width, options)
    if not names and (turned := _turned(body[start:end], options)):
        return turned

    repeated = [row.cells for row in header]
    inside = [row for row in rows if first <= row.line <= last]
    inside = [Row(row.line, row.cells, comment=True) if row.cells in repeated else row for row in inside]
    table = Table(names, inside, [row for row in above if row not in header], numeric=numeric)
    if names:
        table.names += [""] * (min(width, len(header[-1].cells)) - len(names))
        if len(names) < width and header[0].comment:
            _fit_short_header(sheet, table, width, options)
    if table.above and not sheet.stamp.keys:
        table.notes.append(f"The data starts at line {first}.")
    if end < len(body):
        table.notes.append(f"Not read: the text from line {body[end].line} on.")
    return table


def is_header(row: Row, options: ReadOptions) -> bool:
    asked = {name.strip().lower() for flag in (options.position, options.value) for name in (flag or "").split(",")}
    return any(
        isinstance(cell, str)
        and not is_number(cell)
        and (parse_heading(cell).kind in ("position", "frequency") or (cell and cell.lower() in asked))
        for cell in row.cells
    )


def _is_summary(row: Row, first: Row, numeric: frozenset[int]) -> bool:
    """Whether it is a spreadsheet's row of totals, with that word in a column of text."""
    labelled = [
        any(_SUMMARY.fullmatch(str(cell)) for place, cell in enumerate(one.cells) if place not in numeric)
        for one in (row, first)
    ]
    return labelled == [True, False]


def _numeric_columns(rows: list[Row]) -> frozenset[int]:
    """The columns in which the table proper has numbers: the pattern that accounts for most of them."""
    sample = [*rows[: -50 : max(1, len(rows) // 50)], *rows[-50:]]
    patterns: Counter[frozenset[int]] = Counter()
    for row in reversed(sample):
        patterns[row.numeric] += min(row.size, 50)
    return max(patterns, key=lambda pattern: patterns[pattern] * len(pattern) ** 2, default=frozenset())


def _first_data(rows: list[Row], numeric: frozenset[int], options: ReadOptions) -> int:
    def has_data(row: Row) -> bool:
        if len(row.cells) <= max(numeric) or is_header(row, options):
            return False
        cells = [row.cells[index] for index in numeric]
        return any(map(is_number, cells)) or (all(map(is_missing, cells)) and any(str(c).strip("-") for c in cells))

    def is_full(row: Row) -> bool:
        return numeric <= row.numeric

    start = next(index for index, row in enumerate(rows) if is_full(row))
    if not any(is_header(row, options) for row in rows[max(0, start - 3) : start]):
        # A preamble can hold a line or two of bare numbers, such as the grid's size.
        for index, row in enumerate(rows[start : start + 50], start):
            if is_header(row, options) and not row.numeric and sum(map(is_full, rows[start:index])) < 3:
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
    while len(near) > 1 and near[-1].comment and not is_header(near[-1], options):
        near.pop()
    if not near:
        return [], []
    header = near[-1]
    names = [cell.strip() if isinstance(cell, str) else f"{cell:.15g}" for cell in header.cells]
    while names and not names[-1]:
        names.pop()
    if len(names) < width and not (len(names) > 1 and is_header(header, options)):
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


def _fit_short_header(sheet: Sheet, table: Table, width: int, options: ReadOptions) -> None:
    """Names the columns under a comment that has fewer names than the rows have cells."""
    names, sample = table.names, [row.cells[:width] for row in table.rows if not row.comment][:200]
    columns = [[str(cell) for cell in cells] for cells in zip_longest(*sample, fillvalue="")]
    zeros = [all(re.fullmatch(r"[-+]?0([.,]0*)?(e[-+]?\d+)?", cell, re.I) for cell in cells) for cells in columns]
    if width == 2 * len(names) - 1 and all(zeros[2::2]) and parse_heading(names[0]).kind == "frequency":
        # A network analyser writes two numbers for each trace, and the second is 0 if the trace shows only one.
        table.names = [names[0], *(each for name in names[1:] for each in (name, ""))]
        return
    if width == 2 * len(names) - 1 and all(_RE_AND_IM.search(name) for name in names[1:]):
        table.names = [names[0], *(_RE_AND_IM.sub(part, name) for name in names[1:] for part in ("re", "im"))]
        return
    told = f"The header has {len(names)} names for {width} columns"
    if (
        sheet.commas
        and options.decimal is None
        and not all(zeros[len(names) :])
        and _could_be_split_numbers(columns, len(names))
    ):
        raise InputError(
            f'{sheet.source}: {told.lower()}, so a comma may be splitting a number. If none is, give --decimal "point".'
        )
    counts = [[str(start + row) for row in range(len(sample))] for start in (0, 1)]
    if columns[0] in counts and len(sample) > 1 and not all(zeros[len(names) :]):
        table.names = [""] * width  # The column without a name may well be this count of the rows.
        table.notes.append(f"{told}, and is not used.")
    else:
        table.names = names + [""] * (width - len(names))
        table.notes.append(f"{told}: they are taken as the first.")


def _could_be_split_numbers(columns: list[list[str]], named: int) -> bool:
    """Whether 0,5,1,5 may be two numbers with decimal commas: no cell has a point, and enough are bare digits."""
    if any("." in cell for cells in columns for cell in cells):
        return False
    return sum(all(cell.isdigit() for cell in cells) for cells in columns[1:]) >= len(columns) - named


def _turned(rows: list[Row], options: ReadOptions) -> Table | None:
    """A table that runs sideways, with its names down the first column."""
    names = Row(0, [row.cells[0] for row in rows])
    if len(rows) < 2 or len(rows[0].cells) < 3 or names.numeric or any(row.bulk for row in rows):
        return None
    if not is_header(names, options):
        return None
    cells = zip_longest(*(row.cells[1:] for row in rows), fillvalue="")
    turned = [Row(0, across) for across in cells if any(cell != "" for cell in across)]
    note = "The table runs sideways, one row a quantity."
    return Table(list(map(str, names.cells)), turned, sideways=True, notes=[note])
