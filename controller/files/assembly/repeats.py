"""Only repeats are averaged: readings at one place that nothing tells apart but a counter or a time."""

import fnmatch
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mamove.channel import Indices, Values
from mamove.controller.files.blocks.block import Column, listing
from mamove.controller.files.blocks.headings import HERTZ
from mamove.controller.files.blocks.numbers import is_identifier
from mamove.controller.files.meaning.readings import Readings
from mamove.controller.files.meaning.traits import Trait, trait_of
from mamove.controller.files.request import Request
from mamove.errors import InputError

# A table with more unread columns than this is a spread of measurements, and its first ones are enough to look at.
_MOST_COLUMNS = 40


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Readings that share a position, a frequency and a receiver, each with the next that does."""

    parts: list[Readings]
    cell: Indices
    earlier: Indices
    later: Indices
    part: Indices
    """Each reading's index into `parts`."""

    def differ(self, codes: Values) -> NDArray[np.bool_]:
        """Which pairs differ in something that is given for each reading. A code of -1 is unknown."""
        one, two = codes[self.earlier], codes[self.later]
        return np.asarray((one != two) & (one != -1) & (two != -1))

    def example(self, differ: NDArray[np.bool_]) -> list[tuple[Readings, int]]:
        """The first such pair, as parts and their rows."""
        found = []
        for reading in (self.earlier[np.argmax(differ)], self.later[np.argmax(differ)]):
            part = self.parts[self.part[reading]]
            found.append((part, int(part.row[reading - np.searchsorted(self.part, self.part[reading])])))
        return found


def check_repeats(parts: list[Readings], cell: Indices, request: Request) -> list[str]:
    """Notes on what the repeats differ in, or an error if they may be different measurements."""
    any_file, any_block = request.counts_repeats("file"), request.counts_repeats("block")
    has_clues = len(parts) > 1 or parts[0].origin.columns or parts[0].origin.sections is not None
    if not has_clues or np.bincount(cell).max(initial=0) < 2:
        return []
    order = np.argsort(cell, kind="stable")
    same = cell[order][1:] == cell[order][:-1]
    owner = np.repeat(np.arange(len(parts)), [len(part.values) for part in parts])
    pairs = _Pairs(parts, cell, order[:-1][same], order[1:][same], owner)

    notes, counted = [], np.zeros(len(pairs.earlier), dtype=bool)
    columns = {_name(column): column for part in reversed(parts) for column in part.origin.columns}
    traits = {name: trait_of(column) for name, column in columns.items()}
    for name in sorted(columns, key=lambda name: traits[name] == Trait.LEVEL)[:_MOST_COLUMNS]:
        column, trait = columns[name], traits[name]
        codes, labels = _codes(parts, name)
        differ = pairs.differ(codes)
        if not differ.any():
            continue
        if _is_setting(trait, pairs, differ, codes, labels):
            raise _column_error(pairs, differ, column, codes, labels, request)
        if trait == Trait.COUNTER:
            counted |= differ
        if not column.heading.kind and column.name:
            pick = _where(request, name, _shown(labels[codes[pairs.earlier[np.argmax(differ)]]]))
            notes.append(f"The repeats differ in {column}. To read only some, give {pick}.")
    if not any_block:
        _check_blocks(pairs, counted, request)
    if not any_file:
        _check_files(pairs, request)
    return notes


def _name(column: Column) -> str:
    """What --where and --repeats can call it."""
    return column.name if column.name and not set(column.name) & set(',="') else str(column.number)


def _codes(parts: list[Readings], name: str) -> tuple[Indices, Values]:
    """A column over all the parts: each reading's index among its distinct values, or -1, and those values."""
    pieces = []
    for part in parts:
        column = next((column for column in part.origin.columns if _name(column) == name), None)
        pieces.append(np.full(len(part.row), np.nan) if column is None else part.origin.identities(column)[part.row])
    cells = np.concatenate(pieces)
    present = cells == cells
    codes = np.full(len(cells), -1)
    labels, codes[present] = np.unique(
        cells[present].astype(str if cells.dtype == object else float), return_inverse=True
    )
    return codes, labels


def _is_setting(trait: Trait, pairs: _Pairs, differ: NDArray[np.bool_], codes: Indices, labels: Values) -> bool:
    """Whether a few values come back from place to place, as a setting's do and a drifting temperature's do not."""
    if trait not in (Trait.UNKNOWN, Trait.LEVEL):
        return trait == Trait.SETTING
    cells, readings = np.unique(pairs.cell, return_counts=True)
    mixed, places = np.unique(pairs.cell[pairs.earlier[differ]]), len(cells)
    there = np.isin(pairs.cell, mixed) & (codes >= 0)
    sightings = np.bincount(np.unique(pairs.cell[there] * len(labels) + codes[there]) % len(labels))
    if is_identifier(labels[0]):  # Each tag may answer at only a few places.
        return bool((sightings > 1).sum() > 1)
    if trait == Trait.LEVEL:  # A level that is measured changes with the place. One that is dialled does not.
        return len(mixed) >= max(0.9 * places, 3) and bool(sightings.min() >= 0.9 * len(mixed))
    if (sightings >= max(len(mixed) / 2, min(places, 2))).sum() < 2:
        return False
    if len(mixed) >= 0.75 * places:
        return True
    # A second setting at some places adds readings there. A note on a reading now and then, such as "noisy", does not.
    is_mixed = np.isin(cells, mixed)
    return len(mixed) >= max(places / 4, 2) and bool(np.median(readings[is_mixed]) > np.median(readings[~is_mixed]))


