import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mamove import InputError
from support.files import notes, read, save

OPTION = "# GHz S RI R 50\n"
ONE, TWO = "1 11 0 21 1 12 0 22 0\n", "2 11 0 21 2 12 0 22 0\n"
V2 = "[Version] 2.0\n" + OPTION + "[Number of Ports] 2\n"


def folder(*names):
    for number, name in enumerate(names, 1):
        save(f"scan/{name}.s2p", f"{OPTION}1 0 0 {number} 0 0 0 0 0\n")
    return "scan"


SAVED = {
    "plain": OPTION + ONE + TWO,
    "mark, indent and comments": "\ufeff! gamma\n  " + OPTION + ONE.replace("\n", " ! first\n") + TWO,
    "step down": OPTION + TWO + ONE,
    "repeated frequency": OPTION + ONE + ONE + TWO,
    "noise data": OPTION + ONE + TWO + "1 0.5 0.1 10 0.2\n",
    "options in any order": "# RI R 50 S GHz\n" + ONE + TWO,
    "version 2": V2 + "[Two-Port Data Order] 12_21\n[Reference] 50\n50\n[Network Data]\n"
    "1 11 0 12 0\n21 1 22 0\n2 11 0 12 0 21 2 22 0\n[Noise Data]\n1 1 1 1 1\n[End]\n",
    "upper triangle": V2 + "[Two-Port Data Order] 21_12\n[Matrix Format] Upper\n[Network Data]\n"
    "1 11 0 21 1 22 0\n2 11 0 21 2 22 0\n",
}


@pytest.mark.parametrize("text", SAVED.values(), ids=SAVED)
def test_s21_is_found_in_every_form(text):
    traces = read(save("a.s2p", text))
    assert traces.frequencies.tolist() == [1e9, 2e9]
    assert traces.values.tolist() == [[[21 + 1j, 21 + 2j]]]


def test_several_receivers_of_a_three_port():
    text = "# MHz S DB R 75\n5 0 0 0 0 0 0\n-20 90 0 0 0 0\n-40 0 0 0 0 0\n"
    traces = read(save("at_5cm.S3P", text), parameter="s31,S21")
    assert (traces.receivers, traces.positions.tolist()) == (("S31", "S21"), [0.05])
    assert_allclose(traces.values.ravel(), [0.01, 0.1j], atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no measurements"),
        (OPTION, "no measurements"),
        (ONE, "no option line"),
        ("# S RI R 50\n" + ONE, "--frequency-unit"),
        (OPTION + "5e9" + ONE[1:], "line 2: 5e9 GHz"),
        (OPTION + ONE + TWO[:9], "line 3: 4 numbers"),
        (OPTION + ONE + TWO[:11], "line 3: 5 numbers"),
        (OPTION + "1 1 0\n2 1 0\n3 1 0\n", "line 2: 3 numbers"),
        (OPTION + ONE.replace("21", "0,5"), 'line 2: "0,5".*--decimal comma'),
        (OPTION + ONE.replace("21", "x"), 'line 2: "x"'),
        (OPTION + "1 1 1 0 0 0 0 1 1\n", "zero.*--parameter"),
        ("# GHz Z RI R 50\n" + ONE, "Z-parameters"),
        (V2 + ONE, "Two-Port Data Order"),
        (V2 + "[Number of Frequencies] 2\n" + ONE, "declares 2"),
    ],
)
def test_a_bad_touchstone_file_is_named(text, message):
    with pytest.raises(InputError, match=rf"a\.s2p.*{message}"):
        read(save("a.s2p", text))


def test_decimal_commas_with_the_flag():
    assert read(save("a.s2p", OPTION + ONE.replace("21", "0,5")), decimal="comma").values.item() == 0.5 + 1j


def test_a_one_port_asks_for_its_parameter():
    with pytest.raises(InputError, match=r"only S11.*--parameter"):
        read(save("a.s1p", OPTION + "1 1 0\n"))


def test_over_range_is_missing():
    traces = read(save("a.s2p", OPTION + ONE.replace("21", "9.91e37") + TWO))
    assert np.isnan(traces.values.ravel()).tolist() == [True, False]
    assert "the first at 1 GHz" in notes(traces)


class Marker:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize("name", ["a.s2p", "a.npy", "a.npz", "a.mat", "a.pkl", "objects.npy"])
def test_nothing_is_ever_unpickled(name):
    if name == "objects.npy":
        np.save(name, np.array([Marker()]))
    else:
        Path(name).write_bytes(pickle.dumps(Marker(), protocol=0))
    with pytest.raises(InputError, match=name):
        read(name)
    assert not Path("unpickled").exists()


