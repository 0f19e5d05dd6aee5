"""Exports that other programs open, and that `read_traces` reads back without flags."""

import os
import re
import secrets
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mamove.channel import Floats, Traces
from mamove.controller.files import limits
from mamove.controller.files.blocks.headings import parameter_name, ports_of
from mamove.controller.files.blocks.stamp import VARIABLE, Stamp
from mamove.errors import HardwareError, InputError, suggest
from mamove.text import spreadsheet_text

if TYPE_CHECKING:
    import xarray


def write_traces(traces: Traces, path: Path, format: str, metadata: Mapping[str, str]) -> None:
    """Write `traces` as csv, mat, npz or touchstone (a folder). `path` must be new, and appears only once complete."""
    path, format = Path(path), format.lower()
    if format not in _WRITERS:
        raise InputError(f'"{format}" is not an export format. {suggest(format, _WRITERS)}')
    if format != "touchstone" and path.suffix.lower() != f".{format}":
        raise InputError(f"{path} must end in .{format}, so that programs know how to open it.")
    _refuse_existing(path)
    draft = path.parent / f".mamove-{secrets.token_hex(4)}.part"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _WRITERS[format](traces, draft, {re.sub(r"\W", "_", key, flags=re.A): text for key, text in metadata.items()})
        _refuse_existing(path)
        draft.rename(path)
    except OSError as error:
        raise HardwareError(f"Cannot write {path}: {error.strerror or error}. Nothing was left there.") from None
    finally:
        if os.path.isdir(draft):  # noqa: PTH112, as Path.is_dir raises where the folder is closed to us
            shutil.rmtree(draft, ignore_errors=True)
        elif os.path.lexists(draft):
            draft.unlink()


def to_xarray(traces: Traces, metadata: Mapping[str, str]) -> "xarray.Dataset":
    """A Dataset with `gain` (linear power) and, where phase is known, the complex `h`."""
    try:
        import xarray
    except ImportError:
        raise InputError('This needs xarray. In your clone of mamove, run: pip install ".[xarray]"') from None
    from mamove.channel import power_of

    along = "point" if traces.positions.ndim == 2 else "position"
    dimensions = (along, "receiver", "frequency")
    coordinates: dict[str, Any] = {
        name.removesuffix("_m"): (along, metres, {"units": "m"}) for name, metres in _coordinates(traces).items()
    }
    coordinates["receiver"] = list(traces.receivers)
    if traces.frequencies is not None:
        coordinates["frequency"] = ("frequency", traces.frequencies, {"units": "Hz"})
    variables: dict[str, Any] = {"gain": (dimensions, power_of(traces.values), {"long_name": "linear power"})}
    if traces.has_phase:
        variables["h"] = (dimensions, traces.values, {"long_name": "complex channel"})
    # netCDF has no booleans.
    attributes: dict[str, object] = {**metadata, "simulated": int(traces.simulated)}
    if traces.frequency is not None:
        attributes["design_frequency_hz"] = traces.frequency
    return xarray.Dataset(variables, coordinates, attributes)


def _refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} already exists. Choose another name, or remove it first.")


def _coordinates(traces: Traces) -> dict[str, Floats]:
    if traces.positions.ndim == 1:
        return {"position_m": traces.positions}
    return {"x_m": traces.positions[:, 0], "y_m": traces.positions[:, 1]}


def _stamp(traces: Traces, fallback: Callable[[int], str]) -> Stamp:
    """Receivers are stored under their S-parameter, or else a plain label: their own names could be anything."""
    keys = tuple(parameter_name(*pair) for name in traces.receivers if (pair := ports_of(name)))
    if len(set(keys)) < len(traces.receivers):
        keys = tuple(map(fallback, range(1, len(traces.receivers) + 1)))
    return Stamp(traces.receivers, keys, traces.frequency, traces.simulated)


def _remarks(metadata: Mapping[str, str]) -> list[str]:
    """One line for each line of text, always behind its key, so that none can pass for data or for a stamp."""
    return [
        f"{key}: " + re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", line)
        for key, text in metadata.items()
        for line in text.splitlines() or [""]
    ]


def _check_readable(count: int, limit: int, things: str) -> None:
    if count > limit:
        raise InputError(f"That export takes {count:,} {things}, and mamove reads back only {limit:,}. Use npz or mat.")


