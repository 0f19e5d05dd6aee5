"""Keysight FieldFox CSV: one block or more, each named by the remarks above it.

! DATA Freq,S21
! FREQ UNIT Hz
! DATA UNIT dB
BEGIN
4900000000,-37
END
"""

import re
from dataclasses import replace

from mamove.controller.files.blocks.block import Block, Column
from mamove.controller.files.formats.file import File
from mamove.controller.files.formats.tables.columns import to_blocks
from mamove.controller.files.formats.tables.layout import Table
from mamove.controller.files.formats.tables.text import read_rows
from mamove.controller.files.request import Request
from mamove.errors import InputError

KIND, SUFFIXES = "table", r"\.csv"


def recognises(file: File) -> bool:
    return all(re.search(rf'^"?{start}', file.head, re.MULTILINE) for start in ("! ?DATA UNIT", "BEGIN"))


def read(file: File, request: Request) -> list[Block]:
    sheet = read_rows(file, request, needs_remarks=True)
    tables: list[Table] = []
    names: list[str] = []
    units = {"FREQ": "", "DATA": ""}
    inside = False
    for row in sheet.rows:
        if not row.comment:
            if inside:
                tables[-1].rows.append(row)
        elif unit := re.fullmatch(r"(FREQ|DATA) UNIT (.*)", row.text):
            units[unit[1]] = unit[2]
        elif row.text.startswith("DATA "):
            names = re.split(r" *[,;\t] *", row.joined(",").removeprefix("DATA "))
        elif row.text in ("BEGIN", "END"):
            inside = row.text == "BEGIN"
            if inside:
                tables.append(Table([_with_unit(name, units["DATA" if n else "FREQ"]) for n, name in enumerate(names)]))
    if inside or not any(table.rows for table in tables):
        raise InputError(f"{file.path} is cut short: it needs rows of numbers between BEGIN and END.")
    blocks = to_blocks(sheet, [table for table in tables if table.rows], request)
    return [replace(block, columns=list(map(_live_only, block.columns))) for block in blocks]


def _live_only(column: Column) -> Column:
    """A trace that is switched off, or is a stored memory, is read only if --value names it."""
    return replace(column, aside=bool({"blank", "mem", "memory"}.intersection(column.heading.words)))


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
