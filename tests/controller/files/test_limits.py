import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy.io

from mamove import InputError
from mamove.controller.files import limits
from support.files import read, read_table, save


def test_a_workbook_is_refused_before_it_is_unpacked(mocker):
    mocker.patch.object(limits, "WORKBOOK_BYTES", 100_000)
    load = mocker.spy(openpyxl, "load_workbook")
    with zipfile.ZipFile("a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(200_000))
    with pytest.raises(InputError, match=r"once unpacked.*limit is 100,000"):
        read("a.xlsx")
    load.assert_not_called()


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_packed_arrays_are_refused_before_they_are_loaded(mocker, name):
    mocker.patch.object(limits, "ARRAY_BYTES", 100_000)
    np.savez_compressed("a.npz", h=np.zeros(20_000))
    scipy.io.savemat("a.mat", {"inside": {"h": np.zeros(20_000)}}, do_compression=True)
    with pytest.raises(InputError, match="once unpacked"):
        read(name)


def test_an_array_that_only_claims_to_be_huge():
    with Path("a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with pytest.raises(InputError, match="limit is 400,000,000"):
        read("a.npy")


@pytest.mark.parametrize(("limit", "things"), [("CELLS", "cells"), ("VALUES", "frequencies")])
def test_cells_and_sparse_grids(mocker, limit, things):
    mocker.patch.object(limits, limit, 15)
    with pytest.raises(InputError, match=f"{things} or more; the limit is 15"):
        read_table("x_m,f_hz,power\n" + "".join(f"{n},{n},1\n" for n in range(6)))


@pytest.mark.parametrize(("limit", "things"), [("FILES", "files"), ("FOLDER_BYTES", "bytes")])
def test_folders(mocker, limit, things):
    mocker.patch.object(limits, limit, 2)
    for number in range(3):
        save(f"scan/{number}mm.s2p", "not even read")
    with pytest.raises(InputError, match=f"{things} or more; the limit is 2"):
        read("scan")


@pytest.mark.parametrize(("cell", "count", "things"), [("1.5,", 1_100_000, "characters"), ("1,", 110_000, "cells")])
def test_one_endless_line(cell, count, things):
    with pytest.raises(InputError, match=f"{things} or more; the limit is"):
        read_table(cell * count)
