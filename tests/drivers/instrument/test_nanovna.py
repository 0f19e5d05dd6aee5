import numpy as np
import pytest

from mamove.config import load_rig
from mamove.controller import place, scan
from mamove.drivers.sim.instrument.network import uncorrected
from mamove.errors import HardwareError, InputError, Interrupted, LinkError
from support.instruments import EXACT, desk
from support.rigs import on_bench, rig_table

SWEEP = {"span": "40 MHz", "points": 5}
AT_2_GHZ = {"frequency": "2.4 GHz"}


def error(bench):
    """Of a reading against the truth, which it has without the unit's calibration."""
    truth = uncorrected(bench.truth(bench.info.frequencies), bench.info.frequencies)
    return np.abs(bench.driver.read(["S21"]).values[0] - truth).max() / np.abs(truth).max()


@pytest.mark.parametrize(
    ("model", "name"), [("v2", "NanoVNA V2, hardware 3"), ("plus4", "NanoVNA V2 Plus4,"), ("litevna", "LiteVNA,")]
)
def test_each_model_is_recognised_read_and_handed_back(model, name):
    with desk(f"nanovna/{model}", SWEEP, AT_2_GHZ) as bench:
        info = bench.connect()
        assert info.identity.startswith(name)
        assert (info.frequencies.tolist(), info.warnings) == ([2.38e9, 2.39e9, 2.4e9, 2.41e9, 2.42e9], ())
        for wait in (0.001, 0.013, 3.0):  # the last fills its queue
            bench.move(0.1 + wait / 20, wait)
            assert error(bench) < EXACT
        assert bench.device.usb_mode
        bench.driver.close()
        assert not bench.device.usb_mode


def test_a_sweep_longer_than_its_queue():
    with desk("nanovna/litevna", {"span": "260 MHz", "points": 131}) as bench:
        assert bench.connect().frequencies[65] == 5e9
        assert error(bench) < EXACT


def test_points_without_a_span_are_averaged():
    with desk("nanovna/litevna", {"points": 4}) as bench:
        assert bench.connect().frequencies.tolist() == [5e9]
        assert error(bench) < EXACT


def test_s11_and_s21_come_in_the_order_asked():
    with desk("nanovna/litevna", {"parameter": ["S21", "S11"]}) as bench:
        frequencies = bench.connect().frequencies
        truth = [uncorrected(bench.truth(frequencies, name), frequencies) for name in ("S11", "S21")]
        assert np.allclose(bench.driver.read(["s11", "S21"]).values, truth, rtol=EXACT, atol=0)


@pytest.mark.parametrize("phase", [0.0, 0.012, 0.025, 0.033])
def test_the_point_under_way_is_not_kept_even_if_the_sweep_does_not_restart(phase):
    """The firmware of the LiteVNA and the Plus4 is closed, so nothing promises that it does."""
    with desk("nanovna/litevna") as bench:
        bench.connect()
        bench.device._restart = lambda: None
        bench.move(0.3, wait=0.3 + phase)
        assert error(bench) < EXACT


def test_a_litevna_that_went_idle_gets_its_sweep_again():
    with desk("nanovna/litevna", SWEEP, center="1 GHz") as bench:
        bench.connect()
        bench.device.receive(b"\x20\x26\x02")
        assert error(bench) < EXACT


def test_points_that_the_unit_dropped_are_not_filled_in(mocker):
    with desk("nanovna/litevna", {"span": "260 MHz", "points": 131}) as bench:
        bench.connect()
        fetch, stalls = bench.driver._session.fetch, [0, 1.5]
        mocker.patch.object(
            bench.driver._session,
            "fetch",
            lambda most: (bench.clock.sleep(stalls.pop(0) if stalls else 0), fetch(most))[1],
        )
        assert error(bench) < EXACT


@pytest.mark.parametrize("fault", ["garble", "lose", "late"])
def test_no_reply_of_a_whole_session_is_believed_unchecked(fault):
    with desk("nanovna/litevna") as bench:
        clean = bench.connect().identity
        bench.driver.close()
        send = bench.device.send
        for spoilt in range(27):  # the greeting's 22 bytes, two sweeps of two points, and the farewell
            sent = []

            def spoiling(data, sent=sent, spoilt=spoilt):
                if len(sent) == spoilt:
                    bench.spoil(fault)
                sent.append(send(data))

            bench.device.send = spoiling
            assert bench.connect().identity == clean
            bench.move(0.1 + spoilt / 100, wait=0)
            assert error(bench) < EXACT
            bench.driver.close()
            assert len(sent) > 27
            assert not bench.device.usb_mode


