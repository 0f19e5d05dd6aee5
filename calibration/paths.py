"""Each antenna's cable and switch, and each carriage's offset, relative to the first antenna's."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mamove.calibration.convoy import Means, Stop, Visits, lap
from mamove.calibration.joining import Joint, join, likely_shifts, settle_fringes, without_spoilt
from mamove.calibration.probe import MISFIT, CannotReveal, Probe, reading_noise, tracks
from mamove.calibration.results import Interaction, Paths
from mamove.calibration.revisit import Revisit, revisit
from mamove.calibration.slips import Slips, weigh_slips
from mamove.calibration.systematic import Systematic
from mamove.channel import Complexes, Floats
from mamove.units import decibels, mm

_DB = 20 / np.log(10)
_GOALS = np.array([0.025 / _DB, np.radians(0.5), 0.06e-3])
"""The uncertainty sought in gain, phase and offset."""
_USELESS = 10
"""Times the goal."""
_LAPS = 6
_WORTH_A_REPEAT = 1e-4
"""Of the signal's power. With less than this unexplained, its cause hardly matters, and new stops teach more."""
_LEAST_SNR = 5
"""Of the mean of one stop's readings."""
_FURTHEST = 10e-3
"""Neighbours' offsets are sought up to this far apart, or four times `rail.origin_tolerance` if that is more."""
_NOTABLE = 1e-3
"""Of the signal's power: more than a good model, or a still room, leaves unexplained."""
_LASTING_SAMPLES = 4
"""Neighbours overlap by a few half wavelengths, so an error that follows the field has about so many values there."""
_RECURRENCES = 2
"""A field of few paths comes back nearly alike further along the rail, and the model's error comes back with it."""
_THROUGH = "use `mamove calibrate paths --through`"


def measure_paths(probe: Probe) -> Paths:
    """All carriages scan up the rail and back. Where their stretches overlap, they must see one field."""
    wavelength, routes = probe.wavelength, _routes(probe)
    furthest = max(_FURTHEST, 4 * probe.config.rail.origin_tolerance)
    visits = Visits(probe)
    joint, shifts = _drive_laps(visits, routes, furthest)
    again = revisit(visits, wavelength)
    means = visits.summary()
    means, joint = without_spoilt(means, wavelength, join(means, wavelength, joint.offsets))
    # Laps and refusals go by the fit's own errors: no lap lessens the model's, and a rough result still serves `place`.
    systematic = Systematic.of(means, wavelength, joint, visits.repeats())
    _refuse_slip(again, weigh_slips(means, joint.tangent, visits.homed_at), systematic)
    _refuse_flat_or_unexplained(joint, again, systematic, means.has_phase, furthest)
    joint, ambiguity = settle_fringes(means, wavelength, joint, shifts, systematic.overcount)
    if ambiguity:
        one, other = (mm(round(shift, 4)) for shift in ambiguity.shifts)
        raise CannotReveal(
            f"The field repeats along the rail, as it does in a room of few paths: antenna {ambiguity.antenna + 1} "
            f"could be {one} or {other} off its neighbour. Put a reflector near the rail, or {_THROUGH}."
        )
    systematic = Systematic.of(means, wavelength, joint, visits.repeats())  # another fringe may have won
    lasting = systematic.lasting
    # Some of an error that repeats looks just like a cable or an offset, however well the readings fix those.
    mimicked = np.sqrt(lasting / _LASTING_SAMPLES)
    # Before the recount: saved offsets keep the carriages apart, so a large one must stay even if it is rough.
    shows_offsets = (np.abs(joint.offsets) > 3 * _widened(joint, mimicked, wavelength).offset_errors).any()
    slips = weigh_slips(means, joint.tangent, visits.homed_at)
    joint = _widened(_recounted(joint, systematic), mimicked, wavelength)
    if lasting > _NOTABLE and not shows_offsets:
        joint = _without_offsets(joint, join(means, wavelength, 0 * joint.offsets, held=True))
    joint = _with_errors(joint, slips.cable_errors, slips.offset_errors)
    found = {"offset_m": joint.offsets.tolist(), "offset_uncertainty_m": joint.offset_errors.tolist()}
    interaction = Interaction.of(joint.interaction, lasting) if joint.interaction else None
    return _cables(joint.cables, joint.cable_errors, means.has_phase).model_copy(
        update=found | {"interaction": interaction}
    )


