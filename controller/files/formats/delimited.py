"""CSV, TSV and any other text with rows of numbers. Keysight PNA and Copper Mountain exports need no more than this."""

from mamove.controller.files.blocks.block import Block
from mamove.controller.files.formats.file import File
from mamove.controller.files.formats.tables.columns import to_blocks
from mamove.controller.files.formats.tables.parts import find_tables
from mamove.controller.files.formats.tables.text import read_rows
from mamove.controller.files.request import Request

KIND, SUFFIXES = "table", r"\.(csv|tsv|txt|dat|prn)"


def recognises(file: File) -> bool:
    return True


def read(file: File, request: Request) -> list[Block]:
    sheet = read_rows(file, request)
    return to_blocks(sheet, find_tables(sheet, request.options), request)
