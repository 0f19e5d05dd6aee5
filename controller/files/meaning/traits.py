"""What the name of a column that is not read says about readings that differ only in it."""

import re
from enum import Enum, auto

from mamove.controller.files.blocks.block import Column
from mamove.controller.files.blocks.headings import ports_of
from mamove.controller.files.blocks.numbers import is_missing

COUNTERS = (
    "run|rep|repeat|repetition|replicate|trial|take|try|pass|round|loop|cycle|iter|iteration|sweep|scan|shot|snapshot"
    "|sample|reading|meas|measurement|capture|acq|acquisition|record|packet|pkt|frame|seq|sequence|row|test|day"
)
_COUNTER = re.compile(rf"(({COUNTERS})s?)?(n|no|nr|num|number|idx|index|count|counter|id)?|unnamed|\d+")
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
DECLARED = "--repeats"
"""The one word in the heading of a column that the user has declared a counter."""


class Trait(Enum):
    COUNTER = auto()
    """It numbers the repeats."""
    INCIDENTAL = auto()
    """A time, or something else that was measured: it changes by itself."""
    SETTING = auto()
    """Readings that differ in it are different measurements."""
    UNKNOWN = auto()
    """Only its values can tell."""


def trait_of(column: Column) -> Trait:
    heading = column.heading
    words = [word for word in heading.words if word != heading.unit]
    if words == [DECLARED]:
        return Trait.COUNTER
    # A bare index may count anything, and a "test" that is LOS or NLOS counts nothing.
    if words and words not in (["id"], ["idx"], ["index"]) and all(map(_COUNTER.fullmatch, words)):
        return Trait.COUNTER if not heading.unit and _counts(column) else Trait.UNKNOWN
    is_time = any(map(_TIME.fullmatch, words)) or _CLOCK.match(str(column.cells[0]))
    if (is_time and not _DELAY.intersection(words)) or any(map(_AMBIENT.fullmatch, words)):
        return Trait.INCIDENTAL
    if "phase" in words and set(words) <= {"phase", "angle", "rf", "raw"}:
        return Trait.INCIDENTAL
    if column.is_complex or ports_of(heading.label) or heading.tone or heading.spot or heading.number is not None:
        return Trait.INCIDENTAL
    if heading.kind in ("db", "dbm", "loss", "power", "mag", "re", "im"):
        return Trait.UNKNOWN if _DIALS.intersection(words) else Trait.INCIDENTAL
    if heading.axis in ("x", "y", "z") or "height" in words or any(map(_SETTING.fullmatch, words[:1])):
        return Trait.SETTING
    return Trait.SETTING if heading.kind == "frequency" or heading.may_be_frequency else Trait.UNKNOWN


def _counts(column: Column) -> bool:
    """Whether the cells differ only in a small whole number, as 1 and 2 do, or "run1" and "run2"."""
    sample = column.cells[:: len(column.cells) // 997 + 1]
    rests = {re.sub(r"\d{1,7}(\.0$)?", "", str(cell), count=1) for cell in sample if not is_missing(cell)}
    return len(rests) <= 1 + ("nan" in rests) and not re.search(r"\d", "".join(rests))
