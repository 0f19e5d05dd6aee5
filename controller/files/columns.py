"""Understands a table: the rows to keep, and the columns that give position, frequency and receiver."""

import numpy as np

from mamove.channel import Floats, Indices
from mamove.controller.files import flags, limits
from mamove.controller.files.headings import HERTZ, ports_of
from mamove.controller.files.options import ReadOptions
from mamove.controller.files.quantities import Series, choose, find_series
from mamove.controller.files.readings import OVERRANGE, Readings
from mamove.controller.files.table import Column, Table, listing
from mamove.errors import InputError
from mamove.units import LENGTHS

# Rows that differ in one of these are different measurements, however much they look like repeats.
_SETTINGS = {
    "angle",
    "antenna",
    "azimuth",
    "elevation",
    "theta",
    "phi",
    "pol",
    "polarization",
    "polarisation",
    "port",
    "rx",
}


def interpret(table: Table, options: ReadOptions, wavelength: float | None, *, placed: bool = False) -> Readings:
    """The table's readings. If it is `placed` by its file's name, it need hold no positions."""
    notes = list(table.notes)
    filtered = []
    for condition in flags.conditions(options.where):
        filtered.append(table.pick_one(condition.name, "--where").number)
        table = _keep(table, table.columns[filtered[-1] - 1], condition, options, wavelength)
        notes.append(f"Only rows with {condition}.")
    located = position_columns(table, options)
    sweep = _frequency_column(table, options, located)
    port = next((c for c in _unclaimed(table, options) if c.name.lower() in ("receiver", "parameter")), None)
    free = [column for column in table.columns if column not in (*located.values(), sweep, port)]
    series = find_series(table, free, options)
    labels = list(dict.fromkeys(one.label for one in series))
    if port is None or len(labels) > 1:
        labels = choose(table, labels, options, take_all=options.value is not None)
        series = [one for one in series if one.label in labels]
    if len({(one.scale) for one in series}) > 1:
        raise InputError(f"{table.source} mixes {listing({s.meaning: 0 for s in series})}. Pick one with --value.")
    count, rows = len(series), len(table)
    limits.check_count(table.source, count * rows, limits.VALUES, "values")

    frequencies = _frequencies(table, series, sweep, options, notes)
    coordinates = _across(table, series, located, notes)
    if located or not (placed or coordinates):
        per_row = _coordinates(table, located, sweep, options, wavelength, notes)
        coordinates = dict(sorted((coordinates | {axis: np.tile(per_row[axis], count) for axis in per_row}).items()))
    receiver = np.repeat([labels.index(one.label) for one in series], rows)
    if port is not None and len(labels) == 1:
        labels, per_port = _receivers(table, port, options)
        receiver = np.tile(per_port, count)

    used = [column for one in series for column in one.columns]
    shown = listing(used) if len(used) <= 8 else f"{len(used)} columns, {used[0]} to {used[-1]}"
    notes.append(f"Values from {shown}: {series[0].meaning}.")
    overrange: list[str] = []
    values = np.concatenate([one.values(table, overrange) for one in series])
    if overrange:
        notes.append(f"Infinite or over-range values count as missing: {listing(dict.fromkeys(overrange))}.")
    others = sorted(set(free) - set(used), key=lambda column: column.number)
    if unread := [column for column in others if column.name and column.number not in filtered]:
        notes.append(f"Not read: {listing(unread)}.")

    keys = [*coordinates.values(), *([] if frequencies is None else [frequencies])]
    known = np.logical_and.reduce([np.abs(key) < OVERRANGE for key in keys] or [np.ones(len(values), dtype=bool)])
    if not known.any():
        raise InputError(f"{table.source}: no row has a position and, where one is needed, a frequency.")
    if not known.all():
        dropped = np.unique(np.flatnonzero(~known) % rows).tolist()
        notes.append(f"Dropped for want of a position or frequency: {listing(map(table.place, dropped))}.")
    _check_repeats(table, [key[:rows] for key in (*keys, receiver)], others, notes)
    known &= receiver >= 0
    return Readings(
        {axis: metres[known] for axis, metres in coordinates.items()},
        None if frequencies is None else frequencies[known],
        receiver[known],
        tuple(labels),
        values[known],
        series[0].scale,
        tuple(notes),
        table.stamp,
    )


