import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from mamove import InputError
from support.files import notes, read, read_table, save

PLAIN = "position_mm,re,im\n0,0.5,-0.25\n7.5,1.25,0.125\n1500.25,-0.75,0.5\n"
POSITIONS, VALUES = [0, 0.0075, 1.50025], [0.5 - 0.25j, 1.25 + 0.125j, -0.75 + 0.5j]
BODY = PLAIN.partition("\n")[2]
GERMAN = PLAIN.replace(",", ";").replace(".", ",")

SAVED = {
    "plain": PLAIN,
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", "   "),
    "units in a spaced header": "Position (mm) Real Imag\n" + BODY.replace(",", " "),
    "decimal commas": GERMAN,
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "thousands points": GERMAN.replace("1500", "1.500"),
    "thousands spaces": GERMAN.replace("1500", "1\xa0500"),
    "thousands commas": PLAIN.replace("1500.25", '"1,500.25"'),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "preamble": 'Scan of a 5" horn\nPoints,3\nStep (mm),7.5\n\n' + PLAIN,
    "numbers in the preamble": "3,1,0\n" + PLAIN,
    "a first row of gaps": PLAIN.replace("\n0,", "\nn/a,n/a,n/a\n0,"),
    "footer": PLAIN + "END\n,,\n",
    "totals": "day,x_mm,re,im\n" + "".join(f"Monday,{row}\n" for row in BODY.split()) + "Total,1507.75,1,0.375\n",
    "savetxt": "# position_mm,re,im\n" + BODY.replace(",", " "),
    "a name for two columns": "! position_mm, S21 [Real-Imag]\n" + BODY,
    "remark under the header": "position_mm,re,im\n# warm\n" + BODY,
    "units row": "Position,Real,Imaginary\n[mm],-,-\n" + BODY,
    "units in cells": "position,re,im\n0 mm,0.5,-0.25\n7.5 mm,1.25,0.125\n1500.25mm,-0.75,0.5\n",
    "a note of two lines": 'x_mm,re,im,note\n0,0.5,-0.25,"one\ntwo, 3"\n7.5,1.25,0.125,\n1500.25,-0.75,0.5,\n',
    "minus sign": PLAIN.replace("-", "\N{MINUS SIGN}"),
    "trailing separator": PLAIN.replace("\n", ",\n"),
    "unsorted": "im,Pos [cm],re\n0.5,150.025,-0.75\n-0.25,0,0.5\n0.125,0.75,1.25\n",
    "header twice": PLAIN.replace("\n7.5", "\nposition_mm,re,im\n7.5"),
    "pandas index": ",position_mm,re,im\n0,0,0.5,-0.25\n1,7.5,1.25,0.125\n2,1500.25,-0.75,0.5\n",
    "complex cells": "x_mm,h\n0,(0.5-0.25j)\n7.5,1.25+0.125i\n1500.25,-0.75 + 0.5i\n",
    "sideways": "position_mm,0,7.5,1500.25\nre,0.5,1.25,-0.75\nim,-0.25,0.125,0.5\n",
    "side data": "x_mm,I,Q,snr_db,time\n0,0.5,-0.25,9,12:00\n7.5,1.25,0.125,9,12:01\n1500.25,-0.75,0.5,9,12:02\n",
}


@pytest.mark.parametrize("text", SAVED.values(), ids=SAVED)
def test_a_table_reads_the_same_however_it_was_saved(text):
    traces = read_table(text)
    assert traces.positions.tolist() == POSITIONS
    assert traces.values.ravel().tolist() == VALUES


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_units_survive_the_encoding(encoding):
    traces = read(save("a.txt", "Weg (\xb5m);Pegel (dB);Phase (\xb0)\r\n500;-20;90\r\n", encoding))
    assert_allclose([traces.positions[0], traces.values.item()], [0.0005, 0.1j], atol=1e-12)


