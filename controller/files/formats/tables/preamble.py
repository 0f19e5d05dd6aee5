"""Small tables above a scan, such as a stage's limits or a list of markers, which must not be taken for its rows."""

from dataclasses import replace
from itertools import groupby

from mamove.controller.files.blocks.headings import parse_heading
from mamove.controller.files.blocks.numbers import is_number
from mamove.controller.files.formats.tables.rows import Row
from mamove.controller.files.options import ReadOptions

# A scan's header is looked for in so many rows.
_LONGEST = 200
# Fewer rows of numbers than this, such as a grid's size, need no header to be part of a preamble.
_FEWEST_ROWS = 3


def with_preamble_as_remarks(rows: list[Row], options: ReadOptions) -> list[Row]:
    """Makes remarks of the tables above the first header of a scan, unless one could be a measurement itself."""
    start = next((n for n in range(min(len(rows), _LONGEST)) if _heads_a_scan(rows[n : n + 10], options)), 0)
    above = [row for row in rows[:start] if not row.comment]
    if not above:
        return rows
    last = max((row.line for row in above if row.numeric and len(row.cells) > 1), default=0)
    scan = sum(row.size for row in rows[start + 1 :] if not row.comment)
    for numbered, run in groupby(above, key=lambda row: is_number(row.cells[0])):
        own = list(run)
        size = sum(row.size for row in own)
        is_headless = own[0] is above[0] and size >= _FEWEST_ROWS
        if any(row.bulk for row in own) or (numbered and (size >= scan or is_headless)):
            return rows
    return [replace(row, comment=True) if row.line <= last else row for row in rows[:start]] + rows[start:]


def _heads_a_scan(rows: list[Row], options: ReadOptions) -> bool:
    """Whether the first row names a position and a measurement, and the numbers below it fit."""
    header = rows[0]
    names = [str(cell) for cell in header.cells if cell != ""]
    headings = list(map(parse_heading, names))
    is_asked_for = _is_named(options.value, names)
    # A remark such as "# x and power checked" has the words of a header, but gives no unit.
    has_position = _is_named(options.position, names) or any(
        one.kind == "position" and (one.unit or is_asked_for or not header.comment) for one in headings
    )
    has_value = is_asked_for or any(one.is_measurement for one in headings)
    if not (has_position and has_value) or is_number(header.cells[0]) or (header.comment and header.numeric):
        return False
    below = next((row for row in rows[1:] if row.numeric and not row.comment), None)
    return below is not None and (not header.comment or len(below.cells) >= len(names))


def _is_named(flag: str | None, names: list[str]) -> bool:
    return flag is not None and flag.split(",")[0].strip().lower() in map(str.lower, names)
