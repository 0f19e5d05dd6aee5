"""Grbl's G-code grammar and modal state, as far as a positioner needs them."""

import re
from dataclasses import dataclass, field

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)")
_GROUPS = {0: "motion", 1: "motion", 4: "once", 10: "once", 53: "once", 92: "once", 17: "plane", 94: "feed"}
_GROUPS |= {20: "units", 21: "units", 90: "distance", 91: "distance"} | dict.fromkeys(range(54, 60), "system")


class Refusal(Exception):
    """Becomes `error:N`."""

    def __init__(self, code: int) -> None:
        self.code = code


@dataclass
class Modes:
    codes: dict[str, int] = field(
        default_factory=lambda: {"motion": 0, "system": 54, "plane": 17, "units": 21, "distance": 90, "feed": 94}
    )
    feed: float = 0.0
    """mm/min."""


@dataclass(frozen=True)
class Block:
    modes: Modes
    """As they stand once the block is carried out."""
    once: int | None
    axes: dict[str, float]
    """In mm."""
    words: dict[str, float]


def parse(line: str, modes: Modes, letters: str, unknown_axis: int) -> Block:
    """`line` is in upper case, without spaces or comments."""
    codes: dict[str, int] = {}
    words: dict[str, float] = {}
    while line:
        letter, number = line[0], _NUMBER.match(line, 1)
        if not "A" <= letter <= "Z":
            raise Refusal(1)
        if not number:
            raise Refusal(2)
        value, line = float(number[0]), line[number.end() :]
        if letter == "G":
            if value not in _GROUPS:
                raise Refusal(20)
            if _GROUPS[int(value)] in codes:
                raise Refusal(21)
            codes[_GROUPS[int(value)]] = int(value)
        elif letter not in letters + "FLNPST":
            raise Refusal(unknown_axis if letter in "ABCUVW" else 20)
        elif letter in words:
            raise Refusal(25)
        elif letter in "FNPST" and value < 0:
            raise Refusal(4)
        else:
            words[letter] = value
    once, moves = codes.pop("once", None), "motion" in codes
    codes = modes.codes | codes
    scale = 25.4 if codes["units"] == 20 else 1.0
    feed = words["F"] * scale if "F" in words else modes.feed
    axes = {letter: words[letter] * scale for letter in letters if letter in words}
    if once in (4, 10) and "P" not in words:
        raise Refusal(28)
    if once == 10 and (words.get("L") != 2 or not 0 <= words["P"] <= 6):
        raise Refusal(20)
    if (moves or (axes and once not in (10, 92))) and codes["motion"] == 1 and not feed:
        raise Refusal(22)
    return Block(Modes(codes, feed), once, axes, words)
