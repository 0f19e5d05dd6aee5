"""Holds a job of the soak against the bench's truth. Only a result that is untrusted may be wrong."""

import collections
from dataclasses import replace

import numpy as np

from mamove.controller.runs.history import MAP_ROLES, History
from mamove.optimizer import solve

KINDS = ("collision", "hang", "lost reading", "wrong map", "wrong gain", "wrong positions")
WRONG_DB = 0.3
"""On top of twice what the bench's noise and people do to one reading of a strong point."""


class Witness:
    """Notes every reading that the instrument hands over, and when on the bench's clock it was made."""

    def __init__(self, world):
        self.world, self.delivered, self.stamps = world, [], {}

    def watch(self, rig, on_reading):
        read = rig.meter.read

        def witnessed(antennas, count):
            for antenna, reading in read(antennas, count):
                self.delivered.append(reading.values.tobytes())
                self.stamps[reading.values.tobytes()] = (reading.started + reading.ended) / 2
                on_reading()
                yield antenna, reading

        rig.meter.read = witnessed

    def time_of(self, record):
        return self.stamps[record.values.tobytes()]


def judge(witness, run, placement, full_disks):
    """The violations, each starting with one of `KINDS`."""
    placing = History.load(run.path / "placements.jsonl")
    found = [*_collisions(witness.world), *_lost(witness, run, placing, full_disks)]
    if not run.trusted:
        return found
    scanned = witness.time_of([record for record in run.history.good if record.role in MAP_ROLES][-1])
    scale, error = _map_error(witness.world, run, scanned)
    if error > _allowed(witness.world, run.channel(), scanned) and not witness.world.sim.coupling:
        found.append(f"wrong map: {error:.2f} dB RMS off; {run.describe()}")
    if placement and placement.verified and placement.trusted:
        began = placing.latest("start")
        chosen = [record for record in placing.good if record.n > began and record.role == placement.solution.method]
        times = [witness.time_of(record) for record in chosen]
        placement = replace(placement, solution=_as_it_stood(witness, placement.solution, chosen))
        # The room may change, or drift, while the antennas are read: any moment of that time will do.
        found += min((_placed(witness.world, placement, time, scale) for time in (times[-1], times[0])), key=len)
    return found


def _as_it_stood(witness, solution, records):
    """The layout with the antennas where they truly were when each was last read."""
    last = {(record.antenna, record.target): record for record in records}
    spots = zip(solution.carriages or [0] * len(solution.positions), solution.positions, strict=True)
    read = [last[antenna, tuple(np.atleast_1d(position).tolist())] for antenna, position in spots]
    stood = [witness.world.antenna_position(record.antenna, witness.time_of(record)) for record in read]
    return replace(solution, positions=np.reshape(stood, solution.positions.shape))


def _collisions(world):
    if (gap := world.closest_approach()) < (world.config.rail.carriage_width or 0):
        yield f"collision: carriages {gap * 1e3:.2f} mm apart"
    if world.overrun() > 1e-3:
        yield f"collision: {world.overrun() * 1e3:.2f} mm past a switch"


def _lost(witness, run, placing, full_disks):
    stored = collections.Counter(record.values.tobytes() for record in run.history.readings + placing.readings)
    # The one reading that a full disk refuses is taken again.
    if (lost := sum((collections.Counter(witness.delivered) - stored).values())) > full_disks:
        yield f"lost reading: {lost}"
    if stored - collections.Counter(witness.delivered):
        yield "lost reading: one is doubled"
    if run.status == "complete" and run.missing:
        yield f"lost reading: {run.missing} points are missing from a complete run"


def _allowed(world, channel, time):
    """Noise and people are set against the room's mean level, and a short rail can lie well above that or below."""
    sim = world.sim
    level = np.mean(np.abs(world.truth(channel.positions, time=time)) ** 2) / 10 ** (sim.level / 10)
    unsteady = 10 ** (-sim.snr / 10) + (0 if sim.people is None else 10 ** (sim.people / 10))
    return WRONG_DB + 2 * 10 / np.log(10) * np.sqrt(2 * unsteady / (1.5 * level))


def _map_error(world, run, time):
    """The instrument's scale in dB, and the error at the above-average points. Radios and NanoVNAs give raw values."""
    channel = run.channel()
    truth = np.abs(world.truth(channel.positions, time=time)) ** 2
    strong = (truth > truth.mean()) & np.isfinite(channel.gains)
    errors = 10 * np.log10(np.maximum(channel.gains[strong], 1e-30) / truth[strong])
    scale = float(np.median(errors)) if world.config.instrument.driver in ("soapy", "pluto", "nanovna") else 0.0
    return scale, float(np.sqrt(np.mean((errors - scale) ** 2)))


def _placed(world, placement, time, scale):
    solution, channel, measured = placement.solution, placement.channel, placement.measured
    gains = np.array([np.abs(world.truth(channel.positions, n, time)) ** 2 for n in range(len(world.cables))])
    truth = replace(channel, gains=np.where(np.isnan(channel.gains), np.nan, gains[0]), response=None, traces=None)
    if channel.carriage_gains is not None:
        truth = replace(truth, carriage_gains=np.where(np.isnan(channel.carriage_gains), np.nan, gains))
    if world.sim.coupling and not channel.traces.has_phase:
        truth = channel  # powers cannot show coupling, so the layout need only be as good as the paper's on its map
    best = solve(truth, len(solution.positions), world.config.rail.min_spacing, time_limit=2.0)
    got, allowed, found = _true_gain(world, solution, time), _allowed(world, channel, time), []
    slack = WRONG_DB + 3 * measured.uncertainty_db + (scale != 0) * (allowed - WRONG_DB)
    if abs(error := measured.gain_db - scale - got) > slack and not (scale and world.sim.coupling):
        found.append(f"wrong gain: {error:+.2f} dB, stated to {measured.uncertainty_db:.2f}")
    # Among coupled antennas, the best for the free field is only a layout that must not be beaten.
    if (loss := _true_gain(world, best, time) - got) > allowed:
        found.append(f"wrong positions: {loss:.2f} dB short of the best of the map's points")
    return found


def _true_gain(world, layout, time):
    if layout.carriages is None:
        return 10 * np.log10(np.sum(np.abs(world.truth(layout.positions, 0, time)) ** 2))
    return 10 * np.log10(np.sum(np.abs(world.array_truth(layout.positions, time)) ** 2))
