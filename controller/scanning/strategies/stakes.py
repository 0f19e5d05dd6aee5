"""After a sparse scan: how much might placing now lose, and which point would settle that?"""

from dataclasses import replace

import numpy as np

from mamove.channel import Indices, Traces
from mamove.config import RigConfig
from mamove.controller.runs.run import Run
from mamove.optimizer import Objective, optimal, solve
from mamove.optimizer.interpolate import fit_column
from mamove.optimizer.matrix import matrix_of
from mamove.units import wavelength_of

_DRAWS = 32
_SEARCHED_DRAWS = 8
"""For an objective that takes a search, and not one pass of the paper's program."""
_TOTAL_LOSS_DB = 30.0
"""A drawn power can be zero at the chosen point, which would be a loss without end."""


def next_point(run: Run, read: Traces, config: RigConfig, objective: Objective) -> tuple[float, float]:
    """The expected loss in dB from placing now, and the position whose reading would do most to lower it.

    Each field that the readings allow has its own best layout. Where those differ from the chosen one, it is in doubt.
    """
    rail, rng = config.rail, np.random.default_rng(0)
    channel = run.channel()
    assert read.frequency
    assert channel.traces
    usable = np.isfinite(channel.gains)
    positions, gains = channel.positions[usable], channel.gains[usable]
    fitting = int((rail.stop - rail.start) / max(rail.min_spacing, config.wavelength / 2)) + 1
    antennas = config.antennas_to_place or max(fitting // 2, 1)
    objective = objective.on(channel, antennas)

    def best_layout(traces: Traces) -> Indices:
        if objective.additive:
            return optimal(positions, traces.flatten().gains, antennas, rail.min_spacing)
        return solve(traces.flatten(), antennas, rail.min_spacing, objective=objective, time_limit=0).indices

    rebuilt = replace(channel.traces, positions=positions, values=channel.traces.values[usable], variances=None)
    chosen = best_layout(rebuilt)
    fields = [fit_column(read, receiver, 0, wavelength_of(read.frequency)) for receiver in range(len(read.receivers))]
    count = _DRAWS if objective.additive else _SEARCHED_DRAWS
    draws = np.stack([field.draws(positions, count, rng) for field in fields], axis=-1)[..., None]
    losses, stakes = [], np.zeros(len(positions))
    for values in draws if read.has_phase else np.maximum(draws, 0):
        draw = replace(rebuilt, values=values)
        best = best_layout(draw)
        loss = objective.shortfall_db(matrix_of(values[chosen]), objective.value(matrix_of(values[best])))
        losses.append(float(np.clip(loss, 0, _TOTAL_LOSS_DB)))
        rivals = np.setxor1d(best, chosen)
        stakes[rivals] += losses[-1] * np.abs(draw.flatten().gains[rivals] - gains[rivals])
    near = np.exp(-(((positions[:, None] - positions[stakes > 0]) / (config.wavelength / 10)) ** 2))
    return float(np.mean(losses)), float(positions[np.argmax(near @ stakes[stakes > 0])])
