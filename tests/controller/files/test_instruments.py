"""Instruments' own exports. Each holds the scan as S21 at 5 GHz, among other things."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from skrf.io.citi import Citi
from skrf.io.touchstone import Touchstone

from mamove import InputError
from support.files import SCAN, assert_is_the_scan, read, read_as_advised, save


def fieldfox(name, unit, value):
    return (
        f"! DATA Freq,{name}\n! FREQ UNIT Hz\n! DATA UNIT {unit}\nBEGIN\n4900000000,{value}\n5000000000,{value}\nEND\n"
    )


def pna(channel, names, *rows):
    return f"BEGIN CH{channel}_DATA\nFreq(Hz),{names}\n" + "".join(f"{row}\n" for row in rows) + "END\n\n"


def rohde(number, mode, *rows):
    return f"Trace {number};;\nTrace Mode;{mode};\nValues;{len(rows)};\n" + "".join(f"{row}\n" for row in rows)


ROHDE = "Type;FSV;\nCenter Freq;5000000000;Hz\nx-Unit;Hz;\ny-Unit;dBm;\n"
ANRITSU = "MS46122B\n!PARAMETER:   ,S11  ,S21  ,S21\nPNT,FREQ1.GHZ,LOGMAG1,FREQ2.GHZ,LOGMAG2,FREQ3.GHZ,PHASE3.DEG\n"
ANRITSU += "1,2.4,-9,4.9,-5,4.9,0\n2,2.5,-9,5.0,@,5.0,90\n"
CITI = "CITIFILE A.01.01\nNAME CH1\nVAR Freq MAG 2\nDATA S[1,1] RI\nDATA S[2,1] DBANGLE\nSEG_LIST_BEGIN\n"
CITI += "SEG 4.9e9 5e9 2\nSEG_LIST_END\nBEGIN\n1,0\n1,0\nEND\nBEGIN\n-5,0\n@,90\nEND\n"
MOUNTAIN = "! Stimulus(Hz), {}\n4.9E+09, -5.0, 0.0\n5.0E+09, {}, 0.0\n"

WITH_PHASE = {
    "FieldFox, phase first": fieldfox("S11", "dB", -9) + fieldfox("S21", "Degrees", 90) + fieldfox("S21", "dB", "@"),
    "PNA, a channel for each parameter": pna(1, "S11(DB)", "1e9,-9") + pna(2, "S21(DB),S21(DEG)", "5e9,@,90"),
    "PNA, a channel for each band": pna(1, "S21(DB),S21(DEG)", "2e9,-9,0") + pna(2, "S21(DB),S21(DEG)", "5e9,@,90"),
    "Anritsu": ANRITSU,
    "Anritsu, tabs": ANRITSU.replace(",", "\t"),
    "Anritsu, saved again in German": ANRITSU.replace(",", ";")
    .replace(".", ",")
    .replace(",GHZ", ".GHZ")
    .replace(",D", ".D"),
    "Copper Mountain, stacked": MOUNTAIN.format("S21 [dB]", "@") + MOUNTAIN.format("S21 [Deg]", 90),
    "CITI": CITI,
    "CITI, two packages": CITI.replace("[2,1]", "[2,2]").replace("@", "0") + CITI,
}
WITHOUT = {
    "FieldFox, side by side": fieldfox("S11,S21", "dB", "-9,@"),
    "FieldFox, spectrum": fieldfox("SA Clear-Write,SA Blank,SA Blank", "dBm", "@,0,0"),
    "Copper Mountain, side by side": "! Stimulus(Hz), S11(dB), S21(dB)\n5.0E+09, -9.0, 0.0, @, 0.0\n",
    "R&S, blank traces": ROHDE + rohde(1, "CLR/WRITE", "5e9;@;") + "Trace 2;;\nTrace Mode;BLANK;\n" * 30,
    "R&S, auto peak, commas": ROHDE + rohde(1, "CLR/WRITE", "4900000000,5;-5,5;-99", "5000000000;@,0;-99"),
    "R&S, zero span": ROHDE.replace("t;Hz", "t;s") + rohde(1, "CLR/WRITE", "0;@", "0.1;@"),
    "R&S network analyser": "% Version 1.00\n%\n% freq[Hz];dbTrc1_S11;dbTrc2_S21;\n5.0E9;-9;@;\n",
    "a short comment header, whole numbers": "# freq_ghz gain_db\n5 @ 23\n",
    "a short comment header": "# freq_hz,gain_db\n5e9,@,23.5\n",
}


def scan(text, suffix="csv"):
    for x, decibels in SCAN:
        save(f"scan/p_{x}mm.{suffix}", text.replace("@", str(decibels)))
    return "scan"


@pytest.mark.parametrize("name", [*WITH_PHASE, *WITHOUT])
def test_an_export_needs_no_flags(name):
    traces = read(scan((WITH_PHASE | WITHOUT)[name]))
    assert_is_the_scan(traces, 5e9)
    assert traces.has_phase == (name in WITH_PHASE)
    if traces.has_phase:
        assert_allclose(np.angle(traces.channel(5e9).response, deg=True), 90)


@pytest.mark.parametrize(
    "text",
    [
        ROHDE + rohde(1, "CLR/WRITE", "5e9;@") + rohde(2, "MAXHOLD", "5e9;-5"),
        pna(1, "S21(DB)", "5e9,@") + pna(2, "S21(DB)", "5e9,-5"),
        pna(1, "S21(DB)", "4e9,0", "5e9,@") + pna(2, "S21(DB),S11(DB)", "4.5e9,0,0", "5.5e9,0,0"),
        fieldfox("S21", "dB", "@") + fieldfox("S21", "dB", -5),
        "# freq_ghz,gain_db\n5,@,23\n",
    ],
)
def test_an_export_that_reads_in_two_ways_is_asked_about(text):
    assert_is_the_scan(read_as_advised(scan(text)), 5e9)


def test_receivers_from_two_blocks():
    traces = read(scan(fieldfox("S11", "dB", -10) + fieldfox("S21", "dB", "@")), parameter="S21,S11")
    assert traces.receivers == ("S21", "S11")
    assert_allclose(traces.values[0, :, 1], [1e-4, 0.1])


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (fieldfox("S21", "dB", "@")[:-4], {}, "cut short"),
        (ROHDE + rohde(1, "", "4e9;0", "5e9;@")[:-8], {}, "declares 2 values but holds 1"),
        (CITI[:-4], {}, "cut short"),
        (CITI.replace("-5,0\n", ""), {}, "does not hold what"),
        (CITI.replace("-5,0", "x,0"), {}, "line 16"),
        (fieldfox("S11", "dB", "@") + fieldfox("S22", "dB", 0), {}, "several measurements.*--parameter"),
        (fieldfox("S11", "dB", "@") + fieldfox("S22", "dB", 0), {"parameter": "S21"}, "It holds S11, S22"),
        (ANRITSU, {"value": "LOGMAG1", "parameter": "S21"}, "It holds S11"),
        ("# freq_ghz,gain_db\n5,5,@,5\n", {}, "a comma may be splitting"),
    ],
)
def test_a_broken_or_unfit_export_is_refused(text, flags, message):
    with pytest.raises(InputError, match=message):
        read(scan(text), **flags)


@pytest.mark.parametrize(
    ("text", "suffix"),
    [("# GHz S DB R 50\n5 @ 0 @ 0 0 0 0 0\n", "s2p"), ("Freq(Hz),S11(DB),S21(DB)\n5e9,@,@\n", "csv")],
)
def test_an_s21_that_is_s11_again_is_warned_of(text, suffix):
    assert "S21 equals S11 throughout" in read(scan(text, suffix)).warnings[0]
    save(f"scan/p_0mm.{suffix}", text.replace("@", "-1", 1).replace("@", "-2"))
    assert not read("scan").warnings


@pytest.mark.parametrize(("ports", "form"), [(2, "RI"), (2, "DB"), (3, "MA"), (5, "RI")])
@pytest.mark.parametrize("ending", ["", "[End]\n! and a remark\n"], ids=["by NumPy", "word by word"])
def test_touchstone_agrees_with_scikit_rf(ports, form, ending):
    records = np.random.default_rng(0).uniform(0.1, 1, (3, 1 if ports == 2 else ports, 8 if ports == 2 else 2 * ports))
    text = f"# MHz S {form} R 50\n"
    for frequency, record in enumerate(records, 1):
        lines = (" ".join(map(str, row[at : at + 8])) for row in record for at in range(0, len(row), 8))
        text += f"{frequency} " + "\n".join(lines) + "\n"
    theirs = Touchstone(save(f"a.s{ports}p", text))
    every = ",".join(f"S{into + 1}{out_of + 1}" for into, out_of in np.ndindex(ports, ports))
    ours = read(save(f"a.s{ports}p", text + ending), parameter=every)
    assert_allclose(ours.frequencies, theirs.f)
    assert_allclose(ours.values[0].T.reshape(-1, ports, ports), theirs.s, rtol=1e-14)


def test_citi_with_the_position_as_a_variable_agrees_with_scikit_rf():
    names = "".join(f"DATA S[{into},{out_of}] MAGANGLE\n" for into in (1, 2) for out_of in (1, 2))
    lists = "VAR_LIST_BEGIN\n0\n10\nVAR_LIST_END\nVAR_LIST_BEGIN\n1e9\n2e9\n3e9\nVAR_LIST_END\n"
    data = "".join("BEGIN\n" + "".join(f"{n + row},{row}\n" for row in range(6)) + "END\n" for n in (1, 10, 20, 30))
    path = save("a.cti", f"CITIFILE A.01.00\nNAME Sweep\nVAR x_mm MAG 2\nVAR freq MAG 3\n{names}{lists}{data}")
    assert_allclose(read(path).values[:, 0], [network.s[:, 1, 0] for network in Citi(str(path)).networks])
