"""The objectives. A new one is a file here, and a line in `OBJECTIVES`."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import TypeAlias

from mamove.channel import Complexes
from mamove.errors import InputError, suggest
from mamove.optimizer.objectives.capacity import CAPACITY
from mamove.optimizer.objectives.function import from_function
from mamove.optimizer.objectives.gain import GAIN
from mamove.optimizer.objectives.max_min import MAX_MIN
from mamove.optimizer.objectives.objective import MAX_SNR_DB, Objective
from mamove.optimizer.objectives.secrecy import SECRECY
from mamove.optimizer.objectives.wideband import WIDEBAND
from mamove.optimizer.objectives.zero_forcing import ZERO_FORCING

__all__ = ["GAIN", "OBJECTIVES", "Objective", "ObjectiveLike", "objective_of"]

OBJECTIVES = {
    objective.name: objective
    for objective in (
        GAIN,
        CAPACITY,
        ZERO_FORCING,
        MAX_MIN,
        SECRECY,
        WIDEBAND,
    )
}

ObjectiveLike: TypeAlias = str | Objective | Callable[[Complexes], float]
MAX_TRANSMIT_SNR_DB = 300.0


def objective_of(
    objective: ObjectiveLike = "gain", *, snr_db: float | None = None, transmit_snr_db: float | None = None
) -> Objective:
    """An objective from its name, or from a function of the K x N matrix H that is greater for a better layout.

    `transmit_snr_db` is on the instrument's own scale. `snr_db` sets it instead, so that one antenna at an average
    point would give that SNR. The gain and a function depend on neither.
    """
    if isinstance(objective, Objective):
        found = objective
    elif callable(objective):
        found = from_function(objective)
    elif isinstance(objective, str) and objective in OBJECTIVES:
        found = OBJECTIVES[objective]
    else:
        raise InputError(f'There is no objective "{objective}". {suggest(str(objective), OBJECTIVES)}')
    if snr_db is not None and transmit_snr_db is not None:
        raise InputError("Give --snr or --transmit-snr, not both: each sets the other.")
    if snr_db is not None:
        found = replace(found, snr_db=_level(snr_db, "SNR", MAX_SNR_DB), transmit_snr_db=None)
    if transmit_snr_db is not None:
        found = replace(found, transmit_snr_db=_level(transmit_snr_db, "transmit SNR", MAX_TRANSMIT_SNR_DB))
    return found if found.needs_snr else replace(found, transmit_snr_db=None)


def _level(value: object, name: str, limit: float) -> float:
    if isinstance(value, bool) or not isinstance(value, float | Real) or not abs(float(value)) <= limit:
        raise InputError(f"The {name} must be a number of decibels from {-limit:g} to {limit:g}; got {value!r}.")
    return float(value)
