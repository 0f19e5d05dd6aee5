"""The queues behind SoapySDR's streams. Times are sample numbers; each call returns a count or an error code."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from mamove.drivers.sim.radio.frontend import Frontend

CODES = {"TIMEOUT": -1, "STREAM_ERROR": -2, "CORRUPTION": -3, "OVERFLOW": -4, "NOT_SUPPORTED": -5, "UNDERFLOW": -7}
HAS_TIME = 4

_FIRST_READS = ("TIMEOUT", "TIMEOUT", "OVERFLOW")
_RX_PACKETS, _TX_PACKETS = 64, 16
_STALL_EVERY = 8e-3
_TRANSFER = 4.5e-3
"""Small packets reach the host in bunches, up to this long."""
_RING_SLOTS = 15
_COPYING = 1e-3
"""How long the host takes to convert one large packet."""


class Receiving:
    def __init__(self, radio: Frontend, channels: Sequence[int], packet: int) -> None:
        self._radio, self.channels, self._packet = radio, list(channels), packet
        self._active = False
        self._starts = self._next = self._stall_at = 0
        self._ready = self._last = np.zeros((len(channels), 0), np.complex64)
        self._stale = 0
        self._first_reads = deque(_FIRST_READS)

    def activate(self, at: int) -> None:
        self._active, self._next = True, at
        self._starts += 1
        self._stall_at = at

    def deactivate(self) -> None:
        """What is queued stays queued. For cheapness the backlog is the last transfer, over and over."""
        self._active = False
        self._stale = round(self._radio.traits.backlog * self._radio.rate) if self._last.size else 0

    def read(self, buffers: Sequence[Any], count: int, patience: int) -> int:
        radio = self._radio
        if not self._ready.size and self._stale:
            self._ready = self._last[:, : self._stale]
            self._stale -= self._ready.shape[1]
        if not self._ready.size and (problem := self._fetch(radio.now + patience)):
            if problem == "TIMEOUT":
                radio.wait_for(radio.now + patience)
            return CODES[problem]
        count = min(count, self._packet, self._ready.shape[1])
        for buffer, row in zip(buffers, self._ready, strict=True):
            buffer[:count] = row[:count]
        self._ready = self._ready[:, count:]
        return count

    def _fetch(self, deadline: int) -> str | None:
        radio, every = self._radio, self._radio.traits.overflow_every
        if self._active and self._first_reads:
            return self._first_reads.popleft()
        count = max(int(_TRANSFER * radio.rate / self._packet), 1) * self._packet
        end = self._next + count
        if not self._active or end > deadline:
            return "TIMEOUT"
        stalls = every and self._starts % every == 0 and self._next >= self._stall_at + _STALL_EVERY * radio.rate
        if stalls or radio.now - self._next > _RX_PACKETS * self._packet:
            self._next = self._stall_at = max(radio.now, self._next) + self._packet // 3
            return "OVERFLOW"
        radio.wait_for(end)
        self._ready = self._last = radio.receive(self.channels, self._next, count)
        self._next = end
        return None


class Ring(Receiving):
    """A module that keeps its packets in a ring, and loses its place there if it is stopped inside one."""

    def __init__(self, radio: Frontend, channels: Sequence[int], packet: int) -> None:
        super().__init__(radio, channels, packet)
        self._slots = deque([np.zeros((1, packet), np.complex64)] * _RING_SLOTS, maxlen=_RING_SLOTS)
        """The newest is last."""
        self._slips = 0

    def deactivate(self) -> None:
        self._slips += bool(self._ready.size)
        super().deactivate()

    def _fetch(self, deadline: int) -> str | None:
        if not (problem := super()._fetch(deadline)):
            self._slots.append(self._ready)
        return problem


class RtlSdrRing(Ring):
    """Each slip puts the reader one slot ahead of the writer. Old packets then come, at the normal pace."""

    def _fetch(self, deadline: int) -> str | None:
        if not (problem := super()._fetch(deadline)):
            self._ready = self._slots[self._slips % _RING_SLOTS - 1]
        return problem


class HackRfRing(Ring):
    """A slip takes its unsigned count of packets below zero, so there always seems to be one waiting."""

    def _fetch(self, deadline: int) -> str | None:
        if not self._slips:
            return super()._fetch(deadline)
        self._radio.wait_for(self._radio.now + round(_COPYING * self._radio.rate))
        self._slots.rotate(-1)
        self._ready = self._slots[-1]
        return None


class Sending:
    def __init__(self, radio: Frontend, channels: Sequence[int], packet: int) -> None:
        self._radio, self.channels, self._packet = radio, list(channels), packet
        self.active = self._in_burst = False
        self._starts = self._end = self._stall_at = 0
        self._pieces: deque[tuple[int, Any]] = deque()
        self._gaps: deque[int] = deque()
        radio.sent = self._sent

    def activate(self, at: int) -> None:
        self.active, self._stall_at = True, at
        self._starts += 1

    def deactivate(self) -> None:
        """What is queued still goes out."""
        self.active = False

    def write(self, samples: Any, ends_burst: bool, patience: int) -> int:
        """`samples` is (channels, n)."""
        radio, every = self._radio, self._radio.traits.underflow_every
        if not self.active:
            return CODES["STREAM_ERROR"]
        samples = samples[:, : _TX_PACKETS // 4 * self._packet]
        count: int = samples.shape[1]
        room_at = self._end + count - _TX_PACKETS * self._packet
        if room_at > radio.now + patience:
            radio.wait_for(radio.now + patience)
            return CODES["TIMEOUT"]
        radio.wait_for(room_at)
        start = max(self._end, radio.now)
        if every and self._starts % every == 0 and start >= self._stall_at + _STALL_EVERY * radio.rate:
            start = self._stall_at = start + self._packet
        if self._in_burst and start > self._end:
            self._gaps.append(self._end)
        self._pieces.append((start, samples.copy()))
        self._end, self._in_burst = start + count, not ends_burst
        return count

    def status(self) -> int:
        if self._gaps and self._gaps[0] <= self._radio.now:
            self._gaps.popleft()
            return CODES["UNDERFLOW"]
        return CODES["TIMEOUT"]

    def _sent(self, channel: int, first: int, count: int) -> Any:
        while self._pieces and self._pieces[0][0] + self._pieces[0][1].shape[1] <= first:
            self._pieces.popleft()
        sent = np.zeros(count, np.complex64)
        for start, piece in self._pieces if channel in self.channels else ():
            if start >= first + count:
                break
            part = piece[self.channels.index(channel), max(first - start, 0) : first + count - start]
            sent[max(start - first, 0) :][: len(part)] = part
        return sent