@pytest.mark.parametrize(
    ("header", "cells", "flags", "value"),
    [
        ("gain_db", "-20", {}, 0.01),
        ("RSSI (dBm)", "-30", {}, 0.001),
        ("Path loss (dB)", "20", {}, 0.01),
        ("Insertion loss (dB)", "-20", {"holds": "db"}, 0.01),
        ("S21 LogMag", "10", {}, 10),
        ("power_uW", "4", {}, 4),
        ("|h|^2", "4", {}, 4),
        ("|S21|", "3", {}, 9),
        ("S21 (dB),Phase [deg]", "-20,90", {}, 0.1j),
        ("Phase [deg],S21 (dB)", "90,-20", {}, 0.1j),
        ("phase_rad,mag", f"{np.pi},2", {}, -2),
        ("S11(DB),S11(DEG),S21(DB),S21(DEG)", "0,0,-20,180", {}, -0.1),
        ("S11 (dB),Phase (deg),S21 (dB),Phase (deg)", "0,0,-20,180", {}, -0.1),
        ("re:Trc1_S21,im:Trc1_S21", "1,2", {}, 1 + 2j),
        ("ReS11,ImS11,ReS21,ImS21", "1,2,3,4", {"parameter": "s11"}, 1 + 2j),
        ("azimuth (deg),gain_db", "90,-20", {}, 0.01),
        ("angle_deg,gain_db", "90,-20", {}, 0.01),
        ("gain_db,Temp (\xb0C)", "-20,23", {}, 0.01),
        ("mag,phase", "2,90", {"holds": "mag-deg"}, 2j),
        ("mag,phase", "-20,90", {"holds": "db"}, 0.01),
        ("a,b", "1,2", {"holds": "re-im"}, 1 + 2j),
        ("a,b", "1,2", {"holds": "re-im", "value": "b,a"}, 2 + 1j),
        ("z", "3", {"holds": "power"}, 3),
    ],
)
def test_what_the_values_hold(header, cells, flags, value):
    traces = read_table(f"position_m,{header}\n0,{cells}\n1,{cells}\n", **flags)
    assert traces.has_phase == ("," in cells and value != 0.01)
    assert_allclose(traces.values.ravel(), [value] * 2, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("x_m,y_m,z\n0,0,1\n", {}, '"z".*--value.*--holds'),
        ("position,gain_db\n0,1\n", {}, "no unit.*--position-unit"),
        ("position_m,gain\n0,1\n", {}, '"gain".*--holds'),
        ("position_m,mag,phase\n0,1,1\n", {}, "degrees or radians.*--holds mag-deg"),
        ("position_mm;gain_db\n1,234;5\n", {}, 'line 2: "1,234".*--decimal'),
        ("position_mm;gain_db\n1.234;0,5\n", {}, 'line 2: "1.234".*--decimal'),
        ("position_mm;gain_db\n500;-40\n1.000;-41\n", {}, 'line 3: "1.000".*--decimal'),
        ("Position (?m),gain_db\n0,1\n", {}, "--position"),
        ("x_m,S21 (dB),Phase [\xa1\xe3]\n0,1,1\n", {}, "degrees or radians"),
        ("position_mm;gain_db\n1.5;0,5\n", {}, 'line 2: "1.5".*decimal mark'),
        ("position_mm,gain_db\n0,5,1,5\n1,5,2,5\n", {}, "line 2: .* 2 columns"),
        ("position_m,re,im\n0,1,2\n1,1,2\n2,1", {}, "line 4: .* 3 columns"),
        ("position_m,power\n0,1\n1,-40\n", {}, 'line 3: "-40".*--holds'),
        ("position_m,gain_db\nabout 0,1\n1,2\n2,3\n", {}, 'line 2: "about 0"'),
        ("position_m,gain_db\n0,1\n1,2\nmean,1.5\n", {}, 'line 4: "mean"'),
        ("position_m,gain_db\n0,1\n1,2\n2,oops\nx,y\n3,1\n", {}, 'line 5: "x"'),
        ("position_m,gain_db\n0,1_0\n1,2\n", {}, "not a number"),
        ("position_m,x_mm,gain_db\n0,0,1\n", {}, "could each be the position.*--position"),
        ("position_m,a_db,b_db\n0,0,1\n", {}, "several measurements: a, b.*--parameter"),
        ("position_m,freq,gain_db\n0,2400,1\n", {}, "--frequency-unit"),
        ("x_m,loss_db\n0,-20\n", {}, '"-20".*--holds'),
        ("x_m,db_2_4GHz,db_5_8GHz\n0,1,2\n", {}, "several measurements"),
        ("position_m,re\n0,1\n", {}, "other part"),
        ("position_m,gain_db\n0,1\n", {"position_unit": "mm"}, "is in m, but --position-unit says mm"),
        ("position_m,gain_db\n0,1\n", {"holds": "power"}, "not what --holds"),
        ("position_m,gain_db\n0,1\n", {"holds": "volts"}, "not a choice"),
        ("position_m,gain_db\n0,1\n", {"value": "loss"}, 'no "loss" for --value'),
        ("position_m,gain_db\n0,1\n", {"step": "1mm"}, "--step does not apply"),
        ("position_m,gain_db\n0,1\n", {"sheet": "1"}, "--sheet does not apply"),
        ("x_m,y_m,gain_db\n0,0,1\n0,1,2\n", {"position": "x"}, 'line 2 and line 3.*"y_m".*--where'),
        ("x_m,pol,gain_db\n0,H,1\n0,V,2\n", {}, '--where "pol=H"'),
        ("x_m,y_m,z_m,gain_db\n0,0,0,1\n1,1,1,2\n", {}, "varies in x, y, z"),
        ("x_m,y_m,gain_db\n0,0,1\n0,1,2\n", {"where": "y=5"}, "nothing fits.*is 0, 1"),
        ("gain_db\n1\n2\n\n3\n", {"step": "1mm"}, "line 4: an empty line"),
        ("0,1\n1,2\n", {}, "--value"),
        ("f (GHz),gain_db\n1,2\n", {"position": "1", "position_unit": "mm"}, "holds frequencies"),
        ("position_m,gain_db\n", {}, "no rows of numbers"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused_with_the_way_out(text, flags, message):
    with pytest.raises(InputError, match=rf"(?s){message}"):
        read_table(text, **flags)


@pytest.mark.parametrize(("decimal", "metres"), [("comma", 0.001234), ("point", 1.234)])
def test_the_decimal_flag_settles_1234(decimal, metres):
    assert read_table("position_mm;gain_db\n1,234;5\n", decimal=decimal).positions.tolist() == [metres]


def test_a_table_without_a_header():
    traces = read_table("0 1 2\n5 3 4\n", position="1", position_unit="cm", holds="re-im")
    assert (traces.positions.tolist(), traces.values.ravel().tolist()) == ([0, 0.05], [1 + 2j, 3 + 4j])


def test_step_counts_rows_or_follows_an_index():
    traces = read_table("-10\nnan\n-20\n", step="0.5 lambda", holds="db", frequency=299_792_458 / 0.06)
    assert_allclose(traces.positions, [0, 0.03, 0.06])
    assert_allclose(traces.values.ravel(), [0.1, np.nan, 0.01])
    assert read_table("n,gain_db\n1,0\n4,0\n", position="n", step="5mm").positions.tolist() == [0, 0.015]
    assert read_table("0,5\n1,5\n", step="1m", holds="power", decimal="comma").values.ravel().tolist() == [0.5, 1.5]


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("x_m,re_2.4GHz,im_2.4GHz,re_5GHz,im_5GHz\n0,1,2,3,4\n1,5,6,7,8\n", {}),
        ("x_m,Re 5 GHz,Re 2400 MHz,Im 5 GHz,Im 2400 MHz\n0,3,1,4,2\n1,7,5,8,6\n", {}),
        (",2.4 GHz,,5 GHz,\nx_m,re,im,re,im\n0,1,2,3,4\n1,5,6,7,8\n", {}),
        ("x_m,2.4,2.4,5,5\n0,1,2,3,4\n1,5,6,7,8\n", {"holds": "re-im", "frequency_unit": "GHz"}),
        ("x_m,f (GHz),re,im\n1,5,7,8\n0,2.4,1,2\n0,5,3,4\n1,2.4,5,6\n", {}),
        ("Freq (GHz),0 m,0 m,1 m,1 m\n2.4,1,2,5,6\n5,3,4,7,8\n", {"holds": "re-im"}),
    ],
)
def test_several_frequencies(text, flags):
    traces = read_table(text, **flags)
    assert traces.frequencies.tolist() == [2.4e9, 5e9]
    assert traces.values.tolist() == [[[1 + 2j, 3 + 4j]], [[5 + 6j, 7 + 8j]]]


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("x_m,a_mW,b_mW,c_mW\n0,2,1,9\n1,4,3,9\n", {"parameter": "b,a"}),
        ("x_m,b,a\n0,1,2\n1,3,4\n", {"value": "2-", "holds": "power"}),
        ("x_m,receiver,power\n0,b,1\n0,a,2\n1,a,4\n1,b,3\n", {}),
    ],
)
def test_several_receivers(text, flags):
    traces = read_table(text, **flags)
    assert (traces.receivers, traces.values[..., 0].tolist()) == (("b", "a"), [[1, 2], [3, 4]])


