"""Is a square, or a sum of squares, larger than chance would make it?"""

import numpy as np
from numpy.typing import ArrayLike

from mamove.channel import Floats

_EXACTLY = 1e6
_WILD = 1e-3


def chance_limit(freedom: ArrayLike, false_alarms: float, known_with: ArrayLike = _EXACTLY) -> Floats:
    """How many times its mean a sum of `freedom` squared Gaussians exceeds, with a probability of `false_alarms`.

    That mean is itself an estimate, with `known_with` degrees of freedom, so this is Fisher's F distribution.
    """
    from scipy.special import fdtri  # scipy.stats.f.ppf, without the second that scipy.stats takes to import

    return np.asarray(fdtri(np.asarray(freedom, dtype=float), np.clip(known_with, 1, _EXACTLY), 1 - false_alarms))


def tame_mean(squares: Floats, freedom: int) -> Floats:
    """The mean down the first axis of squares with these degrees of freedom, less those too wild to be chance."""
    typical = np.median(squares, axis=0) / chance_limit(freedom, 0.5)
    # The median of few values is rough: it has about a third of their degrees of freedom.
    is_tame = squares <= typical * chance_limit(freedom, _WILD, freedom * len(squares) / 3)
    return np.asarray(np.mean(squares, axis=0, where=is_tame))
