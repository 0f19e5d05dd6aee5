"""Numbers as people and instruments write them in a table's cells."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import TypeAlias

import numpy as np

from mamove.channel import Complexes, Floats
from mamove.controller.files.blocks.headings import UNIT_WORDS, plain
from mamove.errors import InputError

Cell: TypeAlias = str | float

# SCPI instruments report "not a number" as 9.91e37 and infinity as 9.9e37.
OVERRANGE = 9e37
MISSING = frozenset(
    {"", "-", "--", "---", "nan", "-nan", "na", "n/a", "null", "none", "1.#qnan", "-1.#ind"}
    | {"#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}
)
_EXPONENT = r"(?:e[-+]?\d+)?"
_NUMBER = rf"(?:\d(?:[\d.,']|(?<=\d) (?=\d{{3}}(?!\d)))*(?<![,'])|[.,]\d+){_EXPONENT}"
_REAL = re.compile(rf"([-+]?(?:{_NUMBER}|inf(?:inity)?)) ?([a-z]*)")
_COMPLEX = re.compile(rf"\(?(?:[-+]?{_NUMBER} ?(?:\+ ?-|[-+]) ?|[-+]?){_NUMBER}[ij]\)?")
_IDENTIFIER = re.compile(r"(0x)?[\da-f]{16,}|\d+e\d{3,}", re.IGNORECASE)


def tidy(cell: str) -> str:
    return plain(cell).strip().lower()


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and tidy(cell) in MISSING


def is_complex(cell: Cell) -> bool:
    return isinstance(cell, str) and len(cell) < 100 and bool(_COMPLEX.fullmatch(tidy(cell)))


def is_identifier(cell: Cell) -> bool:
    """A row of digits, such as a tag's code, that a float cannot tell from its neighbours: too long, or 3000E400."""
    return isinstance(cell, str) and bool(_IDENTIFIER.fullmatch(cell.strip()))


def split_unit(cell: Cell) -> tuple[Cell, str] | None:
    """The number in a cell and the unit typed beside it, if that is all the cell holds."""
    if not isinstance(cell, str):
        return cell, ""
    match = _REAL.fullmatch(" ".join(tidy(cell).split())) if len(cell) < 100 else None
    return (match[1], match[2]) if match and (not match[2] or match[2] in UNIT_WORDS) else None


@lru_cache(maxsize=4096)  # Looking for the table asks about each cell several times.
def is_number(cell: Cell) -> bool:
    return split_unit(cell) is not None or is_complex(cell)


def complex_of(first: Floats, second: Floats, form: str) -> Complexes:
    """Pairs as analysers write them: "ri", or "ma" or "db" with degrees. NaN where either is out of range."""
    usable = (first <= 300 if form == "db" else np.abs(first) < OVERRANGE) & (np.abs(second) < OVERRANGE)
    if form == "db":
        usable &= (first > -OVERRANGE) | (first == -np.inf)
    first, second = np.where(usable, first, np.nan), np.where(usable, second, np.nan)
    if form == "ri":
        return first + 1j * second
    return np.asarray((10 ** (first / 20) if form == "db" else first) * np.exp(1j * second * np.pi / 180))


def _grouped(separator: str, mark: str, fraction: str) -> re.Pattern[str]:
    return re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:{separator}\d{{3}})+(?:{re.escape(mark)}\d+){fraction}")


_OTHER = {".": ",", ",": "."}
_MAYBE_GROUPED = {mark: _grouped(f"[{other}' ]", mark, "?") for mark, other in _OTHER.items()}
_SURELY_GROUPED = {mark: _grouped(f"[{other}]", mark, "") for mark, other in _OTHER.items()}


@dataclass(frozen=True)
class Marks:
    """A table's decimal mark, and whether the other mark is known to group thousands."""

    decimal: str = "."
    groups: bool = False

    @classmethod
    def chosen(cls, flag: str | None) -> "Marks | None":
        if flag is None:
            return None
        mark = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}.get(flag.strip().lower())
        if mark is None:
            raise InputError(f'--decimal is "point" or "comma", not "{flag}".')
        return cls(mark, groups=True)

    @classmethod
    def shown_by(cls, columns: Sequence[Iterable[Cell]], *, commas: bool) -> "Marks":
        """What the cells prove. 1,234 proves nothing; 0,5 and 1.234,5 prove a decimal comma."""
        texts = [[cell for cell in cells if isinstance(cell, str)] for cells in columns]
        found = cls()
        for text in (tidy(cell) for cell in chain(*texts) if "," in cell):
            for mark in _OTHER:
                if _SURELY_GROUPED[mark].fullmatch(text):
                    return cls(mark, groups=True)
            if found.decimal == "." and is_number(text) and not _MAYBE_GROUPED["."].fullmatch(text):
                found = cls(",")
        # A column of 15, 700 and 1.200, in a table with no sure decimals, may be whole numbers with a thousands point.
        if not commas and all(_MAYBE_GROUPED[","].fullmatch(tidy(cell)) for cell in chain(*texts) if "." in cell):
            mixed = (any("." in c for c in cells) and any(c.lstrip("-").isdigit() for c in cells) for cells in texts)
            return cls(",") if any(mixed) else found
        return found

    def read(self, cell: Cell) -> complex:
        """The cell's number, NaN if it is missing. Raises ValueError with what is wrong and the way out."""
        if not isinstance(cell, str):
            return cell
        text = tidy(cell)
        if text in MISSING:
            return math.nan
        other = _OTHER[self.decimal]
        if _MAYBE_GROUPED[self.decimal].fullmatch(text):
            if other in text and not self.groups:
                raise ValueError(f'could have decimals or thousands after "{other}". Give --decimal point or comma')
            text = re.sub(f"[{other}' ]", "", text)
        elif other in text and is_number(text):
            raise ValueError(f'does not fit the decimal mark "{self.decimal}". Correct it, or see --decimal')
        text = text.replace(",", ".")
        try:
            if "_" in text:
                raise ValueError
            if is_complex(text):
                return complex(text.replace(" ", "").replace("+-", "-").replace("i", "j"))
            return float(text)
        except ValueError:
            raise ValueError("is not a number. Correct it, or empty the cell to leave it out") from None
