"""Which readings each cause has spoilt. Each function gives None if its cause does not explain what was seen."""

from collections.abc import Callable

import numpy as np

from mamove.calibration.drift import Visit, pair_up
from mamove.controller.runs.assessment.assessment import Assessment
from mamove.controller.runs.assessment.slips import HARMFUL, Stretch, stretches
from mamove.controller.runs.history import MAP_ROLES, History, Record
from mamove.controller.runs.recorder import PASSING
from mamove.controller.scanning.situation import LEAST_PAIRS, Situation
from mamove.controller.scanning.steps import Withdraw

_MOST_SUSPECTS = 4


def spoilt(now: Situation) -> Withdraw | None:
    records = now.found.spoilt
    return Withdraw(records, "They differ from the other readings of their stay.") if records else None


def outliers(now: Situation) -> Withdraw | None:
    records = [] if now.found.has_changed else now.found.outlying
    return Withdraw(records, "They disagree with the readings around them.") if records else None


def unvouched(now: Situation) -> Withdraw | None:
    """Homing has erased the evidence on these readings, and they cannot be read again to find out."""
    lost = [(s.antenna, s.after, s.until) for s in now.found.stretches if s.until and (s.is_blind or not s.is_watched)]
    records = [
        record
        for record in now.history.good
        if record.role in MAP_ROLES
        and any(antenna == record.antenna and after < record.visit < until for antenna, after, until in lost)
    ]
    was_blind = any(stretch.until and stretch.is_watched and stretch.is_blind for stretch in now.found.stretches)
    reason = "Nothing could vouch for them after the homing."
    return Withdraw(records, reason, was_blind=was_blind) if records else None


def passer_by(now: Situation) -> Withdraw | None:
    """A few seconds that differ from what came both before and after were not lost steps, which last."""
    found = now.found
    worst = np.argsort(found.comparison.excess)[::-1][:_MOST_SUSPECTS]
    for odd in dict.fromkeys(visit for index in worst for visit in found.comparison.pairs[index]):
        rest = found.compare(pair_up([visit for visit in found.visits if abs(visit.time - odd.time) > PASSING]))
        if not rest.spans(odd.n) or not rest.pulled_apart(odd.antenna, odd.n).any():
            continue
        if not (rest.is_steady if now.is_thin else rest.is_consistent):
            continue
        # Without those seconds, the other points must still be able to show any harmful slip.
        left = stretches(now.history, rest, found.samples, found.wavelength)
        if all(stretch.smallest_slip <= HARMFUL for stretch in left):
            near = [stay for stay in found.stays if abs((stay[0].started + stay[-1].ended) / 2 - odd.time) <= PASSING]
            near.append([record for record in found.flown[0] if abs(record.started - odd.time) <= PASSING])
            return Withdraw([record for stay in near for record in stay], "Something moved and came back.")
    return None


def slip(now: Situation) -> Withdraw | None:
    """Homing has changed what the points read, or has put them back as they first were."""
    found, homed = now.found, now.history.homings[-1]
    if homed < now.last_mapped or found.visits[0].n > homed:
        return None
    is_certain = not _agree(found, lambda visit: visit.n > now.last_mapped) or (
        now.has_homed_to_check and _agree(found, lambda visit: visit.n < homed)
    )
    sound = _last_sound_moment(found, homed)
    # If nothing earlier agrees, the slip may as well have come after the homing, and only another can tell.
    if sound is None and not (is_certain and now.may_home):
        return None
    cause = "Steps were lost" if is_certain else "Steps were lost, or something moved and came back"
    reason = f"{cause}: the reference points changed, and were put right by homing."
    return Withdraw(_between(now.history, sound or 0, homed), reason, is_slip=True)


def shift(now: Situation, stretch: Stretch) -> Withdraw:
    """People blur when it happened, so all from the check before it to the homing after it is withdrawn."""
    assert stretch.until
    since = max((e["n"] for e in now.history.of_kind("check") if e["n"] < stretch.after), default=0)
    reason = "Steps were lost: the field at the reference points had shifted."
    return Withdraw(_between(now.history, since, stretch.until), reason, is_slip=True)


def opening(now: Situation) -> Withdraw | None:
    """A room that changed before the first point was measured has left the map alone."""
    history = now.history
    began = next((record.visit for record in history.good if record.role in MAP_ROLES), history.next)
    records = _between(history, -1, began)
    is_one_spell = records and history.spell(began) == history.spell(records[0].n)
    rest = now.found.compare_visits(lambda visit: visit.n >= began)
    if is_one_spell and rest.spans(began) and rest.is_consistent:
        return Withdraw(records, "The room changed before the first point was measured.")
    return None


def _last_sound_moment(found: Assessment, homed: int) -> int | None:
    """The latest check, or else the first visit, up to which all agrees with what was read after the homing."""

    def agrees_up_to(moment: int) -> bool:
        comparison = found.compare_visits(lambda visit: not moment < visit.n < homed)
        values = sum(old.n < homed < new.n for old, new in comparison.pairs) * found.yardstick.size
        # Drift can explain any change in one or two values, so it takes that many more.
        return comparison.is_consistent if values > LEAST_PAIRS + 2 else values > 0 and comparison.is_steady

    first = found.visits[0].n
    checks = [event["n"] for event in found.history.of_kind("check", first) if event["n"] < homed]
    return next(filter(agrees_up_to, [*reversed(checks), first]), None)


def _agree(found: Assessment, is_chosen: Callable[[Visit], bool]) -> bool:
    return found.compare_visits(is_chosen).is_consistent


def _between(history: History, after: int, before: int) -> list[Record]:
    """What listening heard holds wherever the carriage stood, so it is kept."""
    return [record for record in history.good if after < record.visit < before and record.role != "listen"]
