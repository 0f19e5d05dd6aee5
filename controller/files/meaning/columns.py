"""Understands one block: the rows to keep, and the columns that give position, frequency, receiver and value."""

from dataclasses import replace

import numpy as np

from mamove.channel import power_of
from mamove.controller.files import limits
from mamove.controller.files.blocks.block import Block, Column, listing
from mamove.controller.files.blocks.headings import Heading
from mamove.controller.files.blocks.numbers import OVERRANGE
from mamove.controller.files.meaning import positions, receivers, where
from mamove.controller.files.meaning.frequencies import check_unread, frequencies_of, frequency_columns, sweep_of
from mamove.controller.files.meaning.quantities import Series, find_series
from mamove.controller.files.meaning.readings import Readings
from mamove.controller.files.meaning.traits import DECLARED, Trait, trait_of
from mamove.controller.files.request import Request
from mamove.errors import InputError


def interpret(block: Block, request: Request, *, placed: bool, label: str = "") -> Readings:
    """The block's readings. If it is `placed`, it need hold no positions. `label` is its name for --parameter."""
    notes, filtered = list(block.notes), set()
    for condition in where.conditions(request):
        column = block.pick_one(condition.name, "--where")
        filtered.add(column.number)
        block = where.keep(block, column, condition, request)
        notes.append(f"Only rows with {condition}.")

    located = positions.position_columns(block, request)
    sweeps, port = frequency_columns(block, request, located), receivers.receiver_column(block, request)
    free = [column for column in block.columns if column not in (*located.values(), *sweeps, port)]
    label = label if request.parameters() else ""
    every = [
        replace(one, label=label) if label and one.label == "h" else one for one in find_series(block, free, request)
    ]
    labels = list(dict.fromkeys(one.label for one in every))
    if port is not None and len(labels) > 1:
        free, port = [*free, port], None
    if port is None:
        labels = receivers.choose(block, labels, request, take_all=request.options.value is not None)
    series = [one for one in every if one.label in labels]
    _check_series(block, series)
    count, rows = len(series), len(block)

    sweep = sweep_of(block, sweeps, series)
    frequencies = frequencies_of(block, series, sweep, request, notes)
    coordinates = positions.from_headings(block, series, located, request, notes)
    per_row = positions.from_columns(block, located, request, notes)
    if not (per_row or placed or coordinates):
        per_row = {"x": positions.from_order(block, sweep, request, notes)}
    coordinates |= {axis: metres if count == 1 else np.tile(metres, count) for axis, metres in per_row.items()}
    receiver = np.repeat([labels.index(one.label) for one in series], rows)
    if port is not None:
        labels, per_port = receivers.from_column(block, port, request)
        receiver = np.tile(per_port, count)

    used = [column for one in series for column in one.columns]
    shown = listing(used) if len(used) <= 8 else f"{len(used)} columns, {used[0]} to {used[-1]}"
    notes.append(f"Values from {shown}: {series[0].meaning}.")
    overrange: list[str] = []
    values = np.concatenate([one.values(block, overrange) for one in series])
    if overrange:
        notes.append(f"Infinite or over-range values count as missing: {listing(dict.fromkeys(overrange))}.")
    others = sorted(set(free) - set(used), key=lambda column: column.number)
    if unread := [column for column in others if column.name and column.number not in filtered]:
        notes.append(f"Not read: {listing(unread)}.")
    if frequencies is None:
        check_unread(block, others, request)

    scale = f"{series[0].scale} {block.reference}".strip()
    declared = [column for column in others if request.counts_repeats(column.name, str(column.number))]
    if any("subcarrier" in "".join(c.heading.words) and len(np.unique(block.lenient(c))) > 1 for c in declared):
        # Phase turns from one subcarrier to the next, so a complex mean would cancel.
        values, scale = power_of(values), scale.replace("with phase", "without phase")
        notes.append("Gain is the mean power over the subcarriers.")
    kept = [_as_counter(c) if c in declared else c for c in others if c in declared or trait_of(c) != Trait.INCIDENTAL]
    readings = Readings(
        dict(sorted(coordinates.items())),
        frequencies,
        receiver,
        tuple(labels),
        values,
        scale,
        replace(block, columns=kept),
        np.tile(np.arange(rows), count),
        tuple(notes),
        tuple(receivers.copied_reflections(block, series, every)),
    )
    return _usable(readings)


def _as_counter(column: Column) -> Column:
    return replace(column, means=Heading(words=(DECLARED,)))


def _check_series(block: Block, series: list[Series]) -> None:
    if len({one.scale for one in series}) > 1:
        raise InputError(f"{block.source} mixes {listing({s.meaning: 0 for s in series})}. Pick one with --value.")
    if len({(one.label, one.heading.tone, one.heading.number, one.heading.spot) for one in series}) < len(series):
        raise InputError(f"{block.source}: columns share a name. Pick with --value, or pair them with --holds re-im.")
    limits.check_count(block.source, len(series) * len(block), limits.VALUES, "values")


def _usable(readings: Readings) -> Readings:
    """Without the readings of other receivers, and those that lack a position or a frequency."""
    block, frequencies, notes = readings.origin, readings.frequencies, readings.notes
    known = np.ones(len(readings.values), dtype=bool)
    for key in (*readings.coordinates.values(), *([] if frequencies is None else [frequencies])):
        known &= np.abs(key) < OVERRANGE
    if not known.any():
        raise InputError(f"{block.source}: no row has a position and, where one is needed, a frequency.")
    if not known.all():
        dropped = np.unique(readings.row[~known]).tolist()
        notes += (f"Dropped for want of a position or frequency: {listing(map(block.place, dropped))}.",)
    known &= readings.receiver >= 0
    if known.all():
        return readings
    return replace(
        readings,
        coordinates={axis: metres[known] for axis, metres in readings.coordinates.items()},
        frequencies=None if frequencies is None else frequencies[known],
        receiver=readings.receiver[known],
        values=readings.values[known],
        row=readings.row[known],
        notes=notes,
    )
