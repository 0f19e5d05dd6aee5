"""HDF5, which MATLAB 7.3 files also are. It needs h5py, an extra. Links to other files are never followed."""

import math
from typing import Any

import numpy as np

from mamove.controller.files import limits
from mamove.controller.files.blocks.block import Block
from mamove.controller.files.blocks.headings import parse_heading
from mamove.controller.files.formats.arrays.grids import to_block
from mamove.controller.files.formats.arrays.nested import Many, Node, Variables
from mamove.controller.files.formats.file import File
from mamove.controller.files.request import Request
from mamove.errors import InputError
from mamove.text import check_size

KIND, SUFFIXES = "arrays", r"\.(h5|hdf5|hdf)"


def recognises(file: File) -> bool:
    if file.suffix != ".mat":
        return file.suffix in (".h5", ".hdf5", ".hdf")
    check_size(file.path, limits.ARRAY_BYTES)
    with file.path.open("rb") as stream:
        head = stream.read(516)
    return head.startswith((b"MATLAB 7.3", b"\x89HDF")) or head[512:] == b"\x89HDF"


def read(file: File, request: Request) -> list[Block]:
    check_size(file.path, limits.ARRAY_BYTES)
    again = " Or save it again with save(..., '-v7')." if file.suffix == ".mat" else ""
    try:
        import h5py
    except ImportError:
        advice = 'In your clone of mamove, run: pip install ".[hdf5]"'
        raise InputError(f"{file.path} is an HDF5 file, which needs h5py. {advice}{again}") from None
    variables = Variables()
    with file.unless_damaged(again), file.path.open("rb") as stream, h5py.File(stream, "r") as root:
        variables.add("", _Walk(file, h5py, root).node(root, 0))
    return [to_block(file.path, variables, request)]


class _Walk:
    def __init__(self, file: File, h5py: Any, root: Any) -> None:
        self._path, self._h5py, self._root = file.path, h5py, root
        self._bytes = self._count = 0
        self._groups: set[Any] = set()

    def node(self, item: Any, depth: int) -> Node:
        self._count += 1
        limits.check_depth(self._path, depth)
        limits.check_count(self._path, self._count, limits.VARIABLES, "arrays")
        if "MATLAB_object_decode" in item.attrs or "MATLAB_sparse" in item.attrs:
            return None
        if isinstance(item, self._h5py.Group):
            return self._group(item, depth)
        if not isinstance(item, self._h5py.Dataset) or item.external or item.is_virtual or item.shape is None:
            return None
        return np.zeros(0) if item.attrs.get("MATLAB_empty") else self._dataset(item, depth)

    def _group(self, group: Any, depth: int) -> Node:
        if group.id in self._groups:  # A group can be linked from many places, and from within itself.
            return None
        self._groups.add(group.id)
        # A frequency is often stored beside the data, as an attribute.
        members: dict[str, Node] = {
            name: np.asarray(group.attrs[name]) for name in group.attrs if parse_heading(name).kind == "frequency"
        }
        for name in group:
            # MATLAB keeps the contents of cells and objects under names such as "#refs#".
            if not name.startswith("#") and isinstance(group.get(name, getlink=True), self._h5py.HardLink):
                item = group[name]
                unit = _text(item.attrs.get("units", item.attrs.get("unit", "")))
                has_unit = unit and not parse_heading(name).unit and parse_heading(f"{name} ({unit})").unit
                members[f"{name} ({unit})" if has_unit else name] = self.node(item, depth + 1)
        return members

    def _dataset(self, dataset: Any, depth: int) -> Node:
        self._bytes += max(dataset.size, math.prod(dataset.chunks or ())) * dataset.dtype.itemsize
        limits.check_count(f"{self._path}, once unpacked,", self._bytes, limits.ARRAY_BYTES, "bytes")
        if self._h5py.check_string_dtype(dataset.dtype):
            return np.asarray(dataset.asstr(errors="replace")[()], dtype=str)
        array = np.asarray(dataset[()])
        if "MATLAB_class" in dataset.attrs or "MATLAB_class" in dataset.parent.attrs:
            array = array.T  # MATLAB runs down columns, so HDF5 has its axes in reverse.
        if self._h5py.check_ref_dtype(dataset.dtype):
            return Many([self.node(self._root[ref], depth + 1) if ref else None for ref in array.flat], array.shape)
        if array.dtype.names == ("real", "imag"):
            return np.asarray(array["real"] + 1j * array["imag"])
        if _text(dataset.attrs.get("MATLAB_class", "")) == "char":
            return np.array([row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in array])
        return array


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
