"""Positions in names, subfolders and tables of names. Every pattern that an error offers is tried."""

import pytest
from numpy.testing import assert_allclose

from mamove import InputError
from support.files import DECIBELS, MILLIMETRES, SCAN, advice, assert_is_the_scan, notes, read, read_as_advised, save

AROUND_ZERO = [x - 30 for x in MILLIMETRES]
HALVES = [x / 4 for x in MILLIMETRES]


def sweep(name, decibels):
    save(f"scan/{name}.s2p", f"# GHz S DB R 50\n5 -9 0 {decibels} 0 -99 0 -99 0\n")


def scan(name_of, millimetres=MILLIMETRES):
    for number, (x, decibels) in enumerate(zip(millimetres, DECIBELS, strict=True), 1):
        sweep(name_of(x, number), decibels)
    return "scan"


CLEAR = {
    "leading point": (lambda x, n: f"x_{x / 1000:.2f}m".replace("0.", "."), MILLIMETRES),
    "exponent": (lambda x, n: f"x_{x / 1000:.2e}m", AROUND_ZERO),
    "minus as a word": (lambda x, n: f"at_{'neg' * (x < 0)}{abs(x)}mm", AROUND_ZERO),
    "a point that separates": (lambda x, n: f"pos.{x}mm", MILLIMETRES),
    "subfolders": (lambda x, n: f"{x}mm/trace", MILLIMETRES),
    "deeper subfolders": (lambda x, n: f"x={x}mm/vna/sweep{n}", AROUND_ZERO),
    "a counter": (lambda x, n: f"run{n}_{x}mm", MILLIMETRES),
    "a time": (lambda x, n: f"20240105_12000{n}_{x}mm", MILLIMETRES),
}
UNCLEAR = {
    "m and p": (lambda x, n: f"pos_{'m' if x < 0 else 'p'}{abs(x)}mm", AROUND_ZERO),
    "n alone": (lambda x, n: f"x{'n' * (x < 0)}{abs(x)}mm", AROUND_ZERO),
    "all m": (lambda x, n: f"pos_m{-x}mm", [x - 60 for x in MILLIMETRES]),
    "underscore": (lambda x, n: f"p_{x:.1f}mm".replace(".", "_"), HALVES),
    "underscore in metres": (lambda x, n: f"p_{x / 1000:.2f}m".replace(".", "_"), MILLIMETRES),
    "underscore only where needed": (lambda x, n: f"p_{x:g}mm".replace(".", "_"), HALVES),
    "hyphen for a point": (lambda x, n: f"p_{x:.1f}mm".replace(".", "-"), HALVES),
    "point after a letter": (lambda x, n: f"x{x / 1000:.2f}m".replace("0.", "."), MILLIMETRES),
    "running number": (lambda x, n: f"{n:03}_{x}mm", MILLIMETRES),
    "hyphen": (lambda x, n: f"p-{x}mm", [x + 10 for x in MILLIMETRES]),
    "one redone": (lambda x, n: f"p_{x}mm" + "_again" * (x == 30), MILLIMETRES),
    "two prefixes": (lambda x, n: f"{'near' if x < 30 else 'far'}_{x}mm", MILLIMETRES),
}


@pytest.mark.parametrize(("name_of", "millimetres"), CLEAR.values(), ids=CLEAR)
def test_clear_names(name_of, millimetres):
    assert_is_the_scan(read(scan(name_of, millimetres)), millimetres=millimetres)


@pytest.mark.parametrize(("name_of", "millimetres"), UNCLEAR.values(), ids=UNCLEAR)
def test_the_pattern_offered_for_unclear_names_is_right(name_of, millimetres):
    assert_is_the_scan(read_as_advised(scan(name_of, millimetres)), millimetres=millimetres)


