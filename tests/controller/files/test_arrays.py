from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from mamove import InputError
from support.files import read

X, Y, F = np.array([0.0, 10, 20]), np.array([5.0, 6]), np.array([1.0, 2])
H = np.arange(1, 7).reshape(3, 2) * (1 + 2j)


@pytest.fixture(params=["mat", "npz"])
def saved(request):
    def save(**arrays):
        path = f"scan.{request.param}"
        scipy.io.savemat(path, arrays, do_compression=True) if request.param == "mat" else np.savez(path, **arrays)
        return path

    return save


@pytest.mark.parametrize("shape", [(3,), (3, 1), (1, 3)])
def test_vectors_in_either_orientation(saved, shape):
    traces = read(saved(position_mm=X, H=H[:, 0].reshape(shape), f=5e9, operator="nobody"))
    assert (traces.positions.tolist(), traces.frequencies.tolist()) == ([0, 0.01, 0.02], [5e9])
    assert traces.values.ravel().tolist() == H[:, 0].tolist()


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_positions_by_frequencies_in_either_orientation(saved, turn):
    for arrays, flags in (
        ({"x_mm": X, "S21": turn(H)}, {}),
        ({"x_mm": X, "re": turn(H.real), "im": turn(H.imag)}, {}),
        ({"a": turn(H.real), "b": turn(H.imag)}, {"variable": "a,b", "holds": "re-im", "step": "1cm"}),
        ({"d": X, "a": turn(H), "b": H * 2}, {"variable": "a", "position": "d", "position_unit": "mm"}),
    ):
        traces = read(saved(freq_GHz=F, **arrays), **flags)
        assert (traces.positions.tolist(), traces.frequencies.tolist()) == ([0, 0.01, 0.02], [1e9, 2e9])
        assert traces.values[:, 0].tolist() == H.tolist()


def test_planes(saved):
    across, down = np.meshgrid(X, Y)
    for arrays in ({"x_mm": X, "y_mm": Y}, {"x_mm": across, "y_mm": down}):
        traces = read(saved(h=H.T, **arrays))
        assert_allclose(traces.positions * 1e3, [[x, y] for x in X for y in Y])
        assert traces.values.ravel().tolist() == H.ravel().tolist()
    assert read(saved(h=H, x_mm=X, y_mm=Y), where="y=6").values.ravel().tolist() == H[:, 1].tolist()
    assert read(saved(h=H.T), axes="y,x", step="1mm,2mm").positions[-1].tolist() == [0.002, 0.002]


def test_receivers_and_repeats(saved):
    assert read(saved(h=H), axes="x,receiver", step="1mm").values[..., 0].tolist() == H.tolist()
    assert read(saved(h=H), axes="x,receiver", step="1mm", parameter="2").values.ravel().tolist() == H[:, 1].tolist()
    assert_allclose(read(saved(h=H, x_m=X), axes="x,repeat").values.ravel(), H.mean(axis=1))


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_bare_matrix_is_a_table(turn):
    np.save("scan.npy", turn(np.column_stack([np.arange(10) * 0.0075, -np.arange(10)])).astype(np.float32))
    traces = read("scan.npy", position="1", position_unit="m", holds="db")
    assert traces.positions[4] == 0.03
    assert_allclose(traces.values.ravel(), 10 ** (-np.arange(10) / 10))


def test_fields_of_structs_and_records():
    scipy.io.savemat("scan.mat", {"scan": {"x_mm": X, "gain_db": [0, 10, 20]}})
    np.save("scan.npy", np.array(list(zip(X, [0, 10, 20], strict=True)), dtype=[("x_mm", "f8"), ("gain_db", "i2")]))
    for path in ("scan.mat", "scan.npy"):
        assert_allclose(read(path).values.ravel(), [1, 10, 100])


@pytest.mark.parametrize(
    ("arrays", "flags", "message"),
    [
        ({"a": H[:, 0], "b": H[:, 1], "x_m": X}, {}, "--variable"),
        ({"a": H}, {"variable": "c"}, 'no one array "c".*"a" \\(3 x 2\\)'),
        ({"h": H[:, 0]}, {}, "--step"),
        ({"h": H}, {"step": "1mm"}, "--axes"),
        ({"h": H[:2], "x_m": Y, "f_hz": F}, {}, '--axes.*"x,frequency"'),
        ({"h": H[:, 0], "x_m": Y}, {}, "does not fit"),
        ({"h": H[:, 0], "x": X}, {}, "--position-unit"),
        ({"h": X}, {"step": "1mm"}, "--holds"),
        ({"h": H}, {"step": "1mm", "axes": "x"}, "each axis"),
        ({"h": H[:, 0]}, {"step": "0.5 lambda"}, "frequency"),
    ],
)
def test_arrays_are_never_guessed(saved, arrays, flags, message):
    with pytest.raises(InputError, match=message):
        read(saved(**arrays), **flags)


def test_damaged_and_hdf5_files(saved):
    path = Path(saved(h=H, x_m=X))
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged"):
        read(path)
    Path("new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(600))
    with pytest.raises(InputError, match="-v7"):
        read("new.mat")
