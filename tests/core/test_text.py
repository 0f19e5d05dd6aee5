import codecs
import csv
import io
from pathlib import Path

import pytest

from mamove import InputError
from mamove.text import read_text, spreadsheet_text

TEXT = "Weg (\N{MICRO SIGN}m);Phase (\N{DEGREE SIGN})\n1;2\n"


def saved(data):
    path = Path("file.txt")
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_way_of_saving_gives_the_same_text(encoding, newline):
    assert read_text(saved(TEXT.replace("\n", newline).encode(encoding)), 1000)[0] == TEXT


def test_a_guessed_code_page_is_named():
    assert read_text(saved(TEXT.encode("cp1252")), 1000)[1] == "cp1252"


def test_one_stray_byte_does_not_garble_the_rest():
    assert read_text(saved(TEXT.encode() + b"\xe9"), 1000) == (TEXT + "\xe9", "cp1252")


def test_dos_end_of_file_mark_is_dropped():
    assert read_text(saved(b"1,2\r\n\x1a"), 1000)[0] == "1,2\n"


@pytest.mark.parametrize(
    ("data", "message"),
    [(codecs.BOM_UTF16_LE + b"a\0b", "cut short"), (b"PK\3\4\0\0binary data", "not a text file")],
)
def test_what_is_not_text_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        read_text(saved(data), 1000)


def test_a_large_file_is_refused_unread(mocker):
    read = mocker.spy(Path, "read_bytes")
    with pytest.raises(InputError, match=r"2\.0 MB; the limit .* 1 MB"):
        read_text(saved(bytes(2_000_000)), 1_000_000)
    read.assert_not_called()


def test_missing_file_and_folder_are_named():
    with pytest.raises(InputError, match=r"Cannot read absent\.csv"):
        read_text(Path("absent.csv"), 1000)
    with pytest.raises(InputError, match="is not a file"):
        read_text(Path(), 1_000_000)


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("label", ["=1+1", " -2", "a;=cmd|x", 'a;"=1"', "a,\t@x", "a\n+1", "a;\xa0=1"])
def test_no_cell_of_a_label_starts_like_a_formula(label, separator):
    written = io.StringIO()
    csv.writer(written).writerow(["run", spreadsheet_text(label), 1])
    cells = [cell for row in csv.reader(written.getvalue().splitlines(), delimiter=separator) for cell in row]
    assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@"))]


def test_plain_words_are_left_alone():
    assert spreadsheet_text("door open; x=-5, again") == "door open; x=-5, again"
