"""The files' positions in metres, from the numbers in their names."""

from dataclasses import dataclass

import numpy as np

from mamove.channel import Floats
from mamove.controller.files.places.folder import Entry
from mamove.controller.files.places.names import read_names
from mamove.controller.files.places.patterns import Number, is_pattern, match
from mamove.controller.files.request import Request
from mamove.errors import InputError


@dataclass(frozen=True)
class Axis:
    values: Floats
    """One for each file, in the first name's unit."""
    factor: float
    """The metres in one of those."""
    numbers: list[Number]
    note: str


def axes_of(entries: list[Entry], request: Request) -> dict[str, Axis]:
    if is_pattern(request.options.position):
        matches = [match(str(request.obey("position")), entry) for entry in entries]
        found = {axis: [own[axis] for own in matches] for axis in matches[0]}
    else:
        found = read_names(entries, request)
    axes = {}
    for index, (axis, numbers) in enumerate(found.items()):
        values = np.array([number.value(request) for number in numbers])
        what = f'{entries[0].path}: the number "{numbers[0].text}" in the name'
        if not (numbers[0].unit or request.options.position_unit or request.options.step):
            raise InputError(
                f"{what} has no unit. Give it, as in --position-unit mm, or --step if it is an index. "
                "If a table lists each file's position, give --position-table; if each file holds its own, name that "
                "column or variable with --position."
            )
        if request.options.step is None:
            units = [request.length_unit(number.unit, what) for number in numbers]
            unit, factor = units[0]
            values *= np.array([metres for _, metres in units]) / factor
            how = f"in {unit}"
        elif numbers[0].unit or (values % 1).any():
            raise InputError(f"{what} is a length, so --step does not apply.")
        else:
            factor = request.steps(len(found))[index]
            how = f"an index, in steps of {factor * 1e3:.6g} mm"
        note = f'Position from the file names: "{numbers[-1].text}" in {entries[-1].name}, {how}.'
        axes[axis] = Axis(values, factor, numbers, note)
    return axes
