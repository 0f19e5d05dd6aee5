"""What a column's or an array's name says: "Position (mm)", "re:Trc1_S21", "gain_db_5.8GHz"."""

import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

from mamove.units import FREQUENCIES, LENGTHS


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


HERTZ = {name.lower(): factor for name, factor in FREQUENCIES.items()}
LENGTH_UNITS = frozenset({*LENGTHS, "lambda"})
_DECIBELS = _words("db dbm dbw dbi dbc dbfs dbv dbuv")
_WATTS = _words("w mw uw nw pw")
UNIT_WORDS = LENGTH_UNITS | _DECIBELS | _WATTS | {*HERTZ, "deg", "rad", "v", "mv", "lin"}

_SYNONYMS = {
    word: meaning
    for meaning, words in {
        "m": "meter meters metre metres",
        "cm": "centimeter centimeters centimetre centimetres",
        "mm": "millimeter millimeters millimetre millimetres",
        "um": "micron microns",
        "in": "inch inches",
        "lambda": "wavelengths",
        "deg": "degree degrees",
        "rad": "radian radians",
        "re": "real",
        "im": "imag imaginary",
        "mag": "magnitude amplitude amp ampl abs",
        "power": "pwr",
        "phase": "pha arg",
        "angle": "ang",
        "lin": "linear",
        "position": "pos positions distance dist displacement location",
        "frequency": "f freq freqs frequencies stimulus frequenz frequence frecuencia",
    }.items()
    for word in words.split()
}
_LEVELS = _words("gain h level rssi rss signal value channel response")
_QUANTITIES = _LEVELS | _words("re im i q mag power phase angle")
_FILLER = _words("log part of the at measured received data")
_PLACES = _words("position x y z rail stage antenna carriage axis coordinate coord")
_SIDE_DATA = _words("noise snr std err error sigma uncertainty floor tx source")
_CARRIER = re.compile(r"fr[e\xe9][qck]\w*|f[c0]|carrier|tone|[kmgt]?hz")
_CARRIER_QUALIFIERS = re.compile(r"cent(er|re)|rf|cw|band|sweep|channel|ch|tx|rx|set|meas\w*|nominal|\d+")
_NUMBER = r"\d+(?:[.,p]\d+)?(?:e[-+]?\d{1,2})?"
_TONE = re.compile(rf"(?<![\d.])({_NUMBER})[ _]?([kmgt]?hz)(?![a-z])")
# 2_4GHz and 2,400 MHz can each be read in two ways.
_UNCLEAR_TONE = re.compile(r"(?<![a-z\d.])(?:\d+_\d+|[1-9]\d{0,2},\d{3})[ _]?[kmgt]?hz")
_SPOT = re.compile(rf"(?:(?:x|position) ?[=_]? ?)?([-+]?{_NUMBER}) ?(mm|cm|um|m|in)")
_PARAMETER = re.compile(r"(?<![a-z\d])s(\d\d|\d{1,2}_\d{1,2})(?![a-z\d])|(?<![a-z])s[(\[](\d+), ?(\d+)[)\]]")


@dataclass(frozen=True)
class Heading:
    kind: str = ""
    """position, frequency, re, im, db, dbm, loss, power, mag, deg or rad; "level" and "phase" lack a unit."""
    unit: str = ""
    axis: str = ""
    """x, y, z or position. Empty for a length under any other name."""
    label: str = ""
    """The words that are left, which tell receivers apart."""
    words: tuple[str, ...] = ()
    tone: float | None = None
    """The frequency in hertz that the column is for."""
    number: float | None = None
    """The whole heading, where it is a bare number."""
    spot: tuple[float, str] | None = None
    """The position that the column is for, and its unit."""

    @property
    def is_measurement(self) -> bool:
        return self.kind not in ("", "position", "frequency")

    @property
    def may_be_frequency(self) -> bool:
        """Whether a carrier frequency goes by such a name: "carrier_MHz" or "FREQ1", but not "rbw_hz"."""
        words = [word for word in self.words if not _CARRIER_QUALIFIERS.fullmatch(word)]
        return bool(words) and all(map(_CARRIER.fullmatch, words))

    @property
    def is_side_data(self) -> bool:
        return bool(_SIDE_DATA.intersection(self.words))


def ports_of(parameter: str) -> tuple[int, int] | None:
    """(2, 1) for S21, (10, 1) for S10_1."""
    match = re.fullmatch(r"s([1-9])([1-9])|s([1-9]\d*)_([1-9]\d*)", parameter.lower())
    return (int(match[1] or match[3]), int(match[2] or match[4])) if match else None


def parameter_name(into: int, out_of: int) -> str:
    return f"S{into}{out_of}" if max(into, out_of) < 10 else f"S{into}_{out_of}"


