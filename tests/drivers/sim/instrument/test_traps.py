"""A careless client must fare as badly on the emulators as on the instruments."""

import math

import numpy as np
import pytest

from mamove.drivers.visa_link import NoAnswer, VisaLink
from mamove.errors import InputError
from support.instruments import desk

FREQUENCIES = np.linspace(4.9e9, 5.1e9, 21)


def client(bench, timeout=2.0):
    link = VisaLink(bench.resource, "@py", timeout, bench.clock, "instrument")
    link.open()
    return link


def matches(reply, truth):
    return np.allclose(np.array(reply.split(","), dtype=float).view(complex), truth, rtol=0, atol=1e-6)


def test_free_running_costs_no_events_and_opc_means_nothing_then():
    with desk(traces=["S21"]) as bench:
        link, old = client(bench), bench.truth(FREQUENCIES)
        bench.move(0.3)
        assert bench.world.scheduler.next_time() == math.inf
        assert link.ask("*OPC?") == "+1"
        assert matches(link.ask("CALC:DATA? SDATA"), old)
        bench.clock.sleep(0.03)
        assert matches(link.ask("calculate1:data? sdata"), bench.truth(FREQUENCIES))


def test_an_average_keeps_the_last_position_until_it_is_cleared():
    with desk(traces=["S21"], averages=4) as bench:
        link, old = client(bench), bench.truth(FREQUENCIES)
        bench.move(0.3)
        link.ask("SENS:SWE:MODE SING;*OPC?")
        assert matches(link.ask("CALC:DATA? SDATA"), 0.75 * old + 0.25 * bench.truth(FREQUENCIES))
        link.ask("SENS:AVER:CLE;:SENS:SWE:MODE SING;*OPC?")
        assert matches(link.ask("CALC:DATA? SDATA"), bench.truth(FREQUENCIES))


@pytest.mark.parametrize(
    ("command", "state"),
    [("SENS:FREQ:STAR 4.95 GHz", "1"), ("SENS:FREQ:STAR 4e9", "0"), ("SENS:SWE:TYPE CW", "0"), ("*RST", "0")],
)
def test_changing_the_sweep_can_drop_the_calibration(command, state):
    with desk() as bench:
        assert client(bench).ask(f"{command};:SENS:CORR?") == state


@pytest.mark.parametrize(
    ("model", "left", "message"),
    [
        ("pna", {"trigger": "external"}, "SENS:SWE:MODE SING;*OPC?"),
        ("znb", {"sweep": "cw"}, "SENS:FREQ:STAR?"),
        ("librevna", {}, "SYST:ERR?"),
        ("pna", {}, "SENS2:SWE:POIN?"),
    ],
)
def test_questions_that_get_no_answer(model, left, message):
    with desk(model, **left) as bench, pytest.raises(NoAnswer):
        client(bench, 0.05).ask(message)


def test_errors_queue_up_in_order():
    with desk("ena") as bench:
        bench.device.receive(b"NO:SUCH;:OUTP OFF\nTRIG:SING\n")
        link = client(bench)
        assert [link.ask("SYST:ERR?").split(",")[0] for _ in range(3)] == ["-113", "-211", "+0"]
        assert link.ask("OUTP?") == "1"


def test_opc_does_not_wait_for_a_plain_trigger_of_an_ena():
    with desk("ena") as bench:
        client(bench).ask("TRIG:SOUR BUS;*TRG;*OPC?")
        assert bench.device.sweeping()


def test_a_new_trace_of_a_znb_is_not_a_number():
    with desk("znb", hold=True, points=1) as bench:
        assert float(client(bench).ask("CALC:PAR:SDEF 'x','S21';:CALC:DATA? SDAT").split(",")[0]) == 9.91e37


def test_a_bare_real_is_single_precision_and_big_endian_on_a_pna():
    with desk(points=1, center="5.0000001 GHz", span="0 Hz") as bench:
        assert np.frombuffer(client(bench).ask_block("FORM REAL;:SENS:X?"), ">f4").tolist() == [5e9]


def test_a_power_meters_filter_keeps_the_last_position():
    with desk("power-meter/nrp", averages=4) as bench:
        link, old = client(bench), abs(bench.truth([5e9])[0]) ** 2
        bench.move(0.3)
        link.ask("INIT:CONT OFF;:INIT;*OPC?")
        new = abs(bench.truth([5e9])[0]) ** 2
        assert 1e3 * float(link.ask("FETC?")) == pytest.approx(0.75 * old + 0.25 * new, rel=1e-3)


def test_an_unknown_model_gets_the_nearest():
    with pytest.raises(InputError, match='Did you mean "librevna"'):
        desk("libre-vna")
