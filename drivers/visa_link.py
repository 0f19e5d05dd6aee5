"""A VISA resource as questions and answers, and the rules for trusting an answer."""

import contextlib
import io
import math
import re
import select
import socket
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeVar

from mamove.clock import Clock
from mamove.drivers.retry import retry
from mamove.drivers.trace import tap
from mamove.errors import HardwareError, InputError, LinkError

if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource

T = TypeVar("T")

_LONGEST_REPLY = 16_000_000
_LONGEST_SLICE = 0.25
_FEWEST_SLICES = 10
_LONG_WAIT = 2.0
"""A signal may have to sit out a shorter one."""
_POLLS, _LONGEST_POLL = 250, 0.05
_USE_VENDORS = 'set visa_library = "@ivi".'
_SOFTWARE = {
    "USB": (
        "needs PyUSB and libusb. Run `python run.py install usb`, or in an environment of your own "
        f"`pip install pyusb libusb-package`. Or install a vendor's VISA, and {_USE_VENDORS}"
    ),
    "GPIB": (
        f"needs a driver for the GPIB adapter. Install its maker's VISA, and {_USE_VENDORS} "
        "Or install linux-gpib, and run `pip install gpib-ctypes`."
    ),
    "RSNRP": f"can be reached only through Rohde & Schwarz's VISA and NRP Toolkit. Install both, and {_USE_VENDORS}",
}
"""What PyVISA-py lacks, by the start of the address."""


class Refused(HardwareError):
    """The device answered, but not with a yes. One such answer may be line noise, so it is asked again."""


class NoAnswer(LinkError):
    """A time-out, which is also how SCPI devices meet a query that they do not know."""


def join(*commands: str) -> str:
    """Several SCPI commands as one message, each from the root of the command tree."""
    first, *rest = (command for command in commands if command)
    return first + "".join(f";{each}" if each.startswith((":", "*")) else f";:{each}" for each in rest)


