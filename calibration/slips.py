"""How far steps that were lost unnoticed could have misled the fit.

From the moment of a slip until the next homing, one carriage stands a little off. The fit takes part of that for
offsets and cables, and the rest stays in its residuals. A small slip in much noise can be neither proved nor ruled
out. So a slip of every carriage before every stop is tried, and the error that it would cause counts by its chance.
"""

from dataclasses import dataclass

import numpy as np

from mamove.calibration.convoy import Means
from mamove.calibration.joining import Tangent
from mamove.channel import Complexes, Floats, Values

_USUAL_SLIP = 1e-3
"""The spread of the slips allowed for. A stepper that stalls loses four whole steps: 0.8 mm on a common belt."""
_PRIOR_ODDS = 1.0
"""That a calibration has a slip. Far more than a sound rig deserves, but its readings then rule most slips out."""
_PROOF = 12.0
"""A slip is proved once the readings make it e to this power likelier than none."""
_HARMFUL = 0.15e-3
"""A lesser error in an offset is only stated. A rough home switch, or a passer-by at the last stops, can cause it."""
_OPEN_CABLE, _OPEN_OFFSET = 3.0, 0.01
"""In nepers or radians, and in metres: so wide that they settle only what the readings leave open."""


@dataclass(frozen=True, eq=False)
class Slips:
    cable_errors: Complexes
    offset_errors: Floats
    """The RMS error in each antenna's values, over every slip that the readings allow, and over none at all."""
    evidence: float
    """The logarithm of the odds that there was a slip."""
    antenna: int
    """The likeliest to have slipped."""

    def spoil_the_fit(self, overcount: float) -> bool:
        """Whether a slip is proved, and did harm. `overcount` readings are worth one independent reading."""
        return bool(self.evidence > _PROOF * overcount and self.offset_errors.max() > _HARMFUL)


def weigh_slips(means: Means, tangent: Tangent, homed_at: int) -> Slips:
    """The rig was homed just before stop number `homed_at`, which is 0 if it was not."""
    from scipy.special import logsumexp

    stops, count = means.layouts.shape
    # Without a homing, steps lost before the first stop are simply part of that carriage's offset.
    moments, read_at = np.arange(0 if homed_at else 1, stops), means.stops[:, None]
    is_displaced = (read_at >= moments) & ((read_at >= homed_at) == (moments >= homed_at))
    design, refit = _least_squares(tangent)
    log_odds, squared_errors = [], []
    for slopes in tangent.by_position.T:
        # Each column is what a slip of one metre, at one of the moments, adds to the readings.
        added = _real(slopes[:, None] * is_displaced)
        mistaken = refit @ added
        left = added - design @ mistaken
        # Only what the fit leaves of a slip can show its size.
        variance = 1 / (np.sum(added * left, axis=0) + _USUAL_SLIP**-2)
        size = variance * (_real(tangent.residuals) @ left)
        log_odds.append((size**2 / variance + np.log(variance / _USUAL_SLIP**2)) / 2)
        squared_errors.append(mistaken[: 3 * (count - 1)] ** 2 * (size**2 + variance))
    against_none = np.concatenate(log_odds) + np.log(_PRIOR_ODDS / (count * len(moments)))
    evidence, likeliest = float(logsumexp(against_none)), int(np.argmax(against_none))
    chances = np.exp(against_none - np.logaddexp(evidence, 0))
    errors = np.sqrt(np.hstack(squared_errors) @ chances).reshape(3, count - 1)
    gains, phases, offsets = np.column_stack([np.zeros(3), errors])
    return Slips(gains + 1j * phases, offsets, evidence, likeliest // len(moments))


def _least_squares(tangent: Tangent) -> tuple[Floats, Floats]:
    """The readings' slopes by the unknowns, and the matrix that turns a change in the readings into one in those.

    The unknowns begin with the gains, the phases and the offsets of the antennas after the first.
    """
    design = _real(np.hstack([tangent.by_gain, tangent.by_phase, tangent.by_position[:, 1:], tangent.by_rest]))
    sought = np.repeat([_OPEN_CABLE, _OPEN_CABLE, _OPEN_OFFSET], tangent.by_gain.shape[1])
    spreads = np.concatenate([sought, np.ones(tangent.by_rest.shape[1])])
    return design, np.linalg.solve(design.T @ design + np.diag(spreads**-2), design.T)


def _real(rows: Values) -> Floats:
    """A complex reading is two real ones."""
    return np.concatenate([rows.real, rows.imag]) if np.iscomplexobj(rows) else np.asarray(rows.real)
