"""The position in names such as line_084mm.s2p, where there is only one way to read them.

Otherwise the error offers a pattern for each reading, the likeliest first.
"""

import re
from collections import Counter

from mamove.controller.files.meaning.traits import COUNTERS, SETTINGS
from mamove.controller.files.places.folder import Entry, names_of
from mamove.controller.files.places.patterns import Number, has_minus_word, match, numbers_in, shape_of
from mamove.controller.files.request import Request
from mamove.errors import InputError

Slot = list[Number]
"""One number of the names, in each file."""

_OTHER_THING = re.compile(rf"(?<![a-z])(s|({COUNTERS}|{SETTINGS})[ _]?)$")
_FREQUENCY = re.compile(r"[ _]?[kmgt]?hz")
_MOST_STARS = 3


def read_names(entries: list[Entry], request: Request) -> dict[str, Slot]:
    """Each file's number, by axis."""
    worded = any(has_minus_word(entry.stem) for entry in entries)
    worded = worded and not any(re.search(r"-\d[\d.,p]*[ _]?[cmu]?m(?![a-z])", entry.stem) for entry in entries)
    shapes = [shape_of(entry.stem, worded=worded) for entry in entries]
    counts = Counter(shapes)
    usual = max(counts, key=lambda shape: ("#" in shape and counts[shape] > 1, counts[shape], "#" in shape))
    alike = [entry for entry, shape in zip(entries, shapes, strict=True) if shape == usual]
    if "#" not in usual:
        raise InputError(
            f"{alike[0].path}: the name holds no position. Name the files as in scan_10mm, or list each file's name "
            "and position in a table and give --position-table."
        )
    names = _Names(entries, alike, worded)
    chosen = names.choose()
    slots = {axis: names.settle(chosen, axis, request) for axis in chosen}
    if odd := [entry for entry, shape in zip(entries, shapes, strict=True) if shape != usual]:
        error = names.unclear(f"{odd[0].path} is not named like {alike[0].name}.", {names.pattern(slots): ""})
        sides = " But if the names differ in a sign, as left and right do, write it as - or give --position-table."
        raise InputError(f"{error}{sides if len(odd) > 1 else ''}")
    return slots