def position_columns(table: Table, options: ReadOptions) -> dict[str, Column]:
    """The columns that say where each row was measured, by axis."""
    if options.position is not None:
        picked = table.pick(options.position, "--position")
        if len(picked) > 2:
            raise InputError(f"{table.source}: --position takes one column or two, not {listing(picked)}.")
        axes = "y" if [column.heading.axis for column in picked] == ["y"] else "xy"
        return dict(zip(axes, picked, strict=False))
    lengths = [c for c in _unclaimed(table, options) if c.heading.kind == "position" and not c.is_complex]
    # A bare z is as often the plotted value as a coordinate.
    lengths = [c for c in lengths if c.heading.unit or c.heading.axis != "z"]
    if any(c.heading.unit and c.heading.axis for c in lengths):
        lengths = [c for c in lengths if c.heading.unit or c.heading.axis != "position"]
    found = [c for c in lengths if c.heading.axis] or lengths
    by_axis = {c.heading.axis if c.heading.axis in ("y", "z") else "x": c for c in found}
    if len(by_axis) < len(found):
        raise InputError(f"{table.source}: {listing(found)} could each be the position. Pick with --position.")
    return dict(sorted(by_axis.items()))


def _unclaimed(table: Table, options: ReadOptions) -> list[Column]:
    claimed = set() if options.value is None else set(table.pick(options.value, "--value"))
    return [column for column in table.columns if column not in claimed]


def _keep(
    table: Table, column: Column, condition: flags.Condition, options: ReadOptions, wavelength: float | None
) -> Table:
    numbers, heading = table.lenient(column), column.heading
    kind, factor = "", 1.0
    if condition.value[-1].isalpha() and np.isfinite(numbers).any():
        what = f"{table.source}: {column}"
        if heading.kind == "frequency":
            kind, factor = "frequency", flags.frequency_unit(heading.unit, options, what, np.nanmax(numbers))[1]
        elif heading.kind == "position" or options.position_unit:
            kind, factor = "length", flags.length_unit(heading.unit, options, wavelength, what)[1]
    fits = condition.holds(numbers, kind, factor, wavelength)
    words = np.flatnonzero(np.isnan(numbers)).tolist()
    fits[words] = [column.cell(row).lower() == condition.value.lower() for row in words]
    if not fits.any():
        texts = list(dict.fromkeys(map(column.cell, words)))
        raise condition.unmet(table.source, numbers, texts)
    if len(words) < len(table) / 2 and not fits[words].any():
        table.reals(column)  # A mistyped number must not drop its row in silence.
    return table.take(np.flatnonzero(fits))


def _frequency_column(table: Table, options: ReadOptions, located: dict[str, Column]) -> Column | None:
    if options.frequency_column is not None:
        return table.pick_one(options.frequency_column, "--frequency-column")
    found = [c for c in _unclaimed(table, options) if c.heading.kind == "frequency" and c not in located.values()]
    if len(found) > 1:
        raise InputError(f"{table.source}: {listing(found)} could each be the frequency. Give --frequency-column.")
    return found[0] if found else None


def _frequencies(
    table: Table, series: list[Series], sweep: Column | None, options: ReadOptions, notes: list[str]
) -> Floats | None:
    """The frequency of every reading: from the value columns' names, else from a column."""
    headings = [one.heading for one in series]
    if len({(one.label, one.heading.tone, one.heading.number, one.heading.spot) for one in series}) < len(series):
        raise InputError(f"{table.source}: columns share a name. Pick with --value, or pair them with --holds re-im.")
    bare = [heading.number for heading in headings if heading.number is not None]
    if bare or any(heading.tone for heading in headings):
        if odd := [one for one in series if one.heading.tone is None and one.heading.number is None]:
            raise InputError(f"{table.source}: {odd[0].columns[0]} names no frequency, unlike others. See --value.")
        if sweep is not None and np.isfinite(table.lenient(sweep)).any():
            raise InputError(
                f"{table.source} has frequencies in {sweep}, and numbers over its columns too. "
                'If those are positions, write them with their unit, as in "7.5 mm".'
            )
        what = f"{table.source}: the frequency over {series[0].columns[0]}"
        unit, factor = flags.frequency_unit("", options, what, max(bare)) if bare else ("", 1.0)
        notes.append("Frequencies from the columns' names" + (f", in {unit}." if unit else "."))
        return np.repeat([heading.tone or (heading.number or 0.0) * factor for heading in headings], len(table))
    if sweep is None:
        return None
    numbers = table.reals(sweep)
    if (numbers < 0).any():
        raise table.fault(sweep, int(np.argmax(numbers < 0)), "is not a frequency. See --frequency-column")
    stated = sweep.heading.unit if sweep.heading.unit in HERTZ else ""
    highest = float(numbers[np.isfinite(numbers)].max(initial=0))
    unit, factor = flags.frequency_unit(stated, options, f"{table.source}: the frequency {sweep}", highest)
    notes.append(f"Frequencies from {sweep}, in {unit}.")
    return np.tile(numbers * factor, len(series))


def _across(table: Table, series: list[Series], located: dict[str, Column], notes: list[str]) -> dict[str, Floats]:
    """Positions that head the columns. Beside a column of positions, they are the plane's other axis."""
    spots = [spot[0] * LENGTHS[spot[1]] for one in series if (spot := one.heading.spot)]
    if not spots:
        return {}
    if len(spots) < len(series) or len(located) > 1:
        raise InputError(f"{table.source}: only some columns are headed by a position. Pick with --value.")
    axis = "y" if "x" in located else "x"
    notes.append(f"Position {axis} from the columns' names.")
    return {axis: np.repeat(spots, len(table))}


