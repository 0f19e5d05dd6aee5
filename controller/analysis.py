"""What else a run has to say about a layout: how its value goes with N, with SNR, and with frequency."""

from collections.abc import Mapping, Sequence

import numpy as np

from mamove.channel import ChannelMap, Floats, power_of
from mamove.controller.runs.run import Run
from mamove.errors import InputError
from mamove.optimizer import Objective, Solution, objective_of, solve
from mamove.optimizer.interpolate import fit_column
from mamove.units import wavelength_of

_MOST_REBUILT = 101
_SECONDS_A_POINT = 1.0


def against_antennas(channel: ChannelMap, min_spacing: float, most: int, objective: Objective) -> list[Solution]:
    """From as few antennas as the objective allows to `most`, or to as many as fit."""
    solutions = []
    for count in range(1, most + 1):
        try:
            solutions.append(solve(channel, count, min_spacing, time_limit=_SECONDS_A_POINT, objective=objective))
        except InputError:
            if solutions:
                break
    return solutions


def against_snr(
    channel: ChannelMap, antennas: int, min_spacing: float, objective: Objective, snrs_db: Sequence[float]
) -> list[Solution]:
    """Solved afresh at each SNR, since the best layout depends on it."""
    at_each = [objective_of(objective, snr_db=snr) for snr in snrs_db]
    return [solve(channel, antennas, min_spacing, time_limit=_SECONDS_A_POINT, objective=each) for each in at_each]


def gain_across_frequency(
    run: Run, layouts: Mapping[str, Floats], weights: Sequence[float] | None
) -> tuple[Floats, dict[str, Floats]] | None:
    """The sweep's frequencies, and each layout's gain at them as the first antenna's path would deliver it.

    None if the run has one frequency, or if the layouts lie between points that cannot be joined across the sweep.
    """
    frequencies = run.frequencies
    if np.ptp(frequencies) == 0:
        return None
    traces = run.traces().select(band=(float(frequencies.min()), float(frequencies.max())), weights=weights)
    points = traces.positions.reshape(len(traces.positions), -1)
    wanted = np.concatenate(list(layouts.values()))
    distances = np.linalg.norm(wanted.reshape(len(wanted), 1, -1) - points, axis=2)
    if distances.min(axis=1).max() < 1e-6:
        gains = power_of(traces.values[distances.argmin(axis=1)]).sum(axis=1)
    elif len(run.manifest["wiring"]["antennas"]) > 1 or points.shape[1] > 1:
        return None
    else:
        columns = np.unique(np.linspace(0, len(frequencies) - 1, _MOST_REBUILT).round().astype(int))
        gains = np.zeros((len(wanted), len(columns)))
        for n, column in enumerate(columns):
            for receiver in range(len(traces.receivers)):
                field = fit_column(traces, receiver, column, wavelength_of(frequencies[column]))
                # Above some frequency, a sparse scan's points are too far apart to say.
                known = field.knows(field.variance(wanted))
                gains[:, n] += np.where(known, power_of(field.at(wanted)), np.nan)
        frequencies = frequencies[columns]
    parts = np.split(gains, np.cumsum([len(positions) for positions in layouts.values()])[:-1])
    return frequencies, {name: part.sum(axis=0) for name, part in zip(layouts, parts, strict=True)}