class _Names:
    def __init__(self, entries: list[Entry], alike: list[Entry], worded: bool) -> None:
        self._entries, self._example = entries, alike[0].path
        self._slots = [
            list(slot) for slot in zip(*(numbers_in(entry.stem, worded=worded) for entry in alike), strict=True)
        ]
        self._varying = [slot for slot in self._slots if len({(one.text, one.unit) for one in slot}) > 1]

    def choose(self) -> dict[str, Slot]:
        labelled = {slot[0].axis: slot for slot in self._slots if slot[0].axis}
        if len(labelled) == 2:
            return dict(sorted(labelled.items()))
        lengths = [slot for slot in self._slots if any(one.unit for one in slot)]
        found = [slot for slot in lengths if slot in self._varying]
        found = found or [slot for slot in self._slots if slot in self._varying or slot in lengths] or self._slots
        found = [slot for slot in found if not _FREQUENCY.match(slot[0].after)] or found
        if len(found) == 1:
            return {found[0][0].axis or "x": found[0]}

        def unlikeliness(slot: Slot) -> tuple[object, ...]:
            first = slot[0]
            steps = len({one.text for one in slot}) if first.unit else 0  # A scan has more positions than heights.
            return slot not in self._varying, not first.axis, _is_something_else(first), -steps, -first.start

        ways = {}
        for slot in sorted(found, key=unlikeliness)[:3]:
            for reading in ([one.unsigned() for one in slot], slot) if _is_hyphenated(slot) else (slot,):
                ways[self.pattern({"x": reading})] = f'if it is the "{reading[0].text}"'
        pair = [slot for slot in found if slot in self._varying and not _is_something_else(slot[0])]
        if len(pair) == 2:
            ways[self.pattern(dict(zip("xy", pair, strict=True)))] = "for a plane"
            if self._may_be_one(pair[1]):
                ways[self.pattern({"x": _merged(*pair)})] = "if they are one number with decimals"
        raise self.unclear(f"{self._example}: several numbers in the name could be the position.", ways)

    def settle(self, chosen: dict[str, Slot], axis: str, request: Request) -> Slot:
        """The slot as it is to be read, unless its sign or its decimals are in doubt."""
        slot, example = chosen[axis], self._example
        unsigned = [one.unsigned() for one in slot]

        def read_as(other: Slot) -> str:
            return self.pattern(chosen | {axis: other})

        if self._may_be_one(slot) and (whole := self._slots[self._slots.index(slot) - 1]) not in chosen.values():
            ways = {read_as(_merged(whole, slot)): "if they are one", read_as(unsigned): "if it is the second"}
            # A running number before positions that all differ is the likelier reading.
            counts = sorted(one.value(request) for one in whole)
            if counts[-1] - counts[0] == len(set(counts)) - 1 > 0 and len({one.text for one in slot}) == len(slot):
                ways = dict(reversed(ways.items()))
            raise self.unclear(
                f"{example}: the two numbers in the name could be one, with a decimal mark between.", ways
            )
        if slot[0].unit in ("m", "in", "lambda") and all(re.search(r"[a-z]\.$", one.before) for one in slot):
            pointed = [Number(one.name, one.start - 1, one.end) for one in slot]
            ways = {read_as(pointed): "for a decimal point", read_as(slot): "for a separator"}
            raise self.unclear(f'{example}: the "." in the name could be a decimal point or a separator.', ways)
        is_padded = any(re.fullmatch(r"0\d+", one.text) for one in slot)
        if slot[0].unit in ("m", "in", "lambda") and is_padded and all(re.search(r"\bp$|_p$", n.before) for n in slot):
            raise InputError(
                f'{example}: the "p" in the name could be a decimal point or a plus sign. '
                "Write the numbers as in 0p05 or 5, or list the positions with --position-table."
            )
        if lettered := [one for one in slot if one.sign in ("m", "n")]:
            letter, ways = lettered[0].sign, {read_as(slot): "if it does"}
            if others := [one for one in slot if one.sign != letter]:
                problem = f'"{lettered[0].name}" is not named like "{others[0].name}": "{letter}" may stand for minus.'
                raise self.unclear(f"{example.parent}: {problem}", ways)
            if slot[0].unit or request.options.position_unit:
                ways[read_as(unsigned)] = "if not"
                raise self.unclear(f'{example}: the "{letter}" in the name may stand for minus.', ways)
            return unsigned
        if _is_hyphenated(slot):
            # A hyphen that every name has is a separator if some name has -0, which no one writes.
            if all(one.value(request) for one in slot):
                ways = {read_as(unsigned): "for a hyphen", read_as(slot): "for a minus sign"}
                raise self.unclear(f'{example}: the "-" in the name could be a hyphen or a minus sign.', ways)
            return unsigned
        return slot

    def _may_be_one(self, slot: Slot) -> bool:
        """Whether the number before this one could be its whole part, as in 12_5mm."""
        index = self._slots.index(slot)
        whole = self._slots[index - 1]
        if not index or _is_something_else(whole[0]):
            return False
        adjacent = all(
            re.fullmatch(r"[_-]\d+", one.name[first.end : one.end]) for first, one in zip(whole, slot, strict=True)
        )
        return adjacent and (whole in self._varying or whole[0].text == "0")

    def pattern(self, chosen: dict[str, Slot]) -> str:
        """The first name, with the axes in place of their numbers and * for any other that varies."""
        spans = {(slot[0].start, slot[0].end): f"{{{axis}}}" for axis, slot in chosen.items()}
        for slot in chosen.values():
            if len({one.unit for one in slot}) > 1:
                spans[slot[0].end, slot[0].end + len(re.split(r"(?<=[a-z])[^a-z]", slot[0].after)[0])] = "*"
        for first in (slot[0] for slot in self._varying):
            if not any(start < first.end and first.start < end for start, end in spans):
                spans[first.start, first.end] = "*"
        pattern = self._slots[0][0].name
        for (start, end), text in sorted(spans.items(), reverse=True):
            pattern = pattern[:start] + text + pattern[end:]
        pattern = re.sub(r"\*[ _]?[kmgt]?hz", "*", pattern)
        if pattern.count("*") > _MOST_STARS:
            pattern = re.sub(r"\*[^{}]*\*", "*", pattern)
        # "p_30mm_again" must not be left out if it is the only file for its position.
        wider = re.sub(r"(\}[ _]?[a-z]*)[^{}/]*$", r"\1*", pattern)
        pattern = wider if self._places(wider) > self._places(pattern) else pattern
        # Nor must "far_30mm" and "far_40mm" beside "near_0mm". One alone is more likely a calibration.
        wider = re.sub(r"^[^{}]*?(?=[^a-z\d{*]?[xy]?[^a-z\d{*]*\{)", "*", pattern)
        return wider if self._places(wider) > self._places(pattern) + 1 else pattern

    def _places(self, pattern: str) -> int:
        return len({tuple(one.text for one in match(pattern, entry).values()) for entry in self._entries} - {()})

    def unclear(self, problem: str, ways: dict[str, str]) -> InputError:
        offers = ", or ".join(f'--position "{pattern}" {when}'.strip() for pattern, when in ways.items())
        left = [entry for entry in self._entries if not match(next(iter(ways)), entry)]
        leaves = f" That leaves out {names_of(left)}." if left else ""
        return InputError(f"{problem} Say where the position is with a pattern: {offers}.{leaves}")


def _is_something_else(number: Number) -> bool:
    """Whether the number looks like an S-parameter, a counter, a setting, a date or a time."""
    return not number.unit and bool(_OTHER_THING.search(number.before) or re.fullmatch(r"-?\d{6,}", number.text))


def _is_hyphenated(slot: Slot) -> bool:
    return all(one.sign == "-" and one.before[-1:].isalnum() for one in slot)


def _merged(whole: Slot, fraction: Slot) -> Slot:
    return [Number(first.name, first.start, second.end) for first, second in zip(whole, fraction, strict=True)]
