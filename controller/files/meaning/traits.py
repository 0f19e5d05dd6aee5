"""What the name of a column that is not read says about readings that differ only in it."""

import re
from enum import Enum, auto
from itertools import pairwise

from mamove.controller.files.blocks.block import Column
from mamove.controller.files.blocks.headings import ports_of
from mamove.controller.files.blocks.numbers import is_missing

COUNTERS = (
    "run|rep|repeat|repetition|replicate|trial|take|try|pass|round|loop|cycle|iter|iteration|sweep|scan|shot|snapshot"
    "|sample|reading|meas|measurement|capture|acq|acquisition|record|packet|pkt|frame|seq|sequence|row|test|day"
)
_COUNTER = re.compile(rf"(({COUNTERS})s?)?(n|no|nr|num|number|idx|index|count|counter|id)?|unnamed|\d+")
_SURE_COUNTER = re.compile(r"run|rep|trial|day")
_TIME = re.compile(r"t|ts|date|datetime|time\w*|\w*stamp|elapsed|epoch|utc|clock|zeit|datum|seconds?|hours?|minutes?")
_CLOCK = re.compile(r"\s*(\d?\d:\d\d(:\d\d[.,]?\d*)?$|\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4})")
_DELAY = {"ns", "ps", "delay"}
_AMBIENT = re.compile(r"\w*temp(eratur\w*)?|celsius|degc|humid\w*|rh|pressure|battery|snr|rssi?|noise")
_DIALS = {"tx", "source", "set", "setting", "attenuation", "attenuator", "lna", "gain", "input", "output"}
SETTINGS = (
    "ant|antenna|angle|az|azimuth|el|elevation|theta|phi|pol|polarisation|polarization|port|rx|tx|tag|epc|beam"
    "|element|user|subcarrier|ch|chan|channel"
)
_SETTING = re.compile(rf"({SETTINGS})(no|nr|num|number|id|idx|index|\d+)?")
_MOST_STEPS = 50
"""The most values that a level is dialled through."""
DECLARED = "--repeats"
"""The one word in the heading of a column that the user has declared a counter."""


class Trait(Enum):
    COUNTER = auto()
    """It numbers the repeats."""
    INCIDENTAL = auto()
    """A time, or something else that was measured: it changes by itself."""
    LEVEL = auto()
    """A level with few values: measured coarsely, or else dialled in, as a source's power is."""
    SETTING = auto()
    """Readings that differ in it are different measurements."""
    UNKNOWN = auto()
    """Only its values can tell."""


def trait_of(column: Column) -> Trait:
    heading = column.heading
    words = [word for word in heading.words if word != heading.unit]
    if words == [DECLARED]:
        return Trait.COUNTER
    if column.is_complex or ports_of(heading.label) or heading.tone or heading.spot or heading.number is not None:
        return Trait.INCIDENTAL
    cells = _sample(column)
    # "noise_source" sounds measured, but not if it is "on" or "off".
    changing = Trait.INCIDENTAL if re.search(r"\d", "".join(cells)) else Trait.UNKNOWN
    # A bare index may count anything, and a "test" that is LOS or NLOS counts nothing.
    if words and words not in (["id"], ["idx"], ["index"]) and all(map(_COUNTER.fullmatch, words)):
        is_count = not heading.unit and _counts(cells) and (_SURE_COUNTER.match(words[0]) or _is_dense(cells))
        return Trait.COUNTER if is_count else Trait.UNKNOWN
    is_time = any(map(_TIME.fullmatch, words)) or _CLOCK.match(str(column.cells[0]))
    if (is_time and not _DELAY.intersection(words)) or any(map(_AMBIENT.fullmatch, words)):
        return changing
    if "phase" in words and set(words) <= {"phase", "angle", "rf", "raw"}:
        return Trait.INCIDENTAL
    if heading.kind in ("re", "im"):
        return changing
    if heading.kind in ("db", "dbm", "loss", "power", "mag"):
        if _DIALS.intersection(words):
            return Trait.UNKNOWN
        return Trait.LEVEL if len(cells) <= _MOST_STEPS else Trait.INCIDENTAL
    if heading.axis in ("x", "y", "z") or "height" in words or any(map(_SETTING.fullmatch, words[:1])):
        return Trait.SETTING
    return Trait.SETTING if heading.kind == "frequency" or heading.may_be_frequency else Trait.UNKNOWN


def _sample(column: Column) -> set[str]:
    """Cells from all along the column. The first ones show a pattern that even steps could skip."""
    cells = column.cells
    return {str(cell) for cell in (*cells[:100], *cells[:: len(cells) // 200 + 1]) if not is_missing(str(cell))}


def _counts(cells: set[str]) -> bool:
    """Whether the cells differ only in a small whole number, as 1 and 2 do, or "run1" and "run2"."""
    rests = {re.sub(r"\d{1,7}(\.0$)?", "", cell, count=1) for cell in cells}
    return len(rests) <= 1 and not re.search(r"\d", "".join(rests))


def _is_dense(cells: set[str]) -> bool:
    return len(cells) > _MOST_STEPS or could_count({int(found[0]) for c in cells if (found := re.search(r"\d+", c))})


def could_count(numbers: set[int]) -> bool:
    """Whether they lie as close as a count with gaps does. 2400 and 5800, or 0, 45 and 90, are settings."""
    return min((later - earlier for earlier, later in pairwise(sorted(numbers))), default=0) < 10
