"""The meaning of the flags that several readers share: units, steps, receivers and conditions."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mamove import units
from mamove.channel import Floats
from mamove.controller.files.headings import HERTZ, LENGTH_UNITS, parse_heading
from mamove.controller.files.options import ReadOptions
from mamove.controller.files.table import listing
from mamove.errors import InputError


def quantity(flag: str, text: str, kind: str, wavelength: float | None) -> float:
    try:
        return units.parse(text, kind, wavelength)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def length_unit(stated: str, options: ReadOptions, wavelength: float | None, what: str) -> tuple[str, float]:
    """The unit of `what`, from the file or the flag, and the metres in it."""
    flag = options.position_unit
    given = "" if flag is None else parse_heading(f"x {flag}").unit
    if flag is not None and given not in LENGTH_UNITS:
        raise InputError(f'--position-unit is one of {", ".join(units.LENGTHS)} or lambda, not "{flag}".')
    if stated and given and stated != given:
        raise InputError(f"{what} is in {stated}, but --position-unit says {given}. Drop the flag or mend the file.")
    unit = stated or given
    if not unit:
        raise InputError(f"{what} has no unit. Give it, as in --position-unit mm, or --step if it is an index.")
    if unit != "lambda":
        return unit, units.LENGTHS[unit]
    if not wavelength:
        raise InputError(f"{what} is in wavelengths. Give --frequency.")
    return unit, wavelength


def steps(options: ReadOptions, count: int, wavelength: float | None) -> list[float]:
    """--step along each of `count` axes: "5mm", or "5mm,10mm" for a plane."""
    parts = re.split(r"(?<=[^\d\s])\s*,", options.step or "")
    found = [quantity("--step", part, "length", wavelength) for part in parts]
    if min(found) <= 0 or len(found) not in (1, count):
        raise InputError(f'--step "{options.step}" must be one length above zero, or one for each axis of a plane.')
    return found * (count // len(found))


def frequency_unit(stated: str, options: ReadOptions, what: str, highest: float = 0.0) -> tuple[str, float]:
    """The unit of `what`, from the file or the flag, and the hertz in it."""
    given = (options.frequency_unit or "").strip().lower()
    if options.frequency_unit is not None and given not in HERTZ:
        raise InputError(f'--frequency-unit is one of {", ".join(units.FREQUENCIES)}, not "{options.frequency_unit}".')
    if stated and given and stated != given:
        raise InputError(f"{what} states another unit than --frequency-unit {options.frequency_unit}. Drop the flag.")
    # In any larger unit, such a number would be past the reach of a network analyser.
    unit = stated or given or ("hz" if highest >= 1e9 else "")
    if not unit:
        raise InputError(f"{what} has no unit. Give it with --frequency-unit: Hz, kHz, MHz or GHz.")
    return next(name for name in units.FREQUENCIES if name.lower() == unit), HERTZ[unit]


def parameters(options: ReadOptions) -> list[str]:
    names = [name.strip() for name in re.split(r"[,+]", options.parameter)] if options.parameter is not None else []
    if "" in names or len({name.lower() for name in names}) < len(names):
        raise InputError(f'--parameter "{options.parameter}" must name each receiver once, as in "S21,S31".')
    return names


class NoRows(InputError):
    """--where keeps nothing of this file."""


@dataclass(frozen=True)
class Condition:
    name: str
    value: str

    def __str__(self) -> str:
        return f"{self.name}={self.value}"

    def holds(self, numbers: Floats, kind: str, factor: float, wavelength: float | None) -> NDArray[np.bool_]:
        """Which of `numbers` fit. A bare number is in their own unit, which is `factor` SI units of `kind`."""
        edges = []
        for text in self.value.split("..", 1):
            try:
                edges.append(float(text))
            except ValueError:
                if not kind:
                    return np.zeros(len(numbers), dtype=bool)
                edges.append(quantity("--where", text, kind, wavelength) / factor)
        slack = 1e-9 * max(*map(abs, edges), 1e-3)
        return (numbers >= min(edges) - slack) & (numbers <= max(edges) + slack)

    def unmet(self, source: object, numbers: Floats, texts: list[str]) -> NoRows:
        held = np.unique(numbers[np.isfinite(numbers)])
        text = f"There {self.name} is {listing([*(f'{number:.12g}' for number in held), *texts])}."
        if len(held) > 8:
            with suppress(ValueError):
                text += f" The nearest is {held[np.argmin(np.abs(held - float(self.value)))]:.12g}."
        return NoRows(f'{source}: nothing fits --where "{self}". {text}')


def conditions(text: str | None) -> list[Condition]:
    found = []
    for part in [] if text is None else text.split(","):
        name, _, value = (side.strip(" =") for side in part.partition("="))
        if not (name and value) or name[-1] in "<>!":
            raise InputError(f'--where "{text}" must be like "y=1.5", "y=0mm,run=2" or "x=0..150".')
        found.append(Condition(name, value))
    return found
