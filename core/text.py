"""Users' text: their files, decoded however an editor saved them, and their words, kept from running as formulas."""

import codecs
import re
from pathlib import Path

from mamove.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("mamove.cp1252", _as_windows)


def check_size(path: Path, limit: int) -> None:
    """Refuse what is not a file of at most `limit` bytes, before any of it is read."""
    try:
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if not path.is_file():
        raise InputError(f"{path} is not a file.")
    if size > limit:
        raise InputError(f"{path} is {size / 1e6:.1f} MB; the limit for such a file is {limit / 1e6:g} MB.")


def read_text(path: Path, limit: int) -> tuple[str, str]:
    """The file's text with plain newlines, and the name of its encoding.

    In an unmarked file, bytes that are not valid UTF-8 are read as Windows-1252. Digits and ASCII units are the same in
    every legacy code page, so only free text can come out wrong; a caller that keeps such text must say so.
    """
    check_size(path, limit)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked(data[:4096])
    if b"\0" in data and encoding == "utf-8":
        raise InputError(f"{path} is not a text file.")
    data = data.removeprefix(codecs.BOM_UTF8)  # Decoded, the mark would double the text's size in memory.
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} starts as {encoding} text but is damaged or cut short.") from None
        encoding = "cp1252"
        text = data.decode("utf-8", errors="mamove.cp1252")
    del data
    if "\0" in text:
        raise InputError(f"{path} is not a text file.")
    # Ctrl-Z ends a file from DOS-era instruments.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), encoding


def _unmarked(head: bytes) -> str:
    """UTF-16 without a mark shows as a zero in every other byte."""
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros and zeros.count(0) > 0.6 * len(zeros):
            return encoding
    return "utf-8"


def spreadsheet_text(text: str) -> str:
    """`text` with an apostrophe wherever a spreadsheet could start a cell and find a formula there.

    Which character ends a cell depends on the reader's language settings, so a CSV file's own quoting is no guard.
    """
    return re.sub(r"""(^|[,;\t\r\n])([^\S\t\r\n]*)(?=["=+\-@\t\r])""", r"\1\2'", text)
