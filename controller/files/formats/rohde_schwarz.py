"""The ASCII trace export of Rohde & Schwarz spectrum analysers: settings as key;value;unit, then each trace's rows.

x-Unit;Hz;
y-Unit;dBm;
Trace 1;;
Values;3;
4900000000;-37;
"""

import re

from mamove.controller.files.blocks.block import Block
from mamove.controller.files.blocks.numbers import is_number
from mamove.controller.files.formats.file import File
from mamove.controller.files.formats.tables.columns import to_blocks
from mamove.controller.files.formats.tables.layout import Table
from mamove.controller.files.formats.tables.text import read_rows
from mamove.controller.files.request import Request
from mamove.errors import InputError

KIND, SUFFIXES = "table", r"\.dat"

_VALUES = re.compile(r'^"?Values"? *([;,\t])', re.MULTILINE)


def recognises(file: File) -> bool:
    return "y-unit" in file.head.lower() and bool(_VALUES.search(file.head))


def read(file: File, request: Request) -> list[Block]:
    sheet = read_rows(file, request, separator=_VALUES.findall(file.head)[0], needs_remarks=True)
    settings: dict[str, str] = {}
    tables: list[Table] = []
    declared = []
    trace, inside = "", False
    for row in sheet.rows:
        key, value = [*map(str, row.cells), ""][:2]
        if row.comment:
            continue
        if "values" not in settings or not is_number(key):
            settings[key.lower()], inside = value, False
            if re.fullmatch(r"trace \d+:?", key.lower()):
                trace = key.rstrip(":")
            continue
        if not inside:
            tables.append(Table(_names(settings), title=f"{trace} {settings.get('trace mode', '')}".strip()))
            declared.append(settings["values"])
            inside = True
        tables[-1].rows.append(row)
        if "center freq" in settings and settings.get("x-unit") == "s":
            tables[-1].settings["Frequency (Hz)"] = settings["center freq"]  # Zero span: one frequency, over time.
    if not tables:
        raise InputError(f"{file.path} holds no trace: it is only a header.")
    for table, count in zip(tables, declared, strict=True):
        if count != str(held := sum(row.size for row in table.rows)):
            raise InputError(
                f"{file.path}, line {table.rows[0].line}: the trace declares {count} values but holds {held}. "
                "It is cut short, or has a stray line."
            )
        # The auto peak detector adds each point's least level to its greatest.
        if any(table.rows[0].cells[2:]):
            table.names.append("Least")
    return to_blocks(sheet, tables, request)


def _names(settings: dict[str, str]) -> list[str]:
    across = settings.get("x-unit", "")
    return [f"{'Time' if across == 's' else 'Frequency'} ({across})", f"Level ({settings.get('y-unit', '')})"]
