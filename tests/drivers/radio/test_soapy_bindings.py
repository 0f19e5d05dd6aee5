"""The driver through the real SoapySDR library and its Python bindings.

Behind them lie either a module of our own (module.cpp), or Debian's RTL-SDR and HackRF modules over usb_radios.cpp.
"""

import contextlib
import ctypes
import importlib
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

VENDOR_MODULES = {"rtlsdr": "librtlsdrSupport.so", "hackrf": "libHackRFSupport.so"}


def create(resource, clock, **changes):
    config = rig_config("sim-sdr", instrument={"resource": resource, **changes})
    return soapy.create(config.instrument, clock)


def compile_library(source, library, *flags):
    if not (shutil.which("c++") and Path("/usr/include/SoapySDR/Device.hpp").exists()):
        pytest.skip("the test libraries need a C++ compiler and libsoapysdr-dev")
    command = ["c++", "-std=c++17", "-shared", "-fPIC", Path(__file__).with_name(source), "-o", library, *flags]
    subprocess.run(command, check=True)


@pytest.fixture(scope="module")
def stand_ins(tmp_path_factory):
    """By driver. A module that asks for its vendor's library gets the one of that name that is already loaded."""
    folder = tmp_path_factory.mktemp("stand-ins")
    compile_library("usb_radios.cpp", folder / "radios.o", "-c")
    loaded = {}
    for driver in VENDOR_MODULES:
        name = f"lib{driver}.so.0"
        subprocess.run(["c++", "-shared", "radios.o", "-o", name, f"-Wl,-soname,{name}"], check=True, cwd=folder)
        loaded[driver] = ctypes.CDLL(str(folder / name))
    return loaded


@pytest.fixture(scope="module")
def bindings(tmp_path_factory, stand_ins):
    files = ["SoapySDR.py", f"_SoapySDR{sysconfig.get_config_var('EXT_SUFFIX')}"]
    if not (soapy.DEBIAN_BINDINGS / files[1]).exists():
        pytest.skip("Debian's python3-soapysdr is absent, or is for another version of Python")
    site, plugins, root = (tmp_path_factory.mktemp(name) for name in ("site", "plugins", "root"))
    for name in files:
        (site / name).symlink_to(soapy.DEBIAN_BINDINGS / name)
    compile_library("module.cpp", plugins / "libmamovetest.so", "-lSoapySDR")
    for name in VENDOR_MODULES.values():
        for module in Path("/usr/lib").glob(f"*/SoapySDR/modules0.8/{name}"):
            (plugins / name).symlink_to(module)
    with pytest.MonkeyPatch.context() as patch:
        # An empty root hides the system's other modules, some of which search the network.
        patch.setenv("SOAPY_SDR_ROOT", str(root))
        patch.setenv("SOAPY_SDR_PLUGIN_PATH", str(plugins))
        patch.syspath_prepend(site)
        library = importlib.import_module("SoapySDR")
        assert set(map(Path, library.listModules())) == set(plugins.iterdir())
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


@pytest.mark.parametrize(("driver", "frequency", "full_scale"), [("rtlsdr", 915e6, 128), ("hackrf", 5e9, 127)])
def test_a_vendors_module_gives_each_position_its_own_amplitude(bindings, stand_ins, driver, frequency, full_scale):
    if not any(VENDOR_MODULES[driver] in module for module in bindings.listModules()):
        pytest.skip(f"Debian's soapysdr0.8-module-{driver} is absent")
    radio = create(f"driver={driver}", SystemClock(), **LISTEN, **NO_REFERENCE, gain="24 dB", timeout="10 s")

    def read(amplitude):
        stand_ins[driver].set_amplitude(ctypes.c_double(amplitude))
        return radio.read(["RX0"]).values[0, 0] ** 0.5 * full_scale * 10 ** (24 / 20)  # the gain is divided out

    stand_ins[driver].set_amplitude(ctypes.c_double(30))
    with contextlib.closing(radio):
        assert radio.connect(frequency, ["RX0"]).warnings == ()
        # Enough of them to go round the module's ring of 15 packets. They are in steps of an 8-bit converter.
        amplitudes = [10, 40, 5, 20, 40, 3]
        assert [read(each) for each in amplitudes] == pytest.approx(amplitudes, abs=0.25)


def test_the_emulator_has_the_real_constants(bindings):
    ours = {name: value for name, value in vars(Library).items() if name.startswith("SOAPY_SDR_")}
    assert ours == {name: getattr(bindings, name) for name in ours}
    assert {bindings.errToStr(code): code for code in CODES.values()} == CODES
