"""What every VISA instrument's driver owes its user, on a good link and on a bad one."""

import contextlib
import math
import re

import numpy as np
import pytest

from mamove.config import InstrumentConfig
from mamove.drivers.instrument import vna
from mamove.errors import HardwareError, InputError, Interrupted, LinkError
from support.instruments import EXACT, MODELS, TIMEOUT, desk

AWKWARD = {"averages": 8, "max_hold": True, "trigger": "external", "output": False, "traces": ["S22", "S12"]}


def panel(bench):
    """But for the selected trace, where there is no way to ask for it."""
    found = bench.device.panel()
    return {**found, "selected": None} if "N9918A" in bench.device.identity else found


@pytest.mark.parametrize("left", [{}, {"hold": True}, AWKWARD], ids=["running", "held", "awkward"])
@pytest.mark.parametrize("model", MODELS)
def test_readings_are_true_and_the_user_gets_everything_back(model, left):
    if "nrp-z" in model:
        left = {**left, "trigger": "internal"}  # its driver cannot save the source, so leaves it alone
    with desk(model, {"bandwidth": "300 kHz"} if "spectrum" in model else {}, **left) as bench:
        before = panel(bench)
        assert bench.connect().settings["dialect"] == model.split("/")[1]
        bench.move(0.2)
        assert bench.error() < EXACT
        bench.connect()
        assert panel(bench) != before or left.get("hold")
        bench.driver.close()
        assert panel(bench) == before
        assert not bench.device.errors
        assert not [message for message in bench.device.heard if re.search(r"\*RST|PRES|FPR", message)]


@pytest.mark.parametrize("model", [model for model in MODELS if not model.endswith(("nrp-z", "librevna"))])
def test_a_reading_is_one_sweep_and_little_more(model):
    with desk(model) as bench:
        bench.connect()
        sweeps, started = bench.device.sweeps, bench.clock.now()
        reading = bench.driver.read(["S21"])
        assert bench.device.sweeps == sweeps + 1
        assert bench.clock.now() - started < 0.013
        assert 0.01 < reading.ended - reading.started < 0.011


@pytest.mark.parametrize("model", MODELS)
def test_bursts_of_spoilt_replies_spoil_nothing(model):
    """Each round hits another moment of the connection, the readings and the closing."""
    rng = np.random.default_rng(len(model))
    with desk(model, {"timeout": TIMEOUT}, points=3, output=False, traces=["S22", "S12"]) as bench:
        before, hits = panel(bench), 0
        for round_ in range(6):
            for step, length in ((bench.connect, 0.02), (bench.error, 0.013), (bench.driver.close, 0.003)):
                kind = ["garble", "garble", "late", "garble", "garble", "lose"][round_]
                bench.spoil(kind, 1 if kind == "lose" else 3, after=rng.uniform(0, length))
                result = step()
                if step == bench.error:
                    assert result < EXACT
                    assert np.isin(bench.info.frequencies, [4.9e9, 5e9, 5.1e9]).all()
                hits += not bench.wire._faults
                bench.wire._faults.clear()
            assert panel(bench) == before
        assert hits > 12


def spoil_plausibly(bench, first, count):
    """From reply number `first` on, flip a bit that leaves a valid answer. Returns the replies, as they are sent."""
    sent = []

    def send(data):
        digit = re.search(rb"\d", data)
        if digit and first <= len(sent) < first + count:
            at = -3 if data.startswith(b"#") else digit.start()
            data = data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]
        sent.append(data)
        bench.wire._send(data)

    bench.device.send = send
    return sent


@pytest.mark.parametrize(("model", "count"), [("vna/ena", 1), ("power-meter/keysight", 3)])
def test_no_reply_of_a_whole_session_is_believed_unchecked(model, count):
    """With three in a row, both fetches of one value are spoilt alike."""
    with desk(model, {"timeout": TIMEOUT}, points=3, output=False) as bench:
        before = panel(bench)

        def session(first):
            sent = spoil_plausibly(bench, first, count)
            info = bench.connect()
            assert bench.error() < EXACT
            bench.driver.close()
            assert panel(bench) == before
            return len(sent), (info.identity, info.frequencies.tolist(), info.settings, info.warnings)

        replies, clean = session(math.inf)
        for first in range(replies):
            assert session(first)[1] == clean


def test_the_second_fetch_can_be_left_out():
    with desk(instrument={"fetch_twice": False}) as bench:
        bench.connect()
        assert bench.error() < EXACT
        assert sum("SDATA" in message for message in bench.device.heard) == 1


@pytest.mark.parametrize("after", [0.001, 0.008, 0.011, 0.014, 0.019, 0.025, 0.032])
def test_after_an_outage_the_first_saved_settings_still_come_back(after):
    with desk(**AWKWARD) as bench:
        before = panel(bench)
        bench.spoil("unplug", after=after)
        with pytest.raises(LinkError, match="cannot be reached"):  # noqa: PT012 (either call may meet it)
            bench.connect()
            bench.error()
        bench.clock.sleep(3)
        bench.connect()
        assert bench.error() < EXACT
        bench.driver.close()
        assert panel(bench) == before


