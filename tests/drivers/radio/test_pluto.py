import re
from types import SimpleNamespace

import numpy as np
import pytest

from mamove.drivers.instrument import pluto
from mamove.drivers.sim.radio.pluto import Handle
from mamove.errors import HardwareError
from support.radios import NO_REFERENCE, PLUTO, RadioBench


def test_a_stock_pluto_does_not_reach_5_ghz():
    with pytest.raises(HardwareError, match=r"325 MHz to 3\.8 GHz.*AD9364"):
        RadioBench(PLUTO | NO_REFERENCE, model="pluto-stock").connect()


def test_a_reference_needs_the_second_channel():
    with pytest.raises(HardwareError, match=r"has no RX1.*2r2t"):
        RadioBench(PLUTO).connect()


def test_the_emulator_does_queue_four_buffers(mocker):
    bench = RadioBench(PLUTO | NO_REFERENCE, sim={"snr": "50 dB"})
    bench.connect()
    old = bench.true_power()
    bench.move(0.02)
    mocker.patch.object(Handle, "rx_destroy_buffer")
    assert np.array([bench.read() for _ in range(5)]) == pytest.approx([old] * 4 + [bench.true_power()], rel=0.05)
    assert abs(old / bench.true_power() - 1) > 0.2


def test_the_settings_first_found_come_back_even_after_a_reconnect():
    bench = RadioBench(PLUTO | NO_REFERENCE, unplug_at="1 s", unplug_for="0 s")
    radio, settings = bench.library.frontend, bench.library.settings
    settings["loopback"] = 1

    def state():
        return radio.rate, dict(radio.centres), list(radio.gains["RX"]), list(radio.automatic), dict(settings)

    before = state()
    bench.connect()
    assert settings["loopback"] == 0
    bench.clock.sleep(2)
    bench.connect()
    bench.radio.close()
    assert state() == before


@pytest.mark.parametrize(
    ("error", "bindings", "cure"),
    [
        (ModuleNotFoundError("No module named 'adi'"), None, '-m pip install pyadi-iio "pylibiio<1"'),
        (OSError(2, "libiio version 1.x required, found version 0"), "1.0", '-m pip install "pylibiio<1"'),
        (AttributeError("libiio.so.1: undefined symbol: iio_get_backends_count"), "0.25", 'install "pylibiio>=1"'),
        (AttributeError("python3: undefined symbol: iio_get_backends_count"), "0.25", "sudo apt install libiio0"),
    ],
)
def test_a_failed_import_gives_the_command(error, bindings, cure, mocker):
    bench = RadioBench(PLUTO)
    library = mocker.patch.object(pluto, "importlib")
    library.import_module.side_effect = error
    library.metadata.distributions.return_value = [SimpleNamespace(version=bindings)]
    mocker.patch.object(pluto, "sys", SimpleNamespace(platform="linux", executable="python"))
    with pytest.raises(HardwareError, match=f"{re.escape(cure)}$"):
        pluto.create(bench.config.instrument, bench.clock).connect(5e9, ["RX0"])
