"""The sections of a block, and what the remarks above each say of it: "# antenna 2", "# x = 10 mm", "S11"."""

import re
from dataclasses import dataclass, field

import numpy as np

from mamove.channel import Indices
from mamove.controller.files import limits
from mamove.controller.files.blocks.headings import HERTZ, UNIT_WORDS, parse_heading, ports_of, tones_in
from mamove.controller.files.blocks.numbers import is_number
from mamove.controller.files.formats.tables.layout import Table
from mamove.controller.files.formats.tables.rows import Row, Sheet
from mamove.errors import InputError

_NAME = r"\b([^\W\d]\w{0,30}(?: ?[(\[]\w{1,10}[)\]])?)"
_UNIT = rf"(?: (?:{'|'.join(sorted(UNIT_WORDS))})\b)?"
# "pol: H" or "x=10 mm" anywhere in a line, or else "run 2" as the whole of it.
_SETTING = re.compile(
    rf"{_NAME}(?: ?[=:] ?([^\s;]{{1,40}}{_UNIT})|(?= [-+]?\d) ([-+\d.,e]{{1,30}} ?[a-z]{{0,3}})$)", re.I
)
_CARRIER = re.compile(r"([^\W\d][^:=]*?)[ :=]+(\d+(?:[.,]\d+)?(?:e\+?\d\d?)?) ?([kmg]?hz)?", re.I)
# A "frequency" below this is how often the logger reads, or a number in an unknown unit.
_LOWEST_CARRIER_HZ = 1e6


@dataclass
class Section:
    remarks: list[str]
    settings: dict[str, str]
    title: str = ""
    rows: list[Row] = field(default_factory=list)

    @property
    def size(self) -> int:
        return sum(row.size for row in self.rows)


def find_sections(tables: list[Table]) -> list[Section]:
    """The sections of tables that have the same names."""
    sections = []
    for table in tables:
        sections.append(Section([row.text[:200] for row in table.above], dict(table.settings), table.title))
        for row in table.rows:
            if not row.comment:
                sections[-1].rows.append(row)
            elif not is_number(row.cells[0]):  # A row that was commented out parts nothing.
                if sections[-1].rows:
                    sections.append(Section([], dict(table.settings), table.title))
                sections[-1].remarks.append(row.text[:200])
    sections = [section for section in sections if section.rows]
    if len(sections) > 1:
        _read_remarks(sections, tables[0].names)
    return sections


def lifted_sections(sheet: Sheet, sections: list[Section], lines: Indices) -> tuple[list[int], tuple[str, ...]]:
    """The size and title of each section of a crowded sheet, whose rows stand at `lines`."""
    if needed := [name for name in sections[0].settings if _role(name) in ("x", "y", "frequency", "parameter")]:
        raise InputError(
            f'{sheet.source} gives "{needed[0]}" in remarks, and has more than {limits.TEXT_LINES:,} lines of text. '
            "That is the limit for reading remarks: write it in a column."
        )
    places = np.fromiter(sheet.lifted, np.intp)
    opening = {sheet.lifted[line] for line in places[places < lines[0]][-20:].tolist()}
    inside = places[(lines[0] < places) & (places < lines[-1])]
    titles = dict.fromkeys(np.cumsum([0, *(one.size for one in sections[:-1])]).tolist(), "")
    for row, line in zip(np.searchsorted(lines, inside).tolist(), inside.tolist(), strict=True):
        remark = "" if sheet.lifted[line] in opening else sheet.lifted[line]
        titles[row] = (titles.get(row, "") + remark)[:200]
    starts = sorted(titles)
    return np.diff([*starts, len(lines)]).tolist(), tuple(map(titles.__getitem__, starts))


def carriers_in(preamble: list[Row]) -> tuple[float, ...]:
    """The hertz that lines such as "# Frequency: 2.4 GHz" and "Carrier (MHz),868" give."""
    found = []
    for match in filter(None, (_CARRIER.fullmatch(row.text[:80]) for row in preamble[:100])):
        if (heading := parse_heading(match[1])).may_be_frequency:
            found.append(float(match[2].replace(",", ".")) * HERTZ.get((match[3] or heading.unit).lower(), 1.0))
    return tuple(hertz for hertz in found if hertz >= _LOWEST_CARRIER_HZ)


def _read_remarks(sections: list[Section], names: list[str]) -> None:
    """A setting that every section states, and not all alike, is as good as a column. The rest make the title."""
    stated = [{name: value for remark in one.remarks for name, value in _settings(remark)} for one in sections]
    taken = {_role(name) for name in names}
    varying = [
        name
        for name in stated[0]
        if all(name in own for own in stated) and len({own[name] for own in stated}) > 1 and _role(name) not in taken
    ]
    usual = {*sections[0].remarks, " ".join(names), "BEGIN", "END"}
    for section, own in zip(sections, stated, strict=True):
        section.settings |= {name: own[name] for name in varying}
        rest = [text for text in section.remarks if text not in usual and not dict(_settings(text)).keys() & varying]
        section.title = section.title or " ".join(rest)


def _settings(remark: str) -> list[tuple[str, str]]:
    if (parameter := re.fullmatch(r"(?:\w+ ?[:=]? )?(\w+)", remark)) and ports_of(parameter[1]):
        return [("parameter", parameter[1].upper())]
    if re.fullmatch(r"[\d.]+ ?[a-z]+", remark, re.I) and tones_in(remark):
        return [("frequency", remark)]
    return [(name, (value or number).rstrip(",")) for name, value, number in _SETTING.findall(remark)]


def _role(name: str) -> str:
    heading = parse_heading(name)
    if heading.kind == "position":
        return heading.axis if heading.axis in ("y", "z") else "x"
    return "frequency" if heading.kind == "frequency" else name.lower()
