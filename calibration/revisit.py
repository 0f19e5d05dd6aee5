"""Goes back to some of a convoy's stops. With every carriage where it was, only lost steps or the room can differ."""

from dataclasses import dataclass

import numpy as np

from mamove.calibration.convoy import Means, Visits
from mamove.channel import Floats, Indices, Values, power_of
from mamove.optimizer.field import fit_field

_EARLY_STOPS, _LATE_STOPS = 3, 4
"""Of the first lap's way up, and of the last lap's way down."""
_SIGMAS = 5.0
_LEAST_SLIP = 0.3e-3
_APART = 30.0
"""An antenna whose readings changed so many times more than the others' has moved by more than its slope can tell."""


@dataclass(frozen=True)
class Revisit:
    slipped: int | None
    """An antenna that now stands elsewhere."""
    movement: float
    """The share of the signal's power by which the room strays between two visits, beyond noise."""


def revisit(visits: Visits, wavelength: float) -> Revisit:
    """Homing undoes lost steps, so they show against the last readings. Without it, they show against the first."""
    before, probe = visits.summary(), visits.probe
    early, late = _chosen(visits)
    is_homed = probe.home_again()
    again, order = Visits(probe), sorted({*early, *late}, key=lambda stop: sorted(visits.asked[stop].items()))
    for stop in order:
        again.visit(visits.asked[stop])
    after = again.summary()
    rows = {key: row for row, key in enumerate(zip(before.stops.tolist(), before.antennas.tolist(), strict=True))}
    then = np.array([rows[order[stop], antenna] for stop, antenna in zip(after.stops, after.antennas, strict=True)])
    scales, slopes = _scales_and_slopes(before, wavelength)
    noise = (after.variances + before.variances[then]) / scales[then] ** 2
    changes, is_late = np.zeros_like(after.values), np.isin(before.stops[then], late)
    for part in filter(np.any, (is_late, ~is_late)):
        old, new = before.values[then][part] / scales[then][part], after.values[part] / scales[then][part]
        changes[part] = new - old * np.vdot(old, new) / np.vdot(old, old)  # drift is common to all
    telling = is_late == is_homed
    slipped = _slipped(changes[telling], slopes[then][telling], after.antennas[telling], float(noise.mean()))
    return Revisit(slipped, max(float(np.mean(np.abs(changes) ** 2 - noise)) / 2, 0.0))


def _chosen(visits: Visits) -> tuple[list[int], list[int]]:
    """Stops spread over each route's first way up, and over its last way down."""
    early, late = [], []
    for axes in dict.fromkeys(tuple(stop) for stop in visits.asked):
        own = np.array([n for n, stop in enumerate(visits.asked) if tuple(stop) == axes])
        rises = np.diff([sum(visits.asked[n].values()) for n in own]) > 0
        up = own[: np.argmin(np.append(rises, False)) + 1]
        down = own[len(rises) - np.argmax(np.append(rises[::-1], True)) :]
        early += up[np.linspace(0, len(up) - 1, _EARLY_STOPS + 1)[:-1].astype(int)].tolist()
        late += down[np.linspace(0, len(down) - 1, _LATE_STOPS + 1)[1:].round().astype(int)].tolist()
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


def _slipped(changes: Values, slopes: Values, antennas: Indices, noise: float) -> int | None:
    counts = np.bincount(antennas)
    steepness = np.bincount(antennas, np.abs(slopes) ** 2) + 1e-12
    shifts = np.bincount(antennas, (slopes.conj() * changes).real) / steepness
    parts = 2 if np.iscomplexobj(changes) else 1
    rest = np.bincount(antennas, np.abs(changes - shifts[antennas] * slopes) ** 2) / np.maximum(counts - 1 / parts, 1)
    scatter = max(float(np.sort(rest)[(len(rest) - 1) // 2]), noise, 1e-6)
    errors = np.sqrt(np.maximum(rest, scatter) / parts / steepness)
    moved = (np.abs(shifts) > np.maximum(_SIGMAS * errors, _LEAST_SLIP)) | (rest > _APART * scatter)
    return int(np.argmax(moved * np.bincount(antennas, np.abs(changes) ** 2))) if moved.any() else None
