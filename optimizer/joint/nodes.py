"""The nodes of a branch and bound: waiting their turn, and gathered into a batch."""

import heapq
import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mamove.channel import Complexes, Floats, Indices
from mamove.optimizer.joint.trellis import Slots

MAX_WAITING_BYTES = 200_000_000
_BATCH_BYTES = 300_000
"""Nodes are bounded together up to about this size, to hide Python's overhead."""


class Node(NamedTuple):
    """A set of layouts that may still hold a better one."""

    bound: float
    slots: NDArray[np.int32]
    """Those that are open, ascending."""
    blend: Complexes
    """The S at which to take the first tangent."""

    @property
    def size(self) -> int:
        """In bytes, with what Python adds."""
        return self.slots.nbytes + self.blend.nbytes + 500


class Waiting:
    """The highest bounds go first, which lowers the overall bound soonest. With memory full, the newest do."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[Node] = []
        self._bytes, self._numbers = 0, itertools.count()

    def add(self, nodes: list[Node]) -> None:
        for node in nodes:
            if self._bytes < MAX_WAITING_BYTES:
                heapq.heappush(self._heap, (-node.bound, next(self._numbers), node))
            else:
                self._stack.append(node)
            self._bytes += node.size

    def take(self, to_beat: float) -> list[Node]:
        """A batch of nodes whose bounds exceed `to_beat`; empty once there are none."""
        nodes, size = [], 0
        while size < _BATCH_BYTES and (self._stack or self._heap):
            node = self._stack.pop() if self._stack else heapq.heappop(self._heap)[-1]
            self._bytes -= node.size
            if node.bound > to_beat:
                nodes.append(node)
                size += node.size
        return nodes

    def bound(self) -> float:
        return max((node.bound for node in [*(top[-1] for top in self._heap[:1]), *self._stack]), default=-np.inf)


class Batch:
    """Nodes side by side in arrays. `owner` and `slot` list their open slots as the entries of a `Trellis`."""

    def __init__(self, slots: Slots, nodes: list[Node]) -> None:
        slot = np.concatenate([node.slots for node in nodes], dtype=np.intp)
        order = slots.antenna[slot].argsort(kind="stable")
        self.slot: Indices = slot[order]
        self.owner: Indices = np.repeat(np.arange(len(nodes)), [len(node.slots) for node in nodes])[order]
        self.bounds: Floats = np.array([node.bound for node in nodes])
        self.blends: Complexes = np.array([node.blend for node in nodes])
        self.visited: Indices = np.empty((len(nodes), 0, slots.antenna.item(-1) + 1), np.intp)
        """The slots of the layouts that were blended in: shape (B, steps, N)."""
        self.shares: Floats = np.empty((len(nodes), 0))
        """Of each of those layouts in the blend."""

    def blend_in(self, layouts: Indices, sums: Complexes, strides: Floats) -> None:
        self.blends += strides[:, None, None, None] * (sums - self.blends)
        self.visited = np.concatenate([self.visited, layouts[:, None]], axis=1)
        self.shares = np.column_stack([self.shares * (1 - strides[:, None]), strides])

    def keep(self, nodes: NDArray[np.bool_], entries: NDArray[np.bool_]) -> None:
        entries = entries & nodes[self.owner]
        self.owner, self.slot = (nodes.cumsum() - 1)[self.owner[entries]], self.slot[entries]
        self.bounds, self.blends = self.bounds[nodes], self.blends[nodes]
        self.visited, self.shares = self.visited[nodes], self.shares[nodes]

    def nodes(self, entries: NDArray[np.bool_], blends: Complexes) -> list[Node]:
        """Each node with only these entries. They are copies, so that a waiting node does not hold on to its batch."""
        owner, slot = self.owner[entries], self.slot[entries].astype(np.int32)
        parts = np.split(slot[owner.argsort(kind="stable")], np.bincount(owner).cumsum()[:-1])
        return [
            Node(bound, part.copy(), blend.copy())
            for bound, part, blend in zip(self.bounds.tolist(), parts, blends, strict=True)
        ]
