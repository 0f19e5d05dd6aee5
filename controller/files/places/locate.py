"""Decides which files are read, and what is known of each before it is opened."""

import fnmatch
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from mamove.controller.files.blocks.block import Block, listing
from mamove.controller.files.formats import read_blocks
from mamove.controller.files.meaning import where
from mamove.controller.files.meaning.blocks import chosen_blocks
from mamove.controller.files.meaning.positions import from_columns, position_columns
from mamove.controller.files.meaning.quantities import is_candidate
from mamove.controller.files.meaning.traits import Trait, trait_of
from mamove.controller.files.options import ReadOptions
from mamove.controller.files.places import labels
from mamove.controller.files.places.axes import Axis, axes_of
from mamove.controller.files.places.folder import Entry, entries_of, measurements, names_of, passed_over
from mamove.controller.files.places.index import Catalogue, Index, find_index, read_index
from mamove.controller.files.places.patterns import is_pattern, match
from mamove.controller.files.places.place import Place
from mamove.controller.files.request import Request
from mamove.errors import InputError


def locate(path: Path, request: Request, notes: list[str]) -> tuple[list[Place], Request]:
    """The files to read, and the request without the flags that were about their names."""
    options = request.options
    if not path.is_dir():
        path.stat()
        entry = Entry(path, path.name)
        if entry.kind != "touchstone" and not is_pattern(options.position):
            return [Place(entry, parameter=labels.parameter_of(entry))], request
        if is_pattern(options.position) and not match(str(options.position), entry):
            raise InputError(f'{path} does not fit --position "{options.position}".')
        return _by_name(path, [entry], request, notes)

    table = request.obey("position_table")
    pattern = options.position if is_pattern(options.position) else None
    if table is not None and pattern:
        raise InputError("--position-table and a pattern in --position both give the positions. Drop one.")
    present = entries_of(path, deep=table is not None or "/" in (pattern or "").replace("\\", "/"))
    index = None
    if table is not None:
        file = Path(table) if Path(table).exists() else path / table
        others = [entry for entry in present if entry.kind and entry.path.resolve() != file.resolve()]
        index = read_index(file, others or measurements(path, others), request)
    elif not pattern and options.step is None:
        index = _own_index(present, request)
        if not index and (deeper := _index_of_subfolders(path, present, request)):
            index, present = deeper

    entries = [entry for entry in present if not pattern or match(pattern, entry)]
    if pattern and not entries:
        raise InputError(f'No file in {path} fits --position "{pattern}": {names_of(present)}.')
    entries, request = _asked_for(path, entries, request, notes)
    if index:
        places, request = _by_index(path, entries, present, index, request, notes)
        entries = [place.entry for place in places]
    else:
        entries = _of_parameter(measurements(path, entries), request)
        places, request = _by_name(path, entries, request, notes)
    unread = [entry.name for entry in sorted(set(present) - set(entries)) if not index or entry.path != index.path]
    if unread := passed_over(path, present) + unread:
        notes.insert(0, f"Not read: {listing(unread)}.")
    return places, request


def _own_index(present: list[Entry], request: Request) -> Index | None:
    """Lengths in the names come before a table that nobody asked for, unless they leave something open."""
    index = find_index(present, request)
    if index is None:
        return None
    try:
        axes_of(measurements(index.path.parent, present), Request(ReadOptions(decimal=request.options.decimal)))
    except InputError:
        return index
    return None


def _index_of_subfolders(folder: Path, loose: list[Entry], request: Request) -> tuple[Index, list[Entry]] | None:
    """A lone table without values of its own that lists what is in the subfolders, and all the entries."""
    if sum(bool(entry.kind) for entry in loose) == 1 and request.options.value is request.options.holds is None:
        with suppress(InputError):
            present = entries_of(folder, deep=True)
            if (index := find_index(present, request)) and not any(map(is_candidate, index.block.columns)):
                return index, present
    return None


def _asked_for(folder: Path, entries: list[Entry], request: Request, notes: list[str]) -> tuple[list[Entry], Request]:
    """The entries that --where file=... keeps. If it fits none, it may yet name a column."""
    left = []
    for condition in where.conditions(request):
        glob = condition.value.lower() if condition.name.lower() == "file" else ""
        fitting = [e for e in entries if any(fnmatch.fnmatchcase(name, glob) for name in (e.stem, e.name.lower()))]
        if fitting:
            entries = fitting
            notes.append(f"Only files with {condition}.")
        elif "*" in glob:
            raise InputError(f'No file in {folder} fits --where "{condition}": {names_of(entries)}.')
        else:
            left.append(condition)
    return entries, where.only(request, left)


def _of_parameter(entries: list[Entry], request: Request) -> list[Entry]:
    """Where there is a table for each S-parameter, those for the one asked for, or else S21."""
    named = {labels.parameter_of(entry) for entry in entries}
    wanted = {name.upper() for name in request.parameters()} or {"S21"}
    if entries[0].kind == "touchstone":  # A one-port file beside a two-port one of the same name holds no S21.
        fuller = {entry.stem for entry in entries if entry.path.suffix.lower() != ".s1p"}
        return [entry for entry in entries if entry.path.suffix.lower() != ".s1p" or entry.stem not in fuller]
    if "" in named or len(wanted) > 1 or not wanted < named:
        return entries
    return [entry for entry in entries if labels.parameter_of(entry) in wanted]


