"""The numerical results of Mei et al. (IEEE WCL 13(7), 2024), from the field-response model and the real solvers."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mamove.channel import ChannelMap, Complexes, Floats, power_of
from mamove.errors import InputError
from mamove.model import Multipath
from mamove.optimizer import checks
from mamove.optimizer.line import Line
from mamove.optimizer.methods import choose, update_each
from mamove.units import SPEED_OF_LIGHT, decibels

WAVELENGTH = 0.06
SPACING = WAVELENGTH / 2
MEAN_SNR = 10 ** ((100 - 46) / 10) * 100**-2.8
"""At one antenna: 100 dB transmit SNR, -46 dB at 1 m, and 100 m with a path-loss exponent of 2.8."""
MAX_TRIALS = 100_000
_BATCH = 250
_ON_THE_GRID = ("optimal", "sequential", "selection")


class Case(NamedTuple):
    points: int = 48
    antennas: int = 8
    length: float = 0.36
    paths: int = 9

    def grid(self) -> Floats:
        return np.linspace(0, self.length, self.points + 1, dtype=np.float64)[1:]

    def fixed_array(self) -> Floats:
        """The fixed antennas' true positions, on the grid or not."""
        return self.length / 2 + SPACING * (np.arange(self.antennas) - (self.antennas - 1) / 2)


FIGURES: dict[str, list[Case]] = {
    "points": [Case(points=points) for points in range(12, 97, 12)],
    "antennas": [Case(antennas=antennas) for antennas in range(2, 13)],
    "length": [Case(points=points, length=points / 100) for points in range(24, 73, 12)],
    "paths": [Case(paths=paths) for paths in range(1, 16, 2)],
}
"""Each figure is named after the field of `Case` that it varies."""


@dataclass(frozen=True, eq=False)
class Reproduction:
    rows: list[dict[str, Any]]
    """`figure`, `x` (a length is in metres), and the mean received SNR in dB under each method's name."""
    example: ChannelMap
    """One channel on the paper's grid. Its gain is the received SNR from one antenna, linear."""
    example_positions: dict[str, Floats]
    """Where each method puts its antennas on the example, in metres."""


def reproduce(trials: int = 1000, seed: int = 0) -> Reproduction:
    """The data of the paper's five result figures, each point a linear mean over `trials` channels.

    Cases with the same number of paths share their channels, so a curve's shape has less scatter than its level.
    """
    trials = checks.count(trials, "trials")
    if trials > MAX_TRIALS:
        raise InputError(f"{trials:,} trials were asked for; the limit is {MAX_TRIALS:,}.")
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed must be a whole number, zero or more; got {seed!r}.")
    totals = {case: np.zeros(len(_ON_THE_GRID) + 1) for cases in FIGURES.values() for case in cases}
    for paths in {case.paths for case in totals}:
        rng = np.random.default_rng([seed, paths])
        for done in range(0, trials, _BATCH):
            channels = [Multipath.draw(rng, paths) for _ in range(min(_BATCH, trials - done))]
            for case, total in totals.items():
                if case.paths == paths:
                    total += _summed_snr(case, channels)
    rows = [
        {"figure": figure, "x": getattr(case, figure)}
        | {name: decibels(snr / trials) for name, snr in zip((*_ON_THE_GRID, "fixed"), totals[case], strict=True)}
        for figure, cases in FIGURES.items()
        for case in cases
    ]
    return Reproduction(rows, *_example(Multipath.draw(np.random.default_rng([seed, Case().paths]), Case().paths)))


def _responses(channels: list[Multipath], positions: Floats) -> Complexes:
    return np.asarray(np.sqrt(MEAN_SNR) * np.array([paths.response(positions, WAVELENGTH) for paths in channels]))


def _summed_snr(case: Case, channels: list[Multipath]) -> Floats:
    grid = case.grid()
    gains = power_of(_responses(channels, np.concatenate([grid, case.fixed_array()])))
    sums = np.zeros(len(_ON_THE_GRID))
    for row in gains[:, : case.points]:
        sums += [row[points].sum() for points in _choices(case, grid, row)]
    return np.append(sums, gains[:, case.points :].sum())


def _choices(case: Case, grid: Floats, gains: Floats) -> tuple[list[int], ...]:
    """The points of each method `_ON_THE_GRID`."""
    line = Line(grid, gains, case.antennas, SPACING)
    selected = choose(line, "selection")
    return choose(line, "optimal").points, update_each(line, selected).points, selected.points


def _example(paths: Multipath) -> tuple[ChannelMap, dict[str, Floats]]:
    case = Case()
    grid = case.grid()
    response = _responses([paths], grid)[0]
    channel = ChannelMap(grid, power_of(response), response, SPEED_OF_LIGHT / WAVELENGTH, simulated=True)
    choices = zip(_ON_THE_GRID, _choices(case, grid, channel.gains), strict=True)
    return channel, {method: grid[points] for method, points in choices} | {"fixed": case.fixed_array()}
