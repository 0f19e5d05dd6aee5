import socket

import pytest
import pyvisa

from mamove.clock import SystemClock
from mamove.drivers.visa_link import NoAnswer, VisaLink, join
from mamove.errors import HardwareError, InputError, Interrupted, LinkError
from support.instruments import desk


def link_to(resource, library="@py", timeout=0.05, clock=None):
    return VisaLink(resource, library, timeout, clock or SystemClock(), "instrument")


@pytest.fixture
def manager(mocker):
    """A vendor's VISA, with one mocked resource."""
    manager = mocker.patch("pyvisa.ResourceManager")
    manager.return_value.open_resource.return_value = mocker.MagicMock(spec=pyvisa.resources.MessageBasedResource)
    return manager


@pytest.fixture
def resource(manager, mocker):
    resource = manager.return_value.open_resource.return_value
    resource.visalib = mocker.Mock(spec=[])
    return resource


def test_commands_are_joined_from_the_root():
    assert join("", "A:B 1", "C?") == "A:B 1;:C?"
    assert join("A:B 1", "*OPC?") == "A:B 1;*OPC?"


def test_there_is_no_default_address():
    with pytest.raises(InputError, match=r"\[instrument\] gives no resource"):
        link_to(None)


def test_a_bus_is_cleared_and_never_searched(manager, resource):
    link = link_to("GPIB0::16::INSTR", "@ivi")
    manager.assert_not_called()
    link.open()
    manager.assert_called_once_with("@ivi")
    assert [call[0] for call in manager.return_value.method_calls] == ["open_resource"]
    resource.clear.assert_called_once_with()


def test_a_vendors_socket_is_told_not_to_delay_and_is_never_cleared(resource):
    link_to("TCPIP::127.0.0.1::1::SOCKET", "@ivi").open()
    resource.set_visa_attribute.assert_called_once_with(pyvisa.constants.VI_ATTR_TCPIP_NODELAY, True)
    resource.clear.assert_not_called()


def test_a_time_out_covers_the_sweep_and_closes_the_link(resource):
    link = link_to("GPIB0::16::INSTR", timeout=2)
    link.open()
    resource.read_bytes.side_effect = pyvisa.VisaIOError(pyvisa.constants.VI_ERROR_TMO)
    with pytest.raises(NoAnswer, match=r'"\*OPC\?" within 32 s'):
        link.ask("*OPC?", 30)
    resource.write_raw.assert_called_once_with(b"*OPC?\n")
    assert (resource.timeout, link.is_open) == (32_000, False)


@pytest.mark.parametrize(
    "pieces", [[b"+1"], [b"#0"], [b"#2", b"1x"], [b"#9", b"999999999"], [b"#1", b"2", b"ab", b"c\n"]]
)
def test_a_malformed_block_is_refused(resource, pieces):
    link = link_to("GPIB0::16::INSTR")
    link.open()
    resource.read_bytes.side_effect = pieces
    with pytest.raises(LinkError, match="makes no sense"):
        link.ask_block("DATA?")


@pytest.mark.parametrize(
    ("address", "failure", "cure"),
    [
        ("GPIB0::16::INSTR", "Please install linux-gpib" + " and so on" * 30, r'"@ivi"\. Or .*install gpib-ctypes`\.$'),
        ("USB0::1::2::3::INSTR", "Please install PyUSB", r"run\.py install usb.*pip install pyusb"),
        ("USB0::1::2::3::INSTR", "No device found.", "No device found.*udev rule"),
        ("RSNRP::0x000c::100001::INSTR", "VI_ERROR_INV_RSRC_NAME", r'NRP Toolkit.*"@ivi"'),
        ("VICP::HOST::INSTR", "Please install pyvicp", r'install pyvicp.*"@ivi"'),
    ],
)
def test_a_bus_without_its_software_says_so(manager, address, failure, cure):
    manager.return_value.open_resource.side_effect = ValueError(failure)
    with pytest.raises(HardwareError, match=cure):
        link_to(address).open()


def test_a_reply_may_end_without_a_line_feed(resource):
    link = link_to("GPIB0::16::INSTR")
    link.open()
    resource.chunk_size, resource.read_bytes.side_effect = 4, [b"1234", b"56"]
    assert link.ask("DATA?") == "123456"


def test_a_missing_library_is_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"Cannot load the VISA library.*instrument\.visa_library"):
        link_to("unused", str(tmp_path / "visa.so")).open()


@pytest.mark.parametrize("address", ["127.0.0.1", "127.0.0.1:5025", "TCPIP::127.0.0.1::SOCKET"])
def test_what_is_not_an_address_is_bad_input(address):
    with pytest.raises(InputError, match="is not a VISA address"):
        link_to(address).open()


def test_nothing_listening_is_explained():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        link = link_to(f"TCPIP::127.0.0.1::{ours.getsockname()[1]}::SOCKET")
        link.open()
        with pytest.raises(LinkError, match=r"cannot be reached.*SCPI server is switched on"):
            link.identify()


def test_a_socket_does_not_delay_and_a_hang_up_is_not_a_time_out():
    with desk() as bench:
        link = link_to(bench.resource, timeout=30)
        link.open()
        assert link._resource.get_visa_attribute(pyvisa.constants.VI_ATTR_TCPIP_NODELAY)
        link.identify()
        bench.spoil("unplug", after=0.005)
        with pytest.raises(LinkError, match="closed the connection"):
            link.ask("SENS:SWE:MODE SING;*OPC?")


def test_a_late_reply_is_not_taken_for_the_next():
    with socket.create_server(("127.0.0.1", 0)) as server:
        link = link_to(f"TCPIP::127.0.0.1::{server.getsockname()[1]}::SOCKET")
        link.open()
        with server.accept()[0] as first:
            with pytest.raises(NoAnswer):
                link.ask("*OPC?")
            first.sendall(b"+1\n")
            with pytest.raises(LinkError, match="not connected"):
                link.ask("*IDN?")
            link.open()
            with server.accept()[0] as second:
                second.sendall(b"Maker,Model\n")
                assert link.ask("*IDN?") == "Maker,Model"
        link.close()


def test_a_signal_ends_the_wait_for_a_long_sweep(mocker):
    clock = mocker.Mock(**{"sleep.side_effect": Interrupted(15)})
    with socket.create_server(("127.0.0.1", 0)) as server:
        link = link_to(f"TCPIP::127.0.0.1::{server.getsockname()[1]}::SOCKET", clock=clock)
        link.open()
        with pytest.raises(Interrupted):
            link.ask("*OPC?", 20)
        assert not link.is_open
