import contextlib
import struct

import numpy as np
import pytest

from mamove.drivers.instrument import vna
from mamove.drivers.instrument.dialect import recognise
from mamove.drivers.instrument.vna_dialects import DIALECTS
from mamove.errors import HardwareError, InputError
from support.instruments import EXACT, TIMEOUT, VNAS, desk

TWO_RECEIVERS = {"parameter": ["S21", "S12"]}


@pytest.mark.parametrize(
    ("identity", "dialect"),
    [
        ("Keysight Technologies,N5242A,MY1,A.10.65.01", "pna"),
        ("Agilent Technologies,N5225A,MY1,A.09.50", "pna"),
        ("Keysight Technologies,E5080B,MY1,A.14.40", "pna"),
        ("Keysight Technologies,E5081A,MY1,A.17.20", "pna"),
        ("Keysight Technologies,M9485A,MY1,A.12.60", "pna"),
        ("Agilent Technologies,E5061A,MY1,A.03.00", "e5062a"),
        ("Agilent Technologies,E5061B,MY1,B.04.00", "ena"),
        ("Agilent Technologies,E5071B,JP1,A.09.10", "ena"),
        ("CMT, M5180, 1, 25.3.1/2", "cmt"),
        ("Siglent Technologies,SNA5014A,1,1.0", "siglent"),
        ("Rohde-Schwarz,ZNB8-4Port,1,2.82", "znb"),
        ("Rohde&Schwarz,ZNLE6-2Port,1,1.30", "znb"),
        ("Rohde&Schwarz,ZVA24-4Port,1,3.60", "zva"),
        ("Keysight Technologies,N9918A,MY1,A.12.16", "fieldfox"),
        ("LibreVNA,LibreVNA-GUI,Not connected,1.6.0", "librevna"),
    ],
)
def test_the_dialect_follows_from_the_identity(identity, dialect):
    assert recognise(DIALECTS, identity, "It").name == dialect


@pytest.mark.parametrize("model", VNAS)
def test_several_parameters_come_from_one_sweep_in_the_order_asked(model):
    with desk(model, TWO_RECEIVERS, traces=["S11", "S12"]) as bench:
        info = bench.connect()
        sweeps = bench.device.sweeps
        values = bench.driver.read(["s12", "S21"]).values
        assert bench.device.sweeps == sweeps + (2 if model == "librevna" else 1)
        assert np.array_equal(info.frequencies, np.linspace(4.9e9, 5.1e9, 21))
        truth = [bench.truth(info.frequencies, parameter) for parameter in ("S12", "S21")]
        assert np.allclose(values, truth, rtol=0, atol=1e-6)
        assert not np.allclose(*truth, rtol=0, atol=1e-4)


@pytest.mark.parametrize("model", VNAS)
def test_the_calibration_survives_and_its_absence_is_a_warning(model):
    with desk(model) as bench:
        info = bench.connect()
        assert (info.warnings, info.settings["correction"], bench.device.state["correction"]) == ((), True, True)
    with desk(model, correction=False, averages=4) as bench:
        correction, averaging = bench.connect().warnings
        assert "correction off" in correction
        assert "Calibrate" in correction
        assert "scan.averages" in averaging


@pytest.mark.parametrize("model", VNAS)
def test_a_fixed_frequency_is_one_point(model):
    """A ZNB does not answer for its start frequency then, and the x axis of the others is time."""
    with desk(model, sweep="cw") as bench:
        assert bench.connect().frequencies.tolist() == [5e9]
        assert bench.error() < EXACT


@pytest.mark.parametrize("model", [model for model in VNAS if model != "fieldfox"])
def test_a_power_sweep_is_refused(model):
    with desk(model, sweep="power") as bench, pytest.raises(HardwareError, match="not sweeping frequency"):
        bench.connect()


@pytest.mark.parametrize("model", ["pna", "ena", "librevna"])
def test_a_frequency_outside_the_sweep_is_refused_with_nothing_changed(model):
    with desk(model, center="2.4 GHz", output=False) as bench:
        before = bench.device.panel()
        with pytest.raises(InputError, match=r"from 2\.3 GHz to 2\.5 GHz, which leaves out the rig's 5 GHz"):
            bench.connect()
        assert bench.device.panel() == before