def test_a_plane_and_its_rows():
    text = "x_mm,y_mm,z_mm,power\n0,0,5,1\n10,0,5,2\n10,20,5,3\n0,20,5,4\n"
    plane = read_table(text)
    assert plane.positions.tolist() == [[0, 0], [0, 0.02], [0.01, 0], [0.01, 0.02]]
    assert plane.values.ravel().tolist() == [1, 4, 2, 3]
    for where in ("y=20", "y_mm=2cm", "y=15..25"):
        row = read_table(text, where=where)
        assert (row.positions.tolist(), row.values.ravel().tolist()) == ([0, 0.01], [4, 3])
    assert read_table(text, where="x=10").positions.tolist() == [0, 0.02]
    matrix = read_table("y_mm,0 mm,10 mm\n0,1,2\n20,4,3\n", holds="power")
    assert (matrix.positions.tolist(), matrix.values.tolist()) == (plane.positions.tolist(), plane.values.tolist())


def test_gaps_are_kept_as_missing_and_told():
    traces = read_table("position_m,gain_db\n0,\n1,10\n#N/A,5\n2,9.91e37\n3,-inf\n4,n/a\n4,0\n")
    assert_allclose(traces.values.ravel(), [np.nan, 10, np.nan, 0, 1])
    for told in ("position or frequency: line 4", "count as missing: line 5", "No value at 2 of 5 points"):
        assert told in notes(traces)


