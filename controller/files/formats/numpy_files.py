"""NumPy's .npy and .npz. Nothing is ever unpickled, and nothing unpacked past the limit."""

import math
import warnings
import zipfile
from typing import IO

import numpy as np

from mamove.channel import Values
from mamove.controller.files import limits
from mamove.controller.files.blocks.block import Block
from mamove.controller.files.formats.arrays.grids import to_block
from mamove.controller.files.formats.arrays.nested import Variables
from mamove.controller.files.formats.file import File
from mamove.controller.files.request import Request
from mamove.text import check_size

KIND, SUFFIXES = "arrays", r"\.np[yz]"


def recognises(file: File) -> bool:
    return file.suffix in (".npy", ".npz")


def read(file: File, request: Request) -> list[Block]:
    (limits.check_zip if file.suffix == ".npz" else check_size)(file.path, limits.ARRAY_BYTES)
    variables = Variables()
    with file.unless_damaged(), warnings.catch_warnings(), file.path.open("rb") as stream:
        warnings.simplefilter("ignore")
        if file.suffix == ".npy":
            variables.add("array", _array(file, stream))
        else:
            with zipfile.ZipFile(stream) as archive:
                for name in archive.namelist():
                    with archive.open(name) as member:
                        array = _array(file, member) if name.endswith(".npy") else None
                    variables.add(name.removesuffix(".npy"), array)
    return [to_block(file.path, variables, request)]


def _array(file: File, stream: IO[bytes]) -> Values | None:
    header = np.lib.format
    old = header.read_magic(stream) == (1, 0)
    shape, _, dtype = (header.read_array_header_1_0 if old else header.read_array_header_2_0)(stream)
    if dtype.hasobject:
        return None
    limits.check_count(file.path, math.prod(shape) * dtype.itemsize, limits.ARRAY_BYTES, "bytes")
    stream.seek(0)
    return header.read_array(stream, allow_pickle=False)
