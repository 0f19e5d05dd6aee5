"""The cable between a host and an emulated device: a loopback socket, with latency and faults."""

import contextlib
import select
import socket
from collections import deque

import numpy as np

from mamove.config.sim import Fault
from mamove.drivers.sim.device import Device
from mamove.drivers.sim.scheduler import Scheduler

LOOPBACK = "127.0.0.1"


class Wire:
    """Serves one client at a time; a new one evicts the old. `baud` is None for a LAN instrument."""

    def __init__(
        self, device: Device, scheduler: Scheduler, latency: float, baud: int | None, seed: int, port: int = 0
    ) -> None:
        self.device, self.baud = device, baud
        self._scheduler, self._latency = scheduler, latency
        self._rng = np.random.default_rng(seed)
        self._listener = socket.create_server((LOOPBACK, port))
        self.port: int = self._listener.getsockname()[1]
        self._client: socket.socket | None = None
        self._faults: deque[Fault] = deque()
        self._unplugged_until = 0.0
        self._free_in = self._free_out = 0.0
        self._in_flight = 0
        device.send = self._send

    def sockets(self) -> list[socket.socket]:
        return [self._client, self._listener] if self._client else [self._listener]

    def service(self, ready: socket.socket) -> None:
        """Take what has arrived on one of `sockets`."""
        if ready is self._listener:
            self._accept()
        elif ready is self._client:
            try:
                data = ready.recv(65536)
            except OSError:
                data = b""
            if data:
                self._free_in = self._arrival(self._free_in, data)
                self._in_flight += 1
                self._scheduler.at(self._free_in, lambda: self._deliver(data))
            else:
                self._hang_up()

    def holds_client(self) -> bool:
        """Whether a VISA client, which blocks in real time, is waiting for bench time to pass."""
        return self.baud is None and (self._in_flight > 0 or (self._client is not None and self.device.owes_reply()))

    def spoil(self, fault: Fault) -> None:
        """Garble, delay or lose the next replies."""
        self._faults.extend([fault] * fault.count)

    def unplug(self, duration: float) -> None:
        self._unplugged_until = self._scheduler.now + duration
        self._hang_up()

    def close(self) -> None:
        self._hang_up()
        self._listener.close()

    def _accept(self) -> None:
        client, _ = self._listener.accept()
        if self._scheduler.now < self._unplugged_until:
            client.close()
            return
        self._hang_up()
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.settimeout(2.0)
        self._client, self._free_out = client, 0.0
        # After whatever the last client sent has arrived.
        self._scheduler.at(self._free_in, self.device.opened)

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()
            self._client = None
            self._scheduler.at(self._free_in, self.device.closed)

    def _arrival(self, free: float, data: bytes) -> float:
        return max(free, self._scheduler.now + self._latency) + (10 * len(data) / self.baud if self.baud else 0.0)

    def _deliver(self, data: bytes) -> None:
        self._in_flight -= 1
        self.device.receive(data)

    def _send(self, data: bytes) -> None:
        client = self._client
        fault = self._faults.popleft() if self._faults and client else None
        if client is None or (fault and fault.kind == "lose"):
            return
        if fault and fault.kind == "garble":
            spoilt = bytearray(data)
            spoilt[self._rng.integers(len(data))] ^= 1 << int(self._rng.integers(8))
            data = bytes(spoilt)
        self._free_out = self._arrival(self._free_out, data) + (fault.duration if fault and fault.kind == "late" else 0)
        self._in_flight += 1
        self._scheduler.at(self._free_out, lambda: self._write(client, data))

    def _write(self, client: socket.socket, data: bytes) -> None:
        self._in_flight -= 1
        with contextlib.suppress(OSError):  # the host has gone; `service` will notice
            client.sendall(data)


def service_all(wires: list[Wire]) -> None:
    """Take everything that has arrived on any wire."""
    while True:
        owners = {each: wire for wire in wires for each in wire.sockets()}
        ready = select.select(list(owners), [], [], 0)[0]
        if not ready:
            return
        # One at a time, and a client before its listener, so that an old client's last words are heard.
        first = next(each for each in owners if each in ready)
        owners[first].service(first)
