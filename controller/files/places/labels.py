"""What else a file's name says: its frequency, its S-parameter, and whether it is a repeat of another."""

import glob
import math
import re

from mamove.controller.files.blocks.headings import parse_heading, tones_in
from mamove.controller.files.meaning.traits import COUNTERS, could_count
from mamove.controller.files.places.folder import Entry
from mamove.controller.files.places.patterns import Number
from mamove.controller.files.request import Request

_CLOCK = r"[0-2]\d[-_:.h]?[0-5]\d(?:[-_:.m]?[0-5]\d(?:[._]\d{3,6})?)"
_DATE = r"20\d\d[-_.]?[01]\d[-_.]?[0-3]\d|[0-3]\d[-_.][0-3]\d[-_.]20\d\d"
_SECONDS_SINCE_1970 = r"1[4-9]\d\d(?!0{6})\d{6}(?:\d{3})?"
_TIME = re.compile(rf"(?<!\d)(?:(?:{_DATE})(?:[-_ t]?{_CLOCK}?)?|{_SECONDS_SINCE_1970}|{_CLOCK})(?!\d|[ _]?[kmg]?hz)")
_COUNTER = re.compile(rf"(?<![a-z])((?:{COUNTERS}|data|file|log|no|nr)[-_ #]?)\d+(?!\d|[._]?\d*[a-z])")
_LETTERED = re.compile(r"(?<![a-z])([nr][-_ #]?)(\d+)(?!\d|[._]?\d*[a-z])")
_COPY = re.compile(r" ?\(\d+\)")
# A number with no word of its own: at the start, or after the position and its unit.
_BARE = re.compile(r"((?:^|/|\0[ _]?[a-z]*[-_ ]))(\d+)(?=$|[-_ /])")


def series_of(entries: list[Entry], positions: list[list[Number]]) -> list[str]:
    """Each name as a pattern for --where file=..., with * for its position, its time and its counter."""
    names = []
    for entry, numbers in zip(entries, positions, strict=True):
        name = entry.stem
        for number in sorted(numbers, key=lambda number: -number.start):
            name = f"{name[: number.start]}\0{name[number.end :]}"
        names.append(_COPY.sub("", _COUNTER.sub("\\1\0", _TIME.sub("\0", name))))
    # n1 and n2 are a count, but n41 and n78 are bands.
    if could_count({int(found[2]) for name in names for found in _LETTERED.finditer(name)}):
        names = [_LETTERED.sub("\\1\0", name) for name in names]
    # Bare numbers count repeats if they run 1, 2, 3, and are a setting if they run 0, 45, 90.
    bare = {int(found[2]) for name in names for found in _BARE.finditer(name)}
    if bare and max(bare) - min(bare) < 1.5 * len(bare):
        names = [_BARE.sub("\\1\0", name) for name in names]
    if len({entry.stem for entry in entries}) < len(entries):  # Such as 10mm.csv and 10mm.txt.
        names = [name + entry.path.suffix.lower() for name, entry in zip(names, entries, strict=True)]
    return list(map(_as_pattern, names))


def unnumbered(entries: list[Entry]) -> list[str]:
    """Each name as such a pattern, where all its numbers only count the files."""
    return [_as_pattern(re.sub(r"\d+", "\0", entry.stem)) for entry in entries]


def _as_pattern(name: str) -> str:
    return glob.escape(name).replace(",", "?").replace("\0", "*")


def tones_of(entries: list[Entry], request: Request) -> list[float | None]:
    """Each name's frequency. 5_8GHz counts as 5.8 GHz only if that is the frequency asked for."""
    clear = [parse_heading(entry.stem).tone for entry in entries]
    pointed = [next(iter(tones_in(entry.stem)), None) for entry in entries]
    confirmed = any(
        tone and tone != sure and math.isclose(tone, request.frequency or 0)
        for tone, sure in zip(pointed, clear, strict=True)
    )
    return pointed if confirmed else clear


def parameter_of(entry: Entry) -> str:
    """The S-parameter that the name gives, if it gives just one."""
    found = set(re.findall(r"(?<![a-z\d])s([1-4][1-4])(?![a-z\d])", entry.stem))
    return f"S{found.pop()}" if len(found) == 1 else ""