def measure_through(probe: Probe, connect: Callable[[int], None]) -> Paths:
    """`connect` returns once the user has joined that antenna's cable straight to the receiver's."""
    logs, errors = [], []
    for antenna in range(len(probe.config.antennas)):
        connect(antenna)
        _, values = probe.sample(antenna, 128)
        has_phase = bool(np.iscomplexobj(values))
        level = complex(values.mean() if has_phase else np.sqrt(abs(values.mean())))
        noise = reading_noise(values)
        if abs(level) ** 2 < 20 * noise or not level:
            raise CannotReveal(f"Antenna {antenna + 1} shows no signal above the noise. Check the through connection.")
        logs.append(np.log(level))
        errors.append(np.sqrt(noise / (2 * len(values))) / abs(level))
    relative = np.append(0, np.hypot(errors[1:], errors[0])) * (1 + 1j)
    return _cables(np.array(logs) - logs[0], relative, has_phase)


def _routes(probe: Probe) -> list[list[dict[int, float]]]:
    routes = tracks(probe, wavelengths=6, step=0.16)
    spans = {axis: (route[0][axis], route[-1][axis]) for route in routes for axis in route[0]}
    for lower, upper in itertools.pairwise(range(len(probe.config.antennas))):
        if (overlap := spans[lower][1] - spans[upper][0]) < probe.wavelength / 2:
            raise CannotReveal(
                f"Antennas {lower + 1} and {upper + 1} share only {mm(max(overlap, 0))} of the rail, and it takes half "
                "a wavelength to compare them. Use `mamove calibrate paths --through`."
            )
    return routes


def _drive_laps(
    visits: Visits, routes: list[list[dict[int, float]]], furthest: float
) -> tuple[Joint, list[list[float]]]:
    """Until they are enough. Gives the fit to them, and the likely shifts between neighbours."""
    wavelength, rng = visits.probe.wavelength, np.random.default_rng(0)
    laps: list[list[Stop]] = []
    is_past_halfway = should_repeat = False
    while True:
        laps.append(laps[-2] if should_repeat else [stop for route in routes for stop in lap(route, wavelength, rng)])
        for stop in laps[-1]:
            visits.visit(stop)
        means, done = visits.summary(), len(laps)
        _refuse_silence(means)
        shifts = likely_shifts(means, wavelength, furthest)
        joint = join(means, wavelength, np.cumsum([0, *(each[0] for each in shifts)]))
        _, joint = without_spoilt(means, wavelength, joint)
        # Homing undoes lost steps, so the laps before it and after it vouch for each other: best if they are as many.
        if not is_past_halfway and _would_be_enough(joint, done, 2 * done):
            is_past_halfway = True
            visits.home()
        if _would_be_enough(joint, done, done):
            return joint, shifts
        # Only the same stops tell a moving room from the antennas' own error, so every third lap may repeat one.
        should_repeat = (done + 1) % 3 == 0 and joint.unexplained > _WORTH_A_REPEAT


def _refuse_silence(means: Means) -> None:
    for antenna in np.unique(means.antennas):
        own = means.antennas == antenna
        if not np.mean(np.abs(means.values[own]) ** 2) > _LEAST_SNR * np.mean(means.variances[own]):
            raise CannotReveal(
                f"Antenna {antenna + 1} shows no signal above the noise. Check its cable, and the transmitter."
            )


def _worst_errors(joint: Joint) -> Floats:
    """In gain, phase and offset, each over its goal."""
    return np.asarray(np.max([joint.cable_errors.real, joint.cable_errors.imag, joint.offset_errors], axis=1) / _GOALS)


def _would_be_enough(joint: Joint, done: int, laps: int) -> bool:
    """Whether `laps` in all would meet the goals, or more would be wasted, to judge by the fit to those `done`."""
    worst = _worst_errors(joint).max() * np.sqrt(done / laps)
    is_hopeless = worst > _USELESS * np.sqrt(_LAPS / laps) or joint.unexplained > MISFIT
    # Among coupled antennas the model's own error sets the limit, and that does not average out.
    return bool(laps >= _LAPS or worst <= 1 or (laps > 1 and (is_hopeless or (joint.interaction and worst <= 3))))


