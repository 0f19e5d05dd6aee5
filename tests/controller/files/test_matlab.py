"""Struct arrays, port axes and subcarriers; MATLAB 7.3 and HDF5."""

import struct
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from mamove import InputError
from mamove.controller.files import limits
from support.files import DECIBELS, MILLIMETRES, assert_is_the_scan, read, read_as_advised

X, H = np.array(MILLIMETRES, float), 10 ** (np.array(DECIBELS) / 20) * 1j
WRITTEN_BY_MATLAB = Path(scipy.io.matlab.__file__).parent / "tests/data"


def mat(**variables):
    scipy.io.savemat("scan.mat", variables, do_compression=True)
    return "scan.mat"


def structs(**fields):
    array = np.empty(len(X), [(name, object) for name in fields])
    for name, values in fields.items():
        for index, value in enumerate(values):
            array[name][index] = value
    return array


def test_a_struct_array_with_a_sweep_in_each_element():
    meas = structs(x_mm=X, f_GHz=[[4, 5]] * 6, h=[[1, h] for h in H], note=["ok"] * 6)
    assert_is_the_scan(read(mat(meas=meas)), 5e9)


def test_a_struct_array_over_a_plane_with_a_missed_point():
    meas = structs(x_mm=X % 30, y_mm=X // 30, f_GHz=[[4, 5]] * 6, h=[[], *([1, h] for h in H[1:])])
    assert_allclose(read(mat(meas=meas), where="y=0").values[:, 0, 1], [np.nan, *H[1:3]])


def test_a_struct_array_of_settings_does_not_get_in_the_way():
    assert_is_the_scan(read(mat(x_mm=X, h=H, stages=structs(x_mm=X, gain=X))))


def test_a_cell_for_each_position():
    cells = structs(h=[[1, h] for h in H])["h"]
    assert_is_the_scan(read(mat(x_mm=X, f_GHz=[4, 5], h=cells)), 5e9)


def test_an_array_for_each_s_parameter():
    assert_is_the_scan(read(mat(x_mm=X, S11=H * 2, S21=H)))


def test_a_lone_carrier_speaks_against_another_frequency():
    assert_is_the_scan(read(mat(x_mm=X, h=H, fc=2.4), 2.4e9))
    with pytest.raises(InputError, match="nothing near 77 GHz"):
        read("scan.mat", 77e9)


def test_two_port_axes():
    matrices = np.ones((6, 2, 2, 3), complex)
    matrices[:, 1, 0, 2] = H
    assert_is_the_scan(read_as_advised(mat(x_mm=X, f_GHz=[3, 4, 5], S=matrices)), 5e9)
    path, axes = mat(x_mm=X, f_GHz=[3, 4, 5], H=matrices), "x,tx,rx,f"
    assert_is_the_scan(read(path, axes=axes, parameter="S12"), 5e9)
    with pytest.raises(InputError, match="pair of ports"):
        read(path, axes=axes)


@pytest.mark.parametrize("flags", [{}, {"axes": "frequency,x"}])
def test_subcarriers_without_frequencies_give_the_mean_power(flags):
    turning = np.exp(0.01j * np.arange(30))[:, None] * H
    traces = read_as_advised(mat(x_mm=X, csi=turning), **flags)
    assert_is_the_scan(traces)
    assert not traces.has_phase
    assert_allclose(read("scan.mat", axes="subcarrier,x", where="subcarrier=1").values.ravel(), H)


@pytest.mark.parametrize("flags", [{"position": "1"}, {"frequency_column": "g"}, {"decimal": "comma"}])
def test_a_flag_that_fits_no_array_is_refused(flags):
    with pytest.raises(InputError, match=r"takes an array's name|fits no axis|does not apply"):
        read(mat(x_mm=X, h=H, g=[1, 2]), **flags)


@pytest.mark.parametrize("name", ["teststructarr", "testcellnest", "testobject", "testfunc", "testsparse", "testhdf5"])
def test_what_matlab_itself_wrote_is_not_called_damaged(name):
    pytest.importorskip("h5py")
    with pytest.raises(InputError) as refusal:
        read(WRITTEN_BY_MATLAB / f"{name}_7.4_GLNX86.mat", variable="absent")
    assert "has no one array" in str(refusal.value)


@pytest.mark.parametrize(
    ("fields", "frequency"), [({"f_GHz": [2.4, 5.8]}, 2.4e9), ({"pol": "HV"}, None), ({}, None)], ids=str
)
def test_whole_scans_in_a_struct_array_are_not_averaged(fields, frequency):
    path = mat(meas=structs(x_mm=[X, X], h=[H, 9 * H], **fields)[:2])
    assert_is_the_scan(read(path) if frequency else read_as_advised(path), frequency)


def test_lists_beside_the_measurement_tell_its_readings_apart():
    twice, both = np.r_[X, X], np.r_[H, 9 * H]
    assert_is_the_scan(read(mat(x_mm=np.c_[X, X], f_GHz=[2, 5], h=np.c_[9 * H, H])), 5e9)
    assert_is_the_scan(
        read(mat(x_mm=twice, z_mm=[0] * 6 + [5] * 6, f_GHz=[2, 5], h=np.c_[both, both]), where="z=0"), 5e9
    )
    assert_is_the_scan(read_as_advised(mat(x_mm=twice, h=both, pol="HHHHHHVVVVVV")))
    np.savez("scan.npz", x_mm=twice, h=both, pol=np.repeat([b"H", b"V"], 6))
    assert_is_the_scan(read_as_advised("scan.npz"))


def test_frequencies_under_an_unknown_name_are_not_advised_as_receivers():
    assert_is_the_scan(read_as_advised(mat(x_mm=X, fvec=[4e9, 5e9], h=np.c_[9 * H, H])), 5e9)


def test_a_file_for_each_position_may_hold_it_as_a_variable():
    for number, (x, h) in enumerate(zip(X, H, strict=True)):
        scipy.io.savemat(f"m{number}.mat", {"x_mm": x, "f_GHz": [4, 5], "h": [1, h]})
    assert_is_the_scan(read(".", position="x_mm"), 5e9)


def test_a_whole_file_that_scipy_cannot_read_is_not_called_damaged():
    with pytest.raises(InputError, match=r'"\xe4ray_name" has a name that is not plain ASCII'):
        read(WRITTEN_BY_MATLAB / "bad_miutf8_array_name.mat")
    scipy.io.savemat("scan.mat", {"x_mm": X, "h": H, "note": "abcd", "meas": {"hoehe": 1}})
    whole = Path("scan.mat").read_bytes()
    Path("scan.mat").write_bytes(whole.replace(b"hoehe", b"h\xf6ehe"))
    with pytest.raises(InputError, match='a field of "meas"'):
        read("scan.mat")
    # MATLAB counts an emoji as two characters, and SciPy as one.
    Path("scan.mat").write_bytes(whole.replace(b"abcd", "\N{SATELLITE ANTENNA}".encode()))
    assert_is_the_scan(read("scan.mat"))
    Path("scan.mat").write_bytes(whole[:-20])
    with pytest.raises(InputError, match="cut short"):
        read("scan.mat")


def nested(depth, honest):
    """Cells within cells. A dishonest one claims to end before its content."""
    head = struct.pack("<10I", 6, 8, 1, 0, 5, 8, 1, 1, 1, 0)
    cells = b"".join(struct.pack("<2I", 14, 48 * (depth - n) if honest else 40) + head for n in range(depth))
    packed = zlib.compress(cells + struct.pack("<2I", 14, 0))
    Path("deep.mat").write_bytes(b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<2I", 15, len(packed)) + packed)
    return "deep.mat"


@pytest.mark.parametrize("honest", [True, False])
def test_deep_nesting_never_reaches_scipy(mocker, honest):
    load = mocker.patch("scipy.io.loadmat")
    with pytest.raises(InputError, match=r"nested too deeply|does not hold what it declares"):
        read(nested(20_000, honest))
    load.assert_not_called()


@pytest.mark.parametrize(
    ("place", "byte"), [(176, 99), (145, 8)], ids=["unknown kind of number", "complex in name only"]
)
def test_damage_that_would_crash_scipy_never_reaches_it(mocker, place, byte):
    scipy.io.savemat("scan.mat", {"x_mm": X, "h": H})
    data = bytearray(Path("scan.mat").read_bytes())
    data[place] = byte
    Path("scan.mat").write_bytes(data)
    load = mocker.patch("scipy.io.loadmat")
    with pytest.raises(InputError, match="damaged"):
        read("scan.mat")
    load.assert_not_called()


@pytest.fixture
def h5py():
    return pytest.importorskip("h5py")


def test_matlab_73_has_its_axes_reversed(h5py):
    def put(group, name, array):
        stored = np.atleast_2d(array).T.copy()
        if np.iscomplexobj(stored):
            stored = stored.view([("real", "f8"), ("imag", "f8")])
        group[name] = stored
        group[name].attrs["MATLAB_class"] = np.bytes_("double")
        return group[name].ref

    with h5py.File("scan.mat", "w", userblock_size=512) as file:
        put(file, "x_mm", X)
        put(file, "h", np.column_stack([H, H * 0]))
        refs, meas = file.create_group("#refs#"), file.create_group("meas")
        meas.attrs["MATLAB_class"] = np.bytes_("struct")
        for name, values in (("d_mm", X), ("g", H)):
            meas[name] = np.array([[put(refs, f"{name}{n}", value)] for n, value in enumerate(values)], h5py.ref_dtype)
    with Path("scan.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_is_the_scan(read("scan.mat", axes="x,receiver"))
    assert_is_the_scan(read("scan.mat", variable="meas.g", position="meas.d_mm"))


def test_hdf5_with_units_a_loop_and_a_link_to_another_file(h5py):
    with h5py.File("other.h5", "w") as file:
        file["g"] = H * 2
    with h5py.File("scan.h5", "w") as file:
        file["scan/x"], file["scan/h"], file["operator"] = X, H, "nobody"
        file["scan/x"].attrs["units"], file.attrs["frequency_hz"] = "mm", 5e9
        file["scan/loop"], file["g"] = file["scan"], h5py.ExternalLink("other.h5", "g")
    assert read("scan.h5").frequencies.tolist() == [5e9]
    assert_is_the_scan(read("scan.h5", variable="/scan/h", position="x"))


def test_hdf5_with_a_group_for_each_position(h5py):
    with h5py.File("scan.h5", "w") as file:
        for number, (x, h) in enumerate(zip(X, H, strict=True)):
            file[f"point_{number}/h"], file[f"point_{number}/f_GHz"] = [1, h], [4, 5]
            file[f"point_{number}"].attrs["x_mm"] = x
    assert_is_the_scan(read("scan.h5"), 5e9)


def test_what_the_attributes_of_an_hdf5_array_say_is_heeded(h5py):
    with h5py.File("scan.h5", "w") as file:
        file["pos"], file["level"] = X / 10, np.array(DECIBELS, "i2") * 100
        file["pos"].attrs["Units"] = "cm"
        file["level"].attrs.update(units=np.array([b"dB"]), scale_factor=0.01, center_freq=2.4e9)
    assert_is_the_scan(read("scan.h5"))
    with pytest.raises(InputError, match="nothing near 77 GHz"):
        read("scan.h5", 77e9)


def test_a_missing_hdf5_filter_is_named(h5py):
    with h5py.File("scan.h5", "w") as file:
        file.create_dataset("h", (6,), "f8", compression=32015, allow_unknown_filter=True)
    with pytest.raises(InputError, match="filter that h5py lacks"):
        read("scan.h5")


def test_an_hdf5_array_that_only_claims_to_be_huge(h5py):
    with h5py.File("scan.h5", "w") as file:
        file.create_dataset("h", (10**10,), "f8", chunks=(1000,))
    with pytest.raises(InputError, match=f"limit is {limits.ARRAY_BYTES:,}"):
        read("scan.h5")


def test_without_h5py_the_install_command_is_given(mocker):
    mocker.patch.dict(sys.modules, h5py=None)
    with pytest.raises(InputError, match=r'pip install "\.\[hdf5\]".*-v7'):
        read(WRITTEN_BY_MATLAB / "testhdf5_7.4_GLNX86.mat")
