"""Quantities as people write them ("7.5 mm", "5GHz"), to and from SI."""

import math
import re
from decimal import Decimal

from mamove.errors import InputError

SPEED_OF_LIGHT = 299_792_458.0

LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254}
FREQUENCIES = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}
UNITS: dict[str, dict[str, float]] = {
    "length": LENGTHS,
    "frequency": FREQUENCIES,
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0},
    "speed": {"mm/s": 1e-3, "cm/s": 1e-2, "m/s": 1.0, "mm/min": 1e-3 / 60},
    "acceleration": {"mm/s^2": 1e-3, "m/s^2": 1.0, "mm/s2": 1e-3, "m/s2": 1.0},
    "angle": {"deg": math.pi / 180, "rad": 1.0},
    "ratio": {"dB": 1.0},
    "power": {"dBm": 1.0},
}
_EXAMPLES = {"length": "mm", "frequency": "GHz"}
_SPELLINGS = str.maketrans(
    {
        "\N{MICRO SIGN}": "u",
        "\N{GREEK SMALL LETTER MU}": "u",
        "\N{MINUS SIGN}": "-",
        "\N{SUPERSCRIPT TWO}": "^2",
        "\N{DEGREE SIGN}": "deg",
        "\N{GREEK SMALL LETTER LAMDA}": "lambda",
    }
)
_LONGEST = 100
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(\S*)\s*")


def parse(value: object, kind: str, wavelength: float | None = None) -> float:
    """The SI value of a quantity of one of the `UNITS` kinds; decibels stay decibels.

    A length may be in "lambda" where `wavelength` is known. A bare number is refused as ambiguous.
    """
    units = dict(UNITS[kind])
    if kind == "length" and wavelength:
        units["lambda"] = wavelength
    example = _EXAMPLES.get(kind, next(iter(units)))
    a_kind = f"an {kind}" if kind[0] in "aeiou" else f"a {kind}"
    text = str(value).translate(_SPELLINGS)
    if len(text) > _LONGEST:
        raise InputError(f'"{text[:20]}..." is too long for {a_kind}. Write it like "5 {example}".')
    match = _QUANTITY.fullmatch(text)
    if re.search(r"\d,\d", text):
        raise InputError(f'"{value}" has a comma, which could mark decimals or thousands. Use a decimal point.')
    if not match:
        raise InputError(f'"{value}" is not {a_kind}. Write a number and a unit, such as "5 {example}".')
    number, unit = match.groups()
    if not unit:
        raise InputError(f'{value} has no unit, so it is ambiguous. Write it like "{number} {example}".')
    if kind == "length" and unit == "lambda" and not wavelength:
        raise InputError(f'"{value}" is in wavelengths, but no frequency is known. Give the frequency, or use mm.')
    factor = {name.lower(): factor for name, factor in units.items()}.get(unit.lower())
    if factor is None:
        raise InputError(f'"{value}" is not {a_kind}: its unit must be one of {", ".join(units)}.')
    # In decimal, so that "7.5 mm" is the same float as 7.5e-3.
    result = float(Decimal(number) * Decimal(repr(factor)))
    if not math.isfinite(result):
        raise InputError(f'"{value}" is too large.')
    return result


def wavelength_of(frequency: float) -> float:
    return SPEED_OF_LIGHT / frequency


def decibels(power: float) -> float:
    return 10 * math.log10(power) if power > 0 else -math.inf


def mm(metres: float) -> str:
    """A length for a message: 372.0 mm, 0.125 mm."""
    return f"{round(metres * 1e3, 3) + 0.0} mm"


def hertz(frequency: float) -> str:
    """A frequency for a message: 5 GHz."""
    unit = next((name for name in reversed(FREQUENCIES) if abs(frequency) >= FREQUENCIES[name]), "Hz")
    return f"{frequency / FREQUENCIES[unit]:.10g} {unit}"


def duration(seconds: float) -> str:
    """A time for a message: 26.1 s, 12 min 5 s, 3 h 20 min."""
    if seconds < 120:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 120 else f"{minutes // 60} h {minutes % 60} min"
