"""How much mamove will read. Each limit is checked before the work that it bounds."""

import zipfile
from pathlib import Path

from mamove.errors import InputError
from mamove.text import check_size

TEXT_BYTES = 100_000_000
WORKBOOK_BYTES = 50_000_000
ARRAY_BYTES = 400_000_000
FOLDER_BYTES = 1_000_000_000
FILES = 20_000
LINE_CHARACTERS = 4_000_000
LINE_CELLS = 100_000
CELLS = 10_000_000
TEXT_LINES = 20_000
HEADER_CHANGES = 1_000
DEPTH = 32
VARIABLES = 500_000
VALUES = 20_000_000


def check_count(source: object, count: int, limit: int, things: str) -> None:
    if count > limit:
        raise InputError(f"{source} holds {count:,} {things} or more; the limit is {limit:,}. Keep only what you need.")


def check_lines(path: Path, text: str) -> None:
    # A line that is too long must cross one of these places.
    for place in range(LINE_CHARACTERS, len(text), LINE_CHARACTERS):
        end = text.find("\n", place)
        length = (len(text) if end < 0 else end) - text.rfind("\n", 0, place) - 1
        check_count(f"A line of {path}", length, LINE_CHARACTERS, "characters")


def check_depth(path: Path, depth: int) -> None:
    if depth > DEPTH:
        raise InputError(f"{path} is nested too deeply; the limit is {DEPTH} levels. Save the measurement by itself.")


def check_zip(path: Path, limit: int) -> None:
    """Refuse an archive that unpacks past `limit`. `zipfile` never yields more than the sizes declared here."""
    check_size(path, limit)
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, NotImplementedError, OSError, ValueError) as error:
        raise InputError(
            f"{path} is damaged, locked with a password, or not really an {path.suffix} file ({error})."
        ) from None
    check_count(f"{path}, once unpacked,", size, limit, "bytes")
