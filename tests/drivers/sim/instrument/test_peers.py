"""Other people's clients, unmodified and in real time, must read correct fresh traces from our emulators."""

import contextlib

import numpy as np
import pytest

from mamove.drivers.sim.instrument.network import uncorrected
from support.instruments import desk

FREQUENCIES = np.linspace(4.9e9, 5.1e9, 21)


@contextlib.contextmanager
def held(model, **left):
    """Its trace is of another position, and stays so until the client triggers a sweep."""
    with desk(model, real_time=True, traces=["S21"], hold=True, **left) as bench:
        with bench.clock.lock:
            bench.device.take(-0.02, -0.01)
        bench.move(0.3, wait=0)
        for trace in getattr(bench.device, "traces", ()):
            assert not is_fresh(bench, trace.values)
        yield bench


def is_fresh(bench, values):
    truth = bench.truth(FREQUENCIES)
    return np.abs(np.ravel(values) - truth).max() < 1e-3 * np.abs(truth).max()


@contextlib.contextmanager
def skrf_client(module, name, bench):
    client = getattr(pytest.importorskip(f"skrf.vi.vna.{module}"), name)(bench.resource)
    with client._resource:
        yield client


@pytest.mark.parametrize(
    ("model", "module", "name"), [("pna", "keysight.pna", "PNA"), ("zva", "rohde_schwarz.zva", "ZVA")]
)
def test_skrf_active_trace(model, module, name):
    with held(model) as bench, skrf_client(module, name, bench) as client:
        client.timeout = 5000
        network = client.ch1.get_active_trace()
        assert is_fresh(bench, network.s)
        assert np.allclose(network.f, FREQUENCIES)
        assert not bench.device.errors


def test_skrf_cobalt():
    with held("cmt") as bench, skrf_client("cmt.cobalt", "Cobalt", bench) as client:
        client.timeout = 5000
        assert is_fresh(bench, client.ch1.get_sdata(2, 1).s)
        assert not bench.device.errors


def test_skrf_fieldfox():
    with held("fieldfox") as bench, skrf_client("keysight.fieldfox", "FieldFox", bench) as client:
        assert is_fresh(bench, client.get_snp_network().s[:, 1, 0])
        assert not bench.device.errors


@pytest.mark.parametrize("model", ["litevna", "plus4"])
def test_skrf_nanovna(model):
    frequencies = FREQUENCIES - 1e9
    with desk(f"nanovna/{model}", real_time=True, rig={"frequency": "4 GHz"}) as bench:
        bench.resource = f"ASRL{bench.config.port}::INSTR"
        with skrf_client("nanovna", "NanoVNAv2", bench) as client:
            client.timeout = 5000
            assert client.id == "2"
            client.frequency = pytest.importorskip("skrf").Frequency.from_f(frequencies, unit="Hz")
            bench.move(0.3, wait=0)
            _, s21 = client.get_s11_s21()
        truth = uncorrected(bench.truth(frequencies), frequencies)
        assert np.abs(s21.s.ravel() - truth).max() < 1e-3 * np.abs(truth).max()


@pytest.mark.parametrize("averages", [1, 3])
def test_qcodes_pna(averages):
    drivers = pytest.importorskip("qcodes.instrument_drivers.Keysight")
    with held("pna", averages=averages) as bench:
        with contextlib.closing(drivers.KeysightN5222B("pna", bench.resource, visalib="@py")) as client:
            assert is_fresh(bench, client.polar())
        assert not bench.device.errors


def test_qcodes_copper_mountain():
    drivers = pytest.importorskip("qcodes.instrument_drivers.CopperMountain")
    with held("cmt") as bench:
        with contextlib.closing(drivers.CopperMountainM5180("cmt", bench.resource, visalib="@py")) as client:
            decibels, phase = client.s21()
        assert is_fresh(bench, 10 ** (decibels / 20) * np.exp(1j * phase))
        assert not bench.device.errors


def test_pymeasure_pna():
    drivers = pytest.importorskip("pymeasure.instruments.keysight")
    with held("pna") as bench:
        client = drivers.KeysightPNA(bench.resource, visa_library="@py", write_termination="\n")
        with contextlib.closing(client.adapter):
            client.ch_1.single()
            assert client.complete
            assert is_fresh(bench, client.ch_1.tr_1.y_data_complex @ [1, 1j])
            assert np.array_equal(client.ch_1.tr_1.x_data, FREQUENCIES)
        assert not bench.device.errors


def test_pymeasure_ena():
    drivers = pytest.importorskip("pymeasure.instruments.agilent")
    with held("e5062a") as bench:
        client = drivers.AgilentE5062A(bench.resource, visa_library="@py", read_termination="\n")
        with contextlib.closing(client.adapter):
            client.trigger_source, client.ch_1.trace_format = "BUS", "POL"
            client.ch_1.trigger_initiate()
            client.trigger_single()
            client.wait_for_complete()
            real, imaginary = client.ch_1.data
        assert is_fresh(bench, real + 1j * imaginary)
        assert not bench.device.errors


def test_pymeasure_spectrum_analyser():
    drivers = pytest.importorskip("pymeasure.instruments.rohdeschwarz")
    with held("spectrum/rs") as bench:
        client = drivers.FSL(bench.resource, visa_library="@py", read_termination="\n")
        with contextlib.closing(client.adapter):
            client.single_sweep()
            frequencies, dbm = client.read_trace()
        assert frequencies[dbm.argmax()] == 5e9
        assert dbm.max() == pytest.approx(20 * np.log10(abs(bench.truth([5e9])[0])), abs=0.01)
        assert not bench.device.errors
