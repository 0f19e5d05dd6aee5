"""Turns a file's arrays into a table: which array is the measurement, and what each of its axes runs over."""

from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np

from mamove.channel import Values
from mamove.controller.files import limits
from mamove.controller.files.arrays import load_arrays
from mamove.controller.files.headings import Heading, parse_heading
from mamove.controller.files.options import ReadOptions
from mamove.controller.files.stamp import Stamp
from mamove.controller.files.table import Column, Table, listing
from mamove.errors import InputError

STAMP = "mamove_stamp"
_ROLES = ("x", "y", "frequency", "receiver", "repeat", "column")


def read_arrays(path: Path, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """The table, and the options as they apply to its columns."""
    arrays, unread = load_arrays(path)
    stamp = Stamp.find(str(arrays.pop(STAMP, "")), path)
    file = _File(path, {name: array.squeeze() for name, array in arrays.items() if array.size}, unread)
    if stamp.keys and options.variable is None:
        return _exported(file, stamp), options
    names = file.measured(options)
    shape = file.arrays[names[0]].shape
    limits.check_count(path, int(np.prod(shape)), limits.VALUES, "values")
    if odd := [name for name in names if file.arrays[name].shape != shape]:
        raise InputError(f"{path}: {file.describe([names[0], odd[0]])} differ in shape. Pick with --variable.")
    guides = {role: name for role, name in file.guides(options).items() if name not in names}
    roles = _roles(file, names[0], guides, options)

    if "column" in roles:
        if len(roles) != 2 or len(names) > 1:
            raise InputError(f'{path}: "column" in --axes needs one array with two axes, as in "x,column".')
        matrix = np.moveaxis(file.arrays[names[0]], roles.index("column"), 0)
        columns = [_column("", n, row if row.imag.any() else row.real) for n, row in enumerate(matrix, 1)]
        note = f"{file.describe(names)} is a table of {len(matrix)} columns."
        return Table(str(path), columns, stamp=stamp, notes=(note,)), options

    # Arrays of the measurement's own shape are its fellow columns: coordinates from a meshgrid, or a run number.
    cells = {name: array for name, array in file.arrays.items() if array.shape == shape}
    for axis, role in enumerate(roles):
        name = guides.get(role, role)
        ticks = file.arrays[name] if role in guides else np.arange(1, shape[axis] + 1)
        if role not in guides and role == "frequency":
            raise InputError(f"{path} has no array of frequencies. Name one with --frequency-column.")
        if role not in guides and role in "xy" and options.step is None:
            raise InputError(f"{path} has no array of positions for {role}. Name one with --position, or give --step.")
        if ticks.shape not in (shape, (shape[axis],)):
            raise InputError(f"{path}: {file.describe([name])} does not fit axis {axis + 1} of {file.describe(names)}.")
        along = ticks if ticks.shape == shape else ticks.reshape([-1 if n == axis else 1 for n in range(len(shape))])
        cells["receiver" if role == "receiver" else name] = np.broadcast_to(along, shape)
    if (tone := guides.get("frequency")) and file.arrays[tone].ndim == 0 and _is_usable(file, tone, options):
        cells[tone] = np.broadcast_to(file.arrays[tone], shape)
    short = {name: _short(name) if sum(_short(o) == _short(name) for o in cells) == 1 else name for name in cells}
    columns = [_column(short[name], n, array) for n, (name, array) in enumerate(cells.items(), 1)]
    note = f"{file.describe(names)}" + (f" runs over {', '.join(roles)}." if roles else " is read.")

    def numbers(wanted: list[str]) -> str | None:
        return ",".join(str(list(cells).index(name) + 1) for name in wanted if name in cells) or None

    axes = [guides.get(role, role) for role in "xy" if role in roles or role in guides]
    options = replace(
        options,
        value=numbers(names) if options.variable is not None or options.value is not None or len(names) == 1 else None,
        position=numbers(axes) if options.position is not None else None,
        frequency_column=numbers([tone]) if tone else None,
    )
    return Table(str(path), columns, stamp=stamp, notes=(note,)), options


class _File:
    def __init__(self, path: Path, arrays: dict[str, Values], unread: list[str]) -> None:
        self.path, self.arrays, self.unread = path, arrays, unread

    def describe(self, names: list[str]) -> str:
        return listing(f'"{name}" ({" x ".join(map(str, self.arrays[name].shape)) or "1"})' for name in names)

    def contents(self) -> str:
        text = f"It holds {self.describe(list(self.arrays)) or 'no plain arrays'}."
        if self.unread:
            text += f" Objects, cells and pickles are never loaded ({listing(self.unread)}): save plain arrays."
        return text

    def named(self, text: str, flag: str) -> list[str]:
        found = []
        for part in (part.strip() for part in text.split(",")):
            fits = [name for name in self.arrays if name == part]
            fits = fits or [name for name in self.arrays if part.lower() in (name.lower(), _short(name).lower())]
            if len(fits) != 1:
                raise InputError(f'{self.path} has no one array "{part}" for {flag}. {self.contents()}')
            found += fits
        return found

    def measured(self, options: ReadOptions) -> list[str]:
        """The arrays that hold the measurement."""
        if options.variable is not None:
            return self.named(options.variable, "--variable")
        if options.value is not None and not _is_numbered(options.value):
            return self.named(options.value, "--value")
        guides = self.guides(options).values()
        numeric = [name for name, array in self.arrays.items() if array.dtype.kind != "U" and name not in guides]
        found = [name for name in numeric if self.arrays[name].ndim] or numeric
        telling = [
            name
            for name in found
            if np.iscomplexobj(self.arrays[name]) or _heading(name).kind not in ("", "position", "frequency")
        ]
        if len(found) == 1:
            return found
        alike = len({self.arrays[name].shape for name in telling}) == 1
        if alike and sum(np.iscomplexobj(self.arrays[name]) for name in telling) < 2:
            return telling
        raise InputError(f"{self.path}: pick the measurement with --variable. {self.contents()}")

    def guides(self, options: ReadOptions) -> dict[str, str]:
        """The arrays that give positions and frequencies, by the axis that they stand for."""
        found: dict[str, list[str]] = {}
        for name, array in self.arrays.items():
            heading = _heading(name)
            if heading.kind == "frequency":
                found.setdefault("frequency", []).append(name)
            elif heading.kind == "position" and heading.axis in ("x", "y", "position") and array.ndim:
                found.setdefault("y" if heading.axis == "y" else "x", []).append(name)
        if options.position is not None and not _is_numbered(options.position):
            found = {role: names for role, names in found.items() if role == "frequency"}
            found |= {r: [name] for r, name in zip("xy", self.named(options.position, "--position"), strict=False)}
        if options.frequency_column is not None and not _is_numbered(options.frequency_column):
            found["frequency"] = self.named(options.frequency_column, "--frequency-column")
        for role, names in found.items():
            if len(names) > 1:
                flag = "--frequency-column" if role == "frequency" else "--position"
                raise InputError(f"{self.path}: {self.describe(names)} could each be the {role} axis. Give {flag}.")
        return {role: names[0] for role, names in found.items()}


def _short(name: str) -> str:
    return name.rpartition(".")[2]


def _heading(name: str) -> Heading:
    return parse_heading(_short(name))


def _is_numbered(flag: str | None) -> bool:
    return flag is not None and flag.strip()[:1].isdigit()


def _is_usable(file: _File, tone: str, options: ReadOptions) -> bool:
    """A lone frequency is only a label, so one of unknown unit is left out rather than refused."""
    array = file.arrays[tone]
    return array.dtype.kind in "iuf" and bool(_heading(tone).unit or options.frequency_unit or array >= 1e9)


def _roles(file: _File, name: str, guides: dict[str, str], options: ReadOptions) -> list[str]:
    shape = file.arrays[name].shape
    if options.axes is not None:
        aliases = {"position": "x", "freq": "frequency", "f": "frequency"}
        roles = [aliases.get(word, word) for word in options.axes.lower().replace(",", " ").split()]
        if len(roles) != len(shape) or len(set(roles)) < len(roles) or not set(roles) <= set(_ROLES):
            raise InputError(
                f'{file.path}: --axes "{options.axes}" must name each axis of {file.describe([name])} once, '
                f"from {', '.join(_ROLES)}."
            )
        return roles
    if len(shape) == 2 and (_is_numbered(options.position) or _is_numbered(options.value)):
        if min(shape) <= 8 < max(shape):
            return ["x", "column"] if shape[0] > shape[1] else ["column", "x"]
        raise InputError(
            f'{file.path}: which way does {file.describe([name])} run? Give --axes "x,column" or "column,x".'
        )
    if any(file.arrays[guide].shape == shape for role, guide in guides.items() if role != "frequency"):
        return []
    lengths = {role: len(file.arrays[guide]) for role, guide in guides.items() if file.arrays[guide].ndim == 1}
    if options.step is not None and not lengths.keys() & {"x", "y"}:
        lengths["x"] = 0  # Fits any axis.
    fits = [
        list(order)
        for order in permutations(lengths, len(shape))
        if all(lengths[role] in (0, size) for role, size in zip(order, shape, strict=True))
    ]
    if len(fits) == 1:
        return fits[0]
    others = [other for other in guides.values() if file.arrays[other].ndim]
    if len(shape) == 1 and not fits:
        if others:
            raise InputError(
                f"{file.path}: {file.describe(others)} does not fit {file.describe([name])}. See --position."
            )
        return ["x"]
    example = " or ".join(f'"{",".join(order)}"' for order in fits[:2]) or f'"{",".join(_ROLES[: len(shape)])}"'
    raise InputError(
        f"{file.path} does not show what each axis of {file.describe([name])} runs over. Give --axes, as in {example}, "
        f"from {', '.join(_ROLES)}." + (" For a table, number its --position and --value." if len(shape) == 2 else "")
    )


def _exported(file: _File, stamp: Stamp) -> Table:
    """Our own export: points by receivers by frequencies."""
    arrays = file.arrays
    name = "h" if "h" in arrays else "power"
    along: dict[str, Values] = {
        key: array.reshape(-1, 1, 1) for key, array in arrays.items() if key in ("position_m", "x_m", "y_m")
    }

    along["receiver"] = np.array(stamp.keys).reshape(1, -1, 1)
    if "frequency_hz" in arrays:
        along["frequency_hz"] = arrays["frequency_hz"].reshape(1, 1, -1)
    try:
        shape = np.broadcast_shapes(*(array.shape for array in along.values()))
        if arrays[name].shape != tuple(size for size in shape if size > 1):
            raise ValueError
    except (KeyError, ValueError):
        raise InputError(f"{file.path} was changed since its export. Give --variable. {file.contents()}") from None
    limits.check_count(file.path, arrays[name].size, limits.VALUES, "values")
    cells = {key: np.broadcast_to(array, shape) for key, array in along.items()} | {name: arrays[name]}
    return Table(str(file.path), [_column(key, n, cells[key]) for n, key in enumerate(cells, 1)], stamp=stamp)


def _column(name: str, number: int, array: Values) -> Column:
    flat = array.ravel()
    if flat.dtype == np.float32 and (not name or parse_heading(name).kind in ("position", "frequency")):
        # Widened bit for bit, 7.5 mm becomes 7.4999998 mm, and four steps of it fall short of 30 mm.
        ticks, index = np.unique(flat, return_inverse=True)
        flat = ticks.astype(str).astype(np.float64)[index]
    wanted = {"U": flat.dtype, "c": np.dtype(np.complex128)}.get(flat.dtype.kind, np.dtype(np.float64))
    return Column(name, number, flat.astype(wanted, copy=False))
