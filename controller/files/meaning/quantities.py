"""Which of a block's columns hold the measurement, and how they become complex amplitudes or linear powers."""

import re
from dataclasses import dataclass

import numpy as np

from mamove.channel import Values
from mamove.controller.files.blocks.block import Block, Column, listing
from mamove.controller.files.blocks.headings import Heading
from mamove.controller.files.blocks.numbers import OVERRANGE
from mamove.controller.files.request import Request
from mamove.errors import InputError

_MEANINGS = {
    "complex": "complex numbers",
    "re": "real part",
    "im": "imaginary part",
    "db": "dB",
    "dbm": "dBm",
    "loss": "loss in dB",
    "power": "linear power",
    "mag": "linear magnitude",
    "deg": "phase in degrees",
    "rad": "phase in radians",
}
_LEVELS = ("db", "dbm", "loss", "power", "mag")
_SECONDS = ("im", "deg", "rad", "phase")
_HOLDS = "--holds: re-im, or mag, power, db, dbm or loss, with -deg or -rad if a phase follows"


@dataclass(frozen=True)
class Series:
    """One receiver at one frequency: a column, or a pair of them."""

    label: str
    columns: tuple[Column, ...]
    kinds: tuple[str, ...]

    @property
    def heading(self) -> Heading:
        return self.columns[0].heading

    @property
    def meaning(self) -> str:
        unit = self.heading.unit
        noted = f" in {unit.replace('w', 'W').replace('v', 'V')}" if unit not in ("", "lin", "db", *self.kinds) else ""
        return " and ".join(_MEANINGS[kind] for kind in self.kinds) + noted

    @property
    def scale(self) -> str:
        """Equal for series whose values can be compared."""
        unit = "dbm" if self.kinds[0] == "dbm" else self.heading.unit
        unit = {"dbm": "mw", "db": "", "lin": ""}.get(unit, unit)
        return f"{unit} {'with' if len(self.kinds) > 1 or self.kinds == ('complex',) else 'without'} phase".strip()

    def values(self, block: Block, overrange: list[str]) -> Values:
        parts = []
        for column, kind in zip(self.columns, self.kinds, strict=True):
            numbers = block.numbers(column).astype(complex) if kind == "complex" else block.reals(column)
            beyond = np.abs(numbers) >= OVERRANGE
            if kind in ("db", "dbm"):
                beyond &= numbers != -np.inf
            overrange += [block.place(row) for row in np.flatnonzero(beyond).tolist()]
            parts.append(np.where(beyond, np.nan, numbers) if beyond.any() else numbers)
        first, kind = parts[0], self.kinds[0]
        if kind in ("complex", "re"):
            return first if kind == "complex" else first + 1j * parts[1]
        in_decibels = kind in ("db", "dbm")
        if (wrong := first > 300 if in_decibels else first < 0).any():
            problem = f"cannot be {_MEANINGS[kind]}. Say what it is with {_HOLDS}"
            raise block.fault(self.columns[0], int(np.argmax(wrong)), problem)
        if kind == "loss":
            first, in_decibels = -first, True
        power = 10 ** (first / 10) if in_decibels else first**2 if kind == "mag" else first
        if len(parts) == 1:
            return np.asarray(power)
        return np.asarray(np.sqrt(power) * np.exp(1j * (np.radians(parts[1]) if self.kinds[1] == "deg" else parts[1])))


def _held_kinds(holds: str | None) -> tuple[str, ...]:
    if holds is None:
        return ()
    spellings = {"real": "re", "imag": "im", "magnitude": "mag"}
    kinds = tuple(spellings.get(word, word) for word in re.findall(r"[a-z]+", holds.lower()))
    if kinds == ("re", "im") or (kinds and kinds[0] in _LEVELS and kinds[1:] in ((), ("deg",), ("rad",))):
        return kinds
    raise InputError(f'"{holds}" is not a choice for {_HOLDS}.')


def find_series(block: Block, free: list[Column], request: Request) -> list[Series]:
    """Everything measured among the `free` columns, or in those that --value names."""
    holds, value = request.obey("holds"), request.obey("value")
    held, named = _held_kinds(holds), value is not None
    if value is not None:
        columns = block.pick(value, "--value")
        if taken := [column for column in columns if column not in free]:
            raise InputError(f"{block.source}: {taken[0]} is the position or the frequency, and so not a --value.")
    else:
        free = [column for column in free if not column.aside]
        columns = list(filter(is_candidate, free))
        if held and not columns and len(rest := [c for c in free if np.isfinite(block.lenient(c)).any()]) == len(held):
            columns = rest
    if held:
        fitting = [column for column in columns if _fits(column, held)]
        if len(fitting) < len(columns) and (named or not fitting):
            odd = next(column for column in columns if column not in fitting)
            raise InputError(f"{block.source}: {odd} is not what --holds {holds} says. Drop or mend the flag.")
        columns = fitting
    if not columns:
        raise InputError(
            f"{block.source}: no name says which column is the measurement, or what it is: "
            f"{listing(free) or 'no column is left'}. Name it with --value and say what it is with {_HOLDS}."
        )
    if held and not (len(held) == 2 and any(_kind(column) in _SECONDS for column in columns)):
        return _in_order(block, columns, held)
    return _by_name(block, columns, held, named)


