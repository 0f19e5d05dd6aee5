"""HDF5, which MATLAB 7.3 files also are. It needs h5py, an extra. Links to other files are never followed."""

import math
import re
from typing import Any

import numpy as np

from mamove.channel import Values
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
        members, labels = _attributes(group), []
        for name in group:
            # MATLAB keeps the contents of cells and objects under names such as "#refs#".
            if not name.startswith("#") and isinstance(group.get(name, getlink=True), self._h5py.HardLink):
                item = group[name]
                members[_with_unit(name, item)] = self.node(item, depth + 1)
                if isinstance(item, self._h5py.Dataset):
                    labels.append(_attributes(item))
        # An array's attribute speaks for the group, unless the arrays differ in it.
        for key in {key for own in labels for key in own} - members.keys():
            if len({str(own[key]) for own in labels if key in own}) == 1:
                members[key] = next(own[key] for own in labels if key in own)
        return _points_gathered(members)

    def _dataset(self, dataset: Any, depth: int) -> Node:
        self._bytes += max(dataset.size, math.prod(dataset.chunks or ())) * dataset.dtype.itemsize
        limits.check_count(f"{self._path}, once unpacked,", self._bytes, limits.ARRAY_BYTES, "bytes")
        plan = dataset.id.get_create_plist()
        for code, *_, packer in map(plan.get_filter, range(plan.get_nfilters())):
            if not self._h5py.h5z.filter_avail(code):
                raise InputError(
                    f"{self._path}: {dataset.name} is packed with a filter that h5py lacks "
                    f"({_text(packer)[:40] or code}). Save it again uncompressed, or with gzip."
                )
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
        return _unpacked(array, dataset.attrs) if array.dtype.kind in "iuf" else array


def _attributes(item: Any) -> dict[str, Node]:
    """A frequency, or a group's one position, is often stored beside the data as an attribute."""
    found: dict[str, Node] = {}
    for name in item.attrs:
        heading = parse_heading(name)
        if heading.kind == "frequency" or heading.may_be_frequency or (heading.axis and np.size(item.attrs[name]) == 1):
            found[name] = np.asarray(item.attrs[name])
    return found


def _with_unit(name: str, item: Any) -> str:
    """The name with its `units` attribute. Where the two disagree it then has both, and so counts as having none."""
    unit = next((_text(item.attrs[key]) for key in item.attrs if key.lower() in ("unit", "units")), "")
    stated = parse_heading(f"a ({unit})").unit
    return f"{name} ({unit})" if stated and stated != parse_heading(name).unit else name


def _unpacked(array: Values, attributes: Any) -> Values:
    """The numbers as netCDF and xarray mean them, which may store hundredths of a dB as integers."""
    if "_FillValue" in attributes:
        array = np.where(array == np.ravel(attributes["_FillValue"])[0], np.nan, array)
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale, offset = (np.ravel(attributes.get(*key))[0] for key in (("scale_factor", 1), ("add_offset", 0)))
        array = np.asarray(array.astype(float) * scale + offset)
    return array


def _points_gathered(members: dict[str, Node]) -> dict[str, Node]:
    """Groups such as point_0 and point_1 that each hold one position become a struct array, named "point"."""
    kin: dict[str, list[str]] = {}
    for name, node in members.items():
        arrays = node.items() if isinstance(node, dict) else ()
        if any(parse_heading(key).axis and isinstance(one, np.ndarray) and one.size == 1 for key, one in arrays):
            kin.setdefault(re.sub(r"[-_. ]*\d+", "", name) or "point", []).append(name)
    for stem, names in kin.items():
        if len(names) > 1 and stem not in members:
            members[stem] = Many([members.pop(name) for name in names], (len(names),))
    return members


def _text(value: object) -> str:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
