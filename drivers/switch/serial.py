"""An RF switch on a serial port, such as an Arduino or a relay board, with the commands that the rig file gives."""

from collections.abc import Mapping, Sequence

from mamove.clock import Clock
from mamove.config.instrument import SwitchConfig
from mamove.drivers.serial_link import SerialLink
from mamove.drivers.switch.commands import by_port, for_port
from mamove.errors import InputError, LinkError

_ATTEMPTS = 5
_LONGEST_REPLY = 4096
_BITS_PER_BYTE = 10


def create(config: SwitchConfig, clock: Clock) -> "SerialSwitch":
    return SerialSwitch(SerialLink(config.port, config.baud, clock), config, clock)


def frames(config: SwitchConfig, ports: Sequence[str]) -> tuple[dict[str, bytes], dict[str, bytes]]:
    """For each port, what is sent and what is expected back. Only a command has its line ending."""

    def encode(key: str, texts: Mapping[str, str], ending: str) -> dict[str, bytes]:
        if config.encoding == "text":
            return {port: (text + ending).encode() for port, text in texts.items()}
        encoded = {}
        for port, text in texts.items():
            try:
                encoded[port] = bytes.fromhex(text)
            except ValueError:
                raise InputError(
                    f'switch.{key}: {text!r}, for port {port}, is not bytes in hex. Write them like "A0 01 01 A2".'
                ) from None
        return encoded

    select = encode("select", by_port("select", config.select or "{port}", ports), config.line_ending)
    return select, encode("expect", by_port("expect", config.expect or "", ports), "")


class SerialSwitch:
    def __init__(self, link: SerialLink, config: SwitchConfig, clock: Clock) -> None:
        self._link, self._config, self._clock = link, config, clock
        self._select: dict[str, bytes] = {}
        self._expect: dict[str, bytes] = {}
        self._in_step = False
        """The port is open, and no answer is still to come."""

    def connect(self, ports: Sequence[str]) -> str:
        self._select, self._expect = frames(self._config, ports)
        self._open()
        return "Serial switch"

    def select(self, port: str) -> None:
        command = for_port(self._select, port)
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                self._switch(command, self._expect[port])
                return
            except LinkError:
                if attempt == _ATTEMPTS:
                    self.close()
                    raise

    def close(self) -> None:
        self._in_step = False
        self._link.close()

    def _open(self) -> None:
        self._in_step = False
        self._link.open()
        self._clock.sleep(self._config.boot_time)
        self._link.read()
        self._in_step = True

    def _switch(self, command: bytes, expected: bytes) -> None:
        if not self._in_step:
            # A late "OK" would pass for the next command's.
            self._open()
        self._link.read()
        self._in_step = False
        self._link.write(command)
        if expected:
            self._await(command, expected)
        else:
            self._clock.sleep(_BITS_PER_BYTE * len(command) / self._config.baud)
        self._clock.sleep(self._config.settle)
        # Writing to an unplugged port can seem to work; reading does not.
        self._link.read()
        self._in_step = True

    def _await(self, command: bytes, expected: bytes) -> None:
        heard = bytearray()

        def answered() -> bool:
            heard.extend(self._link.read())
            del heard[:-_LONGEST_REPLY]
            if self._config.encoding == "hex":
                return expected in heard
            # Whole lines only, so that port 1's answer is not found in port 12's.
            lines = heard.splitlines(keepends=True)
            return any(line.strip() == expected.strip() and line.endswith((b"\r", b"\n")) for line in lines)

        if not self._clock.wait(answered, self._config.timeout):
            raise LinkError(
                f"The switch on {self._link.port} answered {self._show(command)} with "
                f"{self._show(heard[-60:]) if heard else 'nothing'}, not {self._show(expected)}. "
                "Check baud, select, expect and boot_time under [switch]."
            )

    def _show(self, data: bytes | bytearray) -> str:
        return repr(data.hex(" ").upper() if self._config.encoding == "hex" else data.decode("latin-1"))