@pytest.mark.parametrize("after", [0, 0.001, 0.003, 0.004])
def test_closing_outlasts_a_short_outage(after):
    with desk(**AWKWARD) as bench:
        before = panel(bench)
        bench.connect()
        bench.spoil("unplug", after=after)
        bench.driver.close()
        assert bench.clock.now() > 3
        assert panel(bench) == before


def test_closing_on_a_dead_link_says_what_is_left_to_do():
    with desk(output=False) as bench:
        bench.connect()
        with bench.clock.lock:
            bench.wire.unplug(60)
        with pytest.raises(HardwareError, match=r"RF may be on. By hand: OUTP 0;.*SENS1:SWE:MODE CONT"):
            bench.driver.close()
        assert bench.clock.now() < 15


def test_one_refusal_does_not_keep_the_other_settings_from_the_user():
    with desk(output=False) as bench:
        bench.connect()
        bench.device.on("FORMat:BORDer", lambda call: bench.device.fail(-221))
        with pytest.raises(HardwareError, match="by hand: FORM:BORD NORM"):
            bench.driver.close()
        assert [bench.device.state[key] for key in ("output", "mode", "bits")] == [False, "CONT", 0]


def test_retries_are_bounded():
    with desk(instrument={"timeout": TIMEOUT}) as bench:
        bench.connect()
        bench.spoil("lose", 100)
        with pytest.raises(LinkError, match=r"did not answer .* raise instrument\.timeout"):
            bench.error()
        assert len(bench.wire._faults) > 90


def test_settings_come_back_after_a_signal_in_mid_sweep(mocker):
    with desk(**AWKWARD) as bench:
        before = panel(bench)
        bench.connect()
        mocker.patch.object(bench.driver._link, "_read_line", side_effect=Interrupted(2))
        with pytest.raises(Interrupted):
            bench.error()
        mocker.stopall()
        bench.driver.close()
        assert panel(bench) == before


def test_an_old_error_in_the_queue_is_not_ours_but_a_new_one_is():
    with desk() as bench:
        bench.device.fail(-113)
        bench.connect()
        assert bench.error() < EXACT
        bench.device.finished = lambda: (bench.device.state.update(mode="HOLD"), bench.device.fail(-230))
        with pytest.raises(HardwareError, match='reports -230,"Data corrupt or stale"'):
            bench.error()


def test_an_unknown_instrument_is_named_and_left_alone():
    with desk("spectrum/rs") as bench:
        driver = vna.create(InstrumentConfig(driver="vna", resource=bench.resource), bench.clock)
        with pytest.raises(HardwareError, match=r"calls itself 'Rohde&Schwarz,FSV-7.*instrument\.dialect: pna, ena"):
            driver.connect(5e9, ["S21"])
        assert set(bench.device.heard) == {"*IDN?"}


def test_a_named_dialect_overrules_the_identity():
    with desk("znb", {"dialect": "ZNB"}) as bench:
        bench.device.identity = "Another maker,VNA 1,0,1"
        bench.connect()
        assert bench.error() < EXACT


def test_a_wrong_dialect_is_explained_from_the_error_queue():
    with desk("znb", {"dialect": "pna", "timeout": TIMEOUT}) as bench:
        before = panel(bench)
        with pytest.raises(HardwareError, match=r'SWE:MODE\?", and reports -113.*dialect') as caught:
            bench.connect()
        assert not isinstance(caught.value, LinkError)
        assert panel(bench) == before


def test_a_misspelt_dialect_gets_the_nearest():
    with pytest.raises(InputError, match='Did you mean "fieldfox"'):
        vna.create(InstrumentConfig(driver="vna", resource="unused", dialect="feildfox"), None)


def test_another_instrument_at_the_address_does_not_get_our_settings():
    with desk() as bench:
        bench.connect()
        bench.device.identity = bench.device.identity.replace("N5222B", "N5242A")
        bench.device.heard.clear()
        for step in (bench.connect, bench.driver.close):
            with pytest.raises(HardwareError, match=r"is now .*N5242A"):
                step()
        assert set(bench.device.heard) == {"*IDN?"}


@pytest.mark.parametrize("parameter", ["S21';*RST", "S21\n*RST", "{ch}", ""])
def test_a_parameter_cannot_carry_a_command(parameter):
    with desk() as bench:
        with pytest.raises(InputError, match="may hold only"):
            bench.driver.connect(5e9, [parameter])
        assert not bench.device.heard


def test_only_parameters_named_at_connection_can_be_read():
    with desk() as bench, contextlib.closing(bench.driver):
        bench.connect()
        with pytest.raises(InputError, match="set up to read S21"):
            bench.driver.read(["S11"])