@pytest.mark.parametrize("name_of", [*(CLEAR[key][0] for key in ("exponent", "a time")), UNCLEAR["m and p"][0]])
def test_the_pattern_offered_beside_a_stray_file_is_right(name_of):
    sweep("thru", 0)
    traces = read_as_advised(scan(name_of, AROUND_ZERO))
    assert_is_the_scan(traces, millimetres=AROUND_ZERO)
    assert "Not read: thru.s2p" in notes(traces)


def test_the_other_reading_of_a_hyphen_is_offered_too():
    negative = [x - 60 for x in MILLIMETRES]
    with pytest.raises(InputError) as refusal:
        read(scan(lambda x, n: f"p{x}mm", negative))
    assert_is_the_scan(read("scan", **dict(advice(str(refusal.value))[1:])), millimetres=negative)


@pytest.mark.parametrize(("one", "other"), [("H", "V"), ("rx1", "rx2"), ("0", "90")])
@pytest.mark.parametrize("flags", [{}, {"position": "{x}mm_*"}])
def test_a_star_does_not_make_repeats_of_different_measurements(one, other, flags):
    for x in MILLIMETRES:
        sweep(f"{x}mm_{other}", -5)
    assert_is_the_scan(read_as_advised(scan(lambda x, n: f"{x}mm_{one}"), **flags))


def test_counted_repeats_in_subfolders():
    for name, decibels in (("0mm/1", 0), ("0mm/2", 20), ("5mm/1", 0), ("5mm/2", 0)):
        sweep(name, decibels)
    save("scan/log.txt", "warm")
    assert_allclose(read("scan").values.ravel(), [5.5, 1])


def listed(name_of="m{:03}.s2p".format):
    return "".join(f"{name_of(n)},{x}\n" for n, x in enumerate(MILLIMETRES, 1))


@pytest.mark.parametrize("name_of", ["m{:03}.s2p".format, "M{:03}".format, "C:\\lab\\m{:03}.s2p".format])
def test_a_table_of_names_in_the_folder_is_found(name_of):
    save("scan/where.csv", "file,position_mm\n" + listed(name_of))
    sweep("thru", 0)
    traces = read(scan(lambda x, n: f"m{n:03}"))
    assert_is_the_scan(traces)
    assert "from where.csv" in notes(traces)


def test_a_table_of_results_that_names_its_raw_arrays_is_read_itself():
    save("scan/results.csv", "file,x_mm,gain_db\n" + "".join(f"raw{x}.npy,{x},{db}\n" for x, db in SCAN))
    for x in MILLIMETRES:
        save(f"scan/raw{x}.npy", "not even read")
    assert_is_the_scan(read("scan"))


def test_a_table_of_names_elsewhere_with_its_own_columns():
    for number, decibels in enumerate(DECIBELS, 1):
        save(f"scan/{number}.txt", f"f_hz,gain_db\n5e9,{decibels}\n")
    save("list.csv", "nr,d\n" + listed(str))
    assert_is_the_scan(read("scan", position_table="list.csv", position="d", position_unit="mm"))


def test_a_table_of_names_may_tell_measurements_apart():
    for x in MILLIMETRES:
        sweep(f"other{x}", -5)
    others = "".join(f"other{x},{x},V\n" for x in MILLIMETRES)
    save("scan/where.csv", "file,x_mm,pol\n" + listed().replace("\n", ",H\n") + others)
    assert_is_the_scan(read_as_advised(scan(lambda x, n: f"m{n:03}")))


@pytest.mark.parametrize(("row", "problem"), [("gone,60", "no file"), ("m001,60", "twice"), ("thru,", "no position")])
def test_a_fault_in_a_table_of_names_is_named(row, problem):
    save("scan/where.csv", "file,x_mm\n" + listed().replace("m003", f"{row}\nm003"))
    sweep("thru", 0)
    with pytest.raises(InputError, match=rf"where\.csv, line \d.*{problem}"):
        read(scan(lambda x, n: f"m{n:03}"))


def test_a_p_that_may_be_a_decimal_point_is_not_guessed():
    with pytest.raises(InputError, match="decimal point or a plus sign"):
        read(scan(lambda x, n: f"x_p{x // 10:02}m"))
