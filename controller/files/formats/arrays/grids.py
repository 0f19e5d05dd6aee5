"""Turns a file's arrays into a block, with a row for each element of the measurement."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mamove.channel import Values
from mamove.controller.files import limits
from mamove.controller.files.blocks.block import Block, Column
from mamove.controller.files.blocks.headings import parameter_name, parse_heading
from mamove.controller.files.blocks.stamp import VARIABLE, Stamp
from mamove.controller.files.formats.arrays.axes import roles_of
from mamove.controller.files.formats.arrays.choice import Arrays, heading_of, is_numbered, short
from mamove.controller.files.formats.arrays.nested import Variables
from mamove.controller.files.request import Request
from mamove.errors import InputError


def to_block(path: Path, variables: Variables, request: Request) -> Block:
    options = request.options
    stamp = Stamp.find("\n".join(map(str, np.ravel(variables.arrays.pop(VARIABLE, [])))), path)
    file = Arrays(path, variables, request)
    if stamp.keys and options.variable is None:
        return _exported(file, stamp)
    names = file.measured()
    shape = file.arrays[names[0]].shape
    limits.check_count(path, int(np.prod(shape)), limits.VALUES, "values")
    if odd := [name for name in names if file.arrays[name].shape != shape]:
        raise InputError(f"{path}: {file.describe([names[0], odd[0]])} differ in shape. Pick with --variable.")
    guides = {role: name for role, name in file.guides().items() if name not in names}
    roles = roles_of(file, names[0], guides, request)
    if "column" in roles:
        return _table(file, names, roles, stamp)
    for flag in ("position", "value", "frequency_column"):
        if is_numbered(getattr(options, flag)):
            raise InputError(f"{path}: --{flag.replace('_', '-')} takes an array's name here. {file.contents()}")
    if options.variable is not None and options.value is not None:
        raise InputError(f"{path}: --variable and --value both name the measurement. Drop one.")

    # Arrays of the measurement's own shape are its fellow columns: coordinates from a meshgrid, or a run number.
    cells = {name: array for name, array in file.arrays.items() if array.shape == shape}
    for axis, role in enumerate(roles):
        cells[guides.get(role, role)] = _ticks(file, names, guides, roles, axis, request)
    if "transmitter" in roles:
        cells["receiver"] = _parameters(file, names[0], roles, request)
        del cells["transmitter"]
    beside = {name: array for name, array in _companions(file, names[0], roles, guides).items() if name not in cells}
    cells |= beside
    for role in "xy":  # In a folder, each file may hold its own one position.
        if role in guides and role not in roles and file.arrays[guides[role]].ndim == 0:
            cells[guides[role]] = np.broadcast_to(file.arrays[guides[role]], shape)
    if (tone := guides.get("frequency")) and file.arrays[tone].ndim == 0 and _is_usable(file, tone, request):
        cells[tone] = np.broadcast_to(file.arrays[tone], shape)
    for role, flag in (("x", "position"), ("y", "position"), ("frequency", "frequency_column")):
        if getattr(options, flag) is not None and role in guides and guides[role] not in cells:
            raise InputError(f"{path}: {file.describe([guides[role]])} fits no axis of {file.describe(names)}.")

    titles = [short(name) if sum(short(other) == short(name) for other in cells) == 1 else name for name in cells]
    columns = [
        _column(title, number, array, aside=name in beside)
        for number, (title, (name, array)) in enumerate(zip(titles, cells.items(), strict=True), 1)
    ]
    for index, name in enumerate(cells):
        # A further coordinate, such as a height that wobbles, tells readings apart but is not taken for an axis.
        if name in beside and name not in guides.values() and heading_of(name).kind == "position":
            columns[index] = replace(columns[index], means=replace(heading_of(name), kind=""))

    for name, array in file.arrays.items():
        # A lone "fc" is not read as the frequency, but it can speak against the one asked for.
        if name not in cells and array.ndim == 0 and array.dtype.kind in "iuf" and heading_of(name).may_be_frequency:
            label = np.broadcast_to(array.astype(float), len(columns[0].cells))
            columns.append(Column(name, len(columns) + 1, label, replace(heading_of(name), kind=""), aside=True))

    def numbers(wanted: list[str]) -> str | None:
        return ",".join(str(list(cells).index(name) + 1) for name in wanted if name in cells) or None

    axes = [guides.get(role, role) for role in "xy" if role in roles or role in guides]
    settled = {
        "value": numbers(names) if options.variable or options.value or len(names) == 1 else None,
        "position": numbers(axes) if options.position is not None else None,
        "frequency_column": numbers([tone]) if tone else None,
    }
    if "subcarrier" in roles:
        settled["repeats"] = ",".join([*request.repeats(), "subcarrier"])
    note = f"{file.describe(names)}" + (f" runs over {', '.join(roles)}." if roles else " is read.")
    block = Block(str(path), columns, stamp=stamp, notes=(note,), settled=settled)
    if not roles and len(shape) > 1 and names[0] in file.gathered:
        # Elements of a struct array that each hold a whole scan are as different as the blocks of a table.
        return replace(block, titles=("",) * shape[0], sections=_along(np.arange(shape[0]), 0, shape).ravel())
    return block


def _table(file: Arrays, names: list[str], roles: list[str], stamp: Stamp) -> Block:
    if len(roles) != 2 or len(names) > 1:
        raise InputError(f'{file.path}: "column" in --axes needs one array with two axes, as in "x,column".')
    matrix = np.moveaxis(file.arrays[names[0]], roles.index("column"), 0)
    columns = [_column("", n, row if row.imag.any() else row.real) for n, row in enumerate(matrix, 1)]
    note = f"{file.describe(names)} is a table of {len(matrix)} columns."
    return Block(str(file.path), columns, stamp=stamp, notes=(note,))


def _along(ticks: Values, axis: int, shape: tuple[int, ...]) -> Values:
    return np.broadcast_to(ticks.reshape([-1 if n == axis else 1 for n in range(len(shape))]), shape)


def _ticks(
    file: Arrays, names: list[str], guides: dict[str, str], roles: list[str], axis: int, request: Request
) -> Values:
    """Each element's place along one axis: from the array that stands for that axis, or else counted from 1."""
    role, shape = roles[axis], file.arrays[names[0]].shape
    if role not in guides:
        if role == "frequency":
            raise InputError(
                f"{file.path} has no array of frequencies. Name one with --frequency-column or, for the mean power "
                f'over that axis, give --axes "{",".join(roles).replace("frequency", "subcarrier")}".'
            )
        if role in ("x", "y") and request.options.step is None:
            raise InputError(
                f"{file.path} has no array of positions for {role}. Name one with --position, or give --step. "
                "If the whole file is one position, say with --axes what its values run over: subcarrier or repeat."
            )
        return _along(np.arange(1, shape[axis] + 1), axis, shape)
    ticks = file.arrays[guides[role]]
    if ticks.shape not in (shape, (shape[axis],)):
        raise InputError(
            f"{file.path}: {file.describe([guides[role]])} does not fit axis {axis + 1} of {file.describe(names)}."
        )
    return ticks if ticks.shape == shape else _along(ticks, axis, shape)


