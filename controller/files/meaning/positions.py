"""Where each row of a block was measured."""

import numpy as np

from mamove.channel import Floats
from mamove.controller.files.blocks.block import Block, Column, listing
from mamove.controller.files.blocks.headings import HERTZ
from mamove.controller.files.meaning.quantities import Series, unclaimed
from mamove.controller.files.request import Request
from mamove.errors import InputError
from mamove.units import LENGTHS


def position_columns(block: Block, request: Request) -> dict[str, Column]:
    """The columns that give the position, by axis."""
    if (position := request.obey("position")) is not None:
        picked = block.pick(position, "--position")
        if len(picked) > 2:
            raise InputError(f"{block.source}: --position takes one column or two, not {listing(picked)}.")
        axes = "y" if [column.heading.axis for column in picked] == ["y"] else "xy"
        return dict(zip(axes, picked, strict=False))
    lengths = [c for c in unclaimed(block, request) if c.heading.kind == "position" and not c.is_complex]
    # A bare z is as often the plotted value as a coordinate.
    lengths = [c for c in lengths if c.heading.unit or c.heading.axis != "z"]
    if any(c.heading.unit and c.heading.axis for c in lengths):
        lengths = [c for c in lengths if c.heading.unit or c.heading.axis != "position"]
    found = [c for c in lengths if c.heading.axis] or lengths
    by_axis = {c.heading.axis if c.heading.axis in ("y", "z") else "x": c for c in found}
    if len(by_axis) < len(found):
        raise InputError(f"{block.source}: {listing(found)} could each be the position. Pick with --position.")
    return dict(sorted(by_axis.items()))


def from_columns(block: Block, located: dict[str, Column], request: Request, notes: list[str]) -> dict[str, Floats]:
    """Each row's metres, by axis."""
    coordinates, options = {}, request.options
    for index, (axis, column) in enumerate(located.items()):
        numbers = block.reals(column)
        stated = column.heading.unit if column.heading.kind == "position" else ""
        if column.heading.unit in HERTZ and options.position_unit:
            raise InputError(f"{block.source}: {column} holds frequencies, and so is not the --position.")
        if options.step is None:
            unit, factor = request.length_unit(stated, f"{block.source}: the position {column}")
            notes.append(f"Position from {column}, in {unit}.")
        elif stated or options.position_unit:
            raise InputError(f"{block.source}: the position {column} has a unit, so --step does not apply.")
        else:
            numbers = np.where(np.isfinite(numbers), numbers, np.nan)
            if (broken := numbers % 1 > 0).any():
                raise block.fault(column, int(np.argmax(broken)), "is no index for --step. See --position-unit")
            factor = request.steps(len(located))[index]
            numbers = numbers - np.nanmin(numbers, initial=np.inf)
            notes.append(f"Position from the index in {column}, from 0 in steps of {factor * 1e3:.6g} mm.")
        coordinates[axis] = numbers * factor
    return coordinates


def from_headings(
    block: Block, series: list[Series], located: dict[str, Column], request: Request, notes: list[str]
) -> dict[str, Floats]:
    """Positions that head the columns, for each reading. Beside a column of positions, they are the other axis."""
    spots = [spot for one in series if (spot := one.heading.spot)]
    if not spots:
        return {}
    if len(spots) < len(series) or len(located) > 1:
        raise InputError(f"{block.source}: only some columns are headed by a position. Pick with --value.")
    if not located:
        request.length_unit(spots[0][1], f"{block.source}: the position over {series[0].columns[0]}")
    axis = "y" if "x" in located else "x"
    notes.append(f"Position {axis} from the columns' names.")
    return {axis: np.repeat([number * LENGTHS[unit] for number, unit in spots], len(block))}


def from_order(block: Block, sweep: Column | None, request: Request, notes: list[str]) -> Floats:
    """Each row's metres, where nothing but --step gives them."""
    if request.options.step is None:
        raise InputError(
            f"{block.source}: no name says which is the position: {listing(block.columns)}. "
            "Give --position and --position-unit, or --step if the values are evenly spaced and in order."
        )
    if sweep is not None and len(np.unique(block.lenient(sweep))) > 1:
        raise InputError(f"{block.source}: the rows run over {sweep}. Name the index for --step with --position.")
    if len(block.columns) == 1 and block.lines is not None and len(np.unique(gaps := np.diff(block.lines))) > 1:
        raise InputError(
            f"{block.source}, line {block.lines[np.argmax(gaps)] + 1}: an empty line may or may not be a missed point, "
            "and --step counts points. Delete it, or write nan."
        )
    (step,) = request.steps(1)
    notes.append(f"Positions from 0 in steps of {step * 1e3:.6g} mm, in the file's order.")
    return np.arange(len(block), dtype=np.float64) * step