def _coordinates(
    table: Table,
    located: dict[str, Column],
    sweep: Column | None,
    options: ReadOptions,
    wavelength: float | None,
    notes: list[str],
) -> dict[str, Floats]:
    if not located:
        return {"x": _counted(table, sweep, options, wavelength, notes)}
    coordinates = {}
    for index, (axis, column) in enumerate(located.items()):
        numbers = table.reals(column)
        stated = column.heading.unit if column.heading.kind == "position" else ""
        if options.step is None:
            unit, factor = flags.length_unit(stated, options, wavelength, f"{table.source}: the position {column}")
            notes.append(f"Position from {column}, in {unit}.")
        elif stated or options.position_unit:
            raise InputError(f"{table.source}: the position {column} has a unit, so --step does not apply.")
        else:
            numbers = np.where(np.isfinite(numbers), numbers, np.nan)
            if (broken := numbers % 1 > 0).any():
                raise table.fault(column, int(np.argmax(broken)), "is no index for --step. See --position-unit")
            factor = flags.steps(options, len(located), wavelength)[index]
            numbers = numbers - np.nanmin(numbers, initial=np.inf)
            notes.append(f"Position from the index in {column}, from 0 in steps of {factor * 1e3:.6g} mm.")
        coordinates[axis] = numbers * factor
    return coordinates


def _counted(
    table: Table, sweep: Column | None, options: ReadOptions, wavelength: float | None, notes: list[str]
) -> Floats:
    if options.step is None:
        raise InputError(
            f"{table.source}: no name says which is the position: {listing(table.columns)}. "
            "Give --position and --position-unit, or --step if the values are evenly spaced and in order."
        )
    if sweep is not None and len(np.unique(table.lenient(sweep))) > 1:
        raise InputError(f"{table.source}: the rows run over {sweep}. Name the index for --step with --position.")
    if len(table.columns) == 1 and table.lines is not None and len(np.unique(gaps := np.diff(table.lines))) > 1:
        raise InputError(
            f"{table.source}, line {table.lines[np.argmax(gaps)] + 1}: an empty line may or may not be a missed point, "
            "and --step counts points. Delete it, or write nan."
        )
    (step,) = flags.steps(options, 1, wavelength)
    notes.append(f"Positions from 0 in steps of {step * 1e3:.6g} mm, in the file's order.")
    return np.arange(len(table), dtype=np.float64) * step


def _receivers(table: Table, port: Column, options: ReadOptions) -> tuple[list[str], Indices]:
    """The receivers chosen from a column of their names, and each row's index among them, or -1."""
    cells = port.cells if isinstance(port.cells, np.ndarray) else list(map(str, port.cells))
    _, first, code = np.unique(cells, return_index=True, return_inverse=True)
    names = [port.cell(row) for row in first.tolist()]
    names = [name.upper() if ports_of(name) else name for name in names]
    if "" in names:
        raise table.fault(port, int(first[names.index("")]), "names no receiver")
    ordered = list(dict.fromkeys(names[index] for index in np.argsort(first)))
    labels = choose(table, ordered, options, take_all=not all(map(ports_of, names)))
    return labels, np.array([labels.index(name) if name in labels else -1 for name in names])[code]


def _check_repeats(table: Table, keys: list[Floats | Indices], others: list[Column], notes: list[str]) -> None:
    """Rows at one position are repeats only if no other coordinate or setting tells them apart."""
    others = [column for column in others if column.heading.kind in ("", "position", "deg", "rad", "phase")][:20]
    if not others:
        return
    order = np.lexsort(keys)
    same = np.logical_and.reduce([key[order][1:] == key[order][:-1] for key in keys])
    if not same.any():
        return
    earlier, later = order[:-1][same], order[1:][same]
    for column in others:
        cells = np.asarray(column.cells, dtype=None if isinstance(column.cells, np.ndarray) else object)
        differ = (cells[earlier] != cells[later]) & (cells[earlier] == cells[earlier])
        if not differ.any():
            continue
        one, two = (int(rows[np.argmax(differ)]) for rows in (earlier, later))
        example = f'--where "{column.name or column.number}={column.cell(one)}"'
        heading = column.heading
        if heading.axis in ("x", "y", "z") or "height" in heading.words or _SETTINGS.intersection(heading.words[:1]):
            raise InputError(
                f"{table.source}: {table.place(one)} and {table.place(two)} share a position but differ in {column}, "
                f"so they may not be repeats. Pick with {example}, or name it in --position if it is a coordinate."
            )
        if not heading.kind:
            notes.append(f"The repeats differ in {column}. To read only some, give {example}.")
