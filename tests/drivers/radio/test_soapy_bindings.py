"""The driver through the real SoapySDR library and its Python bindings, against module.cpp."""

import importlib
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from mamove.clock import SystemClock
from mamove.drivers.instrument import soapy
from mamove.drivers.sim.radio.soapy import Library
from mamove.drivers.sim.radio.streams import CODES
from mamove.errors import HardwareError, LinkError
from support.radios import LISTEN, NO_REFERENCE
from support.rigs import rig_config


def create(resource, clock, **changes):
    config = rig_config("sim-sdr", instrument={"resource": resource, **changes})
    return soapy.create(config.instrument, clock)


@pytest.fixture(scope="module")
def bindings(tmp_path_factory):
    if not (soapy.DEBIAN_BINDINGS / f"_SoapySDR{sysconfig.get_config_var('EXT_SUFFIX')}").exists():
        pytest.skip("Debian's python3-soapysdr is absent, or is for another version of Python")
    if not (shutil.which("c++") and Path("/usr/include/SoapySDR/Device.hpp").exists()):
        pytest.skip("the test module needs a C++ compiler and libsoapysdr-dev")
    site, plugins, root = (tmp_path_factory.mktemp(name) for name in ("site packages", "plugins", "root"))
    source, module = Path(__file__).with_name("module.cpp"), plugins / "libmamovetest.so"
    subprocess.run(["c++", "-std=c++17", "-shared", "-fPIC", source, "-o", module, "-lSoapySDR"], check=True)
    with pytest.MonkeyPatch.context() as patch:
        # An empty root hides the system's modules, some of which search the network.
        patch.setenv("SOAPY_SDR_ROOT", str(root))
        patch.setenv("SOAPY_SDR_PLUGIN_PATH", str(plugins))
        # The bindings are made visible by the very command that the driver's error gives.
        with pytest.MonkeyPatch.context() as hidden:
            hidden.setitem(sys.modules, "SoapySDR", None)
            hidden.setattr(sysconfig, "get_path", lambda name: str(site))
            with pytest.raises(HardwareError, match="cannot see it") as caught:
                create("driver=mamovetest", SystemClock()).connect(5e9, ["RX0"])
        subprocess.run(shlex.split(str(caught.value).splitlines()[-1]), check=True)
        patch.syspath_prepend(site)
        library = importlib.import_module("SoapySDR")
        assert list(library.listModules()) == [str(module)]
        yield library
        del sys.modules["SoapySDR"], sys.modules["_SoapySDR"]


@pytest.fixture
def open_radio(bindings):
    """The driver, and a second handle on its device: SoapySDR shares one between equal arguments."""
    opened = []

    class ModuleClock:
        def now(self):
            return float(opened[0].readSetting("waited"))

        def sleep(self, seconds):
            pass

    def open_radio(arguments="", **changes):
        resource = f"driver=mamovetest{arguments}"
        opened.extend([bindings.Device(resource), create(resource, ModuleClock(), **changes)])
        return opened[1], opened[0]

    yield open_radio
    for each in reversed(opened):
        each.close()


def test_complex_readings_are_fresh_and_exact(open_radio, bindings):
    radio, device = open_radio(rx_port="B")
    info = radio.connect(5e9, ["RX0"])
    assert (info.identity, info.has_phase, info.warnings) == ("mamovetest,loop,42", True, ())
    assert info.settings["RX0"] == {"frequency_hz": 4999.7e6, "gain_db": 10, "port": "B", "bandwidth_hz": 5e6}
    for path in (0.03 - 0.04j, -0.001 + 0.0002j):
        device.writeSetting("path", f"({path.real},{path.imag})")
        assert radio.read(["RX0"]).values[0, 0] == pytest.approx(path, rel=1e-4)
        assert device.readSetting("transmitter") == "off"
    assert device.getGain(bindings.SOAPY_SDR_TX, 0) == 70
    radio.close()
    assert device.getGain(bindings.SOAPY_SDR_TX, 0) == 0
    assert device.readSetting("streams") == "0"


@pytest.mark.parametrize(("arguments", "source"), [("", {}), (",outside=1", LISTEN)], ids=["own", "outside"])
def test_power_readings(open_radio, arguments, source):
    radio, device = open_radio(arguments, **source, **NO_REFERENCE)
    assert not radio.connect(5e9, ["RX0"]).has_phase
    device.writeSetting("path", "(0.03,0.04)")
    assert radio.read(["RX0"]).values[0, 0] == pytest.approx((0.5 * 0.05) ** 2, rel=1e-3)


def test_overflow(open_radio):
    radio, device = open_radio()
    radio.connect(5e9, ["RX0"])
    starts = int(device.readSetting("starts"))
    device.writeSetting("overflows", "2")
    assert radio.read(["RX0"]).values[0, 0] == pytest.approx(0.01, rel=1e-4)
    assert int(device.readSetting("starts")) == starts + 3
    device.writeSetting("overflows", "100")
    with pytest.raises(LinkError, match="OVERFLOW"):
        radio.read(["RX0"])
    assert device.readSetting("transmitter") == "off"


def test_clipping(open_radio):
    radio, device = open_radio()
    radio.connect(5e9, ["RX0"])
    device.writeSetting("path", "(1,0)")
    with pytest.raises(HardwareError, match="clips on RX0"):
        radio.read(["RX0"])


@pytest.mark.parametrize(
    ("arguments", "frequency", "message"), [(",deaf=1", 5e9, "reports 600 kHz"), ("", 7e9, "70 MHz to 6 GHz")]
)
def test_tuning(open_radio, arguments, frequency, message):
    with pytest.raises(HardwareError, match=message):
        open_radio(arguments)[0].connect(frequency, ["RX0"])


@pytest.mark.parametrize(
    ("resource", "message"),
    [
        ("driver=mamovetest,absent=1", "cannot be opened: no such radio"),
        ("driver=unheard", "soapysdr-module-unheard"),
        ("driver=null,type=null", "has no RX0"),
    ],
)
def test_no_radio(bindings, resource, message):
    with pytest.raises(HardwareError, match=message):
        create(resource, SystemClock()).connect(5e9, ["RX0"])


def test_the_emulator_has_the_real_constants(bindings):
    ours = {name: value for name, value in vars(Library).items() if name.startswith("SOAPY_SDR_")}
    assert ours == {name: getattr(bindings, name) for name in ours}
    assert {bindings.errToStr(code): code for code in CODES.values()} == CODES
