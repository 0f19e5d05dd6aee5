"""The reasons not to trust a run: one function for each."""

import math

import numpy as np

from mamove.controller.runs.assessment.assessment import Assessment
from mamove.controller.runs.assessment.room import RESTLESS_DB
from mamove.controller.runs.history import MAP_ROLES
from mamove.doubt import Doubt
from mamove.drivers.instrument.floor import Floor
from mamove.optimizer.chance import chance_limit
from mamove.units import mm

_FALSE_SIGNALS = 1e-6
"""How often noise alone passes for a signal."""
_WRONG_DB = 0.24
"""What a harmful slip may hide. One of 1/20 wavelength then leaves the map within 0.3 dB RMS."""


def doubts_of(found: Assessment, is_finished: bool) -> list[Doubt]:
    if doubt := no_signal(found):
        return [doubt]
    # An unfinished run is in doubt anyway, and has not yet had the readings that would tell the causes apart.
    rules = (restless, changed, shifted, unvouched, hidden_slip, spoilt) if is_finished else (restless,)
    return [doubt for rule in rules if (doubt := rule(found))]


def no_signal(found: Assessment) -> Doubt | None:
    if not found.samples.records or not _is_noise(found):
        return None
    return Doubt(
        "no-signal",
        "There is no signal clear of the instrument's noise, so the map shows nothing of the room.",
        "Check the cables, the frequency, and that the transmitter is on; or scan with more --averages.",
    )


def _is_noise(found: Assessment) -> bool:
    samples, receivers = found.samples, found.history.good[0].values.shape[0]
    values = samples.values.reshape(len(samples.values), receivers, -1)[:, :, 0]
    noise, count = float(samples.variances.mean()), values.size
    if np.iscomplexobj(values):
        # Under twice the noise, most of the gain at a point is noise.
        return bool(np.mean(np.abs(values) ** 2) <= noise * np.maximum(2, chance_limit(2 * count, _FALSE_SIGNALS)))
    floor = Floor.reported(found.settings)
    error = noise / count + floor.uncertainty**2
    if values.mean() <= math.sqrt(error * chance_limit(1, _FALSE_SIGNALS)):
        return True
    # A floor that nobody took off is a power too, but it is the same all along the rail.
    is_flat = count > 8 and values.var() <= noise * chance_limit(count - 1, _FALSE_SIGNALS, found.yardstick.freedom)
    return not floor.power and bool(is_flat)


def restless(found: Assessment) -> Doubt | None:
    if not found.room.is_restless:
        return None
    return Doubt(
        "restless",
        f"The room is too restless to use: it moves at {found.room.level_db:.0f} dB against the signal, and above "
        f"{RESTLESS_DB:.0f} dB that movement chooses the positions.",
        "Scan when fewer people are about, or screen the path from them.",
    )


def changed(found: Assessment) -> Doubt | None:
    if not found.has_changed:
        return None
    share = min(float(found.comparison.excess.max()), 1.0)
    seen = f"during the scan: reference points differ by {share:.1%} of the signal, beyond drift."
    history = found.history
    if any(event.get("check") for event in history.of_kind("home")):
        return Doubt("room-changed", f"The room has changed {seen} The map mixes two channels.", "Scan again.")
    return Doubt(
        "room-or-steps",
        f"The room has changed, or steps were lost {seen} The map mixes two channels.",
        "Home the rig, and scan again.",
    )


def shifted(found: Assessment) -> Doubt | None:
    if found.has_changed or not found.shifted:
        return None
    size = mm(round(abs(found.shifted[0].shift), 4))
    message = f"Steps were lost during the scan: the field at the reference points has shifted by about {size}."
    return Doubt("lost-steps", message, "Home the rig, and scan again.")


def unvouched(found: Assessment) -> Doubt | None:
    open_ended = [stretch for stretch in found.stretches if not stretch.is_watched]
    if not open_ended:
        return None
    spell = found.history.spell
    count = sum(
        any(r.antenna == s.antenna and r.visit > s.after and spell(r.n) == spell(s.after) for s in open_ended)
        for r in found.history.good
        if r.role in MAP_ROLES
    )
    return Doubt(
        "unvouched",
        f"No later reading vouches for {count} of the readings, so the carriage may have been elsewhere for them.",
        "Scan again.",
    )


def hidden_slip(found: Assessment) -> Doubt | None:
    """Homing nearly always settles this, so it is mostly left where the rig may not home."""
    blind = [stretch for stretch in found.stretches if stretch.is_watched and stretch.hidden_db > _WRONG_DB]
    if not blind or found.has_changed or found.shifted:
        return None
    if any(stretch.mimics_drift for stretch in blind):
        return Doubt(
            "drift-or-steps",
            "The reference points changed a little during the scan. That was taken for drift, but lost steps would "
            "explain it as well.",
            "Scan again with --yes, so that mamove may home to tell which; or once the instrument has warmed up.",
        )
    moving_it = f"lower rail.stop by {mm(round(found.wavelength / 12, 4))}, which moves that point."
    return Doubt(
        "flat-spot",
        f"Nothing shows that steps were lost, but nothing rules it out: antenna {blind[0].antenna + 1} has a reference "
        "point where the field is flat, and would read the same a little further on.",
        f"Homing could not tell either. Raise the power, or {moving_it}"
        if blind[0].until
        else f"Scan again with --yes, so that mamove may home to check. Without home switches, {moving_it}",
    )


def spoilt(found: Assessment) -> Doubt | None:
    count = sum(record.role in MAP_ROLES for record in {*found.spoilt, *found.outlying})
    if not count or found.has_changed:  # two channels in one map disagree too, and that has been said
        return None
    return Doubt(
        "spoilt",
        f"{count} of the readings disagree with those around them, as under interference or a passer-by.",
        "Scan again at a quieter time, or at another frequency.",
    )