def _parameters(file: Arrays, name: str, roles: list[str], request: Request) -> Values:
    """Each element's pair of ports as an S-parameter's name: S21 is to receiver 2 from transmitter 1."""
    shape = file.arrays[name].shape
    into, out_of = (
        _along(np.arange(shape[roles.index(role)]), roles.index(role), shape) if role in roles else np.zeros(shape, int)
        for role in ("receiver", "transmitter")
    )
    # Only between the ports of one analyser is S21 the usual choice.
    if not request.parameters() and (into.max() != out_of.max() or short(name)[:1].lower() != "s"):
        raise InputError(
            f"{file.path}: {file.describe([name])} holds a channel for each pair of ports. Pick with --parameter: "
            "S21 is to receiver 2 from transmitter 1, and several, as in S11,S21, add up."
        )
    names = [[parameter_name(r + 1, t + 1) for t in range(out_of.max() + 1)] for r in range(into.max() + 1)]
    return np.asarray(np.array(names)[into, out_of])


def _companions(file: Arrays, measured: str, roles: list[str], guides: dict[str, str]) -> dict[str, Values]:
    """Lists with an entry for each step along one axis, such as a point's y or its antenna, spread over the others."""
    shape, found = file.arrays[measured].shape, {}
    for name, array in file.arrays.items():
        if array.dtype.kind == "U" and array.ndim == 0 and not heading_of(name).kind:
            letters = str(array)  # MATLAB keeps a letter for each point, as in 'HVHV', as one word.
            array = np.array(list(letters)) if letters.isalpha() else array
        axes = [axis for axis, size in enumerate(shape) if array.shape == (size,)]
        if not axes or name == measured:
            continue
        if roles:
            along_x = "x" in roles and roles.index("x") in axes
            if along_x and (name == guides.get("y") or (len(axes) == 1 and heading_of(name).kind != "frequency")):
                found[name] = _along(array, roles.index("x"), shape)
        elif len(axes) == 1 or name in file.gathered:
            found[name] = _along(array, axes[0], shape)
        elif name in guides.values():
            raise InputError(f"{file.path}: {file.describe([name])} fits several axes of the measurement. Give --axes.")
    return found


def _is_usable(file: Arrays, tone: str, request: Request) -> bool:
    """A lone frequency is only a label, so one of unknown unit is left out rather than refused."""
    array = file.arrays[tone]
    has_unit = heading_of(tone).unit or request.options.frequency_unit
    return array.dtype.kind in "iuf" and bool(has_unit or array >= 1e9 or request.options.frequency_column)


def _exported(file: Arrays, stamp: Stamp) -> Block:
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
    return Block(str(file.path), [_column(key, n, cells[key]) for n, key in enumerate(cells, 1)], stamp=stamp)


def _column(name: str, number: int, array: Values, *, aside: bool = False) -> Column:
    flat = array.ravel()
    if flat.dtype == np.float32 and (not name or parse_heading(name).kind in ("position", "frequency")):
        # Widened bit for bit, 7.5 mm becomes 7.4999998 mm, and four steps of it fall short of 30 mm.
        ticks, index = np.unique(flat, return_inverse=True)
        flat = ticks.astype(str).astype(np.float64)[index]
    elif flat.dtype.kind in "iu" and flat.max() >= 1e15:
        flat = flat.astype(str)  # Identifiers, which floats would run together.
    wanted = {"U": flat.dtype, "c": np.dtype(np.complex128)}.get(flat.dtype.kind, np.dtype(np.float64))
    return Column(name, number, flat.astype(wanted, copy=False), aside=aside)
