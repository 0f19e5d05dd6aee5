"""The middle of a long table goes to NumPy's parser, and must read just as it does cell by cell."""

import logging

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mamove import InputError
from mamove.controller.files import read as reader
from mamove.controller.files.formats.tables import text as texts
from support.files import read_table

LINES = [f"{n * 0.5},{-n / 8},{n % 7 + 0.25}" for n in range(400)]


def table(lines=LINES, header="x_mm,re,im", **changed):
    return "\n".join([header, *(changed.get(f"at{n}", line) for n, line in enumerate(lines)), ""])


TAGGED = [f"30000000000000000000000{tag},{line},12:00:00.5" for line in LINES for tag in (1, 2)]
TABLES = {
    "plain": (table(), {}),
    "decimal commas": (table().replace(",", ";").replace(".", ","), {}),
    "spaces": (table().replace(",", "  "), {}),
    "quoted": ('"' + table().replace(",", '","').replace("\n", '"\n"')[:-1], {}),
    "trailing separator": (table().replace("\n", ",\n"), {}),
    "one column": (table([str(-n / 8) for n in range(400)], "gain_db"), {"step": "1mm"}),
    "gaps": (table(at100="50,,", at101=",1,2", at200="100,N/A,1", at300="", at310=",,"), {}),
    "remark and header": (table(at150="# warm", at250="x_mm,re,im"), {}),
    "identifiers and times": (table(TAGGED, "epc,x_mm,re,im,time"), {"where": "epc=300000000000000000000002"}),
    "a row commented out": (table([f"a,{line}" for line in LINES], "n,x_mm,re,im", at200="#a,100,5,5"), {}),
    "a note of two lines": (table([f"{line},a" for line in LINES], "x_mm,re,im,note", at200='100,1,2,"a\nb"'), {}),
    "two widths": (table([f"{n},-9" for n in range(300)], "x_mm,S11_db") + table(header="x_mm,S21_re,S21_im"), {}),
    "typing error": (table(at200="100,1O,2"), {}),
    "short row": (table(at200="100,1"), {}),
    "long row": (table(at200="100,1,2,3"), {}),
    "stray cell": (table([f"{line}," for line in LINES], at200="100,1,2,3"), {}),
    "point among commas": (table().replace(",", ";").replace(".", ",").replace("\n100,0;", "\n1.000;"), {}),
    "thousands in the middle": (table([f"{n};1" for n in range(400)], "x_mm;power", at200="1.200;1"), {}),
}


def outcome(text, flags):
    try:
        traces = read_table(text, **flags)
    except InputError as error:
        return [str(error)]
    return [traces.notes, traces.positions, traces.values]


@pytest.mark.parametrize(("text", "flags"), TABLES.values(), ids=TABLES)
def test_the_quick_way_reads_as_the_slow_way_does(mocker, text, flags):
    parse = mocker.spy(np, "loadtxt")
    quick = outcome(text, flags)
    assert parse.spy_return_list
    mocker.patch.object(texts, "_EDGE", 10_000)
    for ours, slow in zip(quick, outcome(text, flags), strict=True):
        assert_array_equal(ours, slow)


def test_a_long_read_shows_progress(mocker, caplog):
    with caplog.at_level(logging.INFO, "mamove"):
        read_table(table())
        assert not caplog.messages
        mocker.patch.object(reader, "PROGRESS_EVERY_S", 0)
        read_table(table())
    assert caplog.messages[0] == "Reading scan.csv: 0%"
    assert 1 < len(caplog.messages) <= 11
