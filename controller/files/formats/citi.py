"""CITIfile, as Keysight's analysers and simulators write it. Each package is a block.

A package declares its variables (VAR) and arrays (DATA), then lists their values in that order. The last variable runs
fastest.
"""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from mamove.channel import Floats, Values
from mamove.controller.files import limits
from mamove.controller.files.blocks.block import Block, Column
from mamove.controller.files.blocks.headings import Heading, parse_heading, ports_of
from mamove.controller.files.blocks.numbers import complex_of
from mamove.controller.files.formats.file import File
from mamove.controller.files.request import Request
from mamove.errors import InputError

KIND, SUFFIXES = "citi", r"\.(cti|citi)"

_PAIRS = {"RI": "ri", "MAGANGLE": "ma", "DBANGLE": "db"}
_SINGLES = {"MAG": "mag", "DB": "db"}


def recognises(file: File) -> bool:
    return bool(re.search(r"^ *CITIFILE\b", file.head, re.MULTILINE))


@dataclass
class _Package:
    name: str = ""
    variables: list[tuple[str, int]] = field(default_factory=list)
    arrays: list[tuple[str, str]] = field(default_factory=list)
    ticks: list[Floats] = field(default_factory=list)
    """The values of each variable."""
    data: list[Floats] = field(default_factory=list)
    """The rows of each array."""


def read(file: File, request: Request) -> list[Block]:
    limits.check_count(file.path, file.text.count("\n"), limits.CELLS, "lines")
    limits.check_count(file.path, file.text.count("CITIFILE"), limits.HEADER_CHANGES, "packages")
    packages: list[_Package] = []
    opened = ""
    listed: list[str] = []
    for number, whole in enumerate(file.text.split("\n"), 1):
        line = whole.strip()
        if not line or line[0] in "#!":
            continue
        try:
            if line in ("END", "VAR_LIST_END", "SEG_LIST_END") and opened:
                _close(packages[-1], opened, listed)
                opened, listed = "", []
            elif opened:
                listed.append(line)
            elif line.startswith("CITIFILE"):
                packages.append(_Package())
            elif packages:
                opened = _declare(packages[-1], line)
        except ValueError as problem:
            where = f"the list that ends at line {number}" if opened else f"line {number}"
            raise InputError(f"{file.path}, {where}: not as CITI has it ({str(problem)[:100]}).") from None
    if opened:
        raise InputError(f"{file.path} is cut short: its last {opened} has no end.")
    return [_block(file, package, number) for number, package in enumerate(packages, 1)]


def _declare(package: _Package, line: str) -> str:
    """Takes in a line of the header, and gives the keyword if it opens a list."""
    keyword, *words = line.split()
    if keyword == "NAME":
        package.name = " ".join(words)
    elif keyword == "VAR":
        *name, _, count = words
        package.variables.append((" ".join(name), int(count)))
    elif keyword == "DATA":
        *name, form = words
        package.arrays.append((" ".join(name), form.upper()))
    return keyword if keyword in ("BEGIN", "VAR_LIST_BEGIN", "SEG_LIST_BEGIN") else ""


def _close(package: _Package, opened: str, lines: list[str]) -> None:
    if not lines:
        raise ValueError("it is empty")
    if opened == "SEG_LIST_BEGIN":
        segments = [(float(start), float(stop), int(count)) for _, start, stop, count in map(str.split, lines)]
        if sum(abs(count) for *_, count in segments) + sum(map(len, package.ticks)) > limits.CELLS:
            raise ValueError(f"the limit is {limits.CELLS:,} points")
        package.ticks.append(np.concatenate([np.linspace(*segment) for segment in segments]))
    elif opened == "VAR_LIST_BEGIN":
        package.ticks.append(np.array(lines, dtype=np.float64))
    else:
        package.data.append(np.loadtxt(lines, delimiter=",", ndmin=2))


def _block(file: File, package: _Package, number: int) -> Block:
    counts = [count for _, count in package.variables]
    rows = math.prod(counts)
    if not package.ticks:
        raise InputError(f"{file.path} lists no frequencies. Save it again with them, or as Touchstone.")
    if list(map(len, package.ticks)) != counts or list(map(len, package.data)) != [rows] * len(package.arrays):
        raise InputError(f"{file.path} does not hold what its VAR and DATA lines declare. It may be cut short.")
    if not package.arrays:
        raise InputError(f"{file.path} holds no measurements: it has no DATA line.")
    columns: list[Column] = []
    for (name, _), ticks in zip(package.variables, np.meshgrid(*package.ticks, indexing="ij"), strict=True):
        # A variable has a name and no unit: one called "Cm" is no length.
        means = {"freq": parse_heading("frequency_hz"), "cm": Heading(), "mm": Heading()}.get(name.lower())
        columns.append(Column(name, len(columns) + 1, ticks.ravel(), means))
    for (name, form), data in zip(package.arrays, package.data, strict=True):
        label = parse_heading(name).label
        label = label if ports_of(label) else name.replace(",", "_")
        cells: Values
        if form in _PAIRS and data.shape[1] == 2:
            cells, kind = complex_of(data[:, 0], data[:, 1], _PAIRS[form]), "level"
        elif form in _SINGLES and not data[:, 1:].any():
            cells, kind = data[:, 0], _SINGLES[form]
        else:
            raise InputError(f"{file.path}: cannot read {name} in the format {form}. Save it as RI.")
        columns.append(Column(name, len(columns) + 1, cells, Heading(kind, label=label)))
    return Block(str(file.path), columns, titles=(package.name,), first=number)
