"""Anritsu VectorStar and ShockLine text exports. Columns go by trace, and a remark says what each trace measures.

!PARAMETER:,S11,S21
PNT,FREQ1.GHZ,LOGMAG1,FREQ2.GHZ,LOGMAG2
"""

import re
from dataclasses import replace

from mamove.controller.files.blocks.block import Block, Column
from mamove.controller.files.blocks.headings import parse_heading
from mamove.controller.files.formats import delimited
from mamove.controller.files.formats.file import File
from mamove.controller.files.request import Request

KIND, SUFFIXES = "table", r"\.(csv|txt)"

_QUANTITIES = {"FREQ": "frequency", "LOGMAG": "dB", "LINMAG": "magnitude", "PHASE": "phase", "REAL": "re"}
_QUANTITIES |= {"IMAG": "im", "IMAGINARY": "im"}


def recognises(file: File) -> bool:
    return bool(re.search(r'^"?PNT\W+FREQ\d+\.', file.head, re.MULTILINE | re.IGNORECASE))


def read(file: File, request: Request) -> list[Block]:
    blocks = delimited.read(file, request)
    remarks = re.findall(r'^"?! *PARAMETER:(.*)', file.text, re.MULTILINE | re.IGNORECASE)
    named = []
    for block in blocks:
        # Channels that share a header were read as one block, and then no one remark speaks for it.
        own = remarks[block.first - 1 :][: len(block.titles)]
        parameters = re.findall(r'[^,;\t" ]+', own[0]) if len(set(own)) == 1 else []
        named.append(replace(block, columns=[_named(column, parameters) for column in block.columns]))
    return named


def _named(column: Column, parameters: list[str]) -> Column:
    match = re.fullmatch(r"([A-Z]+)([1-9]\d?)(?:\.([A-Z]+))?", column.name.upper())
    if not match or match[1] not in _QUANTITIES:
        return column
    heading, trace = parse_heading(f"{_QUANTITIES[match[1]]} {match[3] or ''}"), int(match[2])
    if heading.kind != "frequency":
        heading = replace(heading, label=parameters[trace - 1] if trace <= len(parameters) else f"trace{trace}")
    return replace(column, means=heading)
