"""The drivers through PyVISA-py's own code for VXI-11, HiSLIP, USB and serial lines."""

import contextlib
import importlib
import signal
import threading

import pytest
from pyvisa.constants import VI_ATTR_ASRL_BAUD

from mamove.clock import SystemClock
from mamove.controller.hardware.signals import SignalClock
from mamove.drivers.registry import find_factory
from mamove.errors import Interrupted
from support import buses
from support.instruments import EXACT, Desk, desk


@pytest.fixture
def usb(monkeypatch):
    """No real USB device is listed or opened."""
    libusb = pytest.importorskip("usb.backend.libusb1")

    @contextlib.contextmanager
    def plug_in(port):
        with contextlib.closing(buses.UsbBackend(port)) as backend:
            monkeypatch.setattr(libusb, "get_backend", lambda **options: backend)
            # PyVISA-py gives USB up for good if it finds no library when it is first imported.
            importlib.import_module("pyvisa_py.usb")
            yield backend.ADDRESS

    return plug_in


@pytest.fixture
def bus(request):
    return request.getfixturevalue("usb") if request.param == "usb" else getattr(buses, request.param)


def rewire(bench, clock=None, **changes):
    config = bench.config.model_copy(update=changes)
    bench.driver = find_factory("instrument", config.driver)(config, clock or bench.clock)
    return contextlib.closing(bench.driver)


@pytest.mark.parametrize(("model", "points"), [("pna", 21), ("siglent", 1001), ("fieldfox", 801)])
@pytest.mark.parametrize("bus", ["vxi11", "hislip", "usb"], indirect=True)
def test_blocks_and_long_text_traces_come_whole(bus, model, points, capsys):
    with desk(model, points=points, traces=["S21"]) as bench, bus(bench.wire.port) as address:
        before = bench.device.panel()
        with rewire(bench, resource=address):
            assert len(bench.connect().frequencies) == points
            bench.move(0.3)
            assert bench.error() < EXACT
        assert bench.device.panel() == before
    assert capsys.readouterr().out == ""  # which is where --json goes


@pytest.mark.parametrize("fault", ["garble", "lose"])
@pytest.mark.parametrize("bus", ["vxi11", "usb"], indirect=True)
def test_a_spoilt_reply_costs_only_a_new_sweep(bus, fault):
    with desk() as bench, bus(bench.wire.port) as address, rewire(bench, resource=address, timeout=0.3):
        bench.connect()
        bench.spoil(fault)
        bench.move(0.3)
        assert bench.error() < EXACT
        assert not bench.wire._faults


@pytest.mark.parametrize("model", ["pna", "ena", "znb"])
def test_a_long_sweep_is_waited_for_and_little_longer(model):
    slow = {"reading_time": "1 s", "snr": "90 dB", "instrument": {"model": model}}
    with Desk(sim=slow) as bench, buses.vxi11(bench.wire.port) as address, rewire(bench, resource=address):
        bench.connect()
        for position in (0.2, 0.3):
            bench.move(position)
            started = bench.clock.now()
            assert bench.error() < EXACT
            assert 1 < bench.clock.now() - started < 1.1


@pytest.mark.parametrize("bus", ["vxi11", "hislip", "usb"], indirect=True)
def test_ctrl_c_does_not_wait_for_the_sweep(bus):
    clock = SignalClock(SystemClock())
    slow = {"reading_time": "12 s", "instrument": {"output": False}}
    with Desk(sim=slow, real_time=True) as bench, bus(bench.wire.port) as address:
        before, start = bench.device.panel(), bench.device.start

        def start_and_interrupt(count):
            bench.device.start = start
            start(count)
            threading.Timer(0.1, signal.pthread_kill, (threading.main_thread().ident, signal.SIGINT)).start()

        bench.device.start = start_and_interrupt
        with clock.installed(), clock.interrupting("when safe"), rewire(bench, clock, resource=address):
            bench.connect()
            with pytest.raises(Interrupted):
                bench.driver.read(["S21"])
        assert (bench.device.sweeps, bench.device.panel()) == (0, before)


def test_a_serial_line_gets_its_baud_rate():
    with desk("power-meter/keysight") as bench:
        address = f"ASRLsocket://127.0.0.1:{bench.wire.port}::INSTR"
        with rewire(bench, resource=address, baud=57600):
            bench.connect()
            assert bench.driver._link._resource.get_visa_attribute(VI_ATTR_ASRL_BAUD) == 57600
            assert bench.error() < EXACT
