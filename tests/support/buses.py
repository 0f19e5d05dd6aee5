"""An emulated instrument behind the buses that are not raw sockets, for PyVISA-py's own code to talk to."""

import array
import contextlib
import errno
import select
import socket
import socketserver
import struct
import threading
from types import SimpleNamespace

from mamove.drivers.sim.wire import LOOPBACK


class Inside:
    """The instrument, as its bus interface sees it: messages go in, and replies wait to be fetched."""

    def __init__(self, port):
        self._port, self._socket = port, None
        self.clear()

    def clear(self):
        """Drop what it was asked and has not answered."""
        self.close()
        self._socket, self._waiting = socket.create_connection((LOOPBACK, self._port)), b""
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def close(self):
        if self._socket:
            self._socket.close()

    def write(self, data):
        self._socket.sendall(data)

    def read(self, most, timeout):
        """Part of a reply and whether that is its end, or None after `timeout`."""
        while not self._is_whole():
            if not select.select([self._socket], [], [], timeout)[0] or not (data := self._socket.recv(1 << 20)):
                return None
            self._waiting += data
        piece, self._waiting = self._waiting[:most], self._waiting[most:]
        return piece, not self._waiting

    def _is_whole(self):
        """Tests send blocks small enough to come in one piece."""
        return self._waiting.endswith(b"\n")


@contextlib.contextmanager
def _serving(handler, port):
    with socketserver.ThreadingTCPServer((LOOPBACK, 0), handler) as server:
        server.daemon_threads, server.instrument_port = True, port
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


@contextlib.contextmanager
def vxi11(port):
    """The VISA address of a VXI-11 server in front of the emulator at `port`. It names its port: no portmapper."""
    with _serving(_Vxi11, port) as ours:
        yield f"TCPIP::{LOOPBACK},{ours}::inst0::INSTR"


@contextlib.contextmanager
def hislip(port):
    """The same for HiSLIP, in overlapped mode."""
    with _serving(_Hislip, port) as ours:
        yield f"TCPIP::{LOOPBACK}::hislip0,{ours}::INSTR"


class _Vxi11(socketserver.StreamRequestHandler):
    """The core channel: remote procedure calls, served one at a time."""

    CREATE_LINK, WRITE, READ, CLEAR, DESTROY_LINK = 10, 11, 12, 15, 23
    TIMED_OUT, FULL, END = 15, 1, 4
    disable_nagle_algorithm = True

    def handle(self):
        with contextlib.closing(Inside(self.server.instrument_port)) as inside, contextlib.suppress(ConnectionError):
            while header := self.rfile.read(4):
                call = self.rfile.read(int.from_bytes(header) & 0x7FFF_FFFF)
                number, _, _, _, _, procedure = struct.unpack_from(">6I", call)
                # Empty credentials come before the arguments; and an acceptance before the results.
                reply = struct.pack(">6I", number, 1, 0, 0, 0, 0) + self.answer(inside, procedure, call[40:])
                self.wfile.write((len(reply) | 1 << 31).to_bytes(4) + reply)

    def answer(self, inside, procedure, arguments):
        if procedure == self.CREATE_LINK:
            return struct.pack(">4I", 0, 1, 0, 16_384)
        if procedure == self.WRITE:
            size = int.from_bytes(arguments[16:20])
            inside.write(arguments[20 : 20 + size])
            return struct.pack(">2I", 0, size)
        if procedure == self.READ:
            _, most, milliseconds = struct.unpack_from(">3I", arguments)
            if not (found := inside.read(most, milliseconds / 1000)):
                return struct.pack(">3I", self.TIMED_OUT, 0, 0)
            data, ended = found
            return struct.pack(">3I", 0, self.END if ended else self.FULL, len(data)) + data + bytes(-len(data) % 4)
        assert procedure in (self.CLEAR, self.DESTROY_LINK)
        if procedure == self.CLEAR:
            inside.clear()
        return bytes(4)


