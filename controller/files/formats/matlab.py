"""MATLAB files up to version 7. SciPy reads them, once it is clear that they will not exhaust its stack or memory."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from mamove.controller.files import limits
from mamove.controller.files.blocks.block import Block
from mamove.controller.files.formats.arrays.grids import to_block
from mamove.controller.files.formats.arrays.nested import Many, Node, Variables
from mamove.controller.files.formats.file import File
from mamove.controller.files.request import Request
from mamove.errors import InputError
from mamove.text import check_size

KIND, SUFFIXES = "arrays", r"\.mat"

# The format's numbers for kinds of element, and for classes of array.
_MATRIX, _COMPRESSED = 14, 15
_NUMBERS_AND_TEXT = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _TEXT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX_FLAG = 0x800
# The elements of an array of each class before any inner array. Others have flags, shape, name and their values.
_PARTS = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _SPARSE: 6, _FUNCTION: 3, _OPAQUE: 4}


def recognises(file: File) -> bool:
    return file.suffix == ".mat"


def read(file: File, request: Request) -> list[Block]:
    import scipy.io

    path = file.path
    check_size(path, limits.ARRAY_BYTES)
    variables = Variables()
    with file.unless_damaged(), warnings.catch_warnings(), path.open("rb") as stream:
        warnings.simplefilter("ignore")
        head = stream.read(128)
        if head.startswith(b"# Created by Octave"):
            raise InputError(f"{path} is in Octave's text format. Save it again with save(..., '-v7').")
        survey = _Survey(path, "<" if head[126:] == b"IM" else ">")
        if 0 in head[:4]:  # Version 4, which has only plain arrays.
            for _, shape, kind in scipy.io.whosmat(str(path), appendmat=False):
                limits.check_count(path, 0 if kind == "sparse" else math.prod(shape), limits.ARRAY_BYTES // 8, "values")
        elif head[126:] in (b"IM", b"MI"):
            survey.check(stream)
        else:
            raise ValueError("it lacks MATLAB's header")
        for name, value in _load(path, stream, survey).items():
            if not name.startswith("__"):
                # SciPy calls every string, date and table object "None".
                variables.add("a string, date or table" if name == "None" else name, _node(value))
    return [to_block(path, variables, request)]


def _load(path: Path, stream: IO[bytes], survey: "_Survey") -> dict[str, Any]:
    """The variables by name. If SciPy fails on a file that passed the survey, each is tried alone."""
    import scipy.io

    load: Callable[..., dict[str, Any]] = scipy.io.loadmat  # It takes a stream too, which its type stubs deny.
    try:
        return load(stream, squeeze_me=True)
    except MemoryError:
        raise
    except Exception:
        if not survey.found:
            raise
    stream.seek(0)
    head = stream.read(128)
    loaded: dict[str, Any] = {}
    for variable in survey.found:
        try:
            loaded |= load(io.BytesIO(head + stream.read(variable.size)), squeeze_me=True)
        except MemoryError:
            raise
        except Exception as error:
            if not variable.is_text:
                raise InputError(f"{path}: {_why_unreadable(variable.name, error)}") from None
            loaded[variable.name] = None  # A remark, such as one with an emoji, is no reason to stop.
    return loaded


def _why_unreadable(name: str, error: Exception) -> str:
    if not name.isascii():
        return f'the variable "{name}" has a name that is not plain ASCII, which SciPy refuses. Rename it.'
    if isinstance(error, UnicodeError):
        return f'a field of "{name}" has a name that is not plain ASCII, which SciPy refuses. Rename it.'
    return (
        f'SciPy cannot read the variable "{name}" ({error}). It may hold text with unusual characters, or be damaged. '
        "Save the measurement again by itself."
    )


def _node(value: Any) -> Node:
    if type(value) is not np.ndarray:  # Objects and functions are subclasses.
        return np.asarray(value) if isinstance(value, np.generic | str | int | float | complex) else None
    if not value.dtype.hasobject:
        return value
    if value.dtype.names:
        return Many([{name: _node(item[name]) for name in value.dtype.names} for item in value.flat], value.shape)
    return Many([_node(item) for item in value.flat], value.shape)


class _Variable(NamedTuple):
    name: str
    is_text: bool
    size: int
    """The bytes that it takes in the file."""


class _Survey:
    """Walks a version 5 file without building anything. SciPy trusts what a file claims, and crashes on a lie."""

    def __init__(self, path: Path, order: str) -> None:
        self._path, self._order, self._arrays, self._values = path, order, 0, 0
        self.found: list[_Variable] = []

    def check(self, stream: IO[bytes]) -> None:
        start, total = stream.tell(), 0
        for chunks in self._variables(stream):
            for chunk in chunks:
                total += len(chunk)
                limits.check_count(f"{self._path}, once unpacked,", total, limits.ARRAY_BYTES, "bytes")
        stream.seek(start)
        for chunks in self._variables(stream):
            data = bytearray()
            for chunk in chunks:
                data += chunk
            content = memoryview(data)[8:]
            self._array(content, 1)
            header = [part for _, part in islice(self._elements(content), 3)]
            kind = struct.unpack(self._order + "I4x", header[0])[0] & 0xFF if header else 0
            name = bytes(header[1 if kind == _OPAQUE else 2][:64]).decode(errors="replace") if header else ""
            self.found.append(_Variable(name, kind == _TEXT, stream.tell() - start))
            start = stream.tell()

    def _variables(self, stream: IO[bytes]) -> Iterator[Iterator[bytes]]:
        """Each variable's unpacked bytes, tag and all, a little at a time."""

        def chunks(tag: bytes) -> Iterator[bytes]:
            kind, size = struct.unpack(self._order + "II", tag)
            unpack = zlib.decompressobj().decompress if kind == _COMPRESSED else bytes
            yield b"" if kind == _COMPRESSED else tag
            while size and (chunk := stream.read(min(size, 1 << 14))):
                size -= len(chunk)
                yield unpack(chunk)
            if size >= 8:  # Some writers leave out the padding of the last variable.
                raise ValueError(f"it is cut short: its last variable lacks {size:,} bytes")

        while len(tag := stream.read(8)) == 8:
            yield chunks(tag)

    def _array(self, data: memoryview, depth: int) -> None:
        limits.check_depth(self._path, depth)
        self._arrays += 1
        limits.check_count(self._path, self._arrays, limits.VARIABLES, "arrays")
        if not data:
            return
        header: list[memoryview] = []
        inner = 0
        for kind, content in self._elements(data):
            if kind == _MATRIX:
                self._array(content, depth + 1)
                inner += 1
            elif inner or len(header) > 8 or kind not in _NUMBERS_AND_TEXT:
                raise ValueError("an array has a part that does not belong")
            else:
                header.append(content)
        if inner != self._inner_arrays(header):
            raise ValueError("an array does not hold what it declares")

    def _inner_arrays(self, header: list[memoryview]) -> int:
        """How many arrays SciPy will look for inside one with this header."""
        (flags,) = struct.unpack(self._order + "I4x", header[0])
        kind = flags & 0xFF
        if len(header) != _PARTS.get(kind, 4) + bool(flags & _COMPLEX_FLAG):
            raise ValueError("an array lacks a part, or has one too many")
        if kind in (_FUNCTION, _OPAQUE):
            return 1
        count = math.prod(struct.unpack(f"{self._order}{len(header[1]) // 4}I", header[1]))
        self._values += 0 if kind == _SPARSE else count
        limits.check_count(self._path, self._values, limits.ARRAY_BYTES, "values")
        if kind in (_STRUCT, _OBJECT):
            limits.check_count(self._path, count, limits.VARIABLES, "arrays")
            width, names = header[3 + (kind == _OBJECT) :]
            return count * (len(names) // max(int(struct.unpack(self._order + "I", width)[0]), 1))
        return count if kind == _CELL else 0

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at + 8 <= len(data):
            kind, size = struct.unpack_from(self._order + "II", data, at)
            if kind >> 16:  # An element of up to four bytes shares eight with its tag.
                yield kind & 0xFFFF, data[at + 4 : at + 4 + (kind >> 16)]
                at += 8
            else:
                yield kind, data[at + 8 : at + 8 + size]
                at += 8 + size + -size % 8