@pytest.mark.parametrize("left", [b"\x23", b"\x23\x00\x01\x02", b"\x18\x30\x40"])
def test_what_a_killed_program_left_behind_does_no_harm(left):
    with desk("nanovna/litevna") as bench:
        bench.device.receive(left)
        bench.connect()
        assert error(bench) < EXACT


def test_firmware_without_checksums():
    with desk("nanovna/litevna") as bench:
        record = bench.device._record
        bench.device._record = lambda point: record(point)[:-1] + b"\0"
        bench.connect()
        assert error(bench) < EXACT


def test_it_is_handed_back_after_a_signal_in_mid_sweep(mocker):
    with desk("nanovna/litevna", SWEEP) as bench:
        bench.connect()
        mocker.patch.object(bench.driver._session, "_take", side_effect=Interrupted(2))
        with pytest.raises(Interrupted):
            error(bench)
        mocker.stopall()
        bench.driver.close()
        assert not bench.device.usb_mode


def test_a_pulled_cable():
    with desk("nanovna/litevna") as bench:
        bench.connect()
        bench.spoil("unplug")
        with pytest.raises(LinkError):
            error(bench)
        with pytest.raises(HardwareError, match="screen may stay locked"):
            bench.driver.close()
        bench.clock.sleep(3)
        bench.connect()
        assert error(bench) < EXACT


@pytest.mark.parametrize(
    ("model", "instrument", "words"),
    [
        ("plus4", {}, r"Plus4, which reaches from 50 kHz to 4\.4 GHz, not 5 GHz"),
        ("litevna", {"span": "3 GHz", "points": 3}, r"to 6\.3 GHz, not 6\.5 GHz"),
        ("litevna", {"parameter": "S12"}, "only S21 and S11, not S12"),
    ],
)
def test_what_it_cannot_measure_is_refused_with_nothing_changed(model, instrument, words):
    with desk(f"nanovna/{model}", instrument) as bench:
        with pytest.raises(InputError, match=words):
            bench.connect()
        assert not bench.device.usb_mode


def test_beyond_its_rating_is_a_warning_unless_the_rig_file_knows_better():
    with desk("nanovna/v2", rig={"frequency": "3.5 GHz"}) as bench:
        assert "rated up to 3 GHz" in bench.connect().warnings[0]
    with desk("nanovna/v2", {"dialect": "plus4"}, {"frequency": "3.5 GHz"}) as bench:
        assert bench.connect().warnings == ()


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (b"\r\nch> ", "NanoVNA-H"),
        (b"2222\x02\x01\x02\xff\x00" * 2 + b"2222", "firmware update"),
        (b"2222\x03\x01\x02\x01\x00" * 2 + b"2222", "variant 3"),
        (b"ok\r\n", r"no proper answer.*instrument\.port"),
    ],
)
def test_another_device_on_the_port_is_named(reply, words):
    with desk("nanovna/litevna") as bench:
        bench.device.receive = lambda data: bench.device.send(reply)
        with pytest.raises(HardwareError, match=words):
            bench.connect()


@pytest.mark.parametrize(
    ("instrument", "words"),
    [
        ({"resource": "COM3"}, "a serial port, not a resource"),
        ({"span": "10 MHz", "points": 100}, "Write points = 101"),
        ({"span": "10 MHz", "points": None}, "Write points = 3"),
        ({"span": "2 Hz", "points": 11}, "less than 1 Hz apart"),
        ({"driver": "vna", "points": 3}, "takes no points"),
        ({"driver": "vna", "resource": "GPIB0::16::INSTR", "baud": 9600, "points": None}, "only for a serial resource"),
    ],
)
def test_a_mistake_in_the_rig_file_is_named(instrument, words):
    with pytest.raises(InputError, match=words):
        load_rig(rig_table("sim-nanovna", instrument=instrument))


def test_the_shipped_rig_scans_and_places():
    with on_bench("sim-nanovna") as (rig, _):
        run = scan(rig)
        assert run.trusted
        assert place(rig, run).verified
