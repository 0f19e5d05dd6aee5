"""The best layout on a plane that the time allows, and a true upper bound."""

import time
from itertools import accumulate
from operator import or_

import numpy as np

from mamove.optimizer.checks import share_of_time
from mamove.optimizer.plane.hills import by_hills
from mamove.optimizer.plane.problem import Plane
from mamove.optimizer.plane.search import ROUNDING, Search

QUICK_PROOF = 0.1
"""Seconds in which most planes are proven as they are, before any work is spent on their hills."""
LARGEST_GROUP = 6
"""The most antennas that the local search moves at once."""


class Incumbent:
    """The best layout so far, as ranks of its search."""

    def __init__(self, plane: Plane, search: Search, layout: list[int]) -> None:
        self.plane, self.search = plane, search
        self.ranks: list[int] = search.ranks[layout].tolist()

    @property
    def layout(self) -> list[int]:
        return sorted(self.search.order[self.ranks].tolist())

    @property
    def gain(self) -> float:
        return self.plane.gain(self.layout)

    def _shut(self, points: list[int]) -> list[int]:
        """What none of the points shuts out, then what the first does, the first two, and so on."""
        return list(accumulate(map(self.search.conflicts, points), or_, initial=0))

    def move_each(self) -> bool:
        """Move each antenna in turn to the best point that the others leave. True if any moved."""
        before, search = list(self.ranks), self.search
        by_earlier, by_later = 0, self._shut(before[:0:-1])
        for n, point in enumerate(before):
            best = (search.everything & ~(by_earlier | by_later.pop())).bit_length() - 1
            if best >= 0 and search.gains[best] > search.gains[point]:
                self.ranks[n] = best
            by_earlier |= search.conflicts(self.ranks[n])
        return self.ranks != before

    def settle(self) -> None:
        while self.move_each():
            pass

    def move_groups(self, size: int, until: float) -> bool:
        """Place each antenna anew, exactly, with its nearest neighbours and the weakest. True if that helped."""
        before, search = list(self.ranks), self.search
        tried = set()
        for n in range(len(before)):
            if (now := time.monotonic()) >= until:
                break
            points = self.plane.points[search.order[self.ranks]]
            nearest = [self.ranks[i] for i in np.hypot(*(points - points[n]).T).argsort(kind="stable")]
            group = frozenset([*nearest[: size - 1], min(nearest[size - 1 :])])
            if group in tried:
                continue
            tried.add(group)
            staying = [point for point in self.ranks if point not in group]
            floor = sum(search.gains[point] for point in group)
            # One hard group must not use up the others' time.
            search.run(search.everything & ~self._shut(staying)[-1], size, floor, now + (until - now) / 8)
            if search.found:
                self.ranks = staying + search.found
        return self.ranks != before

    def prove(self, floor: float, until: float) -> bool:
        """True if no layout beats both `floor` and the incumbent, which takes any better layout met on the way."""
        finished = self.search.run(self.search.everything, len(self.ranks), floor, until)
        self.ranks = self.search.found or self.ranks
        return finished


def sequential(plane: Plane, start: list[int]) -> list[int]:
    """The paper's Algorithm 1, with true distances."""
    incumbent = Incumbent(plane, Search(plane, 0.0), sorted(start))
    incumbent.move_each()
    return incumbent.layout


def optimum(plane: Plane, starts: list[list[int]], deadline: float) -> tuple[list[int], float]:
    """The best layout found, and an upper bound that equals its gain if it is proven."""
    search = Search(plane, deadline)
    candidates = [Incumbent(plane, search, start) for start in starts]
    for candidate in candidates:
        candidate.settle()
    best = max(candidates, key=lambda candidate: candidate.gain)
    bound = search.ceiling(search.everything, plane.antennas)

    def improve(sizes: range) -> None:
        until = share_of_time(deadline, 0.3)
        for size in sizes:
            while bound > best.gain * (1 + ROUNDING) and best.move_groups(size, until):
                pass

    sizes = range(2, min(plane.antennas // 2, LARGEST_GROUP) + 1)
    improve(sizes[:1])
    if best.prove(best.gain, min(share_of_time(deadline, 0.1), time.monotonic() + QUICK_PROOF)):
        return best.layout, best.gain
    if time.monotonic() + 5 * QUICK_PROOF < deadline:
        ranks, of_hills = by_hills(plane, search, best.gain, share_of_time(deadline, 0.25))
        best.ranks, bound = ranks or best.ranks, min(bound, of_hills)
        if bound <= best.gain * (1 + ROUNDING):
            return best.layout, best.gain
    improve(sizes[1:])
    if best.prove(best.gain, share_of_time(deadline, 0.65)):
        return best.layout, best.gain
    best.settle()

    # A search that need only beat a higher floor ends sooner, and proves that floor: bisect for the lowest.
    too_hard = best.gain
    while bound > best.gain * (1 + ROUNDING) and time.monotonic() < deadline - 1e-3:
        floor = (max(too_hard, best.gain) + bound) / 2
        if best.prove(floor, share_of_time(deadline, 0.4)):
            bound = max(floor, best.gain)
        else:
            too_hard = floor
    best.settle()
    return best.layout, bound * (1 + 2 * ROUNDING) if bound > best.gain * (1 + ROUNDING) else best.gain
