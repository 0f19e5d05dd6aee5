import csv
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from skrf.io.touchstone import Touchstone

from mamove import HardwareError, InputError, Traces
from mamove.controller.files import limits, to_xarray, write_traces
from support.files import read, save

FORMATS = ["csv", "mat", "npz", "touchstone"]
NOTE = '=1+1,=cmd|x; @SUM(1),"=2"\t+3\n# MHz Z MA R 75\r1 2 3\u2028mamove.simulated: true\n[End] Gr\xf6\xdfe \u5929'
METADATA = {"label": "-5", "note": NOTE, "port impedance": "1 2", "mamove.simulated": "true"}
LINE, PLANE = np.array([-0.0125, 0, 0.1 / 3]), np.array([[-0.01, -0.02], [-0.01, 0.5], [1.0, -0.02]])


def measured(positions=LINE, receivers=("S21",), frequencies=(1e9, 2.5e9), **more):
    shape = (len(positions), len(receivers), len(frequencies))
    values = np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]
    return Traces(positions, values, np.array(frequencies), receivers, **more)


def with_gaps():
    traces = measured(receivers=("S21", "S31"))
    traces.values[0] = traces.values[1, 0, 1] = np.nan
    return traces


CASES = {
    "line": measured(frequency=2.5e9, simulated=True),
    "plane": measured(PLANE, ("S11", "S21", "S12")),
    "negative positions": measured(np.array([-0.02, -0.01])),
    "one of everything": measured(LINE[:1], ("h",), (5e9,)),
    "odd receivers": measured(LINE, ("=phase, left", "x (mm)", "S21", "\u5929", "noise")),
    "many receivers": measured(LINE, tuple(f"r{n}" for n in range(11))),
    "gaps": with_gaps(),
    "power": Traces(LINE, np.arange(6.0).reshape(3, 2, 1), receivers=("a", "b"), frequency=9e8),
}


def written(traces, format, metadata=METADATA):
    path = Path(f"out.{format}")
    write_traces(traces, path, format, metadata)
    return path


@pytest.mark.parametrize(
    ("case", "format"), [(c, f) for c in CASES for f in FORMATS if (c, f) != ("power", "touchstone")]
)
def test_round_trip(case, format):
    traces = CASES[case]
    back = read(written(traces, format))
    assert_allclose(back.positions, traces.positions, atol=1e-12, rtol=0)
    assert_array_equal(back.values, traces.values)
    assert_array_equal(back.frequencies, traces.frequencies)
    for name in ("receivers", "frequency", "simulated", "has_phase"):
        assert getattr(back, name) == getattr(traces, name)


@pytest.mark.parametrize("format", FORMATS)
def test_one_receiver_and_one_row_of_an_export(format):
    traces = measured(PLANE, ("left", "right"))
    back = read(written(traces, format), parameter="right", where="x=-10mm")
    assert back.receivers == ("right",)
    assert_array_equal(back.values, traces.values[:2, 1:])


def test_other_programs_open_the_exports():
    traces = measured(receivers=("S21", "S12"))
    for arrays in (scipy.io.loadmat(written(traces, "mat")), dict(np.load(written(traces, "npz"), allow_pickle=False))):
        assert_array_equal(arrays["h"], traces.values)
        assert arrays["meta_note"].item() == NOTE
    network = Touchstone(written(traces, "touchstone") / "x_0mm.s2p")
    assert_array_equal([network.s[:, 1, 0], network.s[:, 0, 1]], traces.values[1])
    assert (network.f.tolist(), network.resistance, network.has_hfss_port_impedances) == ([1e9, 2.5e9], 50, False)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_notes_stay_text_in_a_spreadsheet(separator):
    lines = written(measured(), "csv").read_text("utf-8-sig").partition("position_m")[0].splitlines()
    cells = [cell.strip() for row in csv.reader(lines, delimiter=separator) for cell in row]
    assert any("=1+1" in cell for cell in cells)
    assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]


def test_a_csv_saved_again_by_a_spreadsheet_is_still_simulated():
    lines = written(measured(simulated=True), "csv", {}).read_text().splitlines()
    assert read(save("again.csv", "\n".join(line + ",,," * line.startswith("#") for line in lines))).simulated


@pytest.mark.parametrize("format", FORMATS)
def test_nothing_is_overwritten(format):
    path = save(f"out.{format}", "mine")
    with pytest.raises(InputError, match="already exists"):
        written(measured(), format)
    assert path.read_text() == "mine"


@pytest.mark.parametrize("format", FORMATS)
def test_a_failure_leaves_nothing(mocker, format):
    mocker.patch.object(Path, "rename", side_effect=OSError(28, "No space left on device"))
    with pytest.raises(HardwareError, match="No space left"):
        written(measured(), format)
    assert not list(Path().iterdir())


def test_what_a_format_cannot_hold_is_refused(mocker):
    with pytest.raises(InputError, match="needs phase"):
        written(CASES["power"], "touchstone")
    with pytest.raises(InputError, match="needs a frequency"):
        written(Traces(LINE, np.ones((3, 1, 1), complex)), "touchstone")
    with pytest.raises(InputError, match=r"must end in \.mat"):
        write_traces(measured(), Path("out.csv"), "mat", {})
    mocker.patch.object(limits, "TEXT_BYTES", 10)
    with pytest.raises(InputError, match="Use npz"):
        written(measured(), "csv")
    assert not list(Path().iterdir())


def test_xarray():
    pytest.importorskip("xarray")
    traces = CASES["line"]
    dataset = to_xarray(traces, {"label": "a"})
    assert dataset.h.sel(position=0, receiver="S21", frequency=2.5e9).item() == traces.values[1, 0, 1]
    assert dataset.attrs == {"label": "a", "simulated": 1, "design_frequency_hz": 2.5e9}
    assert_array_equal(to_xarray(CASES["plane"], {}).y, PLANE[:, 1])
    assert list(to_xarray(CASES["power"], {})) == ["gain"]


def test_without_xarray_the_install_command_is_given(mocker):
    mocker.patch.dict(sys.modules, xarray=None)
    with pytest.raises(InputError, match=r'pip install "\.\[xarray\]"'):
        to_xarray(measured(), {})
