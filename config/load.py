"""Finding, reading and checking a rig file."""

import contextlib
import copy
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from mamove.config.fields import Table
from mamove.config.rig import RigConfig
from mamove.errors import InputError, suggest
from mamove.text import read_text
from mamove.units import parse, wavelength_of

MAX_BYTES = 1_000_000
MAX_KEY_PARTS = 16
MAX_DOTS = 20_000
_STRING_OR_COMMENT = re.compile(
    r"""\"{3}(?:[^\\]|\\.)*?(?:"{3,5}|\\?\Z)|'{3}.*?(?:'{3,5}|\Z)|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*'?|#[^\n]*""", re.DOTALL
)
_SHIPPED = Path(__file__).parent / "rigs"

T = TypeVar("T", bound=Table)
RigSource = str | os.PathLike[str] | Mapping[str, Any] | RigConfig | None


def shipped_rigs() -> dict[str, Path]:
    """The files that come with mamove, by name. The first line of each says what it is."""
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.toml"), key=lambda path: path.stem)}


def load_rig(source: RigSource = None) -> RigConfig:
    """Read a rig from a path, a shipped rig's name, or a table like the file's. The default is ./rig.toml."""
    if isinstance(source, RigConfig):
        return source
    if isinstance(source, Mapping):
        return from_table(source, "rig", None)
    path = Path("rig.toml" if source is None else source).expanduser()
    if path.is_file():
        return from_table(read_toml(path), path.stem, path.resolve())
    if source is None:
        raise InputError(
            "There is no rig.toml here. Write one with `mamove init`, or try the emulated bench with `--rig sim`."
        )
    shipped, name = shipped_rigs(), os.fspath(source)
    if name not in shipped:
        hint = "" if path.suffix else f" Nor is it a shipped rig. {suggest(name, shipped)}"
        raise InputError(f"There is no rig file at {path}.{hint}")
    table = read_toml(shipped[name])
    if "sim" not in table:
        # Its ports and limits are examples, and must not drive whatever happens to be plugged in.
        raise InputError(f'"{name}" is a template for real hardware. Copy it with `mamove init {name}`, then edit it.')
    return from_table(table, name, None)


def from_table(table: Mapping[str, Any], name: str, path: Path | None) -> RigConfig:
    where = path or name
    if isinstance(table.get("format"), int) and table["format"] > 1:
        raise InputError(f"{where} is in rig format {table['format']}, which is newer than this mamove. Upgrade it.")
    context = {"wavelength": 0.06}  # stands in for a bad frequency, so that its error is the only one
    with contextlib.suppress(InputError, ZeroDivisionError):
        context["wavelength"] = wavelength_of(parse(table.get("frequency"), "frequency"))
    config = validated(RigConfig, table, str(where), context)
    config._table, config._name, config._path = copy.deepcopy(dict(table)), name, path
    return config


def validated(schema: type[T], table: Mapping[str, Any], where: str, context: dict[str, float]) -> T:
    """Reports every mistake in the table at once."""
    try:
        return schema.model_validate(dict(table), context=context)
    except ValidationError as error:
        # A list whose only item is wrong is also reported as too short.
        problems = [problem for problem in error.errors() if problem["type"] != "too_short"] or error.errors()
        raise InputError(f"{where}:" + "".join(f"\n  {_describe(problem)}" for problem in problems)) from None


def read_toml(path: Path) -> dict[str, Any]:
    text, encoding = read_text(path, MAX_BYTES)
    # Text pasted from a web page brings no-break spaces, which look like any other.
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    _check_keys(path, text)
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply.") from None
    except tomllib.TOMLDecodeError as error:
        # In Japanese and Chinese code pages, the second byte of a letter can be that of a backslash.
        if encoding == "cp1252" and re.search(r"[^\x00-\x7f]\\", re.sub(r"(?m)^ *#.*", "", text)):
            raise InputError(f"{path} is in a legacy code page, which TOML cannot hold. Save it as UTF-8.") from None
        raise InputError(f"{path} is not valid TOML: {error}.{_toml_hint(text, str(error))}") from None
    except ValueError:
        raise InputError(f"{path} holds a number of thousands of digits. Shorten it.") from None
    # A comment may be in any code page, but a value would be kept wrong.
    if encoding == "cp1252" and (doubtful := re.search(r"[^\x00-\x7f\xb0\xb2\xb5]", repr(table))):
        raise InputError(
            f'{path} is in a legacy code page, so "{doubtful[0]}" could be another letter. Save it as UTF-8.'
        )
    return table


def _check_keys(path: Path, text: str) -> None:
    """tomllib's time and memory grow with the square of the parts in a dotted key."""
    bare = _STRING_OR_COMMENT.sub("", text)
    parts = 1 + max(key.count(".") for key in re.split(r"[=,\n]", bare))
    if parts > MAX_KEY_PARTS:
        raise InputError(f"{path} has a key of {parts:,} dotted parts; the limit is {MAX_KEY_PARTS}. Shorten it.")
    if bare.count(".") > MAX_DOTS:
        raise InputError(f"{path} has {bare.count('.'):,} dots in its keys and numbers; the limit is {MAX_DOTS:,}.")


def _toml_hint(text: str, error: str) -> str:
    number = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    hint = ""
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        hint = ' Use plain quotes ("), not curly ones.'
    elif "\\" in line:
        hint = " Put text with backslashes in single quotes."
    elif re.search(r"=\s*[-+]?[\d.]+\s*[A-Za-z]", line):
        hint = ' Put a quantity in quotes: "7.5 mm".'
    return f"{hint}\n  {line.strip()[:120]}" if line else ""


def _describe(problem: ErrorDetails) -> str:
    parts = [f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]]
    key = "".join(part for part in parts if not part.startswith(".(")).lstrip(".")
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "missing":
        return f"{key} is missing."
    if problem["type"] == "string_pattern_mismatch":
        message = "may hold only letters, digits and _ . -"
    if problem["type"] == "tuple_type" and isinstance(problem["input"], dict):
        return f"{key}: write [[{key}]], with double brackets."
    if problem["type"] not in ("value_error", "unknown_key"):
        message = f"{message.replace('Input should', 'should')}, not {str(problem['input'])[:60]!r}."
    return f"{key}: {message}" if key else message


def tuned(config: RigConfig, frequency: float | None) -> RigConfig:
    """The same rig at another frequency. Lengths in wavelengths follow it."""
    if frequency is None or frequency == config.frequency:
        return config
    return from_table({**config.table, "frequency": f"{frequency!r} Hz"}, config.name, config.path)
