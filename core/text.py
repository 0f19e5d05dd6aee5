"""Users' text files, decoded however their editor saved them."""

import codecs
from pathlib import Path

from mamove.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(0x80, 0x100)}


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
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} starts as {encoding} text but is damaged or cut short.") from None
        encoding = "cp1252"
        text = data.decode("utf-8", errors="surrogateescape").translate(_WINDOWS)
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