def _shown(label: object) -> str:
    return repr(float(label)).removesuffix(".0") if isinstance(label, float) else str(label)


def _where(request: Request, name: str, value: str) -> str:
    """The flag to give, with the conditions that it has already."""
    return f'--where "{",".join(filter(None, [request.options.where, f"{name}={value}"]))}"'


def _declare(request: Request, name: str) -> str:
    return f'If they are repeats after all, give --repeats "{",".join([*request.repeats(), name])}".'


def _column_error(
    pairs: _Pairs, differ: NDArray[np.bool_], column: Column, codes: Indices, labels: Values, request: Request
) -> InputError:
    (one, row), (two, other) = pairs.example(differ)
    second = two.origin.place(other)
    if two.origin.source != one.origin.source:
        second = f"{two.origin.source}, {second}"
    text = (
        f"{one.origin.source}: {one.origin.place(row)} and {second} share a position but differ in {column} "
        f"({listing(map(_shown, labels))}), so they may not be repeats."
    )
    name = _name(column)
    if one.frequencies is None and not column.aside and _is_sweep(column, labels, request):
        otherwise = "" if column.heading.may_be_frequency else " If not, pick with --where, or see --repeats."
        return InputError(f'{text} If that is the frequency, give --frequency-column "{name}".{otherwise}')
    text += f" Pick with {_where(request, name, _shown(labels[codes[pairs.earlier[np.argmax(differ)]]]))}"
    if column.heading.kind == "position" or not column.name:
        text += ", or name it in --position if it is a coordinate"
    if one.frequencies is None and not column.name:
        text += ", or in --frequency-column if it is the frequency"
    return InputError(f"{text}. {_declare(request, name)}")


def _is_sweep(column: Column, labels: Values, request: Request) -> bool:
    if labels.dtype.kind != "f" or labels[0] <= 0:
        return False
    if column.heading.may_be_frequency:
        return True
    # Antennas 1 to 8 span 5 GHz too, so a run of whole numbers does not count.
    counts = labels[0] <= 1 and np.all(np.diff(labels) == 1)
    spans = request.frequency and any(labels[0] <= request.frequency / unit <= labels[-1] for unit in HERTZ.values())
    # So do most instruments write a sweep: without a header, and the frequency first.
    leads = not column.name and column.number == 1 and len(labels) > 2
    return bool(spans or leads) and not counts and trait_of(column) == Trait.UNKNOWN


def _check_blocks(pairs: _Pairs, counted: NDArray[np.bool_], request: Request) -> None:
    """Two blocks are repeats only if a counter tells them apart, and no remark does."""
    numbers, titles, files = [], [], []
    title_codes: dict[str, int] = {}
    file_codes: dict[str, int] = {}
    for part in pairs.parts:
        block = part.origin
        section = np.zeros(len(part.row), dtype=np.intp) if block.sections is None else block.sections[part.row]
        numbers.append(block.first + section)
        titles.append(np.array([title_codes.setdefault(title, len(title_codes)) for title in block.titles])[section])
        files.append(file_codes.setdefault(block.source, len(file_codes)))
    number = np.concatenate(numbers)
    differ = pairs.differ(number) & ~pairs.differ(np.array(files)[pairs.part])
    differ &= ~counted | pairs.differ(np.concatenate(titles)) | pairs.differ(pairs.part)
    if not differ.any():
        return
    named, picks = [], []
    for part, row in pairs.example(differ):
        block = part.origin
        own = 0 if block.sections is None else int(block.sections[row])
        title = f', "{block.titles[own][:60]}"' if block.titles[own] else ""
        named.append(f"block {block.first + own} ({block.place(row)}{title})")
        picks.append(_where(request, "block", str(block.first + own)))
    raise InputError(
        f"{block.source}: {' and '.join(named)} hold the same points, and may be different measurements. "
        f"Pick with {' or '.join(picks)}. {_declare(request, 'block')}"
    )


def _check_files(pairs: _Pairs, request: Request) -> None:
    """Two files are repeats only if their names differ in no more than a counter or a time."""
    series = list(dict.fromkeys(part.series for part in pairs.parts))
    codes = {name: code for code, name in enumerate(series)}
    differ = pairs.differ(np.array([codes[part.series] if part.series else -1 for part in pairs.parts])[pairs.part])
    if not differ.any():
        return
    one, two = (part for part, _ in pairs.example(differ))
    picks = []
    for pattern in (one.series, two.series):
        if sum(fnmatch.fnmatchcase(other, pattern) for other in series) > 1:
            pattern = pattern.replace("*", "*[0-9]")  # Or "p*" would take in "p*_V".
        picks.append(_where(request, "file", pattern))
    raise InputError(
        f"{one.origin.source} and {Path(two.origin.source).name} share a position, and what their names differ in may "
        f"or may not count repeats. Pick with {' or '.join(picks)}. {_declare(request, 'file')}"
    )
