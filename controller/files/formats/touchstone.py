"""One Touchstone file, versions 1 and 2.

scikit-rf is not used: its parser drops rows, assumes units and names no line in its errors, and `skrf.Network`
unpickles whatever it is given. The tests hold this reader against it.
"""

import re
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mamove.channel import Floats
from mamove.controller.files.blocks.block import Block, Column
from mamove.controller.files.blocks.headings import HERTZ, Heading, parameter_name, plain, ports_of
from mamove.controller.files.blocks.numbers import complex_of
from mamove.controller.files.formats.file import File
from mamove.controller.files.request import Request
from mamove.errors import InputError
from mamove.units import hertz

KIND, SUFFIXES = "touchstone", r"\.(?:[sghyz](\d{1,3})p|ts)"

_HIGHEST = 1e13
# The first line of numbers: in version 2, the first that follows [Network Data].
_DATA = re.compile(r"^[ \t]*[-+.\d]", re.MULTILINE)
_NETWORK_DATA = re.compile(r"^[ \t]*\[network data\]", re.MULTILINE | re.IGNORECASE)


def recognises(file: File) -> bool:
    return bool(re.fullmatch(SUFFIXES, file.suffix))


@dataclass
class _Parts:
    option: tuple[int, list[str]] | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    rows: list[tuple[int, list[str]]] = field(default_factory=list)


def read(file: File, request: Request) -> list[Block]:
    path, text, marks = file.path, file.text, request.marks()
    if marks and marks.decimal == ",":
        text = text.replace(",", ".")
    parts, numbers = _plain(path, text) or (_parts(path, text), None)
    if numbers is None and not parts.rows:
        raise InputError(f"{path} holds no measurements: it is empty, or only a header.")
    ports = _ports(path, parts)
    unit, form, ohms = _option_line(path, parts, request)
    stamp = file.stamp
    names = [stamp.key_of(name).upper() for name in request.parameters()] or list(stamp.keys) or ["S21"]
    for name in names if request.options.value is None else ():
        if max(ports_of(name) or (ports + 1,)) > ports:
            held = "only S11" if ports == 1 else f"S11 to {parameter_name(ports, ports)}"
            raise InputError(f"{path} has no {name}: it holds {held}. Pick with --parameter.")

    factor = HERTZ[unit.lower()]
    if numbers is None or not _are_radio(numbers[:, 0] * factor).all():
        numbers = _numbers(path, _parts(path, text) if numbers is not None else parts, ports, unit)
    declared = parts.keywords.get("number of frequencies", str(len(numbers)))
    if declared.lstrip("0") != str(len(numbers)):
        raise InputError(f"{path} declares {declared} frequencies but holds {len(numbers)}. It may be cut short.")

    values = complex_of(numbers[:, 1::2], numbers[:, 2::2], form)
    columns = [Column(f"Frequency ({unit})", 1, numbers[:, 0])]
    notes = [f"{ports}-port Touchstone data at {ohms} ohm."]
    for name, place in _places(path, ports, parts.keywords).items():
        columns.append(Column(name, len(columns) + 1, values[:, place], Heading("level", label=name)))
        if name in names and (lost := np.isnan(values[:, place])).any():
            first = hertz(numbers[np.argmax(lost), 0] * factor)
            notes.append(f"{path.name}: {lost.sum()} values are missing or over range, the first at {first}.")
    return [Block(str(path), columns, stamp=stamp, notes=tuple(notes), reference=f"at {ohms} ohm")]


def _plain(path: Path, text: str) -> tuple[_Parts, Floats] | None:
    """The header and a row for each frequency, if only whole records follow it. NumPy parses those far quicker."""
    keyword = _NETWORK_DATA.search(text) if "[" in text else None
    data = _DATA.search(text, keyword.end() if keyword else 0)
    if data is None:
        return None
    parts, body = _parts(path, text[: data.start()]), text[data.start() :].rstrip().removesuffix("[End]")
    if parts.rows or parts.option is None or (parts.keywords and not keyword):
        return None
    option = text[: data.start()].split("\n")[parts.option[0] - 1]
    body = body.replace(f"\n{option}\n", "\n")  # A script that appends may write it before each record.
    lines = [line for line in (re.sub("!.*", "", body) if "!" in body else body).split("\n") if line.strip()]
    size, counts = _record_size(_ports(path, parts), parts), np.cumsum([len(line.split()) for line in lines[:50]])
    span = int(np.searchsorted(counts, size)) + 1
    if (counts[:span] % 2 == 0).any():  # A record has its frequency on its first line, and then only pairs.
        return None
    if span > 1:
        lines = [" ".join(lines[start : start + span]) for start in range(0, len(lines), span)]
    try:
        numbers = np.loadtxt(lines, comments=None, ndmin=2)
    except ValueError:
        return None
    return (parts, numbers) if numbers.shape[1] == size else None


def _parts(path: Path, text: str) -> _Parts:
    parts, section = _Parts(), "network data"
    for number, whole in enumerate(text.split("\n"), 1):
        line = plain(whole.partition("!")[0]).strip().lower()
        if line.startswith("#"):
            if parts.option and parts.option[1] != line[1:].split():
                raise InputError(f"{path}, line {number}: a second, different option line. Keep one sweep a file.")
            parts.option = (number, line[1:].split())
        elif line.startswith("["):
            section, _, value = (side.strip() for side in line[1:].partition("]"))
            parts.keywords[section] = value
        elif line and section == "reference":
            parts.keywords[section] += " " + line
        elif line and section not in ("noise data", "begin information", "end"):
            parts.rows.append((number, line.split()))
    return parts