@pytest.mark.parametrize(
    ("names", "flags", "millimetres"),
    [
        (["p_100mm", "p_20mm", "p_-5mm"], {}, [100, 20, -5]),
        (["p12p5mm", "p7.5mm", "p1,5cm"], {}, [12.5, 7.5, 15]),
        (["pos-000mm", "pos-010mm"], {}, [0, 10]),
        (["x-10mm", "x10mm"], {}, [-10, 10]),
        (["S21_5GHz_10 mm", "S21_5GHz_20 mm"], {}, [10, 20]),
        (["run1_at_30mm", "run2_at_20mm"], {}, [30, 20]),
        (["p10", "p20"], {"position_unit": "cm"}, [100, 200]),
        (["trace0", "trace2"], {"step": "7.5mm"}, [0, 15]),
        (["a1_b10", "a2_b20", "thru"], {"position": "a*_b{x}", "position_unit": "mm"}, [10, 20]),
        (["p-10mm", "p-20mm"], {"position": "p-{x}mm"}, [10, 20]),
        (["x0mm_y5mm", "x1mm_y5mm", "x0mm_y6mm"], {"where": "y=5"}, [0, 1]),
        (["y5mm_x0mm", "y6mm_x1mm"], {}, [[0, 5], [1, 6]]),
    ],
)
def test_positions_in_names(names, flags, millimetres):
    traces = read(folder(*names), **flags)
    by_file = np.argsort(traces.values.real.ravel())
    assert_allclose(traces.positions[by_file] * 1e3, millimetres)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["p10", "p20"], "no unit.*--position-unit"),
        (["a1_b10", "a2_b20"], r'several numbers.*"a\*_b\{x\}"'),
        (["1mm_5mm", "2mm_6mm"], "several numbers"),
        (["p_12_5mm", "p_15_0mm"], "could be one"),
        (["p-10mm", "p-20mm"], r'hyphen or a minus.*"p-\{x\}mm"'),
        (["m10mm", "p20mm"], "not named like"),
        (["p_10mm", "p_20mm", "thru"], r'thru\.s2p is not named like.*"p_\{x\}mm"'),
        (["10mm_rx1", "10mm_rx2"], "several numbers"),
        (["10mm_rx1", "10mm_rx2", "20mm_rx1"], "may or may not count repeats"),
        (["p1,234mm", "p2,000mm"], "--decimal"),
    ],
)
def test_names_are_never_guessed(names, message):
    with pytest.raises(InputError, match=message):
        read(folder(*names))


def test_repeated_files_are_averaged_and_clutter_is_skipped():
    folder("10mm_rep1", "10mm_rep2", "._10mm_rep1")
    save("scan/log.txt", "warm")
    traces = read("scan", position="{x}mm_rep*")
    assert traces.values.item() == 1.5
    assert "Not read: log.txt" in notes(traces)


def test_a_different_sweep_is_named():
    save(folder("1mm", "2mm") + "/3mm.s2p", OPTION + ONE + TWO)
    with pytest.raises(InputError, match=r"3mm\.s2p holds .* 2 frequencies"):
        read("scan")


def test_a_table_for_each_position():
    for name, level in (("10mm", -10), ("20mm", -20)):
        save(f"scan/{name}.csv", f"!CSV A.01.01\nBEGIN CH1_DATA\nFreq(Hz),S21(DB)\n1e9,0\n2e9,{level}\nEND\n")
    save("scan/README.txt", "Two sweeps.")
    channel = read("scan").channel(2e9)
    assert_allclose([channel.positions, channel.gains], [[0.01, 0.02], [0.1, 0.01]])


def test_tables_that_hold_their_own_positions():
    for name, x in (("a", 5), ("b", 1)):
        save(f"scan/{name}.csv", f"x_m,power\n{x},{x}\n")
    assert read("scan").values.ravel().tolist() == [1, 5]
    assert read("scan", where="x=5").positions.tolist() == [5]


def test_a_table_for_each_row_of_a_plane():
    for y in (0, 5):
        save(f"scan/row_{y}mm.csv", f"x_mm,power\n0,{y + 1}\n1,{y + 2}\n")
    with pytest.raises(InputError, match="other axis"):
        read("scan")
    assert read("scan", position="row_{y}mm").values.ravel().tolist() == [1, 6, 2, 7]


def test_a_table_for_each_frequency():
    for tone in (5, 6):
        save(f"scan/scan_{tone}GHz.csv", f"x_mm,power\n0,{tone}\n1,1\n")
    assert read("scan").channel(6e9).gains.tolist() == [6, 1]


def test_tables_in_different_units_do_not_mix():
    save("scan/1mm.csv", "f_hz,power_mW\n1,1\n")
    save("scan/2mm.csv", "f_hz,power_uW\n1,1\n")
    with pytest.raises(InputError, match="must match"):
        read("scan")
