"""Numbers in file names, and patterns such as "scan_{x}mm_*" that say which is the position."""

import re
from dataclasses import dataclass
from functools import lru_cache

from mamove.controller.files.blocks.headings import plain
from mamove.controller.files.places.folder import Entry
from mamove.controller.files.request import Request
from mamove.errors import InputError

# 12, 12.5, 12,5, 12p5 or 1.25e-02; or .5, where the point cannot be a separator as in "pos.5".
_EXPONENT = r"(?:e(?:[-+]0\d\d|[-+]?\d{1,2})(?!\d))?"
_DIGITS = rf"(?:\d+(?:[.,p]\d+)?|(?<![a-z\d.)\]])\.\d+){_EXPONENT}"
_SIGN_WORD = r"minus_?|neg_?|plus_?|[mnp]"
_UNIT = r"[ _]?(mm|cm|um|m|in|lambda)(?![a-z])"
_WORD_START = r"(?:(?<![a-z\d])|(?<=[xy])|(?<=pos))"
_PLAIN = re.compile(rf"([-+]?{_DIGITS})(?:{_UNIT})?")
_WORDED = re.compile(rf"((?:[-+]|{_WORD_START}(?:{_SIGN_WORD}))?{_DIGITS})(?:{_UNIT})?")
# A pattern takes a number as names usually have it. Only where that fails does it take m10, 12_5 or x.5.
_USUAL = rf"[-+]?(?<!\d){_DIGITS}"
_UNUSUAL = rf"(?:[-+]|{_SIGN_WORD}|pos_?)?(?<!\d)(?:\d+(?:[.,p_-]\d+)?|\.\d+){_EXPONENT}"


@dataclass(frozen=True)
class Number:
    """A number, where it stands in a name."""

    name: str
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.name[self.start : self.end]

    @property
    def before(self) -> str:
        return self.name[: self.start]

    @property
    def after(self) -> str:
        return self.name[self.end :]

    @property
    def sign(self) -> str:
        """What stands before the digits: "-", "m", "neg_" or the like."""
        return re.split(r"[\d.]", self.text, maxsplit=1)[0]

    @property
    def unit(self) -> str:
        match = re.match(_UNIT, self.after)
        return match[1] if match else ""

    @property
    def axis(self) -> str:
        """x or y, if the name says so."""
        match = re.search(r"(?:(?<![a-z])|(?<=pos)|(?<=mm))([xy])(?:pos)?[ _=]?$", self.before)
        return match[1] if match else ""

    def unsigned(self) -> "Number":
        return Number(self.name, self.start + len(self.sign), self.end)

    def value(self, request: Request) -> float:
        digits = self.unsigned().text
        marks = request.marks() if "," in digits else None
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits):
            if marks is None:
                raise InputError(
                    f'"{digits}" in the name "{self.name}" could have decimals or thousands. Give --decimal.'
                )
            digits = digits if marks.decimal == "," else digits.replace(",", "")
        size = float(re.sub(r"[,p_]|(?<!e)-", ".", digits))
        return -size if self.sign.startswith(("-", "m", "n")) else size


def has_minus_word(name: str) -> bool:
    """Only beside such a name can the p of "p10" be a sign."""
    return bool(re.search(rf"{_WORD_START}(minus_?|neg_?|[mn])\d", name))


def numbers_in(name: str, *, worded: bool) -> list[Number]:
    return [Number(name, *match.span(1)) for match in (_WORDED if worded else _PLAIN).finditer(name)]


def shape_of(name: str, *, worded: bool = False) -> str:
    """The name with # for each number and its unit."""
    return re.sub(r"#[ _]?[kmgt]?hz", "#", (_WORDED if worded else _PLAIN).sub("#", name))


def is_pattern(text: str | None) -> bool:
    return text is not None and "{" in text


def match(pattern: str, entry: Entry) -> dict[str, Number]:
    """The entry's number for each axis, or nothing if it does not fit. A pattern may name just its subfolder."""
    stem = entry.stem
    for expression in _compile(pattern):
        for name in dict.fromkeys([stem, stem + entry.path.suffix.lower(), stem.rpartition("/")[0]]):
            if found := expression.fullmatch(name):
                return {axis: Number(stem, *found.span(axis)) for axis in sorted(found.groupdict())}
    return {}


@lru_cache
def _compile(pattern: str) -> list[re.Pattern[str]]:
    pieces = re.split(r"(\{[xy]\}|\*+)", plain(pattern).lower().replace("\\", "/"))
    fields = [piece for piece in pieces[1::2] if piece[0] == "{"]
    if not fields or len(set(fields)) < len(fields) or len(pieces) > 13:
        raise InputError(f'--position "{pattern}" must hold {{x}} or {{y}}, once each, and at most four *.')

    def part(index: int, piece: str, number: str) -> str:
        if index % 2 == 0:
            return re.escape(piece)
        return ".*?" if piece[0] == "*" else rf"(?P<{piece[1]}>{number})(?!\d)"

    return [re.compile("".join(part(*piece, number) for piece in enumerate(pieces))) for number in (_USUAL, _UNUSUAL)]
