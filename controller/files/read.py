"""Any scan that a lab already has: one file, or a folder with a file for each position."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from mamove.channel import Floats, Traces
from mamove.controller.files import flags, limits, names
from mamove.controller.files.columns import interpret, position_columns
from mamove.controller.files.grids import read_arrays
from mamove.controller.files.headings import parse_heading
from mamove.controller.files.options import ReadOptions
from mamove.controller.files.readings import Readings, assemble, distinct_frequencies
from mamove.controller.files.sheets import read_delimited, read_workbook
from mamove.controller.files.table import Table, listing
from mamove.controller.files.touchstone import is_touchstone, read_touchstone
from mamove.errors import InputError
from mamove.units import hertz, wavelength_of

_TEXT = (".csv", ".tsv", ".txt", ".dat", ".prn")
_WORKBOOKS = (".xlsx", ".xlsm")
_ARRAYS = (".mat", ".npy", ".npz")
# Notes that are of use only with their file's name.
_LOSSES = ("Dropped", "Infinite")
_REFUSED = dict.fromkeys((".xls", ".ods", ".numbers"), "Save it as .xlsx or CSV") | dict.fromkeys(
    (".pkl", ".pickle", ".ntwk"), "Loading a pickle can run code. Save it as .npz, CSV or Touchstone"
)


def read_traces(path: Path, options: ReadOptions | None = None, frequency: float | None = None) -> Traces:
    """Everything measured in a table, a Touchstone, MATLAB or NumPy file, or a folder of them.

    `frequency` only gives the wavelength for lengths in lambda. `Traces.notes` says what was understood.
    """
    path, options = Path(path), options or ReadOptions()
    wavelength = wavelength_of(frequency) if frequency else None
    try:
        if path.is_dir():
            files, notes = _files(path, options)
            readings = _read_files(path, files, options, wavelength)
            return assemble(path, replace(readings, notes=(*notes, *readings.notes)))
        path.stat()
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror}.") from None
    if is_touchstone(path) or names.is_pattern(options.position):
        return assemble(path, _read_files(path, [path], options, wavelength))
    return assemble(path, interpret(*_table(path, options), wavelength))


def _refuse_unused(path: Path, options: ReadOptions, *fields: str) -> None:
    for field in fields:
        if getattr(options, field) is not None:
            raise InputError(f"--{field.replace('_', '-')} does not apply to a file such as {path}.")


def _table(path: Path, options: ReadOptions) -> tuple[Table, ReadOptions]:
    suffix = path.suffix.lower()
    if suffix in _REFUSED:
        raise InputError(f"{path}: mamove does not read {suffix} files. {_REFUSED[suffix]}.")
    if suffix in _ARRAYS:
        _refuse_unused(path, options, "sheet")
        return read_arrays(path, options)
    _refuse_unused(path, options, "variable", "axes")
    if suffix in _WORKBOOKS:
        return read_workbook(path, options), options
    _refuse_unused(path, options, "sheet")
    return read_delimited(path, options), options


def _files(folder: Path, options: ReadOptions) -> tuple[list[Path], list[str]]:
    """The folder's measurements: its Touchstone files, else its tables, else its arrays."""
    entries = []
    with os.scandir(folder) as listed:
        for entry in listed:
            if not entry.name.lower().startswith((".", "~$", "readme", "licen", "notes.", "thumbs.db", "desktop.ini")):
                entries.append(Path(entry.path))
                limits.check_count(folder, len(entries), limits.FILES, "files")
    candidates = present = sorted(entry for entry in entries if not entry.is_dir())
    if options.position is not None and names.is_pattern(options.position):
        candidates = names.matching(present, options.position)
        if not candidates:
            raise InputError(f'No file in {folder} fits --position "{options.position}": {_listed(present)}.')
    kinds: list[Callable[[Path], bool]] = [
        is_touchstone,
        lambda file: file.suffix.lower() in _TEXT + _WORKBOOKS,
        lambda file: file.suffix.lower() in _ARRAYS,
    ]
    files = next((found for kind in kinds if (found := list(filter(kind, candidates)))), [])
    if not files:
        raise InputError(f"{folder} holds no Touchstone files, tables or arrays, only: {_listed(sorted(entries))}.")
    limits.check_count(folder, sum(file.stat().st_size for file in files), limits.FOLDER_BYTES, "bytes")
    others = sorted(set(present) - set(files))
    return files, [f"Not read: {_listed(others)}."] if others else []


def _listed(files: list[Path]) -> str:
    return listing(file.name for file in files) or "nothing"


