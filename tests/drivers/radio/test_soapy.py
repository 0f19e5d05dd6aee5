import sys
import sysconfig
from types import SimpleNamespace

import numpy as np
import pytest

from mamove.drivers.instrument import soapy
from mamove.drivers.sim.radio.soapy import Device
from mamove.errors import HardwareError, LinkError
from support.radios import LISTEN, NO_REFERENCE, RadioBench

HACKRF = {"instrument": LISTEN | NO_REFERENCE, "model": "hackrf"}
QUIET = {"snr": "50 dB"}


@pytest.mark.parametrize("backlog", ["0 s", "3 ms", "0.35 s", "2 s"])
@pytest.mark.parametrize("radio", [{"instrument": NO_REFERENCE}, HACKRF], ids=["b210", "hackrf"])
def test_old_samples_that_outlast_a_restart_are_dropped(radio, backlog):
    bench = RadioBench(**radio, sim=QUIET, backlog=backlog)
    bench.connect()
    for position in (0.05, 0.21):
        bench.move(position)
        assert bench.read() == pytest.approx(bench.true_power(), rel=0.05)


@pytest.mark.parametrize("model", ["rtlsdr", "hackrf"])
def test_a_stream_is_never_stopped_inside_a_packet(model):
    bench = RadioBench(LISTEN | NO_REFERENCE, QUIET, {"frequency": "1.5 GHz"}, model=model, backlog="0 s")
    bench.connect()
    for position in (0.02, 0.21, 0.33):
        bench.move(position)
        assert bench.read() == pytest.approx(bench.true_power(), rel=0.05)


@pytest.mark.parametrize(("transmit", "spare"), [("TX0", 1), ("TX1", 0)])
def test_a_b210_with_two_receivers_keeps_its_spare_transmitter_silent(transmit, spare):
    bench = RadioBench({"transmit": transmit}, QUIET)
    bench.connect()
    assert bench.read() == pytest.approx(bench.truth(), rel=0.03)
    radio = bench.library.frontend
    assert radio.sent(1 - spare, radio.now, 1000).all()
    assert not radio.sent(spare, radio.now, 1000).any()
    assert radio.gains["TX"][spare] == 0


def test_a_usrp_that_cannot_be_opened_may_lack_its_firmware():
    bench = RadioBench({"resource": "driver=uhd,type=b200"}, unplug_at="0 s")
    with pytest.raises(LinkError, match=r"soapysdr-module-uhd.*uhd-host.*uhd_images_downloader"):
        bench.connect()


@pytest.mark.parametrize("rate", ["1 MHz", "2 MHz", "4 MHz"])
def test_readings_back_to_back_are_each_fresh_and_whole(rate):
    bench = RadioBench(NO_REFERENCE | {"sample_rate": rate, "gain": "0 dB"}, sim={"snr": "60 dB"})
    bench.connect()
    for _ in range(6):
        bench.world.cables *= 1.5
        assert bench.read() == pytest.approx(bench.true_power(), rel=0.01)


def test_without_the_flush_the_emulator_does_give_the_old_position(mocker):
    bench = RadioBench(sim=QUIET)
    bench.connect()
    old = bench.truth()
    bench.move(0.21)
    mocker.patch.object(soapy.Soapy, "_flush")
    assert abs(bench.read() - old) < abs(bench.truth() - old) / 3


def test_a_tone_is_not_seen_once_its_source_is_off():
    bench = RadioBench(**HACKRF, backlog="0.35 s", source_off_at="2 s")
    bench.connect()
    bench.clock.sleep(2)
    assert bench.read() < bench.true_power() / 30


@pytest.mark.parametrize("fault", ["overflow_every", "underflow_every"])
def test_a_broken_capture_is_taken_again(fault, mocker):
    bench = RadioBench(NO_REFERENCE, sim=QUIET, **{fault: 2})
    bench.connect()
    captures = mocker.spy(soapy.Soapy, "capture")
    assert bench.read() == pytest.approx(bench.true_power(), rel=0.03)
    assert captures.call_count == 2


