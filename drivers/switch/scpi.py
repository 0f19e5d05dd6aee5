"""An RF switch that takes SCPI commands through VISA."""

from collections.abc import Sequence

from mamove.clock import Clock
from mamove.config.instrument import SwitchConfig
from mamove.drivers.switch.commands import by_port, for_port
from mamove.drivers.visa_link import Refused, VisaLink, join
from mamove.errors import InputError

_SELECT = "ROUT:CLOS (@{port})"
_CONFIRM = "ROUT:CLOS? (@{port})"


def create(config: SwitchConfig, clock: Clock) -> "ScpiSwitch":
    baud = config.baud if "baud" in config.model_fields_set else None
    link = VisaLink(config.resource, config.visa_library, config.timeout, clock, "switch", baud)
    return ScpiSwitch(link, config, clock)


class ScpiSwitch:
    def __init__(self, link: VisaLink, config: SwitchConfig, clock: Clock) -> None:
        self._link, self._config, self._clock = link, config, clock
        self._select: dict[str, str] = {}
        self._confirm: dict[str, str] = {}
        self._expect: dict[str, str] = {}
        self._may_be_closed: set[str] = set()

    def connect(self, ports: Sequence[str]) -> str:
        config = self._config
        self._select = by_port("select", config.select or _SELECT, ports)
        self._confirm = by_port("confirm", _CONFIRM if config.confirm is None else config.confirm, ports)
        self._expect = by_port("expect", config.expect or "1", ports)
        if any(not text.isprintable() for text in (*self._select.values(), *self._confirm.values())):
            raise InputError('switch.select and switch.confirm are one line each. Join commands with ";:".')
        return self._link.retry(self._open)

    def select(self, port: str) -> None:
        command = for_port(self._select, port)
        self._link.retry(lambda: self._switch(port, command))
        self._clock.sleep(self._config.settle)

    def close(self) -> None:
        self._link.close()

    def _open(self) -> str:
        self._link.open()
        self._may_be_closed = set(self._select)
        return self._link.identify().strip()

    def _switch(self, port: str, command: str) -> None:
        link = self._link
        if not link.is_open:
            self._open()
        message = join(command, "*OPC?")
        self._may_be_closed.add(port)
        if _plain(reply := link.ask(message)) != "1":
            raise link.garbled(message, reply)
        if not (query := self._confirm[port]):
            return
        if _plain(reply := link.ask(query)) != _plain(self._expect[port]):
            raise Refused(
                f'{link.name} did not go to port {port}: after "{command}", "{query}" gives {reply[:60]!r}, not '
                f"{self._expect[port]!r}. Check switch_port, and select, confirm and expect under [switch]."
            )
        # A matrix of relays, unlike a multi-throw switch, leaves the last path closed.
        for other in sorted(self._may_be_closed):
            if self._confirm[other] not in ("", query) and self._is_closed(other):
                raise Refused(
                    f"{link.name} has port {other} connected as well as port {port}. Make switch.select open the "
                    'others: "ROUT:CLOS:EXCL (@{port})" or "ROUT:OPEN:ALL;:ROUT:CLOS (@{port})", as its manual says.'
                )
        self._may_be_closed = {port}

    def _is_closed(self, port: str) -> bool:
        return _plain(self._link.ask(self._confirm[port])) == _plain(self._expect[port])


def _plain(reply: str) -> str:
    return reply.strip(" \"'").removeprefix("+").upper()
