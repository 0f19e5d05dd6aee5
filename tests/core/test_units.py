import pytest

from mamove import InputError
from mamove.units import duration, hertz, mm, parse


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("7.5 mm", "length", 7.5e-3),
        ("-361mm", "length", -0.361),
        ("\N{MINUS SIGN}2 cm", "length", -0.02),
        ("4 \N{MICRO SIGN}m", "length", 4e-6),
        ("0.5 lambda", "length", 0.03),
        ("5GHz", "frequency", 5e9),
        (" 2.4e3 mhz ", "frequency", 2.4e9),
        ("10 min", "time", 600),
        ("200 mm/s^2", "acceleration", 0.2),
    ],
)
def test_quantities_read_as_people_write_them(text, kind, value):
    assert parse(text, kind, wavelength=0.06) == value


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (30, "no unit"),
        ("30", "no unit"),
        ("1,5 mm", "comma"),
        ("5 GHz", "not a length"),
        ("nan mm", "not a length"),
        ("1e999 m", "too large"),
        ("0.5 lambda", "no frequency"),
    ],
)
def test_a_doubtful_length_is_refused_with_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text, "length")


def test_quantities_print_plainly():
    assert (mm(0.372), mm(-1e-12), hertz(10.02e9), duration(725)) == ("372.0 mm", "0.0 mm", "10.02 GHz", "12 min 5 s")
