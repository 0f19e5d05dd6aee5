"""--where: its conditions, and the rows that meet them."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mamove.channel import Floats
from mamove.controller.files.blocks.block import Block, Column, listing
from mamove.controller.files.blocks.headings import plain
from mamove.controller.files.blocks.numbers import is_identifier
from mamove.controller.files.request import Request
from mamove.errors import InputError

# From here up, a number that is no length or frequency is a code or a time, and its last digit counts.
_EXACT_FROM = 1e6


class NoRows(InputError):
    """The flags keep nothing of this block."""


@dataclass(frozen=True)
class Condition:
    name: str
    value: str

    def __str__(self) -> str:
        return f"{self.name}={self.value}"

    def holds(self, numbers: Floats, request: Request, kind: str = "", factor: float = 1.0) -> NDArray[np.bool_]:
        """Which of `numbers` fit. A bare number is in their own unit, which is `factor` SI units of `kind`."""
        edges = []
        for text in self.value.split("..", 1):
            try:
                edges.append(float(text))
            except ValueError:
                if not kind:
                    return np.zeros(len(numbers), dtype=bool)
                edges.append(request.quantity("--where", text, kind) / factor)
        # Rounding leaves dust around zero, in proportion to the other numbers.
        dust = 1e-3 * min(np.abs(numbers).max(initial=0, where=np.isfinite(numbers)), 1)
        size = max(*map(abs, edges), dust)
        slack = 1e-9 * size if kind or size < _EXACT_FROM else 0.0
        return (numbers >= min(edges) - slack) & (numbers <= max(edges) + slack)

    def unmet(self, source: object, numbers: Floats, texts: list[str]) -> NoRows:
        held = np.unique(numbers[np.isfinite(numbers)])
        text = f"There {self.name} is {listing([*(f'{number:.15g}' for number in held), *texts])}."
        if len(held) > 8:
            with suppress(ValueError):
                text += f" The nearest is {held[np.argmin(np.abs(held - float(self.value)))]:.15g}."
        return NoRows(f'{source}: nothing fits --where "{self}". {text}')


def conditions(request: Request) -> list[Condition]:
    text, found = request.obey("where"), []
    for part in [] if text is None else re.split(r",(?=[^,]*=)", text):
        name, _, value = (side.strip(" =") for side in part.partition("="))
        if not (name and value) or name[-1] in "<>!":
            raise InputError(f'--where "{text}" must be like "y=1.5", "y=0mm,run=2" or "x=0..150".')
        found.append(Condition(name, value))
    return found


def only(request: Request, left: list[Condition]) -> Request:
    """The request with those conditions that remain to be met."""
    return request.but(where=",".join(map(str, left)) or None)


def keep(block: Block, column: Column, condition: Condition, request: Request) -> Block:
    """The block's rows that meet the condition."""
    heading = column.heading
    if is_identifier(condition.value) and not heading.kind and not isinstance(column.cells[0], float):
        numbers = np.full(len(block), np.nan)
    else:
        numbers = block.lenient(column)
    if not heading.kind and np.isnan(numbers).mean() > 0.5 and condition.value in map(column.cell, range(len(block))):
        numbers = np.full(len(block), np.nan)  # Among codes such as 0A01, 0E01 and 0E02 are not both zero.
    kind, factor = "frequency" if heading.kind == "frequency" else "", 1.0
    if condition.value[-1].isalpha() and np.isfinite(numbers).any():
        what = f"{block.source}: {column}"
        if kind or heading.unit.endswith("hz"):
            kind, factor = "frequency", request.frequency_unit(heading.unit, what, np.nanmax(numbers))[1]
        elif heading.kind == "position" or (request.options.position_unit and _is_length(condition.value)):
            kind, factor = "length", request.length_unit(heading.unit, what)[1]
    fits = condition.holds(numbers, request, kind, factor)
    words = np.flatnonzero(np.isnan(numbers)).tolist()
    fits[words] = [plain(column.cell(row)) == plain(condition.value) for row in words]
    if not fits.any():  # Case matters only where it tells two values apart.
        fits[words] = [plain(column.cell(row)).lower() == plain(condition.value).lower() for row in words]
    if not fits.any():
        raise condition.unmet(block.source, numbers, list(dict.fromkeys(map(column.cell, words))))
    if len(words) < len(block) / 2 and not fits[words].any():
        block.reals(column)  # A mistyped number must not drop its row in silence.
    return block.take(np.flatnonzero(fits))


def _is_length(text: str) -> bool:
    return bool(re.search(r"\d ?([cmu]?m|in|lambda)$", text, re.IGNORECASE))
