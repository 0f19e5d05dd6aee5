"""Improves layouts on a rail when an antenna's worth depends on its neighbours. It finds good ones, and proves nothing.

The paper's program needs each antenna's gain to follow from its own position. Its layouts are still good starts.
"""

import itertools
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from mamove.channel import Floats, Indices

Worth = Callable[[Floats], Floats]
"""Of each of a stack of layouts, (S, K)."""

_SLACK = 1e-9
_SLIDES = np.array([1, 2, 4, 8, 16, 30]) / 120
"""In wavelengths."""
_JUMP_STEP = 1 / 12
_LONGEST_RUN = 8
_BATCH = 250_000
"""Entries of the coupling matrices that are held at once."""
_KICKS = 6


@dataclass(frozen=True, eq=False)
class Rules:
    """Where K antennas, which keep their order, may stand."""

    points: Floats
    """Ascending. The antennas that are in use stand on these."""
    reach: Floats
    """(K, 2)."""
    in_use: tuple[int, ...]
    spacing: float
    """Between those in use."""
    pitch: float
    """Between any two."""
    wavelength: float

    def snapped(self, layouts: Floats) -> Floats:
        layouts, used = layouts.copy(), list(self.in_use)
        layouts[:, used] = self.points[nearest(self.points, layouts[:, used])]
        return layouts

    def allowed(self, layouts: Floats) -> Floats:
        """Those of a stack that break no rule."""
        inside = (layouts >= self.reach[:, 0] - _SLACK) & (layouts <= self.reach[:, 1] + _SLACK)
        clear = np.diff(layouts) >= self.pitch - _SLACK
        spaced = np.diff(layouts[:, list(self.in_use)]) >= self.spacing - _SLACK
        return layouts[inside.all(axis=1) & clear.all(axis=1) & spaced.all(axis=1)]


def nearest(points: Floats, positions: Floats) -> Indices:
    """Among ascending points."""
    return np.asarray(np.searchsorted((points[1:] + points[:-1]) / 2, positions))


def with_idle(positions: Floats, in_use: tuple[int, ...], reach: Floats) -> Floats:
    """A whole layout: the other carriages stand evenly between those in use, or as far out as they can."""
    every = np.arange(len(reach))
    layout = np.interp(every, in_use, positions)
    layout = np.where(every < in_use[0], -np.inf, np.where(every > in_use[-1], np.inf, layout))
    return np.asarray(np.clip(layout, *reach.T))


def search(worth: Worth, rules: Rules, starts: Iterable[Floats], deadline: float, kicks: int = _KICKS) -> Floats:
    """Climb from each start, of which the first must keep the rules. Then shake the best, and climb again."""
    best, *others = starts
    value, best = _climb(worth, rules, best, deadline)
    rng = np.random.default_rng(0)
    for start in itertools.chain(rules.allowed(rules.snapped(np.array(others))) if others else (), [None] * kicks):
        found, layout = _climb(worth, rules, _shaken(rules, best, rng) if start is None else start, deadline)
        if found > value:
            value, best = found, layout
    return best


def _climb(worth: Worth, rules: Rules, layout: Floats, deadline: float) -> tuple[float, Floats]:
    """Slide while that helps. Jumps cost more to try, so they come only when no slide does."""
    value = float(np.nan_to_num(worth(layout[None])[0], nan=-np.inf))
    while time.monotonic() < deadline:
        for moves in _slides, _jumps:
            layouts = rules.allowed(rules.snapped(moves(rules, layout)))
            if len(layouts):
                batches = np.array_split(layouts, 1 + layouts.size * len(layout) // _BATCH)
                values = np.nan_to_num(np.concatenate([worth(batch) for batch in batches]), nan=-np.inf)
                if values.max() - 1e-9 * abs(values.max()) > value:
                    value, layout = float(values.max()), layouts[values.argmax()]
                    break
        else:
            break
    return value, layout


def _slides(rules: Rules, layout: Floats) -> Floats:
    """Any run of neighbours, moved together."""
    every = np.arange(len(layout))
    runs = [(every >= a) & (every <= b) for a in every for b in every[a : a + _LONGEST_RUN]]
    finest = float(np.median(np.diff(rules.points))) if len(rules.points) > 1 else rules.wavelength
    steps = np.unique(np.ceil(_SLIDES * rules.wavelength / finest - 0.1).clip(1)) * finest
    return np.asarray(layout + np.multiply.outer(np.append(steps, -steps), runs).reshape(-1, len(layout)))


def _jumps(rules: Rules, layout: Floats) -> Floats:
    """One antenna goes anywhere. Carriages cannot pass, so those in between each take their neighbour's place."""
    places = np.arange(rules.points[0], rules.points[-1] + _SLACK, _JUMP_STEP * rules.wavelength)
    places = np.unique(rules.points[nearest(rules.points, places)])
    layouts = np.tile(layout, (len(layout), len(places), 1))
    layouts[range(len(layout)), :, range(len(layout))] = places
    return np.sort(layouts.reshape(-1, len(layout)))


def _shaken(rules: Rules, layout: Floats, rng: np.random.Generator) -> Floats:
    """Each antenna moved by up to about half a wavelength, and then pushed clear of the others."""
    gap = max(rules.pitch, rules.spacing if len(rules.in_use) == len(layout) else 0.0)
    room = gap * np.arange(len(layout))
    moved = layout + rng.normal(scale=0.3 * rules.wavelength, size=(20, len(layout)))
    slack = np.sort(np.clip(np.sort(moved), *rules.reach.T) - room).clip(
        rules.reach[0, 0], rules.reach[-1, 1] - room[-1]
    )
    return np.asarray(next(iter(rules.allowed(rules.snapped(slack + room))), layout))