def _csv(traces: Traces, path: Path, metadata: Mapping[str, str]) -> None:
    points, receivers, tones = traces.values.shape
    stamp = _stamp(traces, lambda number: f"rx{number}" if receivers > 1 else "h")
    columns = {name: np.repeat(metres, tones) for name, metres in _coordinates(traces).items()}
    if traces.frequencies is not None:
        columns["frequency_hz"] = np.tile(traces.frequencies, points)
    for index, key in enumerate(stamp.keys):
        values, prefix = traces.values[:, index].ravel(), "" if key == "h" else f"{key}_"
        if traces.has_phase:
            values = np.where(np.isnan(values), complex(np.nan, np.nan), values)
            columns |= {f"{prefix}re": values.real, f"{prefix}im": values.imag}
        else:
            columns[f"{prefix}power"] = values
    remarks = map(spreadsheet_text, _remarks(metadata))
    head = [*(f"# {line}" for line in [*stamp.lines(), *remarks]), ",".join(columns)]
    cells = (points * tones + 1) * len(columns) + sum(line.count(",") + 1 for line in head)
    _check_readable(cells, limits.CELLS, "cells")
    # Excel needs the byte-order mark to see UTF-8, and NumPy trips over it, so it is there only when needed.
    encoding = "utf-8" if "".join(head).isascii() else "utf-8-sig"
    with path.open("x", encoding=encoding, errors="backslashreplace", newline="\n") as file:
        file.writelines(line + "\n" for line in head)
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        file.writelines(",".join(map(repr, row)) + "\n" for row in rows)
    _check_readable(path.stat().st_size, limits.TEXT_BYTES, "bytes")


def _arrays(traces: Traces, metadata: Mapping[str, str]) -> dict[str, Any]:
    arrays: dict[str, Any] = {
        **_coordinates(traces),
        "h" if traces.has_phase else "power": traces.values,
        "receivers": np.array(traces.receivers),
        "simulated": traces.simulated,
        VARIABLE: "\n".join(_stamp(traces, "rx{}".format).lines()),
    }
    if traces.frequencies is not None:
        arrays["frequency_hz"] = traces.frequencies
    if traces.frequency is not None:
        arrays["design_frequency_hz"] = traces.frequency
    return arrays | {
        f"meta_{key}"[:63]: text.encode(errors="backslashreplace").decode() for key, text in metadata.items()
    }


def _npz(traces: Traces, path: Path, metadata: Mapping[str, str]) -> None:
    with path.open("xb") as file:
        np.savez(file, **_arrays(traces, metadata))


def _mat(traces: Traces, path: Path, metadata: Mapping[str, str]) -> None:
    import scipy.io

    # A cell array, since MATLAB pads a character matrix with spaces.
    arrays = _arrays(traces, metadata) | {"receivers": np.array(traces.receivers, dtype=object)}
    scipy.io.savemat(str(path), arrays, appendmat=False, oned_as="column")


def _touchstone(traces: Traces, folder: Path, metadata: Mapping[str, str]) -> None:
    if not traces.has_phase:
        raise InputError("Touchstone needs phase, and this measurement has only power. Export csv, mat or npz.")
    frequencies = traces.frequencies
    if frequencies is None:
        if traces.frequency is None:
            raise InputError("Touchstone needs a frequency, and this measurement names none. Export csv, mat or npz.")
        frequencies = np.array([traces.frequency])
    stamp = _stamp(traces, lambda number: parameter_name(number + 1, 1))
    into, out_of = np.array([ports_of(key) for key in stamp.keys]).T
    ports = int(max(*into, *out_of))
    _check_readable(len(traces.positions), limits.FILES, "files")
    # Without a space after "!", no key can pass for a comment that readers act on, such as "! Port Impedance".
    comments = [*stamp.lines(), f"Only {' '.join(stamp.keys)} measured; the other parameters are written as 0."]
    head = "".join(f"!{line}\n" for line in [*comments, *_remarks(metadata)]) + "# Hz S RI R 50\n"
    order = np.argsort(frequencies)
    folder.mkdir()
    size = 0
    for position, values in zip(traces.positions, traces.values, strict=True):
        matrices = np.zeros((len(frequencies), ports, ports), dtype=np.complex128)
        matrices[:, into - 1, out_of - 1] = values.T
        # A two-port runs S11 S21 S12 S22 on one line; more ports run row by row, at most four pairs a line.
        rows = matrices.transpose(0, 2, 1).reshape(-1, 1, 4) if ports == 2 else matrices
        numbers = np.ascontiguousarray(rows[order]).view(np.float64).tolist()
        body = "".join(
            f"{frequency!r} "
            + "\n ".join(" ".join(map(repr, row[at : at + 8])) for row in record for at in range(0, len(row), 8))
            + "\n"
            for frequency, record in zip(frequencies[order].tolist(), numbers, strict=True)
        )
        name = "_".join(
            f"{axis}_{np.format_float_positional(round(metres * 1e3, 9) + 0.0, trim='-')}mm"
            for axis, metres in zip("xy", np.atleast_1d(position).tolist(), strict=False)
        )
        with (folder / f"{name}.s{ports}p").open("x", encoding="ascii", errors="backslashreplace") as file:
            size += file.write(head + body)
        _check_readable(size, limits.FOLDER_BYTES, "bytes")


_WRITERS: dict[str, Callable[[Traces, Path, Mapping[str, str]], None]] = {
    "csv": _csv,
    "mat": _mat,
    "npz": _npz,
    "touchstone": _touchstone,
}