def _ports(path: Path, parts: _Parts) -> int:
    if "mixed-mode order" in parts.keywords:
        raise InputError(f"{path} holds mixed-mode parameters. Save single-ended S-parameters.")
    suffix = re.fullmatch(SUFFIXES, path.suffix.lower())
    ports = parts.keywords.get("number of ports") or (suffix and suffix[1]) or ""
    if not re.fullmatch(r"0*[1-9]\d{0,2}", ports):
        raise InputError(f"{path} does not give its ports: it needs [Number of Ports], or a name such as .s2p.")
    return int(ports)


def _option_line(path: Path, parts: _Parts, request: Request) -> tuple[str, str, str]:
    """The frequency unit, the number format and the reference impedance. They may come in any order."""
    if parts.option is None:
        raise InputError(f'{path} has no option line, so its units are unknown. Add one, such as "# Hz S RI R 50".')
    line, words = parts.option
    unit, form, ohms = "", "ma", []
    for word in words:
        if word in HERTZ and word != "thz":
            unit = word
        elif word in ("ri", "ma", "db"):
            form = word
        elif word in ("y", "z", "g", "h"):
            raise InputError(f"{path}, line {line}: it holds {word.upper()}-parameters. Save S-parameters.")
        elif re.fullmatch(r"\+?\d[\d.,]*(e[-+]?\d+)?", word):
            ohms.append(word)
        elif word not in ("s", "r"):
            raise InputError(f'{path}, line {line}: "{word[:40]}" does not belong in an option line (# Hz S RI R 50).')
    unit, _ = request.frequency_unit(unit, f"{path}, line {line}: the option line")
    ohms = parts.keywords.get("reference", "").split() or ohms or ["50"]
    return unit, form, "/".join(dict.fromkeys(f"{_number(path, line, word):g}" for word in ohms))


def _records(path: Path, parts: _Parts, ports: int) -> list[tuple[int, list[str]]]:
    """Each frequency's line and numbers."""
    size = _record_size(ports, parts)
    legacy = "version" not in parts.keywords
    records: list[tuple[int, list[str]]] = []
    for index, (line, words) in enumerate(parts.rows):
        if not records or len(records[-1][1]) >= size:
            if legacy and ports == 2 and records and len(words) == 5 and _is_noise(path, records[-1], parts, index):
                break
            records.append((line, words))
        elif legacy and len(words) % 2:
            break  # Only a record's first line has an odd count, so the record before this line is short.
        else:
            records[-1][1].extend(words)
    for line, words in records:
        if len(words) != size:
            for word in words:
                _number(path, line, word)
            raise InputError(
                f"{path}, line {line}: {len(words)} numbers for this frequency, where {ports} ports need {size}. "
                "The file is cut short, or its name gives the wrong number of ports."
            )
    return records


def _is_noise(path: Path, last: tuple[int, list[str]], parts: _Parts, index: int) -> bool:
    """In version 1, a two-port's noise data follows unannounced: five numbers a line, from a lower frequency."""
    line, words = parts.rows[index]
    stepped_down = _number(path, line, words[0]) <= _number(path, last[0], last[1][0])
    return stepped_down and all(len(row) == 5 for _, row in parts.rows[index:])


def _number(path: Path, line: int, word: str) -> float:
    try:
        if "_" not in word:
            return float(word)
    except ValueError:
        pass
    advice = " If the comma marks decimals, give --decimal comma." if "," in word else ""
    raise InputError(f'{path}, line {line}: "{word[:40]}" is not a number.{advice}')


def _record_size(ports: int, parts: _Parts) -> int:
    full = parts.keywords.get("matrix format", "full") == "full"
    return 1 + (2 * ports**2 if full else ports * (ports + 1))


def _are_radio(frequencies: Floats) -> NDArray[np.bool_]:
    return (frequencies >= 0) & (frequencies <= _HIGHEST)


def _numbers(path: Path, parts: _Parts, ports: int, unit: str) -> Floats:
    """A row for each frequency, read word by word so that a fault names its line."""
    records = _records(path, parts, ports)
    numbers = np.array([[_number(path, line, word) for word in words] for line, words in records])
    if (wrong := ~_are_radio(numbers[:, 0] * HERTZ[unit.lower()])).any():
        line, words = records[int(np.argmax(wrong))]
        raise InputError(f"{path}, line {line}: {words[0]} {unit} is not a radio frequency. Mend the option line (#).")
    return numbers


def _places(path: Path, ports: int, keywords: dict[str, str]) -> dict[str, int]:
    """Which of a record's pairs holds each S-parameter."""
    shape = keywords.get("matrix format", "full")
    if shape not in ("full", "upper", "lower"):
        raise InputError(f'{path}: [Matrix Format] is Full, Upper or Lower, not "{shape[:40]}".')
    pairs = list(product(range(1, ports + 1), repeat=2))
    if shape != "full":
        stored = [(row, column) for row, column in pairs if (row <= column if shape == "upper" else row >= column)]
        return {
            parameter_name(*pair): n
            for n, (row, column) in enumerate(stored)
            for pair in ((row, column), (column, row))
        }
    order = keywords.get("two-port data order", "" if "version" in keywords else "21_12") if ports == 2 else "12_21"
    if order not in ("12_21", "21_12"):
        raise InputError(f"{path} needs [Two-Port Data Order] 12_21 or 21_12, to tell S21 from S12.")
    return {parameter_name(*(pair[::-1] if order == "21_12" else pair)): n for n, pair in enumerate(pairs)}