class _Hislip(socketserver.StreamRequestHandler):
    """Either of a session's two connections. Each request has an answer whose type is given here."""

    INITIALIZE, DATA_END, CLEAR_COMPLETE, MESSAGE_SIZE = 0, 7, 8, 15
    ANSWERS = {INITIALIZE: 1, CLEAR_COMPLETE: 9, MESSAGE_SIZE: 16, 17: 18, 19: 23}  # noqa: RUF012
    HEADER = struct.Struct(">2sBBIQ")
    disable_nagle_algorithm = True

    def handle(self):
        with contextlib.ExitStack() as stack, contextlib.suppress(ConnectionError):
            while header := self.rfile.read(self.HEADER.size):
                _, kind, _, message, size = self.HEADER.unpack(header)
                payload = self.rfile.read(size)
                if kind == self.INITIALIZE:
                    inside = stack.enter_context(contextlib.closing(Inside(self.server.instrument_port)))
                if kind != self.DATA_END:
                    overlapped = kind in (self.INITIALIZE, self.CLEAR_COMPLETE, 19)
                    self.say(self.ANSWERS[kind], overlapped, 0, payload if kind == self.MESSAGE_SIZE else b"")
                    continue
                inside.write(payload)
                if found := inside.read(1 << 30, 60):
                    self.say(self.DATA_END, 0, message, found[0])

    def say(self, kind, control, parameter, payload):
        self.wfile.write(self.HEADER.pack(b"HS", kind, control, parameter, len(payload)) + payload)


class _Descriptor(SimpleNamespace):
    """PyUSB reads many fields that make no difference here."""

    extra_descriptors = ()

    def __getattr__(self, name):
        return 0


class UsbBackend:
    """Stands in for libusb beneath PyUSB, with one USBTMC instrument plugged in."""

    ADDRESS = "USB0::0x1234::0x5678::A1::INSTR"
    _PACKET, _COMMAND = 512, 1

    def __init__(self, port):
        self._port, self._inside, self._request = port, None, None

    def enumerate_devices(self):
        return [1]

    def get_device_descriptor(self, device):
        return _Descriptor(idVendor=0x1234, idProduct=0x5678, iSerialNumber=1, bNumConfigurations=1)

    def get_configuration_descriptor(self, device, configuration):
        return _Descriptor(bNumInterfaces=1, bConfigurationValue=1)

    def get_interface_descriptor(self, device, interface, alternate, configuration):
        if alternate:
            raise IndexError
        return _Descriptor(bInterfaceClass=0xFE, bInterfaceSubClass=3, bNumEndpoints=2)

    def get_endpoint_descriptor(self, device, endpoint, *place):
        return _Descriptor(bEndpointAddress=(0x01, 0x82)[endpoint], bmAttributes=2, wMaxPacketSize=self._PACKET)

    def open_device(self, device):
        return 1

    def get_configuration(self, handle):
        return 1

    def is_kernel_driver_active(self, handle, interface):
        return False

    def claim_interface(self, handle, interface):
        self._inside = self._inside or Inside(self._port)

    def release_interface(self, handle, interface):
        """There is no connection to end: the instrument goes on with whatever it was asked."""

    intr_read = intr_write = iso_read = iso_write = None  # PyUSB looks these up, whichever it needs

    def close_device(self, handle):
        pass

    def close(self):
        if self._inside:
            self._inside.close()

    def ctrl_transfer(self, handle, kind, request, value, index, buffer, timeout):
        strings = {0x300: b"\x04\x03\x09\x04", 0x301: b"\x06\x03" + "A1".encode("utf-16-le")}
        answer = strings[value] if request == 6 else bytes(len(buffer))
        buffer[: len(answer)] = array.array("B", answer)
        return len(answer)

    def bulk_write(self, handle, endpoint, interface, data, timeout):
        kind, size = data[0], int.from_bytes(data[4:8], "little")
        if kind == self._COMMAND:
            self._inside.write(data[12 : 12 + size].tobytes())
        else:
            self._request = data[:4].tobytes(), size
        return len(data)

    def bulk_read(self, handle, endpoint, interface, buffer, timeout):
        header, most = self._request
        if not (found := self._inside.read(most, timeout / 1000)):
            import usb.core

            raise usb.core.USBError("Operation timed out", errno=errno.ETIMEDOUT)
        data, ended = found
        transfer = header + struct.pack("<IB3x", len(data), ended) + data
        buffer[: len(transfer)] = array.array("B", transfer)
        return len(transfer)
