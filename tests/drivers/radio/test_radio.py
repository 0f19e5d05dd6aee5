"""What holds for every backend, on the emulators."""

import json
import signal

import numpy as np
import pytest

from mamove.drivers.sim.world import SERIAL_NUMBER
from mamove.errors import HardwareError, InputError, Interrupted, LinkError
from support.radios import LISTEN, NO_REFERENCE, PLUTO, RadioBench


@pytest.fixture(params=["soapy", "pluto"])
def build(request):
    """A two-channel radio that transmits, as in sim-sdr."""

    def build(instrument=None, **changes):
        if request.param == "pluto":
            instrument, changes = PLUTO | (instrument or {}), {"model": "pluto-2r2t"} | changes
        return RadioBench(instrument, **changes)

    return build


@pytest.mark.parametrize("source", [{}, LISTEN], ids=["own", "outside"])
def test_with_a_reference_each_reading_is_the_channel_where_the_antenna_now_is(build, source):
    bench = build(source, sim={"snr": "50 dB"})
    info = bench.connect()
    assert info.has_phase
    assert info.frequencies == pytest.approx([5e9], abs=10)
    assert info.warnings == ()
    assert SERIAL_NUMBER in info.identity
    assert json.loads(json.dumps(info.settings))["RX0"]["gain_db"] == 10
    tunings = bench.library.frontend.tunings
    for position in (0.02, 0.05, 0.21, 0.33):
        bench.move(position)
        before = bench.clock.now()
        reading = bench.radio.read(["rx0"])
        assert reading.values.shape == (1, 1)
        assert abs(reading.values[0, 0] - bench.truth()) < 4 * bench.world.noise_power**0.5
        assert before <= reading.started <= reading.ended - 0.01 <= bench.clock.now()
        assert bench.clock.now() - before == pytest.approx(info.reading_time, rel=0.2)
    assert bench.library.frontend.tunings == tunings


@pytest.mark.parametrize("source", [{}, LISTEN], ids=["own", "outside"])
def test_without_one_it_is_a_real_power(build, source):
    bench = build(source | NO_REFERENCE, sim={"snr": "50 dB"}, frequency_error="-125.05 kHz", dc_offset="-10 dB")
    assert not bench.connect().has_phase
    for position in (0.02, 0.05, 0.21, 0.33):
        bench.move(position)
        power = bench.read()
        assert np.isrealobj(power)
        assert power == pytest.approx(bench.true_power(), rel=0.05)


def test_a_reading_has_the_noise_of_the_bench(build):
    bench = build({"sample_rate": "1 MHz"})
    bench.connect()
    errors = np.array([bench.read() - bench.truth() for _ in range(100)])
    assert np.mean(np.abs(errors) ** 2) == pytest.approx(bench.world.noise_power, rel=0.3)


def test_two_receivers_are_read_at_once(build):
    bench = build(NO_REFERENCE | {"parameter": ["RX1", "RX0"]}, sim={"snr": "50 dB"})
    bench.connect()
    truth = [abs(0.1 * bench.world.truth(np.array([0.1]), receiver=n)[0]) ** 2 for n in range(2)]
    assert bench.radio.read(["RX1", "RX0"]).values[:, 0] == pytest.approx(truth, rel=0.05)


def test_the_phase_jumps_only_across_a_reconnect_that_the_caller_makes(build):
    bench = build(sim={"snr": "50 dB"}, unplug_at="1 s", unplug_for="2 s")
    bench.connect()
    before = bench.read()
    bench.clock.sleep(1)
    with pytest.raises(LinkError):
        bench.read()
    with pytest.raises(LinkError, match="cannot be opened"):
        bench.connect()
    bench.clock.sleep(3)
    with pytest.raises(LinkError, match="not connected"):
        bench.read()
    assert bench.library.frontend.openings == 1
    bench.connect()
    assert min(abs(bench.read() / before - turn) for turn in (1j, -1, -1j)) < 0.05
    bench.radio.close()
    assert not bench.library.transmitting


def test_it_reconnects_while_the_error_is_still_being_handled(build):
    bench = build(unplug_at="1 s", unplug_for="0 s")
    bench.connect()
    bench.clock.sleep(2)
    with pytest.raises(LinkError) as held:
        bench.read()
    assert bench.connect().has_phase
    assert held.value.__cause__


