"""The frequency of each reading of a block."""

from itertools import pairwise

import numpy as np

from mamove.channel import Floats
from mamove.controller.files.blocks.block import Block, Column, listing
from mamove.controller.files.blocks.headings import HERTZ
from mamove.controller.files.meaning.quantities import Series, unclaimed
from mamove.controller.files.request import Request
from mamove.errors import InputError
from mamove.units import hertz


def frequency_columns(block: Block, request: Request, located: dict[str, Column]) -> list[Column]:
    if (text := request.obey("frequency_column")) is not None:
        return [block.pick_one(text, "--frequency-column")]
    return [c for c in unclaimed(block, request) if c.heading.kind == "frequency" and c not in located.values()]


def sweep_of(block: Block, found: list[Column], series: list[Series]) -> Column | None:
    """The column of frequencies. Some instruments write one before each trace."""
    if len(found) < 2:
        return found[0] if found else None
    starts = [column.number for one in series for column in one.columns]
    own = found
    if all(later.number - earlier.number > 1 for earlier, later in pairwise(found)):
        own = [
            max((c for c in found if c.number < start), key=lambda c: c.number, default=found[0]) for start in starts
        ]
    if any(c.heading.unit != own[0].heading.unit or not _same(block, c, own[0]) for c in own):
        raise InputError(f"{block.source}: {listing(found)} could each be the frequency. Give --frequency-column.")
    return own[0]


def _same(block: Block, one: Column, other: Column) -> bool:
    return np.array_equal(block.lenient(one), block.lenient(other), equal_nan=True)


def frequencies_of(
    block: Block, series: list[Series], sweep: Column | None, request: Request, notes: list[str]
) -> Floats | None:
    """From the value columns' names, or else from a column."""
    headings = [one.heading for one in series]
    bare = [heading.number for heading in headings if heading.number is not None]
    if bare or any(heading.tone for heading in headings):
        if odd := [one for one in series if one.heading.tone is None and one.heading.number is None]:
            raise InputError(f"{block.source}: {odd[0].columns[0]} names no frequency, unlike others. See --value.")
        if sweep is not None and np.isfinite(block.lenient(sweep)).any():
            raise InputError(
                f"{block.source} has frequencies in {sweep}, and numbers over its columns too. "
                'If those are positions, write them with their unit, as in "7.5 mm".'
            )
        what = f"{block.source}: the frequency over {series[0].columns[0]}"
        unit, factor = request.frequency_unit("", what, max(bare)) if bare else ("", 1.0)
        notes.append("Frequencies from the columns' names" + (f", in {unit}." if unit else "."))
        return np.repeat([heading.tone or (heading.number or 0.0) * factor for heading in headings], len(block))
    if sweep is None:
        return None
    numbers = block.reals(sweep)
    if (numbers < 0).any():
        raise block.fault(sweep, int(np.argmax(numbers < 0)), "is not a frequency. See --frequency-column")
    stated = sweep.heading.unit if sweep.heading.unit in HERTZ else ""
    highest = float(numbers.max(initial=0, where=np.isfinite(numbers)))
    unit, factor = request.frequency_unit(stated, f"{block.source}: the frequency {sweep}", highest)
    notes.append(f"Frequencies from {sweep}, in {unit}.")
    return np.tile(numbers * factor, len(series))


def check_unread(block: Block, unread: list[Column], request: Request) -> None:
    """Where no frequency was read, nothing in the block may speak against the one that was asked for."""
    if not request.frequency:
        return
    asked = hertz(request.frequency)
    stated = (block.stamp.frequency,) if block.stamp.frequency else block.carriers
    if stated and not any(map(request.is_in_band, stated)):
        raise InputError(
            f"{block.source} was measured at {listing(map(hertz, stated))}, not {asked}. "
            "Correct --frequency, or drop it."
        )
    for column in (column for column in unread if column.heading.may_be_frequency):
        numbers = np.unique(block.lenient(column))
        numbers = numbers[np.isfinite(numbers)]
        factors = [HERTZ[column.heading.unit]] if column.heading.unit in HERTZ else HERTZ.values()
        if len(numbers) and not any(request.is_in_band(number * factor) for number in numbers for factor in factors):
            raise InputError(
                f"{block.source}: {column} looks like the frequency, and holds nothing near {asked}: "
                f"{listing(f'{number:.12g}' for number in numbers)}. Correct --frequency, or drop it."
            )
