"""Folders as labs lay them out, where a file could be dropped or averaged unnoticed."""

import pytest

from mamove import InputError
from support.files import SCAN, assert_is_the_scan, notes, read, read_as_advised, save


def sweep(name, db):
    save(f"scan/{name}.s2p", f"# GHz S DB R 50\n5 -1 0 {db} 0 -2 0 -3 0\n")


def test_exponents_of_three_digits():
    for x, db in SCAN:
        sweep(f"x_{x}e-003m", db)
    assert_is_the_scan(read("scan"))


def test_a_dash_for_minus():
    for x, db in SCAN:
        sweep(f"p_{x - 30}mm".replace("-", "\N{EN DASH}"), db)
    assert_is_the_scan(read("scan"), millimetres=range(-30, 30, 10))


def test_of_two_lengths_the_one_with_more_values_is_offered_first():
    for x, db in SCAN:
        sweep(f"p{x}mm_h1m", db)
        sweep(f"p{x}mm_h2m", -5)
    assert_is_the_scan(read_as_advised("scan"))


def test_names_for_the_two_sides_get_a_word_of_warning():
    for name in ("L10mm", "L20mm", "R10mm", "R20mm"):
        sweep(name, -5)
    with pytest.raises(InputError, match="differ in a sign"):
        read("scan")


def test_a_subfolder_that_is_not_read_is_named():
    for x, db in SCAN:
        sweep(f"{x}mm", db)
    sweep("late/60mm", -5)
    assert "Not read: late/." in notes(read("scan"))


def test_a_one_port_file_beside_each_two_port_one():
    for x, db in SCAN:
        sweep(f"{x}mm", db)
        save(f"scan/{x}mm.s1p", "# GHz S DB R 50\n5 -1 0\n")
    assert_is_the_scan(read("scan"))


def test_another_suffix_is_another_measurement():
    for x, db in SCAN:
        save(f"scan/{x}mm.csv", f"gain_db\n{db}\n")
        save(f"scan/{x}mm.txt", "gain_db\n-5\n")
    assert_is_the_scan(read_as_advised("scan"))


def test_a_table_of_subfolders_is_found_unasked():
    for number, (_, db) in enumerate(SCAN):
        sweep(f"m{number}/trace", db)
    save("scan/log.csv", "folder,x_mm\n" + "".join(f"m{number},{x}\n" for number, (x, _) in enumerate(SCAN)))
    assert_is_the_scan(read("scan"))


def test_numbering_the_rows_of_a_table_makes_no_repeats_of_its_files():
    listed = "no,x_mm,file\n"
    for number, (x, db) in enumerate(SCAN):
        sweep(f"H{number}", db)
        sweep(f"V{number}", -5)
        listed += f"{2 * number},{x},H{number}\n{2 * number + 1},{x},V{number}\n"
    save("scan/log.csv", listed)
    assert_is_the_scan(read_as_advised("scan"))