def test_tuning_that_is_ignored_is_caught(build):
    with pytest.raises(HardwareError, match=r"4\.9997 GHz on RX0, but reports 2\.4 GHz"):
        build(mistunes=True).connect()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rig": {"frequency": "7 GHz"}}, r"6\.9997 GHz: its range is \d+ MHz to 6"),
        ({"instrument": {"gain": "90 dB"}}, r"RX0 to 90 dB: its range .* instrument\.gain"),
        ({"instrument": {"tx_gain": "95 dB"}}, r"TX0 to 95 dB: its range .* instrument\.tx_gain"),
        ({"instrument": {"sample_rate": "100 MHz"}}, r"100 MHz.* instrument\.sample_rate"),
        ({"instrument": {"reference": "RX2"}}, "has no RX2: it has 2"),
        ({"instrument": {"reference_gain": "20 dB"}}, r"clips on RX1.* instrument\.reference_gain"),
        ({"instrument": LISTEN, "source_off_at": "0 s"}, "no usable tone on its reference RX1"),
        ({"instrument": LISTEN, "frequency_error": "700 kHz"}, r"within 200 kHz \(instrument\.tolerance\)"),
    ],
)
def test_a_failed_connect_says_why_and_leaves_the_radio_quiet_and_free(build, changes, message):
    bench = build(**changes)
    for _ in range(2):
        with pytest.raises(HardwareError, match=message) as caught:
            bench.connect()
        assert not isinstance(caught.value, LinkError)
        assert not bench.library.transmitting


def test_clipping_in_a_scan_is_never_a_reading(build):
    bench = build()
    bench.connect()
    bench.world.cables *= 3000
    with pytest.raises(HardwareError, match=r"clips on RX0.* instrument\.gain"):
        bench.read()


def test_warnings_of_levels(build):
    assert "may clip" in build({"gain": "15 dB"}, sim={"through": True}).connect().warnings[0]
    assert (
        "reference RX1 is only 3"
        in build({"gain": "0 dB", "duration": "1 ms"}, sim={"snr": "-5 dB"}).connect().warnings[-1]
    )


def test_an_outside_source_that_goes_off_is_not_taken_for_a_long_fade(build):
    bench = build(LISTEN | NO_REFERENCE, source_off_at="1 s")
    bench.connect()
    bench.clock.sleep(1)
    assert bench.read() < bench.true_power() / 30
    with pytest.raises(HardwareError, match="has not seen the tone for 1"):  # noqa: PT012
        for _ in range(25):
            bench.move(0.1)
            bench.read()
    assert "sees no tone" in bench.connect().warnings[0]


def test_close_silences_the_transmitter_and_may_come_at_any_time(build):
    bench = build()
    bench.radio.close()
    bench.connect()
    bench.radio.close()
    bench.radio.close()
    frontend = bench.library.frontend
    assert not bench.library.transmitting
    assert frontend.gains["TX"][0] == frontend.model.tx_gains[0]


@pytest.mark.parametrize("delay", [0.001, 0.008, 0.025, 0.11])
def test_a_signal_at_any_moment_leaves_the_transmitter_off(build, delay):
    def interrupt():
        raise Interrupted(signal.SIGTERM)

    bench = build()
    bench.world.scheduler.at(delay, interrupt)
    with pytest.raises(Interrupted):  # noqa: PT012
        bench.connect()
        for _ in range(10):
            bench.read()
    bench.radio.close()
    assert not bench.library.transmitting


def test_close_owns_up_to_a_transmitter_that_it_cannot_reach(build):
    bench = build(unplug_at="1 s")
    bench.connect()
    bench.clock.sleep(1)
    with pytest.raises(HardwareError, match="may still be transmitting"):
        bench.radio.close()


def test_listening_never_touches_the_transmitter(build):
    bench = build(LISTEN)
    frontend = bench.library.frontend
    before = frontend.centres["TX"], list(frontend.gains["TX"])
    bench.connect()
    assert not bench.library.transmitting
    bench.radio.close()
    assert (frontend.centres["TX"], frontend.gains["TX"]) == before


@pytest.mark.parametrize(("name", "message"), [("S21", "not a radio channel"), ("RX1", "is the reference")])
def test_a_wrong_parameter_opens_nothing(build, name, message):
    bench = build()
    with pytest.raises(InputError, match=message):
        bench.radio.connect(5e9, [name])
    assert bench.library.frontend.openings == 0
