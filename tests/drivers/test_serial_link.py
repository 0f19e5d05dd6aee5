import errno

import pytest
import serial

from mamove.clock import SystemClock
from mamove.drivers.serial_link import SerialLink
from mamove.errors import InputError, LinkError


@pytest.fixture
def opener(mocker):
    port = mocker.MagicMock(device="COM7", description="USB Serial")
    mocker.patch("serial.tools.list_ports.comports", return_value=[port])
    return mocker.patch("serial.serial_for_url")


@pytest.fixture
def loop():
    link = SerialLink("loop://", 115200, SystemClock())
    link.open()
    yield link
    link.close()


def test_lines_are_split_and_a_partial_one_waits(loop):
    loop.write(b"ok\r\n\r\n\xffx\nhalf")
    assert [loop.read_line(0) for _ in range(4)] == ["ok", "", "\ufffdx", None]
    assert loop.take_partial() == b"half"


def test_noise_without_line_endings_does_not_pile_up(opener):
    opener.return_value.read.return_value = b"\xff" * 3000
    link = SerialLink("COM7", 115200, SystemClock())
    link.open()
    assert len(link.read_line(5)) == 4096


def test_opening_again_drops_what_was_pending(loop):
    loop.write(b"one\ntwo\n")
    loop.read_line(0)
    loop.open()
    assert loop.read_line(0) is None


@pytest.mark.parametrize(
    ("error", "advice"),
    [
        (serial.SerialException(errno.ENOENT, "No such file"), r"COM7 \(USB Serial\)"),
        (serial.SerialException(errno.EACCES, "Permission denied"), "dialout"),
        (serial.SerialException(errno.EAGAIN, "Could not exclusively lock"), "in use"),
        (serial.SerialException("PermissionError(13, 'Access is denied.')"), "in use"),
    ],
)
def test_a_port_that_will_not_open_says_what_to_do(opener, error, advice):
    opener.side_effect = error
    with pytest.raises(LinkError, match=advice):
        SerialLink("COM3", 115200, SystemClock()).open()


@pytest.mark.usefixtures("opener")
def test_a_missing_port_lists_the_local_ones():
    with pytest.raises(InputError, match="COM7"):
        SerialLink(None, 115200, SystemClock())


def test_an_unplugged_cable_is_a_link_error_and_close_still_works(opener):
    port = opener.return_value
    port.read.side_effect = port.write.side_effect = port.close.side_effect = serial.SerialException("gone")
    link = SerialLink("COM7", 115200, SystemClock())
    link.open()
    for action in (lambda: link.write(b"?"), lambda: link.read_line(1)):
        with pytest.raises(LinkError, match="Check the cable"):
            action()
    link.close()
    with pytest.raises(LinkError, match="not open"):
        link.write(b"?")


def test_a_remote_port_gets_no_write_timeout_and_is_read_to_the_end_of_the_line(opener):
    opener.return_value.read.side_effect = [b"o", b"k", b"\n"]
    link = SerialLink("rfc2217://127.0.0.1:7000", 115200, SystemClock())
    link.open()
    assert opener.call_args.kwargs["write_timeout"] is None
    assert link.read_line(0) == "ok"
