"""`--coupling dipole` without an array: one antenna's map is the free field, and the formula does the rest."""

import time
from dataclasses import replace

import numpy as np

from mamove.channel import ChannelMap, Complexes
from mamove.controller.placing.coupling.findings import AtWork, Coupling
from mamove.controller.placing.tour import CHOSEN
from mamove.errors import InputError
from mamove.optimizer import Layout, Solution
from mamove.optimizer.coupled.model import DIPOLE_SPREAD, MATCHED_DIPOLES, Hardware, neighbour_level
from mamove.optimizer.coupled.rail import IMPROVED, CoupledRail, comb_of, restated
from mamove.optimizer.coupled.search import Rules, nearest, search
from mamove.optimizer.matrix import has_phase, matrix_of
from mamove.optimizer.objectives import GAIN
from mamove.units import decibels, mm, wavelength_of

_CLOSEST = 0.1
"""Wavelengths. Any closer, and the wires' thickness matters."""
_MOST_ANTENNAS = 64


def check_dipoles(channel: ChannelMap, antennas: int, spacing: float) -> None:
    if channel.is_plane:
        raise InputError(
            "--coupling dipole is for antennas side by side on a rail, and these positions are on a plane."
        )
    if not has_phase(channel) or channel.traces is None:
        raise InputError("--coupling dipole needs the field's phase, and these readings hold power alone.")
    if channel.frequency is None:
        raise InputError("--coupling dipole needs the wavelength, and this input names no frequency. Give --frequency.")
    if spacing < (least := _CLOSEST * wavelength_of(channel.frequency)):
        raise InputError(
            f"--coupling dipole holds from a tenth of a wavelength on. Raise --min-spacing to {mm(least)}."
        )
    if antennas > _MOST_ANTENNAS:
        raise InputError(f"--coupling dipole takes at most {_MOST_ANTENNAS} antennas, not {antennas}.")


def for_dipoles(
    channel: ChannelMap, plain: Solution, spacing: float, time_limit: float, as_read: bool
) -> tuple[Solution, Coupling]:
    """The solution's gains are those of the dipoles, or with `as_read` what one antenna alone reads in their places."""
    count, deadline, traces = len(plain.positions), time.monotonic() + time_limit, channel.traces
    check_dipoles(channel, count, spacing)
    assert traces
    assert channel.frequency
    wavelength, everyone = wavelength_of(channel.frequency), tuple(range(count))
    frequencies = [channel.frequency] if traces.frequencies is None else traces.frequencies.tolist()

    def rail_of(strength: complex) -> CoupledRail:
        hardware = replace(Hardware.ideal(count), coupling=strength * MATCHED_DIPOLES)
        return CoupledRail(channel, [hardware] * len(frequencies), np.array([*map(wavelength_of, frequencies)]))

    rail, points, solution = rail_of(1), channel.positions[np.isfinite(channel.gains)], plain
    rules = Rules(points, np.tile(points[[0, -1]], (count, 1)), everyone, spacing, 0.0, wavelength)
    if plain.method in IMPROVED:
        best = search(rail.worth(plain.objective, everyone), rules, rail.starts(plain, rules), deadline)
        selection = rail.selection(plain, replace(rules, points=comb_of(channel, count, spacing)), deadline)
        solution = replace(plain, positions=best, baselines=plain.baselines | {"selection": selection})

    def alone(layout: Layout) -> Complexes:
        return matrix_of(traces.values[nearest(channel.positions, layout.positions)])

    def together(layout: Layout, strength: complex = 1) -> Complexes:
        return np.asarray(rail_of(strength).h(layout.positions[None])[0])

    def at_work(layout: Layout) -> AtWork:
        h = together(layout)
        changes = [GAIN.value(together(layout, 1 + DIPOLE_SPREAD * part)) - GAIN.value(h) for part in (1, 1j)]
        return AtWork(alone(layout), h, float(np.linalg.norm(changes)))

    coupling = Coupling(
        assumed=True,
        level_db=decibels(neighbour_level(1, spacing / wavelength)),
        strength=1.0,
        unexplained_db=None,
        gained_db=plain.objective.shortfall_db(together(plain), plain.objective.value(together(solution))),
        layout_m=tuple(solution.positions.tolist()),
        at_work={name: at_work(each) for name, each in {CHOSEN: solution, **solution.baselines}.items() if each},
    )
    return restated(solution, channel, alone if as_read else together), coupling
