"""After a quick scan: does the model fit, and is the placement settled?"""

import numpy as np

from mamove.channel import ChannelMap, Traces, nearest_frequency, power_of
from mamove.config import RigConfig
from mamove.controller.runs.corrections import neighbours
from mamove.optimizer import optimal
from mamove.optimizer.field import Field
from mamove.optimizer.interpolate import MISFIT, fit_column
from mamove.units import wavelength_of

WORTH_A_STOP_DB = 0.02
_DRAWS = 32


def fit_receivers(traces: Traces) -> list[Field]:
    """The field of each receiver at the run's own frequency."""
    part = traces.select()
    assert part.frequency
    return [fit_column(part, receiver, 0, wavelength_of(part.frequency)) for receiver in range(len(part.receivers))]


def misfit(traces: Traces, joined: bool) -> float:
    """The share of the readings that waves cannot explain, or 0 if the model fits.

    Few readings leave little to spare, so neighbouring frequencies are tried too. Not so for readings `joined` from
    several antennas, whose cables are known at one frequency only.
    """
    assert traces.frequencies is not None
    assert traces.frequency
    near = neighbours(traces.frequencies, traces.frequency)
    own = nearest_frequency(traces.frequencies, traces.frequency)
    columns = {own} if joined else {own, *near[:: max(len(near) // 10, 1)].tolist()}
    worst = max(
        fit_column(traces, receiver, column, wavelength_of(traces.frequencies[column])).misfit
        for receiver in range(len(traces.receivers))
        for column in columns
    )
    return worst if worst > MISFIT else 0.0


def next_point(fields: list[Field], channel: ChannelMap, config: RigConfig) -> tuple[float, float]:
    """The expected loss in dB from placing now, and the position whose reading would do most to lower it.

    Each field that the readings allow has its own best layout. Where those differ from the chosen one, it is in doubt.
    """
    rail, rng = config.rail, np.random.default_rng(0)
    usable = np.isfinite(channel.gains)
    positions, gains = channel.positions[usable], channel.gains[usable]
    fitting = int((rail.stop - rail.start) / max(rail.min_spacing, config.wavelength / 2)) + 1
    antennas = config.place.antennas or (len(config.antennas) if len(config.antennas) > 1 else max(fitting // 2, 1))
    chosen = optimal(positions, gains, antennas, rail.min_spacing)
    losses, stakes = [], np.zeros(len(positions))
    for draw in np.maximum(sum(power_of(field.draws(positions, _DRAWS, rng)) for field in fields), 0):
        best = optimal(positions, draw, antennas, rail.min_spacing)
        losses.append(10 * np.log10(draw[best].sum() / max(draw[chosen].sum(), 1e-300)))
        rivals = np.setxor1d(best, chosen)
        stakes[rivals] += losses[-1] * np.abs(draw[rivals] - gains[rivals])
    near = np.exp(-(((positions[:, None] - positions[stakes > 0]) / (config.wavelength / 10)) ** 2))
    return float(np.mean(losses)), float(positions[np.argmax(near @ stakes[stakes > 0])])