class VisaLink:
    """Every message ends in one query, so nothing is ever in flight between calls.

    Any failure closes the link: only a new connection is sure not to deliver the late answer to an old question.
    """

    def __init__(
        self, resource: str | None, library: str, timeout: float, clock: Clock, table: str, baud: int | None = None
    ) -> None:
        if not resource:
            raise InputError(
                f'[{table}] gives no resource. Add the VISA address, such as resource = "TCPIP::HOST::5025::SOCKET".'
            )
        self.name = f"The {table} at {resource}"
        self._address, self._library, self._timeout, self._clock = resource, library, timeout, clock
        self._table, self._baud, self._trace = table, baud, tap(clock, resource)
        self._resource: MessageBasedResource | None = None
        self._socket: socket.socket | None = None
        self._allowed = timeout

    @property
    def is_open(self) -> bool:
        return self._resource is not None

    def open(self) -> None:
        """Open the link, or open it afresh."""
        import pyvisa
        from pyvisa.resources import MessageBasedResource

        self.close()
        self._trace("#", f"opening {self._address}")
        try:
            # PyVISA shares one manager among all users of a library, so it is never closed here.
            manager = pyvisa.ResourceManager(self._library)
        except (OSError, ValueError, pyvisa.Error) as error:
            raise InputError(
                f'Cannot load the VISA library "{self._library}" ({_brief(error)}). '
                f"Install it, or remove {self._table}.visa_library to use PyVISA-py."
            ) from None
        patience = round(1000 * max(self._timeout, 1.0))
        try:
            # PyVISA-py prints a remark on some HiSLIP servers, which would end up in the output of --json.
            with contextlib.redirect_stdout(io.StringIO()):
                # PyVISA has no class of its own for some vendors' kinds of address.
                resource = manager.open_resource(
                    self._address, open_timeout=patience, resource_pyclass=MessageBasedResource
                )
        except Exception as error:  # PyVISA-py raises the bare class
            self._trace("#", f"{type(error).__name__}: {error}")
            raise self._explain(error) from None
        assert isinstance(resource, MessageBasedResource)
        self._resource, self._allowed = resource, self._timeout
        with self._exchange("a device clear"):
            resource.timeout = 1000 * self._timeout
            resource.read_termination = "\n"
            if self._baud:
                resource.set_visa_attribute(pyvisa.constants.ResourceAttribute.asrl_baud_rate, self._baud)
            if self._address.upper().endswith("::SOCKET"):
                self._tune_socket(resource)
            else:
                # These buses keep an unread answer across connections. On a socket, `clear` can hang for ever.
                with contextlib.suppress(pyvisa.VisaIOError, NotImplementedError):
                    resource.clear()

    def close(self) -> None:
        resource, self._resource, self._socket = self._resource, None, None
        if resource:
            self._trace("#", "closing")
            with contextlib.suppress(Exception):
                resource.close()

    def ask(self, message: str, wait: float = 0.0) -> str:
        """The one line that answers `message`. `wait` is how long the device may be busy first."""
        with self._exchange(message) as resource:
            self._send(resource, message, wait)
            return self._read_line(resource).decode("latin-1").rstrip("\r\n")

    def ask_block(self, message: str) -> bytes:
        """The contents of a definite-length block, in which any byte may occur."""
        with self._exchange(message) as resource:
            self._send(resource, message, 0.0)
            head = resource.read_bytes(2)
            digits = resource.read_bytes(int(head[1:])) if re.fullmatch(rb"#[1-9]", head) else b""
            self._trace("<", head + digits)
            if not digits.isdigit() or int(digits) > _LONGEST_REPLY:
                raise self.garbled(message, head + digits)
            block = resource.read_bytes(int(digits))
            self._trace("<", block)
            if (rest := self._read_line(resource)).rstrip(b"\r\n"):
                raise self.garbled(message, rest)
            return block

    def complete(self, command: str, wait: float) -> None:
        """Send `command`, if any, and return when the device has nothing left to do, which may take `wait`."""
        if wait > _LONG_WAIT and not self._socket:
            command, wait = "", self._poll(command, wait)
        message = join(command, "*OPC?")
        if (reply := self.ask(message, wait)).strip() not in ("1", "+1"):
            raise self.garbled(message, reply)

    def identify(self) -> str:
        """The answer to `*IDN?`. Nothing is known yet to check it against, so it must come four times alike."""
        identity = self.ask("*IDN?")
        for _ in range(3):
            self.expect("*IDN?", identity)
        return identity

    def expect(self, message: str, known: str) -> None:
        if (reply := self.ask(message)) != known:
            raise self.garbled(message, reply)

    def twice(self, fetch: Callable[[], T], between: Callable[[], None]) -> T:
        """What two calls of `fetch` agree on.

        A burst of noise can spoil two short replies alike. It would then also hit `between`, which must check a reply
        that is known in advance.
        """
        first = fetch()
        between()
        if fetch() != first:
            raise LinkError(f"{self.name} gave two different answers to one question. Check the cable.")
        return first

    def retry(self, action: Callable[[], T]) -> T:
        """Run `action`, which must open the link if it is closed, until it works or a few attempts have failed."""
        return retry(action, self.close, self._clock, LinkError, Refused)

    def garbled(self, message: str, reply: str | bytes) -> LinkError:
        return LinkError(
            f'{self.name} answered "{message}" with {reply[:60]!r}, which makes no sense. '
            "Check the cable, and that this is its plain SCPI port."
        )

    def _poll(self, command: str, wait: float) -> float:
        """Wait in short steps, since no signal gets into a blocked read. Returns what is left of `wait`.

        `*OPC` sets the lowest bit of the event register at the end. That only ends the steps: `*OPC?` is the proof.
        """
        deadline, message = self._clock.now() + wait, join(command, "*OPC", "*ESR?")
        while (left := deadline - self._clock.now()) > 0:
            status = self.ask(message, left).strip().removeprefix("+")
            if not status.isdecimal():
                raise self.garbled(message, status)
            if int(status[-1]) % 2:
                return left
            message = "*ESR?"
            self._clock.sleep(min(wait / _POLLS, _LONGEST_POLL))
        return 0.0

    def _tune_socket(self, resource: "MessageBasedResource") -> None:
        """Without TCP_NODELAY small writes are merged, or held back for 40 ms."""
        import pyvisa

        session = getattr(resource.visalib, "sessions", {}).get(resource.session)
        if isinstance(raw := getattr(session, "interface", None), socket.socket):
            # PyVISA-py refuses to set the attribute.
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._socket = raw
        else:
            with contextlib.suppress(pyvisa.VisaIOError):
                resource.set_visa_attribute(pyvisa.constants.ResourceAttribute.tcpip_nodelay, True)

    def _send(self, resource: "MessageBasedResource", message: str, wait: float) -> None:
        if self._allowed != self._timeout + wait:
            self._allowed = self._timeout + wait
            resource.timeout = 1000 * self._allowed
        data = f"{message}\n".encode("latin-1")
        self._trace(">", data)
        resource.write_raw(data)
        if not self._socket:
            return
        # PyVISA-py would spin until its time-out on a socket that the peer has closed. The time-out is counted in
        # slices, so that a computer that stalls for a moment does not blame the device.
        slices = max(math.ceil(self._allowed / _LONGEST_SLICE), _FEWEST_SLICES)
        for _ in range(slices):
            if select.select([self._socket], [], [], self._allowed / slices)[0]:
                break
            if wait > _LONG_WAIT:
                self._clock.sleep(0.001)  # lets a signal through
        else:
            raise TimeoutError
        if not self._socket.recv(1, socket.MSG_PEEK):
            raise ConnectionResetError("it closed the connection")

    def _read_line(self, resource: "MessageBasedResource") -> bytes:
        line = b""
        while len(line) < _LONGEST_REPLY:
            piece = resource.read_bytes(_LONGEST_REPLY - len(line), break_on_termchar=True)
            self._trace("<", piece)
            line += piece
            # On USB, PyVISA-py reports the end of the message after every full chunk. A shorter piece is the true end,
            # even without a line feed, which some devices leave out.
            if piece.endswith(b"\n") or len(piece) < resource.chunk_size:
                break
        if len(line) >= _LONGEST_REPLY:
            raise HardwareError(f"{self.name} sent a reply of over {_LONGEST_REPLY // 10**6} MB. Use fewer points.")
        return line

    @contextlib.contextmanager
    def _exchange(self, message: str) -> Iterator["MessageBasedResource"]:
        if self._resource is None:
            raise LinkError(f"{self.name} is not connected.")
        try:
            yield self._resource
        except BaseException as error:
            from pyvisa.constants import StatusCode

            self._trace("#", f"{type(error).__name__}: {error}")
            self.close()
            if isinstance(error, HardwareError) or not isinstance(error, Exception):
                raise
            if isinstance(error, TimeoutError) or getattr(error, "error_code", None) == StatusCode.error_timeout:
                raise NoAnswer(
                    f'{self.name} did not answer "{message}" within {self._allowed:.3g} s. Check the cable, '
                    f"and that no other program is using it; if it is just slow, raise {self._table}.timeout."
                ) from None
            # Each bus has its own library beneath PyVISA, with its own exceptions.
            raise self._unreachable(error) from None

    def _explain(self, error: Exception) -> Exception:
        bus = re.sub(r"\d*::.*", "", self._address).upper()
        is_unknown = "VI_ERROR_INV_RSRC_NAME" in str(error)
        if bus in _SOFTWARE and self._library == "@py" and (bus == "RSNRP" or "install" in str(error).lower()):
            return HardwareError(f"{self.name} {_SOFTWARE[bus]}")
        if bus == "USB" and not is_unknown:
            return LinkError(
                f"{self.name} cannot be opened ({_brief(error)}). Check the address and the cable. On Linux, you also "
                "need a udev rule that lets you use the device."
            )
        if is_unknown:
            return InputError(
                f'{self._table}.resource: "{self._address}" is not a VISA address. '
                'Write it like "TCPIP::HOST::5025::SOCKET" or "GPIB0::16::INSTR".'
            )
        if "install" in str(error).lower():
            return HardwareError(
                f"{self.name} is on a bus that needs more software ({_brief(error)}). With a vendor's VISA installed, "
                + _USE_VENDORS
            )
        return self._unreachable(error)

    def _unreachable(self, error: Exception) -> LinkError:
        return LinkError(
            f"{self.name} cannot be reached ({_brief(error)}). "
            "Check the address and the cable, and that its SCPI server is switched on."
        )


def _brief(error: Exception) -> str:
    return " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
