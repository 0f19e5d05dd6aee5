"""Spectrum analysers and power meters."""

import numpy as np
import pytest

from mamove.drivers.instrument.floor import floor_of
from mamove.errors import HardwareError, InputError
from support.instruments import EXACT, MODELS, Desk, desk

SCALAR = [model for model in MODELS if not model.startswith("vna")]


@pytest.mark.parametrize("model", SCALAR)
def test_a_frequency_that_was_clamped_in_silence_is_refused(model):
    with desk(model, rig={"frequency": "60 GHz"}, center="1 GHz") as bench:
        before = bench.device.panel()
        with pytest.raises(InputError, match=r"went to .* when asked for 60 GHz"):
            bench.connect()
        assert bench.device.panel() == before


def test_one_input_cannot_be_two_receivers():
    with desk("spectrum/rs", {"parameter": ["A", "B"]}) as bench, pytest.raises(InputError, match="one input"):
        bench.connect()


def test_a_trace_is_averaged_in_watts():
    with desk("spectrum/keysight") as bench:
        bench.connect()
        bench.device.numbers = lambda values: "-30,-60,"
        assert bench.driver.read(["S21"]).values[0, 0] == pytest.approx((1e-3 + 1e-6) / 2)


def test_the_unit_and_a_frozen_trace_do_not_matter():
    with desk("spectrum/keysight") as bench:
        bench.tell("UNIT:POW W;:TRAC:UPD OFF;:BAND:RES 2e6;:FORM REAL,32")
        before = bench.device.panel()
        bench.connect()
        assert bench.error() < EXACT
        bench.driver.close()
        assert bench.device.panel() == before


def test_a_bandwidth_that_the_transmitter_can_miss_is_a_warning():
    with desk("spectrum/rs", {"bandwidth": "10 kHz"}, frequency_error="5 kHz") as bench:
        assert "set instrument.bandwidth to 100 kHz" in bench.connect().warnings[0]
        assert bench.error() == pytest.approx(0.5, abs=0.01)
    with desk("spectrum/rs", {"bandwidth": "100 kHz"}, frequency_error="5 kHz") as bench:
        assert not bench.connect().warnings
        assert bench.error() < 0.01


@pytest.mark.parametrize(
    ("model", "command", "words"),
    [
        ("spectrum/keysight", "INST PNOISE", "not in spectrum analyser mode"),
        ("power-meter/keysight", 'CALC:MATH "(SENS1/SENS2)"', "plain channel A"),
        ("power-meter/nrp", 'SENS:FUNC "XTIM:POW"', "not measuring average power"),
    ],
)
def test_another_kind_of_measurement_is_refused(model, command, words):
    with desk(model) as bench:
        bench.tell(command)
        with pytest.raises(HardwareError, match=words):
            bench.connect()


@pytest.mark.parametrize("driver", ["power-meter", "spectrum"])
def test_noise_is_not_counted_as_signal(driver):
    with Desk(instrument={"driver": driver}, sim={"snr": "-30 dB"}) as bench:
        bench.connect()
        powers = np.array([bench.driver.read(["S21"]).values[0, 0] for _ in range(60)])
        assert powers.min() < 0 < powers.max()
        assert abs(powers.mean()) < powers.std() / 2


def test_the_floor_is_recorded_once_with_its_uncertainty():
    with Desk(instrument={"driver": "spectrum"}, sim={"snr": "10 dB"}) as bench:
        info, noise = bench.connect(), bench.world.noise_power
        assert info.settings["floor_uncertainty_mw"] == pytest.approx(noise / np.sqrt(21 * 32), rel=0.4)
        assert info.settings["floor_mw"] == pytest.approx(noise, abs=3 * info.settings["floor_uncertainty_mw"])
        assert (info.warnings, bench.connect().settings) == ((), info.settings)


def test_bursts_and_a_neighbour_on_one_side_are_not_the_floor():
    quiet, other = np.random.default_rng(0).normal(1, 0.1, (2, 16))
    assert floor_of([quiet, other]).power == pytest.approx(np.mean([quiet, other]))
    assert floor_of([quiet, np.append(other, [5, 300])]) == floor_of([quiet, other])
    assert floor_of([other + 0.5, quiet]) == floor_of([quiet])


def test_a_wideband_signal_is_not_taken_for_the_floor():
    with desk("spectrum/rs", signal_width="40 MHz") as bench:
        assert "subtract_floor = false" in bench.connect().warnings[0]
        assert bench.error() < EXACT
    with desk("spectrum/rs", {"subtract_floor": False}, signal_width="40 MHz") as bench:
        assert (bench.connect().warnings, bench.device.sweeps) == ((), 0)
        assert "floor_mw" not in bench.info.settings


def test_a_spoilt_status_does_not_end_the_wait_of_an_nrp_z():
    with desk("power-meter/nrp-z") as bench:
        bench.connect()
        bench.move(0.3)
        send, spoilt = bench.device.send, [b"12\n"]
        bench.device.send = lambda data: send(spoilt.pop() if spoilt and data == b"16\n" else data)
        assert bench.error() < EXACT
        assert not spoilt


def test_an_nrp_z_that_waits_for_a_trigger_is_explained():
    with desk("power-meter/nrp-z", trigger="external") as bench, pytest.raises(HardwareError, match="outside trigger"):
        bench.connect()
