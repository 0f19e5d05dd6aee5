"""Tables stacked in a preamble, and logs with text at every few rows."""

from itertools import permutations

import pytest

from mamove import InputError
from mamove.controller.files import limits
from mamove.controller.files.formats.tables import text as texts
from support.files import SCAN, assert_is_the_scan, read, read_as_advised, read_table, save

HEADER = "position_mm,gain_db\n"
ROWS = "".join(f"{x},{db}\n" for x, db in SCAN)
SMALL_TABLES = [
    "Position,Start,Stop\nx,0,100\ny,0,0\n",
    "x (mm),y (mm),z (mm)\n0,0,1500\n",
    "x_mm,speed\n0,5\n50,5\n100,2\n",
    "Marker,Freq (Hz),Level (dB)\nM1,1e9,-3\nM2,2e9,-4\nM3,3e9,-5\n",
    "f (GHz),cable (dB)\n1,-1\n2,-2\n3,-3\n3,1,0\n",
]


@pytest.mark.parametrize("count", [1, 2, 3])
def test_small_tables_above_the_scan_are_a_preamble(count):
    for tables in permutations(SMALL_TABLES, count):
        assert_is_the_scan(read_table("".join(tables) + HEADER + ROWS))


def test_a_table_that_is_passed_over_is_still_checked_when_it_is_asked_for():
    assert_is_the_scan(read_table(HEADER + ROWS + SMALL_TABLES[-1]))
    with pytest.raises(InputError, match=r"line 12: .* does not fit"):
        read("scan.csv", where="block=2")


@pytest.mark.parametrize("header", ["", "position_mm,P\n"])
def test_rows_that_could_be_a_measurement_are_no_preamble(header):
    with pytest.raises(InputError):
        read_table(header + ROWS + HEADER + ROWS)


def test_a_scan_that_goes_on_under_an_unknown_name_is_not_cut_short():
    with pytest.raises(InputError, match="block 2"):
        read_table(HEADER + ROWS + "position_mm,P\n60,-5\n")


def test_a_header_in_a_comment_may_change_the_unit_at_once():
    rest = "".join(f"{x / 10},{db}\n" for x, db in SCAN[2:])
    assert_is_the_scan(read_table(f"{HEADER}0,-40\n10,-31\n# pos_cm,level_db\n{rest}"))


def test_a_remark_that_starts_like_the_header_is_no_header():
    text = "# x,P\n" + ROWS.replace("\n20", "\n# x power\n20")
    assert_is_the_scan(read_table(text, position_unit="mm", value="P", holds="db"))


@pytest.fixture
def crowded(mocker):
    mocker.patch.object(limits, "TEXT_LINES", 100)
    mocker.patch.object(limits, "HEADER_CHANGES", 10)


@pytest.mark.parametrize(
    ("header", "between"),
    [
        (HEADER, "# 12:00:{n}\n"),
        (HEADER, "#{n},5\n"),
        (HEADER, "END\nBEGIN\n"),
        (HEADER, HEADER),
        (f"# {HEADER}", f"# {HEADER}% warm\n"),
        ("position_mm,gain_db_5GHz\n",) * 2,
        ("position_mm,5GHz\n",) * 2,
    ],
)
def test_a_crowded_log_is_left_to_numpy(crowded, mocker, header, between):
    slow = mocker.spy(texts, "_row")
    traces = read_table(header + "".join(f"{n},{-n / 100}\n{between.format(n=n)}" for n in range(1000)), holds="db")
    assert traces.values.ravel() == pytest.approx([10 ** (-n / 1000) for n in range(1000)])
    assert slow.call_count < 200


@pytest.mark.parametrize("between", ["# door open\n", HEADER])
def test_lifted_lines_still_part_the_blocks(crowded, between):
    assert_is_the_scan(read_as_advised(save("a.csv", HEADER + ROWS + (between + ROWS.replace("-", "")) * 200)))


def test_a_counter_makes_repeats_of_lifted_blocks_unless_their_remarks_differ(crowded):
    def log(remarks):
        runs = (f"# {remarks[n % 2]}\n" + ROWS.replace("\n", f",{n}\n") for n in range(200))
        return "position_mm,gain_db,run\n" + "".join(runs)

    assert_is_the_scan(read_table(log(["warm", "warm"])))
    with pytest.raises(InputError, match="may be different measurements"):
        read_table(log(["horn", "dipole"]))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "x_mm,a_db\n1,2\nx_mm,b_db\n1,2\n" * 200, "101 headers"),
        ("a.csv", "x_mm,a_db\n1,2\nx_mm,b_db\n1,2\n" * 20, "11 changes of header"),
        ("a.csv", "f_hz,gain_db\n" + "".join(f"# x = {n} mm\n1,2\n" for n in range(200)), '"x" in remarks'),
        ("a.csv", "! DATA Freq,S21\n! DATA UNIT dB\n" + "BEGIN\n1,2\nEND\n" * 200, "101 headers"),
        ("a.dat", "y-Unit;dBm\n" + "Values;1;\n1;2\n" * 200, "101 headers"),
        ("a.cti", "CITIFILE A.01.00\n" * 11, "11 packages"),
    ],
    ids=["headers", "changes", "positions", "FieldFox", "R&S", "CITI"],
)
def test_what_cannot_be_lifted_is_refused(crowded, name, text, message):
    with pytest.raises(InputError, match=message):
        read(save(name, text))
