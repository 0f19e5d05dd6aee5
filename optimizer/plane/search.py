"""Branch and bound for the heaviest N points of which no two are in conflict (nearer than the spacing).

Points are numbered by rank, the strongest highest, and a set of them is the bits of an integer.
"""

import math
import time
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from mamove.channel import Indices
from mamove.optimizer.checks import clearance
from mamove.optimizer.plane.problem import Plane

CACHE_BYTES = 50_000_000
ROUNDING = 1e-12
"""A layout is better only by more than this share; otherwise a flat channel's last digits would be searched."""


class OutOfTime(Exception):
    pass


class Search:
    def __init__(self, plane: Plane, deadline: float) -> None:
        # Equal gains rank by x and then y, so that a flat stretch is packed tightly from one end.
        self.order: Indices = plane.gains.argsort(kind="stable")
        """The plane's index of each rank."""
        self.ranks: Indices = self.order.argsort()
        self.gains: list[float] = plane.gains[self.order].tolist()
        self.everything = (1 << len(self.order)) - 1
        self.found: list[int] | None = None
        """The best layout of the last `run`."""
        self._x, self._y = np.array(plane.points.T, order="C")
        self._spacing = plane.spacing
        self._deadline = self._until = deadline
        self._floor = 0.0
        cached = lru_cache(CACHE_BYTES // (len(self.order) // 7 + 150))
        self.conflicts = cached(lambda point: self._within(point, clearance(plane.spacing)))
        """The points in conflict with a point, itself among them."""
        self._beyond_clique = cached(self._find_beyond_clique)

    def _within(self, point: int, radius: float) -> int:
        x, y = self._x[self.order[point]], self._y[self.order[point]]
        strip = slice(self._x.searchsorted(x - self._spacing), self._x.searchsorted(x + self._spacing, "right"))
        dx, dy = self._x[strip] - x, self._y[strip] - y
        mask = np.zeros(len(self.order), np.bool_)
        mask[self.ranks[strip][dx * dx + dy * dy <= radius * radius]] = True
        return int.from_bytes(np.packbits(mask, bitorder="little").tobytes(), "little")

    def _find_beyond_clique(self, head: int) -> int:
        """The points weaker than `head`, less the strongest that are in conflict with it and with each other."""
        weaker = (1 << head) - 1
        rest, candidates = weaker, self.conflicts(head) & weaker
        while candidates:
            if time.monotonic() > self._deadline:
                # A disc of the spacing's diameter is a poorer clique, but costs one step.
                return weaker & ~self._within(head, 0.499 * self._spacing)
            point = candidates.bit_length() - 1
            rest ^= 1 << point
            candidates = (candidates & self.conflicts(point)) ^ (1 << point)
        return rest

    def heads(self, free: int) -> Iterator[int]:
        """The strongest point of each of a series of cliques that cover `free`. A clique holds one antenna at most."""
        while free:
            head = free.bit_length() - 1
            yield head
            free &= self._beyond_clique(head)

    def ceiling(self, free: int, antennas: int) -> float:
        """No layout within `free` has more gain than the first `heads`; -inf if they are too few."""
        total = 0.0
        for _ in range(antennas):
            if not free:
                return -math.inf
            head = free.bit_length() - 1
            total += self.gains[head]
            free &= self._beyond_clique(head)
        return total

    def run(self, free: int, antennas: int, floor: float, until: float) -> bool:
        """Seek the best layout within `free` with a gain above `floor`. True if the search ended before `until`."""
        self.found, self._floor, self._until = None, floor * (1 + ROUNDING), until
        try:
            self._branch(free, antennas, 0.0, [])
        except OutOfTime:
            return False
        return True

    def _hopeless(self, free: int, left: int, gain: float) -> bool:
        if time.monotonic() >= self._until:
            raise OutOfTime
        return gain + self.ceiling(free, left) <= self._floor

    def _branch(self, free: int, left: int, gain: float, chosen: list[int]) -> None:
        if self._hopeless(free, left, gain):
            return
        if not left:
            self.found, self._floor = chosen, gain * (1 + ROUNDING)
            return
        gains, conflicts = self.gains, self.conflicts
        top = free.bit_length() - 1
        self._branch(free & ~conflicts(top), left - 1, gain + gains[top], [*chosen, top])
        # A layout that leaves out the strongest point must hold TWO of its neighbours: with one or none, a swap
        # for the strongest would lose nothing. So the only other branches are the pairs of its neighbours.
        free ^= 1 << top
        firsts = free & conflicts(top) if left > 1 else 0
        while firsts and not self._hopeless(free, left, gain):
            first = firsts.bit_length() - 1
            firsts ^= 1 << first
            free ^= 1 << first
            rest = free & ~conflicts(first)
            seconds = firsts & rest
            while seconds:
                second = seconds.bit_length() - 1
                seconds ^= 1 << second
                rest ^= 1 << second
                paired = gain + gains[first] + gains[second]
                if self._hopeless(rest, left - 2, paired):
                    break
                self._branch(rest & ~conflicts(second), left - 2, paired, [*chosen, first, second])
