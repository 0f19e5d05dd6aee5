"""The arrays in .mat, .npy and .npz files. Nothing is ever unpickled, and nothing unpacked past the limit."""

import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from mamove.channel import Values
from mamove.controller.files import limits
from mamove.errors import InputError
from mamove.text import check_size


def load_arrays(path: Path) -> tuple[dict[str, Values], list[str]]:
    """The arrays of numbers or text by name, with fields as `scan.h`, and the names of those that are neither."""
    suffix = path.suffix.lower()
    (limits.check_zip if suffix == ".npz" else check_size)(path, limits.ARRAY_BYTES)
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")
            if suffix == ".mat":
                contents = _mat(path, file)
            elif suffix == ".npy":
                contents = {"array": _npy(path, file)}
            else:
                with zipfile.ZipFile(file) as archive:
                    contents = {}
                    for name in archive.namelist():
                        with archive.open(name) as member:
                            contents[name.removesuffix(".npy")] = _npy(path, member) if name.endswith(".npy") else None
            flat = dict(_flatten("", contents))
    except InputError:
        raise
    except Exception as error:  # SciPy and NumPy pass on whatever a damaged file sets off.
        raise InputError(f"{path} is damaged or not really a {suffix} file ({error}).") from None
    arrays = {name: array for name, array in flat.items() if array is not None}
    return arrays, [name for name in flat if name not in arrays]


def _npy(path: Path, file: IO[bytes]) -> Values | None:
    header = np.lib.format
    old = header.read_magic(file) == (1, 0)
    shape, _, dtype = (header.read_array_header_1_0 if old else header.read_array_header_2_0)(file)
    if dtype.hasobject:
        return None
    limits.check_count(path, math.prod(shape) * dtype.itemsize, limits.ARRAY_BYTES, "bytes")
    file.seek(0)
    return header.read_array(file, allow_pickle=False)


def _mat(path: Path, file: Any) -> dict[str, Any]:
    import scipy.io

    head = file.read(128)
    if head.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise InputError(f"{path} is in the HDF5 (7.3) or Octave text format. Save it again with save(..., '-v7').")
    if head[126:] in (b"IM", b"MI"):
        _check_unpacked(path, file, "<" if head[126:] == b"IM" else ">")
    file.seek(0)
    for _, shape, kind in scipy.io.whosmat(file):
        if kind != "sparse":
            limits.check_count(path, math.prod(shape or ()), limits.ARRAY_BYTES // 8, "values")
    file.seek(0)
    contents = scipy.io.loadmat(file, simplify_cells=True)
    return {name: value for name, value in contents.items() if not name.startswith("__")}


def _check_unpacked(path: Path, file: IO[bytes], order: str) -> None:
    """Add up what a version 5 file's variables unpack to. A packed one's own claim is not to be trusted."""
    compressed, total = 15, 0
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(order + "II", tag)
        if kind != compressed:
            file.seek(size, 1)
            total += size
            continue
        stream = zlib.decompressobj()
        while size and (block := file.read(min(size, 1 << 14))):
            size -= len(block)
            total += len(stream.decompress(block))
            limits.check_count(f"{path}, once unpacked,", total, limits.ARRAY_BYTES, "bytes")


def _flatten(name: str, value: object) -> Iterator[tuple[str, Values | None]]:
    if isinstance(value, np.ndarray) and value.dtype.names and not value.dtype.hasobject:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _flatten(f"{name}.{field}".removeprefix("."), inner)
    elif isinstance(value, np.ndarray | np.generic | str | int | float | complex):
        array = np.asarray(value)
        if array.dtype.kind == "O" and all(isinstance(item, str) for item in array.flat):
            array = array.astype(str)
        yield name, array if array.dtype.kind in "biufcU" else None
    else:
        yield name, None