def test_a_frequency_between_points_is_a_warning():
    with desk(points=3, center="5.02 GHz") as bench:
        assert "nearest is 5.02 GHz" in bench.connect().warnings[0]


@pytest.mark.parametrize("model", VNAS)
def test_frequencies_keep_every_hertz(model):
    with desk(model, center="5.0000001 GHz") as bench:
        assert bench.connect().frequencies[10] == 5_000_000_100


@pytest.mark.parametrize("model", ["pna", "ena", "znb"])
def test_another_channel(model):
    with desk(model, {"channel": 2}, channel=2) as bench:
        before = bench.device.panel()
        bench.connect()
        assert bench.error() < EXACT
        bench.driver.close()
        assert bench.device.panel() == before


@pytest.mark.parametrize("model", ["pna", "ena", "znb", "librevna"])
def test_a_port_that_is_not_there_is_refused_with_nothing_changed(model):
    with desk(model, {"parameter": "S41"}, ports=2) as bench:
        before = bench.device.panel()
        with pytest.raises(HardwareError, match=r"refused .*S41.*Check parameter"):
            bench.connect()
        assert bench.device.panel() == before


def test_a_full_screen_is_not_overwritten():
    with desk("fieldfox", traces=["S11", "S22", "S12", "S11"]) as bench:
        before = bench.device.panel()
        with pytest.raises(HardwareError, match="4 traces of at most 4, so there is no room for S21"):
            bench.connect()
        assert bench.device.panel() == before


@pytest.mark.parametrize("model", ["pna", "znb", "librevna"])
def test_the_trace_of_a_killed_run_is_cleared_away(model):
    with desk(model) as bench:
        bench.connect()
        bench.driver = vna.create(bench.config, bench.clock)
        bench.connect()
        assert bench.error() < EXACT
        bench.driver.close()
        assert len(bench.device.traces) == 1


@pytest.mark.parametrize(
    ("model", "commands"),
    [
        ("pna", "CALC:FORM PHAS;:FORM REAL,32;:INIT:CONT OFF"),
        ("pna", "CALC:PAR:EXT 'it''s; \u00b5,S21',S22;SEL 'it''s; \u00b5,S21'"),
        ("ena", "CALC:FORM PHAS;:TRIG:POIN ON;SCOP ACT;AVER ON;:CALC:PAR2:SEL"),
        ("znb", "FORM:BORD NORM;:SENS:SWE:COUN 50;TYPE LOG;:SENS:CORR ON"),
    ],
)
def test_however_the_screen_and_the_trigger_were_left(model, commands):
    with desk(model, traces=["S21", "S11"]) as bench:
        bench.tell(commands)
        before = bench.device.panel()
        bench.connect()
        bench.move(0.3)
        assert bench.error() < EXACT
        bench.driver.close()
        assert bench.device.panel() == before


@pytest.mark.parametrize("model", ["pna", "ena"])
def test_line_feeds_inside_a_block_are_data(model):
    value = struct.unpack("<d", b"\n\n\n\r\n\n\n?")[0]
    with desk(model, points=301) as bench:
        bench.connect()
        bench.device.values = lambda trace: np.full(301, complex(value, value))
        assert (bench.driver.read(["S21"]).values == complex(value, value)).all()


@pytest.mark.parametrize("mark", [9.91e37, 9.9099995e37, -9.9e37, np.nan])
@pytest.mark.parametrize("model", ["znb", "fieldfox"])
def test_a_point_that_was_not_measured_is_never_a_value(model, mark):
    with desk(model, points=3) as bench:
        bench.connect()
        bench.device.values = lambda trace: np.array([0.1, mark, 0.1j])
        with pytest.raises(HardwareError, match="not measured"):
            bench.error()


