"""Parts a sheet where a new header follows the data, so that each table is read under its own names."""

from mamove.controller.files import limits
from mamove.controller.files.blocks.headings import parse_heading
from mamove.controller.files.blocks.numbers import is_number
from mamove.controller.files.formats.tables.layout import NoTable, Table, find_table, is_header
from mamove.controller.files.formats.tables.preamble import with_preamble_as_remarks
from mamove.controller.files.formats.tables.rows import Row, Sheet
from mamove.controller.files.options import ReadOptions

# A preamble may hold a small table of settings, with fewer rows than this.
_FEWEST_ROWS = 3


def find_tables(sheet: Sheet, options: ReadOptions) -> list[Table]:
    rows = with_preamble_as_remarks(sheet.rows, options)
    starts = _starts(rows, options)
    limits.check_count(sheet.source, len(starts), limits.TEXT_LINES, "headers")
    tables: list[Table] = []
    changes = 0
    for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
        try:
            tables.append(find_table(sheet, rows[start:stop], options))
        except NoTable:
            if not tables:  # A last header with nothing under it loses nothing.
                raise
        changes += len(tables) > 1 and tables[-1].names != tables[-2].names
        limits.check_count(sheet.source, changes, limits.HEADER_CHANGES, "changes of header")
    return tables


def _starts(rows: list[Row], options: ReadOptions) -> list[int]:
    """Where each table's rows begin, with the preamble and the header that belong to it."""
    starts = [0]
    header: Row | None = None
    keys: set[object] = set()
    """The first cells of the preamble's lines, which a later table's preamble repeats."""
    count = end = 0  # The rows of data under that header so far, and the index after the last of them.
    for index, row in enumerate(rows):
        if not row.comment and row.cells[0] not in keys and _is_data(row, options):
            count, end = count + row.size, index + 1
        elif not count:
            if len(starts) == 1 and not row.comment and not is_header(row, options) and row.cells[0] != "":
                keys.add(row.cells[0])
            if _has_names(row) and (is_header(row, options) or not (row.comment or _has_quantities(header))):
                header = row
        elif header and _is_next_header(row, header, count, options):
            # A last row with a typing error stays in its table, and is reported there.
            while end < index and _is_stray(rows[end], rows[end - 1]) and rows[end].cells[0] not in keys:
                end += 1
            starts.append(end)
            header, count = row, 0
        elif len(starts) == 1 and _has_names(row) and not row.comment and is_header(row, options) and not row.numeric:
            header, count = row, 0  # All before it was preamble.
    return starts


def _is_data(row: Row, options: ReadOptions) -> bool:
    return bool(row.bulk) or is_number(row.cells[0]) or (len(row.numeric) > 1 and not is_header(row, options))


def _is_stray(row: Row, before: Row) -> bool:
    beside = row.line == before.line + 1 and len(row.cells) == len(before.cells)
    return beside and not row.comment and bool(row.numeric) and not is_header(row, ReadOptions())


def _has_names(row: Row) -> bool:
    """Two cells or more, and not just a setting and its number."""
    filled = sum(cell != "" for cell in row.cells)
    return filled > 2 or (filled == 2 and not row.numeric)


def _has_quantities(row: Row | None) -> bool:
    return row is not None and any(isinstance(cell, str) and parse_heading(cell).is_measurement for cell in row.cells)


def _is_next_header(row: Row, header: Row, count: int, options: ReadOptions) -> bool:
    if row.cells == header.cells:
        return True
    if not _has_names(row) or (row.comment and (row.numeric or not _has_quantities(row))):
        return False
    # A remark, such as "# position and power checked", can read like names. A header gives its axis a unit.
    axes = [heading for cell in row.cells if (heading := parse_heading(str(cell))).kind in ("position", "frequency")]
    has_unit = any(axis.unit for axis in axes)
    if row.cells[0] == header.cells[0] and row.comment == header.comment:
        return not row.comment or has_unit or _has_quantities(header)
    if row.numeric or not (_has_quantities(header) and _has_quantities(row)):
        return False
    return has_unit if row.comment else count >= _FEWEST_ROWS and is_header(row, options)
