"""Branch and bound on a line, in which the paper's program gives both the layouts and the bounds.

A tangent of the objective gives every point a score, and the layout with the greatest sum of scores bounds all others.
Frank-Wolfe steps move the tangent towards that layout, which tightens the bound. Slots through which no layout can beat
the best so far are shut. What is left is split in two at one antenna's position, and the same is done to each half.
"""

import heapq
import itertools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mamove.channel import Complexes, Floats, Indices
from mamove.optimizer.joint.problem import Problem, margin
from mamove.optimizer.joint.trellis import Slots, Trellis

STEPS = 4
FIRST_STEPS = 8
_BATCH_NUMBERS = 400_000
"""A batch's arrays hold about this many numbers: enough to hide Python's overhead, and few enough to stay in cache."""
_MAX_BATCH = 128
MAX_QUEUE_BYTES = 300_000_000


class Node(NamedTuple):
    """A set of layouts that may still hold a better one. Nodes sort with the highest bound first."""

    negative_bound: float
    number: int
    open_slots: bytes
    """One bit a slot."""
    blend: bytes
    """The S at which to take the first tangent."""


class BranchAndBound:
    def __init__(self, problem: Problem, slots: Slots, start: Indices, polish: Callable[[Indices], Indices]) -> None:
        self.problem, self.slots, self._polish = problem, slots, polish
        self.layout, self.value = start, problem.value(start)
        """The best so far."""
        self._numbers = itertools.count()
        self.nodes = 0

    def run(self, deadline: float) -> float:
        """Search until the deadline, but bound the whole at least once. Returns a value that no layout exceeds."""
        whole = self._nodes(np.array([np.inf]), np.ones((1, len(self.slots)), np.bool_), self.problem.typical[None])
        queue, stack = self._expand(whole, FIRST_STEPS), []
        heapq.heapify(queue)
        batch = int(np.clip(_BATCH_NUMBERS // (len(self.slots) + 32 * self.problem.typical.size), 1, _MAX_BATCH))
        longest = MAX_QUEUE_BYTES // (len(whole[0].open_slots) + len(whole[0].blend) + 250)
        while (queue or stack) and time.monotonic() < deadline:
            if stack:
                taken, stack = stack[-batch:], stack[:-batch]
            else:
                taken = [heapq.heappop(queue) for _ in range(min(batch, len(queue)))]
            halves = self._expand([node for node in taken if -node.negative_bound > self._floor], STEPS)
            # Highest bound first lowers the overall bound soonest. Once that has filled the memory, go depth first.
            if len(queue) < longest:
                for node in halves:
                    heapq.heappush(queue, node)
            else:
                stack += halves
        bound = max((-node.negative_bound for node in [*queue[:1], *stack]), default=-np.inf)
        return bound if bound > self._floor else self.value

    @property
    def _floor(self) -> float:
        return self.value + margin(self.value)

    def _nodes(self, bounds: Floats, is_open: NDArray[np.bool_], blends: Complexes) -> list[Node]:
        return [
            Node(-bound, next(self._numbers), bits.tobytes(), blend.tobytes())
            for bound, bits, blend in zip(bounds.tolist(), np.packbits(is_open, axis=1), blends, strict=True)
        ]

    def _expand(self, nodes: list[Node], steps: int) -> list[Node]:
        """Bound the nodes, and return the halves of those that may still hold a better layout."""
        if not nodes:
            return []
        self.nodes += len(nodes)
        problem = self.problem
        bounds = np.array([-node.negative_bound for node in nodes])
        bits = np.frombuffer(b"".join(node.open_slots for node in nodes), np.uint8).reshape(len(nodes), -1)
        is_open = np.unpackbits(bits, axis=1, count=len(self.slots)).view(np.bool_)
        blends = np.frombuffer(b"".join(node.blend for node in nodes), np.complex128)
        blends = blends.reshape(len(nodes), *problem.typical.shape)
        used = np.flatnonzero(is_open.any(axis=0))
        trellis, is_open = Trellis(self.slots[used]), is_open[:, used]
        sites = trellis.slots.site
        visited = np.empty((len(nodes), 0, problem.antennas), np.intp)
        shares = np.empty((len(nodes), 0))
        for _ in range(steps):
            tangents = problem.tangents(blends, sites)
            scores = np.where(is_open, tangents.scores, -np.inf)
            forward = trellis.forward(scores)
            sums, chosen = trellis.best(forward)
            bounds = np.minimum(bounds, tangents.bound(sums))
            blends, strides, values = problem.stride(blends, sites[chosen])
            self._offer(sites[chosen], np.where(sums > -np.inf, values, -np.inf))
            is_open &= forward + trellis.beyond(scores) >= tangents.needed(self._floor)[:, None]
            visited = np.concatenate([visited, chosen[:, None]], axis=1)
            shares = np.column_stack([shares * (1 - strides[:, None]), strides])
            alive = bounds > self._floor
            if not alive.any():
                return []
            bounds, is_open, blends, visited, shares = (a[alive] for a in (bounds, is_open, blends, visited, shares))
        return self._split(trellis, used, bounds, is_open, blends, visited, shares)

    def _offer(self, layouts: Indices, values: Floats) -> None:
        if values.max() > self._floor:
            layout = self._polish(layouts[values.argmax()])
            if (value := self.problem.value(layout)) > self.value:
                self.layout, self.value = layout, value

    def _split(
        self,
        trellis: Trellis,
        used: Indices,
        bounds: Floats,
        is_open: NDArray[np.bool_],
        blends: Complexes,
        visited: Indices,
        shares: Floats,
    ) -> list[Node]:
        slots = trellis.slots
        keys = slots.point * len(slots.behind) + slots.idle
        starts = [layer.start for layer in trellis.layers]
        low = np.minimum.reduceat(np.where(is_open, keys, keys.max() + 1), starts, axis=1)
        high = np.maximum.reduceat(np.where(is_open, keys, -1), starts, axis=1)
        weights = (shares + 1e-3) / (shares + 1e-3).sum(axis=1, keepdims=True)
        at = keys[visited].clip(low[:, None], high[:, None])
        mean = (weights[..., None] * at).sum(axis=1)
        spread = (weights[..., None] * np.abs(at - mean[:, None])).sum(axis=1)
        n = np.where(high > low, spread + MIX * (high - low), -1).argmax(axis=1)
        b = np.arange(len(bounds))
        ok = (high >= low).all(axis=1)
        single = ok & (high == low).all(axis=1)
        if single.any():
            lay = slots.site[np.nonzero(is_open[single])[1].reshape(-1, len(starts))]
            fits = trellis.best(trellis.forward(np.where(is_open[single], 0.0, -np.inf)))[0]
            self._offer(lay, self.problem.values(lay) + fits)
        ok &= ~single
        cut = np.floor(CUT * mean[b, n] + (1 - CUT) * (low + high)[b, n] / 2).clip(low[b, n], high[b, n] - 1)
        own = slots.antenna == n[:, None]
        below = keys <= cut[:, None]
        sums = self.problem.sums(slots.site[visited])
        halves = []
        for side, shut in ((at[b, :, n] <= cut[:, None], own & ~below), (at[b, :, n] > cut[:, None], own & below)):
            w = weights * (side + 1e-3)
            w = w / w.sum(axis=1, keepdims=True)
            blend = KEEP * blends + (1 - KEEP) * np.einsum("bt,btfij->bfij", w, sums)
            full = np.zeros((len(bounds), len(self.slots)), np.bool_)
            full[:, used] = is_open & ~shut
            halves += self._nodes(bounds[ok], full[ok], blend[ok])
        return halves


MIX, CUT, KEEP = 0.05, 0.5, 0.3