def is_candidate(column: Column) -> bool:
    """Whether the column's name marks it as a measurement."""
    return not column.aside and (_is_spread(column) or bool(_kind(column) and not column.heading.is_side_data))


def _kind(column: Column) -> str:
    if column.is_complex:
        return "complex"
    return "" if column.heading.kind in ("position", "frequency") else column.heading.kind


def _is_spread(column: Column) -> bool:
    """Whether the column is one of a run, headed by frequencies or positions."""
    return (column.heading.tone, column.heading.number, column.heading.spot) != (None, None, None)


def _fits(column: Column, held: tuple[str, ...]) -> bool:
    kind = _kind(column)
    if kind == "complex":
        return False
    if kind == "phase":
        return held[-1] in ("deg", "rad")
    if kind == "loss":
        return held[0] in ("loss", "db")  # Some instruments show a loss as the negative gain that it is.
    if kind == "db" and held[0] == "loss":
        return True
    # A bare "magnitude" or "power" may well be in dB.
    return kind in ("", "level", *held) or (kind in ("mag", "power") and not column.heading.unit and held[0] != "re")


def _in_order(block: Block, columns: list[Column], held: tuple[str, ...]) -> list[Series]:
    if len(columns) % len(held):
        raise InputError(f"{block.source}: --holds {'-'.join(held)} needs columns in pairs, not {listing(columns)}.")
    groups = [tuple(columns[start : start + len(held)]) for start in range(0, len(columns), len(held))]
    series = []
    for group in groups:
        first = group[0]
        if len({(c.heading.tone, c.heading.number) for c in group if _is_spread(c)}) > 1:
            raise InputError(f"{block.source}: {listing(group)} are not one frequency's pair. Check --value.")
        own = "h" if len(groups) == 1 or _is_spread(first) else first.name or f"column{first.number}"
        series.append(Series(first.heading.label or own, group, held))
    return series


def _by_name(block: Block, columns: list[Column], held: tuple[str, ...], named: bool) -> list[Series]:
    keys = [(c.heading.label, c.heading.tone, c.heading.number, c.heading.spot) for c in columns]
    # "S21 (dB), Phase (deg)": a phase goes with the level before it, if one of the two has no label.
    for index in range(1, len(columns)):
        (label, tone, *_), mate = keys[index], keys[index - 1]
        follows = _kind(columns[index]) in _SECONDS and _kind(columns[index - 1]) not in _SECONDS
        if follows and tone in (None, mate[1]) and not label:
            keys[index] = mate
        elif follows and tone == mate[1] and not mate[0] and "phase" in columns[index].heading.words:
            keys[index - 1] = keys[index]
    groups: dict[tuple[object, ...], list[Column]] = {}
    for key, column in zip(keys, columns, strict=True):
        groups.setdefault(key, []).append(column)
    if len(groups) == 2 and "phase" in columns[0].heading.words and len(groups[keys[0]]) == 1 and not keys[0][0]:
        groups[keys[1]] += groups.pop(keys[0])
    series, problems = [], []
    for (name, *_), group in groups.items():
        try:
            series.append(_pair(block, str(name) or "h", group, held))
        except InputError as problem:
            # A column that is beside the point, such as "azimuth (deg)", is no reason to stop.
            if named or name == "S21" or any(_kind(c) in (*_LEVELS, "im") or _is_spread(c) for c in group):
                raise
            problems.append(problem)
    if not series:
        raise problems[0]
    return series


def _pair(block: Block, label: str, group: list[Column], held: tuple[str, ...]) -> Series:
    def only(*kinds: str) -> Column | None:
        found = [column for column in group if _kind(column) in kinds]
        if len(found) > 1:
            raise InputError(f"{block.source}: {listing(found)} could each be the measurement. Pick with --value.")
        return found[0] if found else None

    if whole := only("complex"):
        return Series(label, (whole,), ("complex",))
    real, imaginary = only("re"), only("im")
    if real and imaginary:
        return Series(label, (real, imaginary), ("re", "im"))
    level = only(*_LEVELS) or (only("", "level") if held and held[0] != "re" else None)
    if level is None and (half := real or imaginary):
        raise InputError(f"{block.source} has {half} but not the other part of the complex number. See --value.")
    if level is None:
        unknown = [column for column in group if _kind(column) not in _SECONDS] or group
        raise InputError(f"{block.source} does not say what {listing(unknown)} holds. Give {_HOLDS}.")
    kind = held[0] if held else _kind(level)
    phase = only("deg", "rad", "phase")
    # An "angle" ahead of the level is more likely a turntable's.
    if phase is None or ("angle" in phase.heading.words and phase.number < level.number and not held):
        return Series(label, (level,), (kind,))
    if not held and _kind(phase) == "phase":
        raise InputError(
            f"{block.source}: {phase} could be in degrees or radians. Give --holds {kind}-deg or --holds {kind}-rad."
        )
    return Series(label, (level, phase), (kind, held[1] if held else _kind(phase)))


def unclaimed(block: Block, request: Request) -> list[Column]:
    """The columns that --value does not name."""
    value = request.options.value
    claimed = set() if value is None else set(block.pick(value, "--value"))
    return [column for column in block.columns if column not in claimed]
