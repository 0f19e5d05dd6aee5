"""Do two visits to a point agree, given the noise, the room's movement and drift?

People change each visit by itself. Lost steps change every visit from some moment until the next homing. So each pair
is tested alone, and so is each set of pairs that one slip would have pulled apart.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mamove.calibration.drift import Drift, Pair, Visit, fit_drift
from mamove.channel import Floats, Values
from mamove.controller.runs.assessment.room import Room
from mamove.controller.runs.noise import NOTICEABLE, Yardstick
from mamove.optimizer.chance import chance_limit

FALSE_ALARMS = 2e-3
"""How often a comparison, with all its tests, finds a change that is not there."""

_FALSE_HINTS = 0.02
_SLIGHT = 2e-4
"""The least change that is looked into, as a share of the mean signal's power: a shift of 1/300 wavelength."""
_LARGEST_STEP = 0.35
"""Nepers, which is 3 dB, between one visit and the next. More is a loose cable or a changed setting, and not drift."""
_CURVE_ERROR = 0.07
"""No curve follows real drift exactly: this share of its largest step may stay unexplained."""

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Comparison:
    pairs: Sequence[Pair]
    yardstick: Yardstick
    room: Room
    spell: Callable[[int], int]
    """`History.spell`."""

    @cached_property
    def is_steady(self) -> bool:
        """Nothing has changed, not even by drift."""
        return not self.pairs or not self._differ(self.squares, 0.0)

    @property
    def hints_at_movement(self) -> bool:
        """A laxer test than `is_steady`, on all the pairs together, since its only cost is a while of listening."""
        if not self.pairs:
            return False
        yardstick, noise = self.yardstick, float(self._noise.mean())
        limit = chance_limit(yardstick.parts * yardstick.size * len(self.pairs), _FALSE_HINTS, yardstick.freedom)
        return bool(self.squares.mean() > max(noise * float(limit), noise + _SLIGHT * yardstick.signal))

    @cached_property
    def is_consistent(self) -> bool:
        """Smooth drift explains whatever has changed."""
        if self.is_steady:
            return True
        steps = self._fit.steps(self.pairs)
        smooth = np.abs(steps[[old.epoch == new.epoch for old, new in self.pairs]]).max(initial=0.0)
        is_slow = np.abs(steps.real).max() < _LARGEST_STEP
        return bool(is_slow) and not self._differ(self._residuals, float(_CURVE_ERROR * smooth) ** 2)

    @property
    def drift(self) -> Drift | None:
        """None unless there is one to take out."""
        return self._fit if self.pairs and self._fit.shown and self.is_consistent else None

    @cached_property
    def squares(self) -> Floats:
        """For each pair, the mean square of the difference between its visits."""
        return np.asarray(np.mean(np.abs(self._values(1) - self._values(0)) ** 2, axis=1))

    @cached_property
    def excess(self) -> Floats:
        """For each pair, the change that neither noise nor drift explains, as a share of the mean signal's power."""
        is_drift = self.pairs and self._fit.shown and np.abs(self._fit.steps(self.pairs).real).max() < _LARGEST_STEP
        return ((self._residuals if is_drift else self.squares) - self._noise) / max(self.yardstick.signal, 1e-300)

    def spans(self, n: int) -> bool:
        """Whether some point was read both up to the record `n` and after it, and so would show a new room."""
        return any(old.n <= n < new.n for old, new in self.pairs)

    def pulled_apart(self, antenna: int, n: int) -> Mask:
        """The pairs with just one visit off its point, had this antenna slipped just before the record `n`."""
        return np.asarray(self.slip_signs(antenna, n) != 0)

    def slip_signs(self, antenna: int, n: int) -> Floats:
        """For that slip: 1 where only a pair's new visit is off its point, and -1 where only its old one is."""
        ns, spells, antennas = self._places
        is_shifted = ((ns >= n) & (spells == self.spell(n))).astype(float)
        return np.asarray((antennas == antenna) * (is_shifted[1] - is_shifted[0]))

    def would_show(self, chosen: Mask, changes: Floats) -> Mask:
        """For each column of `changes`, whether adding those squares to the chosen pairs would raise the alarm."""
        if not chosen.any():
            return np.zeros(changes.shape[1], dtype=bool)
        together = changes[chosen].mean(axis=0) > self._least_change(chosen[None, :], 0.0)
        return np.asarray(together | (changes[chosen] > self._least_alone[chosen, None]).any(axis=0))

    def _differ(self, squares: Floats, allowance: float) -> bool:
        beyond = self._tests @ (squares - self._noise - 2 * self._movement) / self._tests.sum(axis=1)
        return bool(np.any(beyond > self._least_change(self._tests, allowance)))

    def _least_change(self, tests: Mask, allowance: float) -> Floats:
        """For each test, by how much the mean square of its pairs must exceed what is expected of them."""
        yardstick, count = self.yardstick, tests.sum(axis=1)
        noise, movement = tests @ self._noise / count + 1e-300, 2 * self._movement
        noisy, moving = noise / (noise + movement), movement / (noise + movement)
        # Satterthwaite's degrees of freedom for a sum of two variances. Noise is independent from pair to pair; the
        # room is only partly so, since the pairs lie close in place and time.
        of_noise, of_room = yardstick.size * count, self.room.patterns * np.sqrt(count)
        freedom = yardstick.parts / (noisy**2 / of_noise + moving**2 / of_room)
        known_with = 1 / (noisy**2 / max(yardstick.freedom, 1) + moving**2 / max(self.room.freedom, 1))
        limit = chance_limit(freedom, FALSE_ALARMS / len(self._tests), known_with)
        harmless = (self._harmless + allowance) * yardstick.signal
        return np.asarray(np.maximum((limit - 1) * (noise + movement), harmless))

    @cached_property
    def _least_alone(self) -> Floats:
        return self._least_change(np.eye(len(self.pairs), dtype=bool), 0.0)

    @cached_property
    def _harmless(self) -> float:
        """No rig repeats perfectly. What nearly all of many pairs show is taken for this rig's repeatability."""
        usual = float(np.quantile(self.excess, 0.25)) if len(self.pairs) > 4 else 0.0
        return float(np.clip(20 * usual, _SLIGHT, NOTICEABLE))

    @cached_property
    def _tests(self) -> Mask:
        """A row for each set of pairs that is tested."""
        slips = {(visit.antenna, visit.n) for pair in self.pairs for visit in pair}
        rows = np.vstack([np.eye(len(self.pairs), dtype=bool), *(self.pulled_apart(*slip) for slip in slips)])
        distinct = {row.tobytes(): row for row in rows if row.any()}
        return np.array(list(distinct.values()))

    @cached_property
    def _fit(self) -> Drift:
        return fit_drift(self.pairs, self._movement)

    @cached_property
    def _residuals(self) -> Floats:
        half = np.exp(self._fit.steps(self.pairs) / 2)[:, None]
        return np.asarray(np.mean(np.abs(self._values(1) / half - self._values(0) * half) ** 2, axis=1))

    @cached_property
    def _noise(self) -> Floats:
        return np.array([old.variance + new.variance for old, new in self.pairs])

    @property
    def _movement(self) -> float:
        return self.room.variance * self.yardstick.parts / 2

    @cached_property
    def _places(self) -> tuple[Values, Values, Values]:
        """Each visit's `n` and spell, with a row for the old ones and a row for the new; and each pair's antenna."""
        sides: list[list[Visit]] = [[pair[side] for pair in self.pairs] for side in (0, 1)]
        ns = np.array([[visit.n for visit in side] for side in sides])
        spells = np.array([[self.spell(visit.n) for visit in side] for side in sides])
        return ns, spells, np.array([visit.antenna for visit in sides[0]])

    def _values(self, side: int) -> Values:
        return np.array([pair[side].values for pair in self.pairs]).reshape(-1, self.yardstick.size)
