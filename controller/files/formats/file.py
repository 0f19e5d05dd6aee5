"""A file on its way to a reader."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from mamove.controller.files import limits
from mamove.controller.files.blocks.stamp import Stamp
from mamove.errors import InputError
from mamove.text import read_text


@dataclass(frozen=True)
class File:
    path: Path
    progress: Callable[[float], None]
    """Takes the share of the file that has been read."""

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    @cached_property
    def text(self) -> str:
        text, _ = read_text(self.path, limits.TEXT_BYTES)
        limits.check_lines(self.path, text)
        return text

    @property
    def head(self) -> str:
        """Enough of the text to know its format by."""
        return self.text[:20_000]

    @property
    def stamp(self) -> Stamp:
        return Stamp.find(self.text[:1_000_000], self.path)

    @contextmanager
    def unless_damaged(self, advice: str = "") -> Iterator[None]:
        """Other people's parsers pass on whatever a damaged file sets off."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            raise InputError(f"{self.path} is damaged or not really a {self.suffix} file ({error}).{advice}") from None
