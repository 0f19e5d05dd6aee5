import pytest

from mamove.config import load_rig
from mamove.errors import InputError
from support.radios import LISTEN, PLUTO, RadioBench
from support.rigs import rig_config


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"resource": None}, "resource is missing, and mamove never searches"),
        ({"resource": None, "resorce": "driver=hackrf"}, 'Did you mean "resource"'),
        ({"resource": ""}, "names no driver"),
        ({"resource": "serial=31AB"}, "names no driver"),
        ({"resource": "driver=uhd"}, "would search the network.*type=b200"),
        ({"resource": "driver=uhd,type=x300"}, "would search the network"),
        ({"resource": "driver=remote"}, "remote=ADDRESS"),
        ({"resource": "driver=redpitaya,addr="}, "addr=ADDRESS"),
        (PLUTO | {"resource": ""}, "does not say where"),
        (PLUTO | {"resource": "ip:"}, "does not say where"),
        (PLUTO | {"rx_port": "RX2"}, "one connector"),
        ({"parameter": "S21"}, "not a radio channel"),
        ({"reference": "rx0"}, "both the parameter and the reference"),
        ({"transmit": "RX0"}, 'Write "TX0"'),
        ({"tx_gain": None}, "transmit needs tx_gain"),
        ({"transmit": None}, "tx_gain does nothing without transmit"),
        ({"gain": 30}, "no unit"),
        ({"tone_offset": "0 Hz"}, "DC offset"),
        (LISTEN | {"tone_offset": "100 kHz"}, "Raise tone_offset to 220 kHz"),
        (LISTEN | {"sample_rate": "1 MHz"}, r"Raise sample_rate to 1\.25 MHz"),
        ({"duration": "1 h"}, "samples a reading"),
    ],
)
def test_refused(changes, message):
    with pytest.raises(InputError, match=message):
        rig_config("sim-sdr", instrument=changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"resource": "driver = uhd, type = b200"},
        {"resource": "driver=uhd,addr=127.0.0.1"},
        PLUTO | {"resource": "ip:127.0.0.1"},
        PLUTO | {"resource": "usb:"},
    ],
)
def test_accepted(changes):
    assert rig_config("sim-sdr", instrument=changes).instrument.resource == changes["resource"]


def test_the_emulated_model_must_suit_the_driver():
    with pytest.raises(InputError, match="Choose from: b210, hackrf"):
        RadioBench(model="pluto")


def test_sim_sdr_is_sim_with_a_radio():
    radio, plain = load_rig("sim-sdr").table, load_rig("sim").table
    assert {**radio, "instrument": None} == {**plain, "instrument": None}
