"""Positions in file names: line_084mm.s2p, x12p5_y-40.csv, or whatever a pattern such as "scan_{x}mm_*" says."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mamove.channel import Floats
from mamove.controller.files import flags
from mamove.controller.files.headings import plain
from mamove.controller.files.options import ReadOptions
from mamove.errors import InputError

_DIGITS = r"\d+(?:[.,p]\d+)?"
_UNIT = r"[ _]?(mm|cm|um|m|in|lambda)(?![a-z])"
_NUMBER = re.compile(rf"([-+]?{_DIGITS})(?:{_UNIT})?")


@dataclass(frozen=True)
class Axis:
    numbers: Floats
    """One for each file, as the name has it."""
    factor: float
    """The metres in one of those."""
    labelled: bool
    note: str


@dataclass(frozen=True)
class _Found:
    number: str
    unit: str
    before: str
    after: str

    @property
    def label(self) -> str:
        match = re.search(r"(?:(?<![a-z])|(?<=pos)|(?<=mm))([xy])(?:pos)?[ _=]?$", self.before)
        return match[1] if match else ""


def is_pattern(text: str | None) -> bool:
    return text is not None and "{" in text


def matching(files: list[Path], pattern: str) -> list[Path]:
    expression = _compile(pattern)
    return [file for file in files if _match(expression, file)]


def locate(files: list[Path], options: ReadOptions, wavelength: float | None) -> dict[str, Axis]:
    """Each file's position, by axis."""
    if options.position is not None and is_pattern(options.position):
        matches = [match for file in files if (match := _match(_compile(options.position), file))]
        found = {
            axis: [_found(match.string, match.start(axis), match.end(axis)) for match in matches]
            for axis in sorted(matches[0].groupdict())
        }
    else:
        found = _unprompted(files, options)
    axes = {}
    for index, (axis, each) in enumerate(found.items()):
        numbers = np.array([_value(file, one.number, options) for file, one in zip(files, each, strict=True)])
        what = f'{files[0]}: the number "{each[0].number}" in the name'
        if options.step is None:
            units = [flags.length_unit(one.unit, options, wavelength, what) for one in each]
            unit, factor = units[0]
            numbers *= np.array([metres for _, metres in units]) / factor
            how = f"in {unit}"
        elif each[0].unit or (numbers % 1).any():
            raise InputError(f"{what} is a length, so --step does not apply.")
        else:
            factor = flags.steps(options, len(found), wavelength)[index]
            how = f"an index, in steps of {factor * 1e3:.6g} mm"
        note = f'Position from the file names: "{each[-1].number}" in {files[-1].name}, {how}.'
        axes[axis] = Axis(numbers, factor, is_pattern(options.position) or bool(each[0].label), note)
    return axes


def _stem(file: Path) -> str:
    return plain(file.stem).lower()


def _compile(pattern: str) -> re.Pattern[str]:
    pieces = re.split(r"(\{[xy]\}|\*+)", plain(pattern).lower())
    fields = [piece for piece in pieces[1::2] if piece[0] == "{"]
    if not fields or len(set(fields)) < len(fields) or len(pieces) > 13:
        raise InputError(f'--position "{pattern}" must hold {{x}} or {{y}}, once each, and at most four *.')
    parts = [
        re.escape(piece)
        if index % 2 == 0
        else ".*?"
        if piece[0] == "*"
        else rf"(?P<{piece[1]}>[-+]?(?<!\d){_DIGITS})(?!\d)"
        for index, piece in enumerate(pieces)
    ]
    return re.compile("".join(parts))


def _match(expression: re.Pattern[str], file: Path) -> re.Match[str] | None:
    return expression.fullmatch(_stem(file)) or expression.fullmatch(plain(file.name).lower())


def _found(name: str, start: int, end: int) -> _Found:
    unit = re.match(_UNIT, name[end:])
    return _Found(name[start:end], unit[1] if unit else "", name[:start], name[end:])


def _value(file: Path, text: str, options: ReadOptions) -> float:
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        if options.decimal is None:
            raise InputError(f'{file}: "{text}" in the name could have decimals or thousands. Give --decimal.')
        if options.decimal.strip().lower() not in ("comma", ","):
            text = text.replace(",", "")
    return float(text.replace(",", ".").replace("p", "."))


def _unprompted(files: list[Path], options: ReadOptions) -> dict[str, list[_Found]]:
    """The position in each name, where there is only one way to read them."""
    stems = [_stem(file) for file in files]
    numbers = [[_found(stem, *match.span(1)) for match in _NUMBER.finditer(stem)] for stem in stems]
    shapes = [re.sub(r"[-+]?" + _DIGITS + f"(?:{_UNIT})?", "#", stem) for stem in stems]
    usual = max(dict.fromkeys(shapes[:200]), key=lambda shape: (shapes.count(shape), "#" in shape))
    sample = numbers[shapes.index(usual)]

    def unclear(problem: str, pick: int = -1) -> InputError:
        pattern = "scan_{x}mm"
        if sample:
            one = sample[pick]
            before = re.sub(_DIGITS, "*", one.before) + (
                "-" if re.search(r"[a-z\d]-", one.before[-1:] + one.number[0]) else ""
            )
            pattern = f"{before}{{x}}{re.sub(_DIGITS, '*', one.after)}"
        return InputError(f'{problem} Say where the position is with a pattern, such as --position "{pattern}".')

    example = files[shapes.index(usual)]
    if not sample:
        raise unclear(f"{example}: the name holds no position.")
    if odd := [file for file, shape in zip(files, shapes, strict=True) if shape != usual]:
        raise unclear(f"{odd[0]} is not named like {example.name}.")
    slots = [list(slot) for slot in zip(*numbers, strict=True)]
    varying = [n for n, slot in enumerate(slots) if len({(one.number, one.unit) for one in slot}) > 1]
    lengths = [n for n, slot in enumerate(slots) if any(one.unit for one in slot)]
    labelled = {slots[n][0].label: n for n in range(len(slots)) if slots[n][0].label}
    if len(labelled) == 2:
        chosen = dict(sorted(labelled.items()))
    else:
        candidates = [n for n in lengths if n in varying] or sorted({*varying, *lengths}) or list(range(len(slots)))
        if len(candidates) > 1:
            raise unclear(f"{example}: several numbers in the name could be the position.")
        chosen = {slots[candidates[0]][0].label or "x": candidates[0]}

    places = {tuple(slots[n][file].number for n in chosen.values()) for file in range(len(files))}
    for n in chosen.values():
        slot = slots[n]
        if len(places) < len(files) and set(varying) - set(chosen.values()):
            raise unclear(f"{example}: another number in the names varies too, and may or may not count repeats.", n)
        if n and n - 1 in varying and re.search(r"\d[_ ]?$", slot[0].before):
            raise unclear(f"{example}: the two numbers in the name could be one, with a decimal mark between.", n)
        if all(one.number[0] == "-" and one.before[-1:].isalnum() for one in slot):
            # A hyphen that every name has is a separator if some name has -0, which no one writes.
            if all(_value(example, one.number, options) for one in slot):
                raise unclear(f'{example}: the "-" in the name could be a hyphen or a minus sign.', n)
            slots[n] = [_Found(one.number[1:], one.unit, one.before, one.after) for one in slot]
    return {axis: slots[n] for axis, n in chosen.items()}
