import tomllib
from pathlib import Path

import pytest

from mamove import InputError
from mamove.config.load import load_rig, read_toml, shipped_rigs
from mamove.controller import open_rig


def saved(text, encoding="utf-8"):
    path = Path("study.toml")
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize("label", ["\u8868\u793a", "\u6027\u80fd", "\u6e2c\u5b9a"])
def test_a_japanese_code_page_is_named_and_the_advice_works(label):
    text = f'[[scans]]\nlabel = "{label}"\n'
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read_toml(saved(text, "cp932"))
    assert read_toml(saved(text))["scans"] == [{"label": label}]


@pytest.mark.parametrize("part", ["a.", '"a".', "'#' . "])
@pytest.mark.parametrize("line", ["{}z = 1", "[{}z]", "x = {{ {}z = 1 }}"])
def test_a_long_dotted_key_is_refused_unparsed(mocker, part, line):
    parse = mocker.spy(tomllib, "loads")
    with pytest.raises(InputError, match="2,001 dotted parts"):
        read_toml(saved(line.format(part * 2000)))
    parse.assert_not_called()


def test_dots_in_text_and_comments_are_no_keys():
    dots = "a." * 50
    text = f'# {dots}\na = "\\"{dots}"\nb = """\n{dots}\n"""\nc = \'{dots}\'\nd = [{"1.5, " * 50}]\n'
    assert read_toml(saved(text)) == tomllib.loads(text)


def test_a_number_too_long_for_python():
    with pytest.raises(InputError, match="digits"):
        read_toml(saved("a = " + "1" * 5000))


def test_an_endless_quantity_is_refused_at_once():
    with pytest.raises(InputError, match="too long for a frequency"):
        load_rig({"frequency": "1" * 50_000 + " G Hz"})


@pytest.mark.parametrize(("rig", "key"), [("sim-array", "grbl"), ("sim-sdr", "soapy")])
def test_a_driver_in_capitals_is_named_with_the_right_spelling(rig, key):
    text = shipped_rigs()[rig].read_text().replace(f'driver = "{key}"', f'driver = "{key.upper()}"')
    with pytest.raises(InputError, match=rf"{key.upper()}.*{key}|{key}.*{key.upper()}"), open_rig(saved(text)):
        pass
