"""A serial port, or any pyserial URL, as lines of text with deadlines on the clock."""

import contextlib
import errno
import re
import socket

import serial

from mamove.clock import Clock
from mamove.drivers.trace import tap
from mamove.errors import HardwareError, InputError, LinkError

_LONGEST_LINE = 4096


class SerialLink:
    def __init__(self, port: str | None, baud: int, clock: Clock, cr_ends_lines: bool = False) -> None:
        if not port:
            raise InputError(f"The rig file gives no port. {_local_ports()}")
        self.port, self.baud, self._clock = port, baud, clock
        self._serial: serial.SerialBase | None = None
        self._pending = bytearray()
        self._ending = re.compile(rb"\r\n?|\n" if cr_ends_lines else rb"\n")
        self._trace = tap(clock, port)

    def open(self) -> None:
        """Open the port, or open it afresh. Many boards reboot at this."""
        self.close()
        self._trace("#", f"opening {self.port} at {self.baud} baud")
        limit = None if self.port.lower().startswith("rfc2217://") else 2  # pyserial refuses one there
        try:
            self._serial = serial.serial_for_url(self.port, self.baud, timeout=0, write_timeout=limit, exclusive=True)
        except ValueError as error:
            raise InputError(f'Cannot use port "{self.port}" at {self.baud} baud: {error}.') from None
        except OSError as error:
            self._trace("#", str(error))
            raise self._explain(error) from None
        if raw := self._socket():
            # Otherwise a second short write waits 40 ms for the first one's acknowledgement.
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def close(self) -> None:
        self.take_partial()
        if self._serial:
            self._trace("#", "closing")
            with contextlib.suppress(OSError):
                if raw := self._socket():
                    raw.close()  # pyserial's own close would also sleep for 0.3 s
                    self._serial.is_open = False
                self._serial.close()
        self._serial = None

    def write(self, data: bytes) -> None:
        self._trace(">", data)
        try:
            self._port().write(data)
        except OSError as error:
            raise self._lost(error) from None

    def read_line(self, timeout: float) -> str | None:
        """The next line, without its ending; None if none comes in time. A byte that is not ASCII reads as U+FFFD."""
        if not self._has_line() and not (timeout > 0 and self._clock.wait(self._has_line, timeout)):
            return None
        end = ending.end() if (ending := self._ending.search(self._pending)) else _LONGEST_LINE
        line = bytes(self._pending[:end])
        del self._pending[:end]
        self._trace("<", line)
        return line.decode("ascii", errors="replace").strip("\r\n")

    def read(self) -> bytes:
        """Whatever has come so far."""
        self._has_line()
        return self.take_partial()

    def take_partial(self) -> bytes:
        """Remove and return what has come without a line ending, such as the noise of a wrong baud rate."""
        partial = bytes(self._pending)
        self._pending.clear()
        if partial:
            self._trace("<", partial)
        return partial

    def _has_line(self) -> bool:
        while not self._ending.search(self._pending) and len(self._pending) < _LONGEST_LINE:
            try:
                data = self._port().read(_LONGEST_LINE)  # some kinds of port give one byte at a time
            except OSError as error:
                raise self._lost(error) from None
            if not data:
                return False
            self._pending += data
        return True

    def _port(self) -> serial.SerialBase:
        if self._serial is None:
            raise LinkError(f"{self.port} is not open.")
        return self._serial

    def _socket(self) -> socket.socket | None:
        return getattr(self._serial, "_socket", None) if self.port.lower().startswith("socket://") else None

    def _lost(self, error: OSError) -> LinkError:
        self._trace("#", str(error))
        return LinkError(f"The link to {self.port} was lost ({error}). Check the cable and the power.")

    def _explain(self, error: OSError) -> HardwareError:
        if error.errno in (errno.EBUSY, errno.EAGAIN) or "Access is denied" in str(error):
            return LinkError(f"{self.port} is in use. Close the other program that has it open.")
        if error.errno == errno.EACCES:
            return LinkError(
                f"No permission to open {self.port}. Run `sudo usermod -aG dialout $USER`, then log in again."
            )
        if "://" in self.port:
            return LinkError(f"Nothing answers at {self.port} ({error}). Check the address, and that it is running.")
        return LinkError(f"Cannot open {self.port} ({error.strerror or error}). {_local_ports()}")


def _local_ports() -> str:
    from serial.tools.list_ports import comports

    ports = [f"{port.device} ({port.description})" for port in sorted(comports())]
    return (
        f"Serial ports here: {', '.join(ports)}." if ports else "This computer shows no serial ports: is it plugged in?"
    )