@pytest.mark.parametrize(("fault", "cause"), [("overflow_every", "OVERFLOW"), ("underflow_every", "ran out")])
def test_but_not_for_ever(fault, cause):
    bench = RadioBench(**{fault: 1})
    with pytest.raises(LinkError, match=f"5 broken captures.*{cause}.*sample_rate"):
        bench.connect()
    assert not bench.library.transmitting


@pytest.mark.parametrize(
    ("code", "flags", "message"),
    [(-1, 0, "no fresh samples within 0.1 s"), (-2, 0, "STREAM_ERROR"), (-3, 0, "CORRUPTION"), (100, 8, "OVERFLOW")],
)
def test_a_stream_that_only_fails_ends_the_reading(code, flags, message, mocker):
    bench = RadioBench({"timeout": "0.1 s"})
    bench.connect()

    def fail(*arguments, timeoutUs):
        bench.clock.sleep(timeoutUs * 1e-6)
        return SimpleNamespace(ret=code, flags=flags)

    mocker.patch.object(Device, "readStream", fail)
    with pytest.raises(LinkError, match=message):
        bench.read()
    assert not bench.library.transmitting


@pytest.mark.parametrize(("value", "message"), [(0, "nothing but zeros"), (np.nan, "not numbers")])
def test_dead_samples_are_no_reading(value, message, mocker):
    bench = RadioBench(NO_REFERENCE)
    bench.connect()
    mocker.patch.object(bench.library.frontend, "receive", lambda channels, first, count: np.full((1, count), value))
    with pytest.raises(LinkError, match=message):
        bench.read()


def test_automatic_gain_that_stays_on_is_refused(mocker):
    mocker.patch.object(Device, "setGainMode")
    with pytest.raises(HardwareError, match="automatic gain on for RX0, RX1"):
        RadioBench().connect()


def test_a_gain_that_comes_out_otherwise_is_recorded_and_allowed_for(mocker):
    coarse = Device.setGain
    mocker.patch.object(Device, "setGain", lambda self, way, n, gain: coarse(self, way, n, gain // 8 * 8))
    bench = RadioBench(sim={"snr": "60 dB"})
    info = bench.connect()
    assert info.settings["RX0"]["gain_db"] == 8
    assert "RX0 to 8 dB, not 10 dB" in info.warnings[0]
    assert bench.read() == pytest.approx(bench.truth(), rel=0.02)


def test_a_half_duplex_radio_cannot_hear_itself():
    with pytest.raises(HardwareError, match="cannot receive while it transmits"):
        RadioBench(NO_REFERENCE | {"tx_gain": "10 dB"}, model="hackrf").connect()


def test_ports():
    assert RadioBench({"rx_port": "TX/RX"}).connect().settings["RX1"]["port"] == "TX/RX"
    with pytest.raises(HardwareError, match=r'no port "LNAW" on RX0\. Choose from: TX/RX, RX2'):
        RadioBench({"rx_port": "LNAW"}).connect()


@pytest.mark.parametrize(
    ("platform", "present", "cure"),
    [
        ("linux", None, r"apt install .*python3-soapysdr soapysdr-module-hackrf\nThen .*`python run\.py`"),
        ("linux", f"_SoapySDR{sysconfig.get_config_var('EXT_SUFFIX')}", r"cannot see it.*`python run\.py`"),
        ("linux", "_SoapySDR.cpython-27-x86_64-linux-gnu.so", "another Python.*--system-site-packages"),
        ("win32", None, "conda install -c conda-forge soapysdr soapysdr-module-hackrf"),
    ],
)
def test_missing_bindings_give_the_command(platform, present, cure, monkeypatch, tmp_path):
    bench = RadioBench({"resource": "driver=hackrf"})
    if present:
        (tmp_path / present).touch()
    monkeypatch.setitem(sys.modules, "SoapySDR", None)
    monkeypatch.setattr(soapy, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(soapy, "DEBIAN_BINDINGS", tmp_path)
    with pytest.raises(HardwareError, match=cure):
        soapy.create(bench.config.instrument, bench.clock).connect(5e9, ["RX0"])