def tones_in(name: str) -> list[float]:
    """The frequencies that a file's name can be read to hold. 2_4GHz is 2.4 GHz, or number 2 at 4 GHz."""
    text = plain(name).lower()
    spellings = dict.fromkeys([re.sub(r"(?<=\d)[_-](?=\d+[ _]?[kmgt]?hz)", ".", text), text])
    return [_hertz(match) for spelling in spellings for match in _TONE.finditer(spelling)]


def plain(text: str) -> str:
    """Text with typographers' and full-width characters turned into ASCII ones."""
    if text.isascii():
        return text
    text = unicodedata.normalize("NFKC", text.replace("\N{SUPERSCRIPT TWO}", "^2").replace("\xba", "\xb0"))
    for fancy, simple in (("\u2212", "-"), ("\u03bc", "u"), ("\xb0", " deg"), ("\u03bb", " lambda")):
        text = text.replace(fancy, simple)
    return text


@lru_cache(maxsize=8192)
def parse_heading(name: str) -> Heading:
    text = re.sub(
        r"(?<=[a-z]{2})(?=[A-Z])|(?<=^[xyz])(?=[A-Z])|(?<=[a-zB])(?=S\d\d)", " ", plain(name[:200]).strip()
    ).lower()
    if re.fullmatch(rf"\+?{_NUMBER}", text):
        return Heading(number=float(_decimal(text)))
    if spot := _SPOT.fullmatch(text):
        return Heading(spot=(float(_decimal(spot[1])), spot[2]))
    tone = None
    if (match := _TONE.search(text)) and not _UNCLEAR_TONE.search(text):
        tone = _hertz(match)
        text = re.sub(r"\bf(req\w*)? ?=? ?$", "", text[: match.start()]) + " " + text[match.end() :]
    parameter = ""
    if match := _PARAMETER.search(text):
        parameter = "S" + match[1] if match[1] else parameter_name(int(match[2]), int(match[3]))
        text = text.replace(match[0], " h ")
    text = text.replace("logmag", "log mag").replace("pathloss", "path loss")
    if re.search(r"\^ ?2", text):
        text = re.sub(r"\^ ?2|\b(mag\w*|abs)", " power ", text)
    elif text.count("|") == 2:
        text += " mag"
    # A character that a code page lost stays in its word, or "?m" for micrometres would read as metres.
    words = [_SYNONYMS.get(word, word) for word in re.findall(r"(?:[^\W_]|[?\ufffd])+", text)]
    if {"log", "mag"} <= set(words) and not _DECIBELS.intersection(words):
        words.append("db")
    if "in" in words[:-1]:
        words.remove("in")
    units = list(dict.fromkeys(word for word in words if word in UNIT_WORDS)) if len(words) > 1 else []
    if words in (["db"], ["dbm"], ["deg"], ["rad"], ["mm"], ["cm"]) or (tone and UNIT_WORDS.issuperset(words)):
        units = words
    if len(units) > 1 and "lin" in units:
        units.remove("lin")
    if len(units) > 1:
        return Heading(words=tuple(words))
    unit = units[0] if units else ""
    rest = [word for word in words if word != unit and word not in _FILLER]
    if unit in LENGTH_UNITS or (rest and _PLACES.issuperset(rest) and not unit):
        axis = next((name for name in ("x", "y", "z", "position") if name in rest), "")
        if unit or axis:
            return Heading("position", unit, axis if _PLACES.issuperset(rest) else "", words=tuple(words))
    if tone is None and set(rest) <= {"frequency"} and (unit in HERTZ or (rest and not unit)):
        return Heading("frequency", unit, words=tuple(words))
    kind = _kind(set(rest), unit)
    # Beside "phase", a word in no alphabet of ours is most likely a degree sign from another code page.
    own = [word for word in rest if word not in _QUANTITIES and (word.isascii() or kind != "phase")]
    label = parameter or "_".join(own)
    return Heading(kind, unit, "", label, tuple(words), tone)


def _kind(words: set[str], unit: str) -> str:
    if unit in ("deg", "rad"):
        return unit
    if words & {"loss", "attenuation", "pl", "il"}:
        return "loss" if unit == "db" else "level"
    if unit in _DECIBELS:
        # The real part of something in dB is nothing that we know how to read.
        return "" if words & {"re", "im"} else "dbm" if unit == "dbm" else "db"
    if unit in _WATTS or (unit == "lin" and "gain" in words and "mag" not in words):
        return "power"
    for word, kind in (("re", "re"), ("im", "im"), ("phase", "phase"), ("angle", "phase"), ("power", "power")):
        if word in words:
            return kind
    if words & {"mag", "i", "q"}:
        return "mag" if "mag" in words else "re" if "i" in words else "im"
    return "level" if words & _LEVELS else ""


def _hertz(tone: re.Match[str]) -> float:
    return float(_decimal(tone[1]) * Decimal(HERTZ[tone[2]]))


def _decimal(text: str) -> Decimal:
    return Decimal(text.replace(",", ".").replace("p", "."))
