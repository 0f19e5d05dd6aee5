"""From a survey to numbers with honest uncertainties, for any function of the channel."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mamove.channel import Complexes, Floats, power_of
from mamove.controller.placing.survey import Survey

_TWO_SIGMA = 0.97725
"""The share of a normal distribution that lies below two standard deviations."""
_DRAWS = (50, 400)
"""The fewest and the most. 400 fix a standard uncertainty to 4%; a wide band gets fewer, to bound the memory."""
_MOST_DRAWN = 4_000_000
_LUCK = 0.7
"""Passes can agree by luck. They are believed down to this share of what the spots' pooled scatter would give."""


@dataclass(frozen=True, eq=False)
class Uncertain:
    """A value, and by how much each independent source of error would move it. Shared errors cancel in a difference."""

    value: Floats
    deviations: list[Floats]
    """One array for each way of reckoning the errors. The one that gives most counts."""

    @property
    def uncertainty(self) -> Floats:
        return np.asarray(np.max([np.linalg.norm(each, axis=0) for each in self.deviations], axis=0))

    def __sub__(self, other: "Uncertain") -> "Uncertain":
        with np.errstate(invalid="ignore"):  # without any signal, a level is minus infinity
            deviations = [mine - theirs for mine, theirs in zip(self.deviations, other.deviations, strict=True)]
            return Uncertain(self.value - other.value, deviations)


@dataclass(frozen=True, eq=False)
class Variants:
    """The measured channel, and others that the readings allow. A quantity is as uncertain as it varies among them."""

    h: Complexes
    reckonings: list[tuple[Complexes, float]]
    """Each is a stack of other channels, and the factor that turns a quantity's change from `h` into a deviation."""
    floor_error: float
    """Of the noise floor that a power instrument takes off. It raises or lowers every power alike."""

    @classmethod
    def from_noise(cls, survey: Survey, wander: Floats, floor_error: float) -> "Variants":
        """For a still room. `wander` is a variance beyond the noise, which all the frequencies at a spot share."""
        drawn = _drawn(survey, wander)
        return cls(survey.mean, [(drawn, len(drawn) ** -0.5)], floor_error)

    @classmethod
    def from_passes(cls, survey: Survey, floor_error: float) -> "Variants":
        """For a room that moves, the jackknife: the mean with each pass left out in turn.

        It assumes only that the passes are independent, so it holds however the room's movement links the antennas.
        So few passes give a rough figure, and Student's t widens it until two sigma cover 95%. The floor
        from the pooled scatter cuts off the luckiest figures, which is worth as many degrees of freedom again.
        """
        from scipy.special import stdtrit

        passes = int(survey.counts.min())
        widening = stdtrit(2 * (passes - 1), _TWO_SIGMA) / 2
        jackknife = (survey.means_without_each_pass(), float(widening * np.sqrt(1 - 1 / passes)))
        drawn = _drawn(survey, survey.movement / survey.counts)
        return cls(survey.mean, [jackknife, (drawn, _LUCK * len(drawn) ** -0.5)], floor_error)

    def of(self, quantity: Callable[[Complexes], Floats]) -> Uncertain:
        """`quantity` must take any stack of channels, shape (..., F, K, spots)."""
        value = quantity(self.h)
        raised = np.sqrt(power_of(self.h) + self.floor_error).astype(complex) if self.floor_error else self.h
        with np.errstate(invalid="ignore"):
            from_floor = quantity(raised) - value
            deviations = [[*(quantity(others) - value) * scale, from_floor] for others, scale in self.reckonings]
        return Uncertain(value, [np.array(each) for each in deviations])


def _drawn(survey: Survey, wander: Floats) -> Complexes:
    """The mean with noise and `wander` drawn afresh, independently at each spot."""
    h, rng = survey.mean, np.random.default_rng(0)
    count = int(np.clip(_MOST_DRAWN // h.size, *_DRAWS))

    def errors(shape: tuple[int, ...], variances: Floats) -> Complexes:
        parts = rng.normal(size=(2, count, *shape))
        return np.asarray((parts[0] + 1j * parts[1]) * np.sqrt(variances / 2))

    shared = errors((1, *h.shape[1:]), wander) * np.exp(1j * np.angle(h))
    return np.asarray(h + errors(h.shape, survey.noise / survey.counts) + shared)
