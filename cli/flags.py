"""The flags that several commands share, and the reading of their text."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mamove.errors import InputError
from mamove.units import parse

RunArgument = Annotated[Path | None, Argument(metavar="[RUN]", help="A run folder. Default: the newest.")]
RigFlag = Annotated[
    str | None, Option("--rig", metavar="RIG", help="A rig file, or a shipped rig's name. Default: ./rig.toml.")
]
Json = Annotated[bool, Option("--json", help="Print the result as one JSON object.")]
Yes = Annotated[bool, Option("--yes", "-y", help="Home without asking, also after a fault.")]
TraceFlag = Annotated[
    Path | None, Option("--trace", metavar="FILE", help="Add every exchange with a device to this file.")
]
DryRun = Annotated[bool, Option("--dry-run", help="Say what would happen, and move nothing.")]
NoCalibration = Annotated[bool, Option("--no-calibration", help="Leave saved calibrations out.")]
Antennas = Annotated[int | None, Option("--antennas", "-n", metavar="N", help="How many antennas to place.")]
Method = Annotated[str, Option("--method", metavar="M", help="optimal, graph, sequential, selection or fixed.")]
Compare = Annotated[bool, Option("--compare", help="Measure the fixed and selection layouts too.")]
MinSpacing = Annotated[
    str | None, Option("--min-spacing", metavar="D", help='Least distance between antennas: 30mm, "0.5 lambda".')
]
Frequency = Annotated[str | None, Option("--frequency", metavar="F", help="The frequency to use: 5GHz.")]
Band = Annotated[str | None, Option("--band", metavar="F1:F2", help="Use the mean gain over a band: 4.9GHz:5.1GHz.")]
Weights = Annotated[str | None, Option("--weights", metavar="W,W", help="A weight for each receiver. Default: all 1.")]
Interpolate = Annotated[
    bool | None,
    Option(
        "--interpolate/--no-interpolate",
        help="Rebuild the field on a fine grid. Default: for sparse and fly runs.",
        show_default=False,
    ),
]
TimeLimit = Annotated[str, Option("--time-limit", metavar="T", help="How long to search a plane: 30s, 5min.")]


def quantity(flag: str, text: str, kind: str, wavelength: float | None = None) -> float:
    try:
        return parse(text, kind, wavelength)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def length(flag: str, text: str | None, wavelength: float | None) -> float | None:
    return None if text is None else quantity(flag, text, "length", wavelength)


def frequency(text: str | None, flag: str = "--frequency") -> float | None:
    value = None if text is None else quantity(flag, text, "frequency")
    if value is not None and value <= 0:
        raise InputError(f"{flag} must be above zero, not {text}.")
    return value


def band(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    edges = re.split(r"\.\.|:| to |(?<![eE])-|(?<=[zZ]),", text)
    if len(edges) != 2:
        raise InputError(f'--band needs two frequencies, such as 4.9GHz:5.1GHz, not "{text}".')
    # In "4.9-5.1GHz" the unit serves both.
    unit = "" if re.search(r"[zZ]", edges[0]) else "".join(re.findall(r"[A-Za-z]*[zZ]\s*$", edges[1]))
    low, high = (quantity("--band", edge, "frequency") for edge in (edges[0] + unit, edges[1]))
    if not 0 < low <= high:
        raise InputError(f'--band runs from a lower frequency to a higher one, not "{text}".')
    return low, high


def weights(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f'--weights needs numbers with commas between, such as 1,0.5, not "{text}".') from None


def time_limit(text: str) -> float:
    """A bare number is seconds, as everywhere else that programs take a time limit."""
    return quantity("--time-limit", f"{text} s" if re.fullmatch(r"[\d.]+", text) else text, "time")