def test_repeated_decibels_are_averaged_as_power():
    traces = read_table("x_m,run,gain_db\n0,1,0\n0,2,10\n")
    assert_allclose(traces.values.item(), 5.5)
    assert '--where "run=1"' in notes(traces)


def test_repeats_with_phase_are_averaged_as_complex_numbers():
    traces = read_table("x_m,re,im\n0,1,0.25\n0,1,-0.25\n1,0.01,0\n1,-0.01,0\n")
    assert traces.values.ravel().tolist() == [1, 0]


def test_repeats_that_would_cancel_lose_their_phase_and_not_their_power():
    traces = read_table("x_m,re,im\n0,1,0\n0,-1,0\n1,0,2\n1,2,0\n")
    assert traces.values.ravel().tolist() == [1, 4]
    assert not traces.has_phase
    assert "phase is dropped" in notes(traces)


def test_one_phase_jump_spoils_only_its_own_point():
    traces = read_table("x_m,re,im\n0,0,1\n0,0,-1\n1,2,0\n1,2,0\n2,2,0\n")
    assert_allclose(traces.values.ravel(), [1j, 2, 2], atol=1e-12)
    assert "At 1 of them" in notes(traces)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("scan.xlsx")
    return "scan.xlsx"


ROWS = [[], [None, "Position (mm)", "Power (mW)"], [None, 0, 1.5], [None, 7.5, "2,5"]]


def test_a_workbook_finds_its_one_table():
    traces = read(workbook(Notes=[["Measured on Monday"], ["Points", 2]], Data=ROWS))
    assert (traces.positions.tolist(), traces.values.ravel().tolist()) == ([0, 0.0075], [1.5, 2.5])
    assert 'Sheet "Data"' in notes(traces)


def test_two_sheets_need_the_flag():
    path = workbook(One=ROWS, Two=[*ROWS, [None, 15, 3]])
    with pytest.raises(InputError, match=r"One, Two.*--sheet"):
        read(path)
    assert [len(read(path, sheet=sheet).positions) for sheet in ("one", "2")] == [2, 3]
