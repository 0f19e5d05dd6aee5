"""Which of a file's arrays is the measurement, and which give its positions and frequencies."""

from pathlib import Path

import numpy as np

from mamove.controller.files.blocks.block import listing
from mamove.controller.files.blocks.headings import Heading, parse_heading, ports_of
from mamove.controller.files.formats.arrays.nested import Variables
from mamove.controller.files.request import Request
from mamove.errors import InputError


class Arrays:
    def __init__(self, path: Path, variables: Variables, request: Request) -> None:
        self.path, self._unread, self._request = path, variables.unread, request
        self.gathered = variables.gathered
        self.arrays = {name: array.squeeze() for name, array in variables.arrays.items() if array.size}
        # Beside a measurement in plain arrays, cells and struct arrays are settings, unless a flag names one.
        options = request.options
        asked = ",".join(filter(None, (options.variable, options.value, options.position, options.frequency_column)))
        chosen = {name for part in asked.split(",") for name in self._fitting(part)}
        plain = {name: array for name, array in self.arrays.items() if name not in variables.gathered}
        if not chosen & variables.gathered and any(
            name in chosen or (array.ndim and self._is_telling(name)) for name, array in plain.items()
        ):
            self.arrays = plain

    def describe(self, names: list[str]) -> str:
        return listing(f'"{name}" ({" x ".join(map(str, self.arrays[name].shape)) or "1"})' for name in names)

    def contents(self) -> str:
        text = f"It holds {self.describe(list(self.arrays)) or 'no plain arrays'}."
        if self._unread:
            text += f" Objects, pickles and uneven cells are never loaded ({listing(self._unread)}): save plain arrays."
        return text

    def measured(self) -> list[str]:
        """The arrays that hold the measurement."""
        variable, value = self._request.obey("variable"), self._request.options.value
        if variable is not None:
            return self._named(variable, "--variable")
        if value is not None and not is_numbered(value):
            return self._named(value, "--value")
        guides = self.guides().values()
        numeric = [name for name, array in self.arrays.items() if array.dtype.kind != "U" and name not in guides]
        found = [name for name in numeric if self.arrays[name].ndim] or numeric
        if len(found) == 1:
            return found
        telling = list(filter(self._is_telling, found))
        alike = len({self.arrays[name].shape for name in telling}) == 1
        labels = [heading_of(name).label for name in telling if np.iscomplexobj(self.arrays[name])]
        if alike and (len(labels) < 2 or len({ports_of(label) for label in labels} - {None}) == len(labels)):
            return telling
        raise InputError(f"{self.path}: pick the measurement with --variable. {self.contents()}")

    def guides(self) -> dict[str, str]:
        """The arrays that give positions and frequencies, by the axis that they stand for."""
        found: dict[str, list[str]] = {}
        for name, array in self.arrays.items():
            heading = heading_of(name)
            if heading.kind == "frequency":
                found.setdefault("frequency", []).append(name)
            elif heading.kind == "position" and heading.axis in ("x", "y", "position") and array.ndim:
                found.setdefault("y" if heading.axis == "y" else "x", []).append(name)
        position, frequency = self._request.obey("position"), self._request.obey("frequency_column")
        if position is not None and not is_numbered(position):
            found = {role: names for role, names in found.items() if role == "frequency"}
            found |= {role: [name] for role, name in zip("xy", self._named(position, "--position"), strict=False)}
        if frequency is not None and not is_numbered(frequency):
            found["frequency"] = self._named(frequency, "--frequency-column")
        for role, names in found.items():
            if len(names) > 1:
                flag = "--frequency-column" if role == "frequency" else "--position"
                raise InputError(f"{self.path}: {self.describe(names)} could each be the {role} axis. Give {flag}.")
        return {role: names[0] for role, names in found.items()}

    def _is_telling(self, name: str) -> bool:
        return np.iscomplexobj(self.arrays[name]) or heading_of(name).is_measurement

    def _named(self, text: str, flag: str) -> list[str]:
        found = []
        for part in text.split(","):
            if len(fits := self._fitting(part)) != 1:
                raise InputError(f'{self.path} has no one array "{part.strip()}" for {flag}. {self.contents()}')
            found += fits
        return found

    def _fitting(self, text: str) -> list[str]:
        """Arrays called so: exactly, or else in any case, and without their struct's name or their unit."""
        text = text.strip(" /").replace("/", ".")
        spellings = {name: (name, short(name), name.split(" (")[0], short(name).split(" (")[0]) for name in self.arrays}
        exact = [name for name in self.arrays if name == text]
        return exact or [name for name in self.arrays if text.lower() in map(str.lower, spellings[name])]


def short(name: str) -> str:
    return name.rpartition(".")[2]


def heading_of(name: str) -> Heading:
    return parse_heading(short(name))


def is_numbered(flag: str | None) -> bool:
    return flag is not None and flag.strip()[:1].isdigit()
