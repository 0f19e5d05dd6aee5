"""The driver through the real pyadi-iio, pylibiio and libiio, which finds devices and channels in an XML context.

That kind of context cannot read or write, so attribute values and sample buffers are stand-ins.
"""

import weakref
from xml.etree import ElementTree

import numpy as np
import pytest

from mamove.clock import SystemClock
from mamove.drivers.instrument import pluto
from mamove.errors import HardwareError, LinkError
from support.radios import NO_REFERENCE, PLUTO
from support.rigs import rig_config

PHY, ADC, DAC = "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"
PATH = 0.06 - 0.08j


def describe(channels, top=6_000_000_000):
    """Only what a Pluto has, so that any other name fails."""
    root = ElementTree.Element("context", name="xml")
    for name, value in {"hw_model": "PlutoSDR Rev.C", "hw_serial": "42", "fw_version": "v0.32"}.items():
        ElementTree.SubElement(root, "context-attribute", name=name, value=value)
    phy, adc, dac = (
        ElementTree.SubElement(root, "device", id=f"iio:device{n}", name=name) for n, name in enumerate((PHY, ADC, DAC))
    )

    def channel(device, name, kind, scan=None, **attributes):
        element = ElementTree.SubElement(device, "channel", id=name, type=kind)
        if scan:
            ElementTree.SubElement(element, "scan-element", index=name[-1], format=scan)
        for key, value in attributes.items():
            ElementTree.SubElement(element, "attribute", name=key, value=str(value))

    band = {"rf_bandwidth": 18000000, "sampling_frequency": 30720000}
    for n in range(2):
        channel(phy, f"altvoltage{n}", "output", frequency=2400000000, frequency_available=f"[70000000 1 {top}]")
    for n in range(channels):
        gain = {"hardwaregain": "71.000000 dB", "hardwaregain_available": "[-3 1 71]"}
        channel(phy, f"voltage{n}", "input", gain_control_mode="slow_attack", **gain, **band)
        gain = {"hardwaregain": "-10.000000 dB", "hardwaregain_available": "[-89.750000 0.250000 0.000000]"}
        channel(phy, f"voltage{n}", "output", **gain, **band)
    channel(phy, "out", "input", voltage_filter_fir_en=0)
    for n in range(2 * channels):
        channel(adc, f"voltage{n}", "input", "le:S12/16>>0", sampling_frequency=3840000)
        channel(dac, f"voltage{n}", "output", "le:S16/16>>0", sampling_frequency=3840000)
    for n in range(4 * channels):
        channel(dac, f"altvoltage{n}", "output", raw=1)
    ElementTree.SubElement(phy, "attribute", name="filter_fir_config", value="")
    ElementTree.SubElement(phy, "attribute", name="tx_path_rates", value="BBPLL:8 DAC:4 T2:4 T1:2 TF:1 TXSAMP:1")
    ElementTree.SubElement(phy, "debug-attribute", name="loopback", value="0")
    return root


class Board:
    """Keeps what is written, and loops the cyclic buffer back: to RX0 through `PATH`, to RX1 through a cable."""

    def __init__(self, iio, mocker, root, file):
        self.values, self.buffers, self.contexts, self.sent = {}, weakref.WeakSet(), weakref.WeakSet(), None
        self.refills, self.is_lost = [], False
        for device in root.findall("device"):
            for owner in (device, *device.findall("channel")):
                where = () if owner is device else (owner.get("id"), owner.get("type"))
                for each in (*owner.findall("attribute"), *owner.findall("debug-attribute")):
                    self.values[device.get("name"), *where, each.get("name")] = each.get("value")
        ElementTree.ElementTree(root).write(file)
        # Whatever the URI, this file is all that gets opened.
        mocker.patch.object(iio, "_new_uri", side_effect=lambda uri: iio._new_xml(bytes(file)))
        mocker.patch.object(iio, "scan_contexts", side_effect=AssertionError("searched"))
        mocker.patch.object(iio.Context, "set_timeout", lambda context, milliseconds: self.contexts.add(context))
        board = self

        def key(attribute):
            if board.is_lost:
                raise BrokenPipeError(32, "Broken pipe")
            if not isinstance(attribute, iio.ChannelAttr):
                return iio._d_get_name(attribute._device).decode(), attribute.name
            handle = attribute._channel
            device, name = iio._d_get_name(iio._channel_get_device(handle)).decode(), iio._c_get_id(handle).decode()
            return device, name, "output" if iio._c_is_output(handle) else "input", attribute.name

        class Buffer:
            def __init__(self, device, count, cyclic):
                self.device, self.count, self.cyclic, self.filled = device, count, cyclic, 0
                board.buffers.add(self)

            def write(self, data):
                board.sent = np.frombuffer(data, "<i2").astype(float).view(complex)

            def push(self):
                assert self.cyclic

            def refill(self):
                if board.is_lost:
                    raise BrokenPipeError(32, "Broken pipe")
                self.filled += 1
                board.refills.append(self.filled)

        def read(channel, buffer):
            assert channel.enabled
            receiver, part = divmod(int(channel.id[-1]), 2)
            samples = np.resize(board.sent, buffer.count) / 16 * (1 if receiver else PATH)
            return bytearray(np.round(samples.imag if part else samples.real).astype("<i2"))

        for kind in (iio.ChannelAttr, iio.DeviceAttr, iio.DeviceDebugAttr):
            mocker.patch.object(kind, "_read", lambda attribute: self.values[key(attribute)])
            mocker.patch.object(kind, "_write", lambda attribute, value: self.values.update({key(attribute): value}))
        mocker.patch.object(iio, "Buffer", Buffer)
        mocker.patch.object(iio.Channel, "read", read)