def test_a_short_trace_is_refused():
    with desk() as bench:
        bench.connect()
        bench.device.values = lambda trace: np.ones(20, dtype=complex)
        with pytest.raises(HardwareError, match="40 numbers for 21 points"):
            bench.error()


def test_a_pna_whose_opc_does_not_wait_is_polled():
    with desk() as bench:
        bench.device.busy = lambda: False
        bench.connect()
        bench.move(0.3)
        assert bench.error() < EXACT


def test_a_sweep_that_ends_too_soon_is_not_believed():
    with desk("ena") as bench:
        bench.device.busy = lambda: False
        bench.connect()
        with pytest.raises(HardwareError, match="trace may be stale"):
            bench.error()


def test_the_wait_for_a_sweep_that_never_ends_is_bounded():
    with desk(instrument={"timeout": TIMEOUT}) as bench:
        bench.device.busy, bench.device.start = lambda: False, lambda count: None
        bench.connect()
        with pytest.raises(HardwareError, match="did not finish a sweep"):
            bench.error()


@pytest.mark.parametrize(
    ("model", "command"),
    [("pna", "SENS:FREQ:STAR 4.95e9"), ("librevna", "VNA:FREQ:START 4.95e9"), ("ena", "SENS:SWE:POIN 11")],
)
def test_a_sweep_changed_in_mid_scan_stops_it(model, command):
    with desk(model) as bench:
        bench.connect()
        bench.tell(command)
        for _ in range(2):
            with pytest.raises(HardwareError, match="no longer set up as it was"):
                bench.error()


def test_an_instrument_that_comes_back_without_its_calibration_is_not_read():
    with desk() as bench:
        bench.connect()
        bench.tell("SENS:CORR OFF")
        bench.spoil("garble")
        with pytest.raises(HardwareError, match="its correction changed"):
            bench.error()


def test_a_fieldfox_that_lacks_the_commands_has_its_firmware_named():
    refusal = pytest.raises(HardwareError, match=r"INIT:CONT\?.*-113.*firmware is A\.07\.75.*A\.08\.15")
    with desk("fieldfox-a07", {"timeout": TIMEOUT}) as bench, refusal:
        bench.connect()


@pytest.mark.parametrize(("version", "works"), [("1.6.0", False), ("1.6.1", True), ("1.10.0-4f3a", True)])
def test_a_librevna_that_could_not_delete_our_trace_is_left_alone(version, works):
    with desk("librevna") as bench:
        bench.device.identity = bench.device.identity.replace("1.6.4", version)
        with contextlib.nullcontext() if works else pytest.raises(HardwareError, match=r"older than 1\.6\.1"):
            bench.connect()
        assert len(bench.device.traces) == 1 + works


def test_librevna_finished_flag_alone_is_not_trusted():
    with desk("librevna") as bench:
        bench.device.finished_lags = True
        bench.connect()
        bench.move(0.3)
        assert bench.error() < EXACT


def test_librevna_sweep_under_way_is_not_taken_for_a_new_one():
    with desk("librevna") as bench:
        bench.connect()
        bench.tell("VNA:ACQ:SINGLE TRUE")
        bench.clock.sleep(0.005)
        bench.move(0.3, wait=0)
        assert bench.error() < EXACT


@pytest.mark.parametrize(
    ("trouble", "words"), [("ADCOVERload", "overloaded"), ("UNLOcked", "lock"), ("UNLEVel", "level")]
)
def test_librevna_troubles_stop_a_reading(trouble, words):
    with desk("librevna") as bench:
        bench.connect()
        bench.device.troubles[trouble] = True
        with pytest.raises(HardwareError, match=words):
            bench.error()


@pytest.mark.parametrize(
    ("model", "state", "words"),
    [
        ("librevna", {"device": "Not connected"}, "has no device. Plug it in"),
        ("librevna", {"mode": "SA"}, "not in VNA mode"),
        ("fieldfox", {"mode": '"SA"'}, "not in NA mode"),
    ],
)
def test_what_the_user_must_set_up_first(model, state, words):
    with desk(model) as bench:
        bench.device.state.update(state)
        with pytest.raises(HardwareError, match=words):
            bench.connect()
