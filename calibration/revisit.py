"""Goes back to some of a convoy's stops. With every carriage where it was, only lost steps or the room can differ."""

from dataclasses import dataclass

import numpy as np

from mamove.calibration.convoy import Means, Stop, Visits
from mamove.channel import Floats, Indices, Values, power_of
from mamove.optimizer.field import fit_field

_TELLING_STOPS, _OTHER_STOPS = 5, 2
"""Those that would show lost steps, and those from the other end of the procedure, which show a changed room."""
_SIGMAS = 4.5
_FALSE_ALARM = 1e-5
"""For each antenna, where the room moves and the readings themselves must show by how much. It can be strict, since
only large slips need this test: `slips.py` finds the small ones."""
_LEAST_SLIP, _LONGEST_SLIP = 0.3e-3, 0.01
_APART = 30.0
"""An antenna whose readings changed so many times more than the others' has moved by more than its slope can tell."""


@dataclass(frozen=True)
class Revisit:
    slipped: int | None
    """An antenna that now stands elsewhere."""
    movement: float
    """The share of the signal's power by which the room strays between two visits, beyond noise."""


def revisit(visits: Visits, wavelength: float) -> Revisit:
    """Adds its stops to `visits`. It needs no fit, so it works where a large slip has led that astray.

    The telling stops are the last before the homing. Steps lost before it had displaced those, and steps lost since
    displace the carriage now. Without a homing, lost steps show against the first stops.
    """
    is_homed, count = visits.homed_at > 0, len(visits.asked)
    if is_homed:
        early, late = _chosen(visits.asked[: visits.homed_at], _OTHER_STOPS, _TELLING_STOPS)
    else:
        early, late = _chosen(visits.asked, _TELLING_STOPS, _OTHER_STOPS)
    order = sorted({*early, *late}, key=lambda stop: sorted(visits.asked[stop].items()))
    for stop in order:
        visits.visit(visits.asked[stop])
    means = visits.summary()
    rows = {key: row for row, key in enumerate(zip(means.stops.tolist(), means.antennas.tolist(), strict=True))}
    now = np.flatnonzero(means.stops >= count)
    then = np.array([rows[order[means.stops[row] - count], means.antennas[row]] for row in now])
    scales, slopes = _scales_and_slopes(means, wavelength)
    before, after = means.values[then] / scales[then], means.values[now] / scales[then]
    noise = (means.variances[now] + means.variances[then]) / scales[then] ** 2
    changes, is_late = np.zeros_like(after), np.isin(means.stops[then], late)
    for part in filter(np.any, (is_late, ~is_late)):
        old, new = before[part], after[part]
        changes[part] = new - old * np.vdot(old, new) / np.vdot(old, old)  # drift is common to all
    telling, least = is_late == is_homed, max(float(noise.mean()), 1e-6)
    slipped = _slipped(changes[telling], before[telling], slopes[then][telling], means.antennas[now][telling], least)
    movement = max(float(np.mean(np.abs(changes) ** 2 - noise)) / 2, 0.0)
    return Revisit(slipped, movement)


def _chosen(asked: list[Stop], early_count: int, late_count: int) -> tuple[list[int], list[int]]:
    """Stops spread over each route's first way up, and over its last way down."""
    early, late = [], []
    for axes in dict.fromkeys(tuple(stop) for stop in asked):
        own = np.array([n for n, stop in enumerate(asked) if tuple(stop) == axes])
        rises = np.diff([sum(asked[n].values()) for n in own]) > 0
        up = own[: np.argmin(np.append(rises, False)) + 1]
        down = own[len(rises) - np.argmax(np.append(rises[::-1], True)) :]
        early += up[np.linspace(0, len(up) - 1, early_count + 1)[:-1].astype(int)].tolist()
        late += down[np.linspace(0, len(down) - 1, late_count + 1)[1:].round().astype(int)].tolist()
    return early, late


def _scales_and_slopes(means: Means, wavelength: float) -> tuple[Floats, Values]:
    """What a change as strong as the signal does to each reading, and in those units, what a metre does."""
    scales, slopes = np.zeros(len(means.values)), np.zeros_like(means.values)
    for antenna in np.unique(means.antennas):
        own = means.antennas == antenna
        powers = np.abs(power_of(means.values[own]))
        scales[own] = np.sqrt(powers.mean() * (1 if means.has_phase else 2 * powers + 0.1 * powers.mean()))
        slopes[own] = fit_field(means.positions[own], means.values[own], wavelength).slope(means.positions[own])
    return scales, slopes / scales


def _slipped(changes: Values, levels: Values, slopes: Values, antennas: Indices, noise: float) -> int | None:
    """Fit a shift of each antenna, and one drift of the `levels`. One slipped if its shift is not the others'."""
    from scipy.special import stdtrit

    count, parts = int(antennas.max()) + 1, 2 if np.iscomplexobj(changes) else 1
    design = np.column_stack([slopes[:, None] * (antennas[:, None] == np.arange(count)), levels, 1j * levels])
    # The small prior only settles what the readings leave open, such as a shift of all in a single plane wave.
    prior = np.diag([noise / _LONGEST_SLIP**2] * count + [noise] * 2)
    covariance = np.linalg.inv((design.conj().T @ design).real + prior)
    found = covariance @ (design.conj().T @ changes).real
    freedoms = np.maximum(parts * np.bincount(antennas) - 1 - parts / count, 0.5)
    rests = np.bincount(antennas, np.abs(changes - design @ found) ** 2)
    # A slope is only roughly known, so an antenna that did slip leaves the most unexplained.
    worst = int(np.argmax(rests / freedoms))
    freedom = float(np.delete(freedoms, worst).sum())
    scatter = float(np.delete(rests, worst).sum()) / freedom
    if rests[worst] / freedoms[worst] > _APART * max(scatter, noise):
        return worst
    by_chance = max(-stdtrit(freedom, _FALSE_ALARM / 2) * np.sqrt(scatter), _SIGMAS * np.sqrt(noise / parts))
    against_others = (count * np.eye(count) - 1) / (count - 1)
    shifts = np.abs(against_others @ found[:count])
    errors = np.sqrt(np.diag(against_others @ covariance[:count, :count] @ against_others))
    moved = shifts > np.maximum(by_chance * errors, _LEAST_SLIP)
    if count == 2 and moved.any():  # each is as far off the other, so only its own shift tells which one moved
        return int(np.argmax(np.abs(found[:count])))
    return int(np.argmax(shifts / errors * moved)) if moved.any() else None