def _read_files(source: Path, files: list[Path], options: ReadOptions, wavelength: float | None) -> Readings:
    inner = replace(options, position=None) if names.is_pattern(options.position) else options
    axes = _named_axes(source, files, options, inner, wavelength)
    if axes:
        inner = replace(inner, step=None)
    notes = [axis.note for axis in axes.values()]

    wanted, passed = np.ones(len(files), dtype=bool), []
    for condition in flags.conditions(options.where):
        axis = axes.get({"position": "x"}.get(condition.name.lower(), condition.name.lower()))
        if axis is None:
            passed.append(str(condition))
            continue
        wanted &= condition.holds(axis.numbers, "length", axis.factor, wavelength)
        if not wanted.any():
            raise condition.unmet(source, axis.numbers, [])
        notes.append(f"Only files with {condition}.")
    inner = replace(inner, where=",".join(passed) or None)

    parts: dict[Path, Readings] = {}
    unmet, count = [], 0
    for index in np.flatnonzero(wanted).tolist():
        file = files[index]
        try:
            if is_touchstone(file):
                _refuse_unused(file, inner, "value", "holds", "frequency_column", "where", "sheet", "variable", "axes")
                part = read_touchstone(file, inner)
            else:
                part = interpret(*_table(file, inner), wavelength, placed=bool(axes))
        except flags.NoRows as error:
            unmet.append(error)
            continue
        count += len(part.values)
        limits.check_count(source, count, limits.VALUES, "values")
        if clash := axes.keys() & part.coordinates.keys():
            raise InputError(f"{file} gives {min(clash)} both in its name and in a column. See --position.")
        if part.frequencies is None and (tone := parse_heading(file.stem).tone):
            # Or scan_5GHz.csv and scan_6GHz.csv would pass for repeats.
            told = (*part.notes, "Frequency from the file's name.")
            part = replace(part, frequencies=np.full(len(part.values), tone), notes=told)
        named = {name: np.full(len(part.values), axis.numbers[index] * axis.factor) for name, axis in axes.items()}
        parts[file] = replace(part, coordinates=dict(sorted((part.coordinates | named).items())))
    if not parts:
        raise unmet[0]
    return _joined(parts, notes)


def _named_axes(
    source: Path, files: list[Path], options: ReadOptions, inner: ReadOptions, wavelength: float | None
) -> dict[str, names.Axis]:
    """The coordinates that come from the files' names rather than from their columns."""
    if names.is_pattern(options.position):
        if not names.matching(files, str(options.position)):
            raise InputError(f'{source} does not fit --position "{options.position}".')
        return names.locate(files, options, wavelength)
    if is_touchstone(files[0]):
        if options.position is not None:
            raise InputError('For Touchstone files, --position is a pattern for their names: "scan_{x}mm".')
        try:
            return names.locate(files, options, wavelength)
        except InputError:
            if len(files) > 1 or options.position_unit is not None:
                raise
            return {"x": names.Axis(np.zeros(1), 1.0, False, f"{files[0].name} names no position, so it stands at 0.")}
    if options.position is not None:
        return {}
    table, applied = _table(files[0], inner)
    inside = position_columns(table, applied)
    if not inside:
        return {} if len(files) == 1 else names.locate(files, options, wavelength)
    try:
        axes = names.locate(files, ReadOptions(decimal=options.decimal), wavelength)
    except InputError:
        return {}
    axes = {name: axis for name, axis in axes.items() if np.ptp(axis.numbers)}
    if all(axis.labelled for axis in axes.values()):
        return {name: axis for name, axis in axes.items() if name not in inside}
    if any(len(np.unique(table.lenient(column))) > 1 for column in inside.values()):
        raise InputError(
            f"{files[0]} has positions in {listing(inside.values())} and a length in its name. If that is a plane's "
            'other axis, give a pattern such as --position "scan_{y}mm"; if not, name the column with --position.'
        )
    return {}


def _joined(parts: dict[Path, Readings], notes: list[str]) -> Readings:
    """The files' readings together, provided that they measure the same thing."""
    (name, first), *rest = parts.items()

    def sweep(part: Readings) -> Floats:
        return np.zeros(0) if part.frequencies is None else distinct_frequencies(part.frequencies)[0]

    def content(part: Readings) -> str:
        tones = sweep(part)
        span = (
            f"{len(tones)} frequencies from {hertz(tones[0])} to {hertz(tones[-1])}" if len(tones) else "no frequency"
        )
        return f"{listing(part.receivers)} ({part.scale}) over {', '.join(part.coordinates)} at {span}"

    tones = sweep(first)
    for file, part in rest:
        own = sweep(part)
        # Files that each hold a whole scan may well be one for each frequency.
        scans = len(own) and len(tones) and any(np.ptp(metres) for metres in part.coordinates.values())
        alike = scans or (len(own) == len(tones) and np.allclose(own, tones, rtol=1e-13, atol=0))
        facts = [(one.receivers, one.scale, list(one.coordinates), one.stamp.receivers) for one in (first, part)]
        if not alike or facts[0] != facts[1]:
            raise InputError(
                f"{file} holds {content(part)}, but {name.name} holds {content(first)}. They must match: "
                "move the odd one out of the folder, or leave it out with a pattern in --position."
            )
    every = list(parts.values())
    remarks = [
        note if file.name in note or (file == name and not note.startswith(_LOSSES)) else f"{file.name}: {note}"
        for file, part in parts.items()
        for note in part.notes
        if file == name or note not in first.notes or note.startswith(_LOSSES)
    ]
    if len(remarks) > 20:
        remarks[20:] = [f"And {len(remarks) - 20} more remarks on single files."]
    return Readings(
        {axis: np.concatenate([part.coordinates[axis] for part in every]) for axis in first.coordinates},
        np.concatenate([part.frequencies for part in every if part.frequencies is not None]) if len(tones) else None,
        np.concatenate([part.receiver for part in every]),
        first.receivers,
        np.concatenate([part.values for part in every]),
        first.scale,
        (*([f"{len(parts)} files."] if rest else []), *notes, *remarks),
        replace(first.stamp, simulated=any(part.stamp.simulated for part in every)),
    )
