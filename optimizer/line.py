"""A request on a line, checked once, and its exact solution."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mamove.channel import Floats, Indices
from mamove.errors import InputError
from mamove.optimizer import checks
from mamove.optimizer.chain import best_carriage_chain, best_chain, points_behind

MAX_TABLE_BYTES = 500_000_000
MAX_CARRIAGES = 64


class Choice(NamedTuple):
    points: list[int]
    carriages: list[int] | None = None


@dataclass(frozen=True, eq=False)
class Line:
    positions: Floats
    """Ascending."""
    scores: Floats
    """The gains, -inf where missing: shape (M,), or (K, M) for K carriages."""
    antennas: int
    spacing: float
    pitch: float = 0.0
    source: Indices | None = None
    """Each point's index in the caller's arrays, where the order differs."""

    @classmethod
    def of(
        cls, positions: ArrayLike, gains: ArrayLike, antennas: int, spacing: float, *, pitch: float | None = None
    ) -> "Line":
        """Check a request. With a `pitch`, `gains` has a row for each carriage."""
        antennas = checks.count(antennas, "antennas")
        spacing = checks.amount(spacing, "minimum spacing", "metres")
        places = checks.reals(positions, "positions")
        if places.ndim != 1:
            raise InputError(f"Positions on a line have shape (M,), not {places.shape}. For a plane, use solve().")
        if pitch is None:
            line = cls(places, checks.scores(gains, places.shape), antennas, spacing)
        else:
            rows = checks.reals(gains, "carriage gains")
            scores = checks.scores(rows, (len(np.atleast_2d(rows)), len(places)))
            line = cls(places, scores, antennas, spacing, checks.amount(pitch, "carriage pitch", "metres"))
        checks.finite_positions(places)
        if (places[1:] < places[:-1]).any():
            order = places.argsort(kind="stable")
            line = replace(line, positions=places[order], scores=line.scores[..., order], source=order)
        line._check_size()
        return line

    def _check_size(self) -> None:
        size = len(self.positions)
        table = self.antennas * size
        if self.has_carriages:
            carriages = len(self.scores)
            if self.antennas > carriages:
                raise InputError(
                    f"{self.antennas} antennas were asked for, and the rig has {carriages} carriages: "
                    f"at most {self.most_that_fit()} fit. Ask for fewer."
                )
            if carriages > MAX_CARRIAGES:
                raise InputError(f"The rig has {carriages} carriages; the solver's limit is {MAX_CARRIAGES}.")
            table *= 8 * (carriages - self.antennas + 1)
        if table > MAX_TABLE_BYTES:
            if self.most_that_fit() < self.antennas:
                raise self.too_many()
            raise InputError(
                f"{self.antennas} antennas on {size:,} points need {table / 1e6:,.0f} MB; the solver's limit is "
                f"{MAX_TABLE_BYTES / 1e6:.0f} MB. Use a coarser grid."
            )

    @property
    def has_carriages(self) -> bool:
        return self.scores.ndim == 2

    def gap(self, carriages_apart: int = 1) -> float:
        """The least distance between two antennas: idle carriages between them need their room too."""
        return max(self.spacing, carriages_apart * self.pitch)

    def measured(self) -> Indices:
        return np.flatnonzero((np.atleast_2d(self.scores) >= 0).any(axis=0))

    def indices(self, choice: Choice) -> Indices:
        """The chosen points, as the caller numbers them."""
        points = np.array(choice.points, dtype=np.intp)
        return points if self.source is None else self.source[points]

    def gains(self, choice: Choice) -> Floats:
        return self.scores[choice.points] if choice.carriages is None else self.scores[choice.carriages, choice.points]

    def best(
        self, among: Indices | None = None, rescore: Callable[[int, Floats], Floats] | None = None
    ) -> Choice | None:
        """The best layout on the points `among`, or None if there is none.

        `rescore(n, gains)` gives what the n-th antenna is to maximise there in place of its gain.
        """
        positions = self.positions if among is None else self.positions[among]
        scores = self.scores if among is None else self.scores[..., among]
        if len(positions) < self.antennas:
            return None
        if self.has_carriages:
            behind = [points_behind(positions, self.gap(idle + 1)) for idle in range(len(scores) - self.antennas + 1)]
            found = best_carriage_chain(
                lambda n, k: rescore(n, scores[k]) if rescore else scores[k], self.antennas, behind
            )
            points, carriages = found or (None, None)
        else:
            layers = (rescore(n, scores) for n in range(self.antennas)) if rescore else repeat(scores, self.antennas)
            points, carriages = best_chain(layers, self.antennas, points_behind(positions, self.spacing)), None
        if points is None:
            return None
        return Choice(points if among is None else among[points].tolist(), carriages)

    def comb(self) -> Indices:
        """As many measured points as keep the spacing, packed from the top end."""
        measured = self.measured()
        behind = points_behind(self.positions[measured], self.gap())
        teeth, end = [], len(measured)
        while end:
            teeth.append(end - 1)
            end = behind.item(end - 1)
        return measured[teeth[::-1]]

    def most_that_fit(self) -> int:
        if not self.has_carriages:
            return len(self.comb())
        # The lowest that each carriage can stand as the n-th antenna: lower never leaves less room for the rest.
        reach = [self.positions[row >= 0] for row in self.scores]
        lowest = {k: float(places[0]) for k, places in enumerate(reach) if places.size}
        fit = 0
        while lowest:
            fit += 1
            free = {
                k: [places[x < places - checks.clearance(self.gap(k - j))][:1] for j, x in lowest.items() if j < k]
                for k, places in enumerate(reach)
                if k > min(lowest)
            }
            lowest = {k: float(np.concatenate(own).min()) for k, own in free.items() if any(map(len, own))}
        return fit

    def too_many(self) -> InputError:
        fit = self.most_that_fit()
        where = " within the carriages' reach" if self.has_carriages else ""
        return (
            checks.too_many(self.antennas, self.gap(), f"at most {fit} fit{where}")
            if fit
            else checks.nothing_measured()
        )
