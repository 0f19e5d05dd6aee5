"""A researcher's own objective: any function of the K x N matrix H. Over a band, its mean."""

import math
from collections.abc import Callable

import numpy as np

from mamove.channel import Complexes, Floats
from mamove.errors import InputError
from mamove.optimizer.objectives.objective import Objective


def from_function(function: Callable[[Complexes], float]) -> Objective:
    name = getattr(function, "__name__", "")
    name = name if name.isidentifier() else "function"

    def value(matrix: Complexes) -> float:
        """A layout for which the function has no value loses to all others."""
        try:
            found = np.asarray(function(matrix.copy()))
        except np.linalg.LinAlgError:
            return -math.inf
        if found.size != 1 or found.dtype.kind not in "fiu" or found.item() == math.inf:
            raise InputError(f"As an objective, {name}(H) must return one finite real number, not {found!r}.")
        return -math.inf if math.isnan(found.item()) else float(found.item())

    def formula(stack: Complexes, rho: float) -> Floats:
        each = np.array([value(matrix) for matrix in stack.reshape(-1, *stack.shape[-2:])])
        return np.asarray(each.reshape(stack.shape[:-2]).mean(axis=-1))

    return Objective("function", name, "", formula, needs_snr=False)
