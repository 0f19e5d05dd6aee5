"""Branch and bound on a line, in which the paper's program gives both the layouts and the bounds.

A tangent of the objective gives every site a score, and the layout with the greatest sum of scores bounds all others.
Frank-Wolfe steps blend that layout into the point of tangency, which tightens the bound. Slots through which no layout
can beat the best so far are shut. What is left is cut in two at one antenna's position, and each half gets the same.
"""

import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mamove.channel import Floats, Indices
from mamove.optimizer.joint.nodes import Batch, Node, Waiting
from mamove.optimizer.joint.problem import Problem, margin
from mamove.optimizer.joint.trellis import Slots, Trellis

STEPS = 5
"""Frank-Wolfe steps between cuts. From 4 to 8 makes little difference to the time."""


class BranchAndBound:
    def __init__(self, problem: Problem, slots: Slots, start: Indices, polish: Callable[[Indices], Indices]) -> None:
        self._problem, self._slots, self._polish = problem, slots, polish
        self.layout, self.value = start, problem.value(start)
        """The best so far."""

    @property
    def _to_beat(self) -> float:
        return self.value + margin(self.value)

    def run(self, deadline: float) -> float:
        """Search until the deadline, but bound the whole at least once. Returns a value that no layout exceeds."""
        whole = Node(np.inf, np.arange(len(self._slots.site), dtype=np.int32), self._problem.typical)
        waiting = Waiting()
        waiting.add(self._expand([whole]))
        while time.monotonic() < deadline and (nodes := waiting.take(self._to_beat)):
            waiting.add(self._expand(nodes))
        return bound if (bound := waiting.bound()) > self._to_beat else self.value

    def _expand(self, nodes: list[Node]) -> list[Node]:
        """Bound the nodes, and return the halves of those that may still hold a better layout."""
        batch = Batch(self._slots, nodes)
        trellis, is_open = Trellis(self._slots, batch.owner, batch.slot), np.ones(len(batch.slot), np.bool_)
        for steps_left in reversed(range(STEPS)):
            is_open = self._step(batch, trellis, is_open)
            counts = np.add.reduceat(is_open, trellis.starts.ravel(), dtype=np.intp).reshape(trellis.starts.shape)
            # A node that is down to one layout is done: this step has tried that layout.
            alive = (batch.bounds > self._to_beat) & counts.all(axis=0) & (counts > 1).any(axis=0)
            if not alive.any():
                return []
            if not steps_left:
                batch.keep(alive, is_open)
            elif (is_open & alive[batch.owner]).mean() < 0.7:  # enough has gone to pay for a new trellis
                batch.keep(alive, is_open)
                trellis, is_open = Trellis(self._slots, batch.owner, batch.slot), np.ones(len(batch.slot), np.bool_)
        return self._halves(batch)

    def _step(self, batch: Batch, trellis: Trellis, is_open: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """One Frank-Wolfe step for every node. Returns which entries stay open."""
        problem, sites = self._problem, self._slots.site[batch.slot]
        tangents = problem.tangents(batch.blends)
        totals, chosen, through = trellis.solve(np.where(is_open, tangents.scores(batch.owner, sites), -np.inf))
        batch.bounds = np.minimum(batch.bounds, tangents.bound(totals))
        sums = problem.sums(sites[chosen])
        values = np.where(totals > -np.inf, problem.relaxed(sums), -np.inf)
        if values.max() > self._to_beat:
            layout = self._polish(sites[chosen[values.argmax()]])
            if (value := problem.value(layout)) > self.value:
                self.layout, self.value = layout, value
        batch.blend_in(batch.slot[chosen], sums, tangents.strides(totals, values))
        return np.asarray(through > tangents.needed(self._to_beat)[batch.owner])

    def _halves(self, batch: Batch) -> list[Node]:
        """Any cut would be correct. The choices here only make the halves' bounds fall sooner."""
        slots = self._slots
        shares = _normalised(batch.shares + 0.1)  # every layout that was visited has some say
        antennas, cuts = self._cuts(batch, shares)
        is_cut = slots.antenna[batch.slot] == antennas[batch.owner]
        is_above = slots.rank[batch.slot] > cuts[batch.owner]
        was_above = slots.rank[batch.visited[np.arange(len(cuts)), :, antennas]] > cuts[:, None]
        sums, halves = self._problem.sums(slots.site[batch.visited]), []
        for above in (False, True):
            # A half starts midway between the node's blend and the layouts on its own side, if there are any.
            own = np.einsum("bt,btfij->bfij", _normalised(shares * np.where(was_above == above, 1, 1e-3)), sums)
            halves += batch.nodes(~is_cut | (is_above == above), (batch.blends + own) / 2)
        return halves

    def _cuts(self, batch: Batch, shares: Floats) -> tuple[Indices, Floats]:
        """For each node, the antenna whose scatter keeps the bound loosest, and its mean rank in the blend."""
        slots, each = self._slots, np.arange(len(shares))
        ranks = slots.rank[batch.slot]
        starts = np.flatnonzero(np.diff(slots.antenna[batch.slot] * len(each) + batch.owner, prepend=-1))
        low, high = (extreme.reduceat(ranks, starts).reshape(-1, len(each)).T for extreme in (np.minimum, np.maximum))
        scatter = self._problem.scatter(batch.blends, slots.site[batch.visited], shares)
        # Where nothing scatters, the widest range is cut.
        antennas = np.where(high > low, scatter + 1e-9 * (high - low), -np.inf).argmax(axis=1)
        means = (shares * slots.rank[batch.visited[each, :, antennas]]).sum(axis=1)
        return antennas, means.clip(low[each, antennas], high[each, antennas] - 1)


def _normalised(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
