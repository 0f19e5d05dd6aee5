"""One Touchstone file, versions 1 and 2.

scikit-rf converts the numbers. It drops rows, assumes units and names no line in its errors, so it is handed only
records that have been checked here. `skrf.Network` is never used: it unpickles whatever it is given.
"""

import io
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mamove.channel import Complexes, Floats
from mamove.controller.files import flags, limits
from mamove.controller.files.headings import HERTZ, parameter_name, plain, ports_of
from mamove.controller.files.numbers import Marks
from mamove.controller.files.options import ReadOptions
from mamove.controller.files.readings import OVERRANGE, Readings
from mamove.controller.files.stamp import Stamp
from mamove.errors import InputError
from mamove.text import read_text
from mamove.units import hertz

_SUFFIX = re.compile(r"\.(?:[sghyz](\d{1,3})p|ts)", re.IGNORECASE)
_HIGHEST = 1e13


def is_touchstone(path: Path) -> bool:
    return bool(_SUFFIX.fullmatch(path.suffix))


@dataclass
class _Parts:
    option: tuple[int, list[str]] | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    rows: list[tuple[int, list[str]]] = field(default_factory=list)


def read_touchstone(path: Path, options: ReadOptions) -> Readings:
    """The chosen S-parameters at every frequency, as yet without a position."""
    text, _ = read_text(path, limits.TEXT_BYTES)
    stamp = Stamp.find(text[:1_000_000], path)
    parts = _parts(path, text, options)
    ports = _ports(path, parts)
    unit, form, ohms = _option_line(path, parts, options)
    names = [stamp.key_of(name) for name in flags.parameters(options)] or list(stamp.keys) or ["S21"]
    pairs = []
    for name in names:
        pair = ports_of(name)
        if pair is None or max(pair) > ports:
            held = "only S11" if ports == 1 else f"S11 to {parameter_name(ports, ports)}"
            raise InputError(f"{path} has no {name}: it holds {held}. Pick with --parameter.")
        pairs.append(pair)

    records = _records(path, parts, ports)
    frequencies, matrices = _convert(path, records, ports, f"# {unit} S {form} R 50", parts.keywords)
    if (wrong := ~((frequencies >= 0) & (frequencies <= _HIGHEST))).any():
        line, words = records[int(np.argmax(wrong))]
        raise InputError(f"{path}, line {line}: {words[0]} {unit} is not a radio frequency. Mend the option line (#).")
    values = np.concatenate([matrices[:, into - 1, out_of - 1] for into, out_of in pairs])
    labels = tuple(parameter_name(*pair) for pair in pairs)
    notes = [f"{', '.join(labels)} from {ports}-port Touchstone data at {ohms} ohm."]
    if (lost := np.isnan(values)).any():
        first = hertz(frequencies[int(np.argmax(lost)) % len(frequencies)])
        notes.append(f"{path.name}: {lost.sum()} values are missing or over range, the first at {first}.")
    receiver = np.repeat(np.arange(len(pairs)), len(frequencies))
    scale = f"S-parameters at {ohms} ohm"
    return Readings({}, np.tile(frequencies, len(pairs)), receiver, labels, values, scale, tuple(notes), stamp)


def _parts(path: Path, text: str, options: ReadOptions) -> _Parts:
    marks = Marks.chosen(options.decimal)
    parts, section = _Parts(), "network data"
    for number, whole in enumerate(text.split("\n"), 1):
        line = plain(whole.partition("!")[0]).strip().lower()
        if marks and marks.decimal == ",":
            line = line.replace(",", ".")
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
    if not parts.rows:
        raise InputError(f"{path} holds no measurements: it is empty, or only a header.")
    return parts


def _ports(path: Path, parts: _Parts) -> int:
    if "mixed-mode order" in parts.keywords:
        raise InputError(f"{path} holds mixed-mode parameters. Save single-ended S-parameters.")
    suffix = _SUFFIX.fullmatch(path.suffix)
    ports = parts.keywords.get("number of ports") or (suffix and suffix[1]) or ""
    if not re.fullmatch(r"0*[1-9]\d{0,2}", ports):
        raise InputError(f"{path} does not give its ports: it needs [Number of Ports], or a name such as .s2p.")
    return int(ports)


def _option_line(path: Path, parts: _Parts, options: ReadOptions) -> tuple[str, str, str]:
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
    unit, _ = flags.frequency_unit(unit, options, f"{path}, line {line}: the option line")
    ohms = parts.keywords.get("reference", "").split() or ohms or ["50"]
    return unit, form, "/".join(dict.fromkeys(f"{_number(path, line, word):g}" for word in ohms))


def _records(path: Path, parts: _Parts, ports: int) -> list[tuple[int, list[str]]]:
    """Each frequency's line and numbers."""
    full = parts.keywords.get("matrix format", "full") == "full"
    size = 1 + (2 * ports**2 if full else ports * (ports + 1))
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
    declared = parts.keywords.get("number of frequencies", str(len(records)))
    if declared.lstrip("0") != str(len(records)):
        raise InputError(f"{path} declares {declared} frequencies but holds {len(records)}. It may be cut short.")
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


def _convert(
    path: Path, records: list[tuple[int, list[str]]], ports: int, option: str, keywords: dict[str, str]
) -> tuple[Floats, Complexes]:
    from skrf.io.touchstone import Touchstone

    try:
        numbers = np.array([words for _, words in records], dtype=np.float64)
    except ValueError:
        numbers = np.array([[_number(path, line, word) for word in words] for line, words in records])
    beyond = np.abs(numbers) >= OVERRANGE
    if " db " in option:
        beyond[:, 1::2] &= numbers[:, 1::2] != -np.inf
        beyond[:, 1::2] |= numbers[:, 1::2] > 300
    for row, column in np.argwhere(beyond[:, 1:]).tolist():
        records[row][1][column + 1] = "nan"

    shape = keywords.get("matrix format", "full")
    order = keywords.get("two-port data order", "" if "version" in keywords else "21_12")
    if shape not in ("full", "upper", "lower"):
        raise InputError(f'{path}: [Matrix Format] is Full, Upper or Lower, not "{shape[:40]}".')
    if ports != 2 or shape != "full":
        order = "12_21"
    if order not in ("12_21", "21_12"):
        raise InputError(f"{path} needs [Two-Port Data Order] 12_21 or 21_12, to tell S21 from S12.")
    # As version 2, where a step down in frequency does not start noise data.
    header = ["[Version] 2.0", option, f"[Number of Ports] {ports}", f"[Two-Port Data Order] {order}"]
    body = [f"[Matrix Format] {shape}", "[Network Data]", *(" ".join(words) for _, words in records)]
    file = io.StringIO("\n".join([*header, *body]))
    file.name = "checked.ts"
    network = Touchstone(file)
    return network.f, network.s