def _by_name(source: Path, entries: list[Entry], request: Request, notes: list[str]) -> tuple[list[Place], Request]:
    inner = request.but(position=None) if is_pattern(request.options.position) else request
    axes = _named_axes(entries, request, inner)
    notes += [axis.note for axis in axes.values()]
    wanted, left = np.ones(len(entries), dtype=bool), []
    for condition in where.conditions(request):
        axis = axes.get({"position": "x"}.get(condition.name.lower(), condition.name.lower()))
        if axis is None:
            left.append(condition)
            continue
        wanted &= condition.holds(axis.values, request, "length", axis.factor)
        if not wanted.any():
            raise condition.unmet(source, axis.values, [])
        notes.append(f"Only files with {condition}.")
    numbers = [[axis.numbers[n] for axis in axes.values() if axis.numbers] for n in range(len(entries))]
    series, tones = labels.series_of(entries, numbers), labels.tones_of(entries, request)
    places = [
        Place(
            entry,
            {name: axis.values[n] * axis.factor for name, axis in axes.items()},
            series[n],
            tones[n],
            labels.parameter_of(entry),
        )
        for n, entry in enumerate(entries)
        if wanted[n]
    ]
    return places, where.only(inner.but(step=None) if axes else inner, left)


def _named_axes(entries: list[Entry], request: Request, inner: Request) -> dict[str, Axis]:
    """The coordinates that come from the files' names rather than from their columns."""
    options, first = request.options, entries[0]
    if is_pattern(options.position):
        return axes_of(entries, request)
    if first.kind == "touchstone":
        if options.position is not None:
            raise InputError('For Touchstone files, --position is a pattern for their names: "scan_{x}mm".')
        try:
            return axes_of(entries, request)
        except InputError:
            if len(entries) > 1 or options.position_unit is not None:
                raise
            return {"x": Axis(np.zeros(1), 1.0, [], f"{first.name} names no position, so it stands at 0.")}
    if options.position is not None:
        return {}
    block = chosen_blocks(read_blocks(first.path, inner), inner.but(where=None))[0][0]
    inside = position_columns(block, inner.but(**block.settled))
    if not inside:
        return {} if len(entries) == 1 else axes_of(entries, request)
    try:
        axes = axes_of(entries, Request(ReadOptions(decimal=options.decimal), request.frequency))
    except InputError:
        return {}
    axes = {name: axis for name, axis in axes.items() if np.ptp(axis.values)}
    if all(axis.numbers[0].axis for axis in axes.values()):
        return {name: axis for name, axis in axes.items() if name not in inside}
    if any(len(np.unique(block.lenient(column))) > 1 for column in inside.values()):
        number = next(iter(axes.values())).numbers[0]
        pattern = f"{number.before}{{{'x' if 'x' not in inside else 'y'}}}{number.after}"
        raise InputError(
            f"{first.path} has positions in {listing(inside.values())} and a length in its name. If that is a plane's "
            f'other axis, give --position "{pattern}"; if not, name the column with --position.'
        )
    return {}


def _by_index(
    folder: Path, entries: list[Entry], present: list[Entry], index: Index, request: Request, notes: list[str]
) -> tuple[list[Place], Request]:
    block, left = index.block, []
    for condition in where.conditions(request):
        if block.has(condition.name) and not condition.name.isdigit():
            block = where.keep(block, block.pick_one(condition.name, "--where"), condition, request)
            notes.append(f"Only files with {condition}.")
        else:
            left.append(condition)
    names = block.columns[index.names.number - 1]
    located = position_columns(block, request.but(value=str(names.number)))
    if not located:
        raise InputError(
            f"{block.source}: no name says which is the position: {listing(block.columns)}. Give --position."
        )
    notes.append(f"Each file's position from {index.path.name}.")
    coordinates = from_columns(block, located, request, notes)
    rest = replace(block, columns=[c for c in block.columns if c is not names and c not in located.values()])

    rows: dict[Entry, int] = {}
    catalogue = Catalogue([entry for entry in present if entry.kind and entry.path != index.path])
    for row in range(len(block)):
        found = catalogue.find(names.cell(row))
        if not found:
            raise block.fault(names, row, f"is no file in {folder}. Correct it, or delete the row")
        if not all(np.isfinite(metres[row]) for metres in coordinates.values()):
            raise block.fault(names, row, "has no position. Give one, or delete the row")
        if any(rows.setdefault(entry, row) != row for entry in found):
            raise block.fault(names, row, "is listed twice. Delete one row")
    entries = _of_parameter(measurements(folder, [entry for entry in entries if entry in rows]), request)
    series = _listed_series(entries, rest)
    places = [
        Place(
            entry,
            {axis: float(metres[rows[entry]]) for axis, metres in coordinates.items()},
            own,
            tone,
            labels.parameter_of(entry),
            rest.take(np.array([rows[entry]])) if rest.columns else None,
        )
        for entry, own, tone in zip(entries, series, labels.tones_of(entries, request), strict=True)
    ]
    return places, where.only(request.but(position=None, step=None), left)


def _listed_series(entries: list[Entry], table: Block) -> list[str]:
    """Where the table counts the repeats, or names settings, a file's name is only a name."""
    traits = {column: trait_of(column) for column in table.columns}
    counters = [column for column, trait in traits.items() if trait == Trait.COUNTER]
    if Trait.SETTING in traits.values() or any(len(set(column.cells)) < len(table) for column in counters):
        return [""] * len(entries)
    # A number for each row accounts for the numbers in the names, but not for their words.
    return labels.unnumbered(entries) if counters else labels.series_of(entries, [[] for _ in entries])