def _refuse_slip(again: Revisit, slips: Slips, systematic: Systematic) -> None:
    """Small slips show in the fit. Large ones show in the revisit: the fit drops their readings, or goes astray."""
    antenna = slips.antenna if slips.spoil_the_fit(systematic.overcount) else again.slipped
    if antenna is not None:
        raise CannotReveal(
            f"For part of the time, antenna {antenna + 1} reads as if it stood elsewhere. Steps were lost, "
            "or its cable is loose, so nothing is saved. Lower the speed, and try again."
        )


def _refuse_flat_or_unexplained(
    joint: Joint, again: Revisit, systematic: Systematic, has_phase: bool, furthest: float
) -> None:
    is_vague, is_unexplained = _worst_errors(joint).max() > _USELESS, joint.unexplained > MISFIT
    level = f"{decibels(joint.unexplained):.0f} dB"
    if (is_vague or is_unexplained) and again.movement > max(joint.unexplained / 4, _NOTABLE):
        raise CannotReveal(
            f"The room did not keep still: at the same stops, readings differ by {decibels(again.movement):.0f} dB of "
            f"the signal. Try again when it is quiet, or {_THROUGH}."
        )
    would_do_with_a_true_model = _worst_errors(joint).max() * np.sqrt(1 - systematic.share) <= _USELESS
    if is_unexplained or (is_vague and (would_do_with_a_true_model or joint.unexplained > 3 * _NOTABLE)):
        cause = (
            "They differ from each other, or couple otherwise than dipoles do"
            if has_phase
            else "They couple, or the switch leaks, and power alone cannot tell that from their cables"
        )
        raise CannotReveal(
            f"The readings repeat, but the antennas do not see one field: {level} of it is unexplained. {cause}; or "
            f"an origin is over {mm(furthest)} off. Check the origins, or {_THROUGH}."
        )
    if is_vague:
        raise CannotReveal(
            "The channel is too flat or too noisy to tell a carriage's offset from its cable. Put a reflector near "
            f"the rail, or {_THROUGH}."
        )


def _recounted(joint: Joint, systematic: Systematic) -> Joint:
    """With the model's error counted once for each unlike stretch of the rail, and not once for each reading."""
    factor = np.sqrt(1 + _RECURRENCES * (systematic.overcount - 1))
    return replace(joint, cable_errors=factor * joint.cable_errors, offset_errors=factor * joint.offset_errors)


def _widened(joint: Joint, share: float, wavelength: float) -> Joint:
    """With the uncertainty that an error of this share of the field's amplitude brings."""
    error = share * (np.arange(len(joint.offsets)) > 0)
    # Paths from all sides turn against each other by about half a cycle in a wavelength.
    return _with_errors(joint, error * (1 + 1j), error * wavelength / np.pi)


def _with_errors(joint: Joint, cables: Complexes, offsets: Floats) -> Joint:
    """With these further uncertainties, which are independent of its own."""
    own = joint.cable_errors
    cable_errors = np.hypot(own.real, cables.real) + 1j * np.hypot(own.imag, cables.imag)
    return replace(joint, cable_errors=cable_errors, offset_errors=np.hypot(joint.offset_errors, offsets))


def _without_offsets(free: Joint, held: Joint) -> Joint:
    """Offsets that may be nothing but the model's error must not move the carriages. The uncertainty takes them in."""
    change = np.log(np.exp(held.cables - free.cables))
    widened = _with_errors(free, change, free.offsets)
    return replace(held, cable_errors=widened.cable_errors, offset_errors=widened.offset_errors)


def _cables(cables: Complexes, errors: Complexes, has_phase: bool) -> Paths:
    return Paths(
        gain_db=(cables.real * _DB + 0.0).tolist(),
        gain_uncertainty_db=(errors.real * _DB).tolist(),
        phase_deg=np.angle(np.exp(1j * cables.imag), deg=True).tolist() if has_phase else None,
        phase_uncertainty_deg=np.degrees(errors.imag).tolist() if has_phase else None,
        offset_m=None,
        offset_uncertainty_m=None,
    )