@pytest.fixture
def plug(mocker, tmp_path):
    try:
        import adi  # noqa: F401
        import iio
    except Exception as error:
        pytest.skip(f"needs the pluto extra and libiio0: {error}")

    def plug(root, **changes):
        config = rig_config("sim-sdr", instrument=PLUTO | {"gain": "0 dB"} | changes)
        return pluto.create(config.instrument, SystemClock()), Board(iio, mocker, root, tmp_path / "pluto.xml")

    return plug


def test_a_whole_session(plug):
    radio, board = plug(describe(1), **NO_REFERENCE)
    info = radio.connect(5e9, ["RX0"])
    assert info.identity == "PlutoSDR Rev.C,42,v0.32"
    assert radio.read(["RX0"]).values[0, 0] == pytest.approx(abs(0.5 * PATH) ** 2, rel=0.01)
    assert board.refills == [1, 1, 1]
    assert np.abs(board.sent) == pytest.approx(2**14, abs=2)
    wanted = {
        (PHY, "altvoltage0", "output", "frequency"): "4999700000",
        (PHY, "altvoltage1", "output", "frequency"): "4999700000",
        (PHY, "voltage0", "input", "sampling_frequency"): "2000000",
        (PHY, "voltage0", "input", "rf_bandwidth"): "2000000",
        (PHY, "voltage0", "input", "gain_control_mode"): "manual",
        (PHY, "voltage0", "input", "hardwaregain"): "0.0",
        (PHY, "voltage0", "output", "hardwaregain"): "-20.0",
        (ADC, "voltage0", "input", "sampling_frequency"): "2000000",
        (DAC, "voltage0", "output", "sampling_frequency"): "2000000",
    }
    assert {key: board.values[key] for key in wanted} == wanted
    assert len(board.buffers) == 2
    radio.close()
    assert board.values[PHY, "voltage0", "output", "hardwaregain"] == "-89.75"
    assert board.values[PHY, "voltage0", "input", "gain_control_mode"] == "slow_attack"
    assert board.values[PHY, "altvoltage0", "output", "frequency"] == "2400000000"
    assert (len(board.buffers), len(board.contexts)) == (0, 0)


def test_two_channels(plug):
    radio, _ = plug(describe(2))
    assert radio.connect(5e9, ["RX0"]).has_phase
    assert radio.read(["RX0"]).values[0, 0] == pytest.approx(PATH, rel=0.01)
    radio.close()


def test_what_the_board_lacks(plug):
    with pytest.raises(HardwareError, match="has no RX1"):
        plug(describe(1))[0].connect(5e9, ["RX0"])
    with pytest.raises(HardwareError, match=r"to 3\.8 GHz"):
        plug(describe(1, top=3_800_000_000), **NO_REFERENCE)[0].connect(5e9, ["RX0"])


def test_a_lost_link_lets_go_of_the_context(plug):
    radio, board = plug(describe(1), **NO_REFERENCE)
    radio.connect(5e9, ["RX0"])
    board.is_lost = True
    with pytest.raises(LinkError, match="Broken pipe") as held:
        radio.read(["RX0"])
    with pytest.raises(HardwareError, match="may still be transmitting"):
        radio.close()
    assert held.value.__cause__
    assert (len(board.buffers), len(board.contexts)) == (0, 0)
