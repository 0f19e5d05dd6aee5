"""What would settle a doubt: the cheapest step that the assessment still asks for. Nothing here moves the rig."""

from mamove.controller.runs.assessment.slips import HARMFUL
from mamove.controller.scanning import withdrawals
from mamove.controller.scanning.rounds import listen, thorough_round
from mamove.controller.scanning.situation import LEAST_PAIRS, Situation
from mamove.controller.scanning.steps import Home, Round, Step

_FAINT = 0.02
"""A share of the signal's power. People who make no larger changes can keep still through a short listen."""
_GROSS = 0.1
"""Wavelengths. A slip of this size is worse than the people that hide it."""


def on_the_way(now: Situation) -> Step | None:
    """After a fault, a resumption, or a long time."""
    return go_round_thoroughly(now) or _settle_change(now) or _settle_shift(now) or withdrawals.unvouched(now)


def at_the_end(now: Situation, rehome: bool) -> Step | None:
    """Once nothing is left to measure. With `rehome`, it ends by homing and reading again in any case."""
    return (
        _go_round_after_upset(now)
        or withdrawals.spoilt(now)
        or _settle_change(now)
        or _vouch(now)
        or _settle_shift(now)
        or withdrawals.unvouched(now)
        or withdrawals.outliers(now)
        or (_home_to_look(now) if rehome or _may_hide_a_slip(now) else None)
    )


def only_return_is_left(now: Situation) -> bool:
    """Nothing has gone wrong so far, and the closing round is still to come."""
    is_sound = now.found.comparison.is_steady and not now.found.spoilt and not now.found.outlying
    return is_sound and now.history.upset < now.last_mapped and not now.has_gone_round()


def go_round_thoroughly(now: Situation) -> Step | None:
    return None if now.has_gone_round(thoroughly=True) else thorough_round(now)


def _home(now: Situation) -> Step | None:
    return Home() if now.may_home and not now.has_homed_to_check else None


def _home_to_look(now: Situation) -> Step | None:
    """Homing undoes a slip. That shows only at a point that is read both before and after, where the field is steep."""
    still_open = [stretch for stretch in now.found.stretches if stretch.until is None]
    blind = {stretch.antenna for stretch in still_open if stretch.is_blind}
    with_a_steep_point = {stretch.antenna for stretch in still_open if stretch.smallest_slip <= HARMFUL}
    # After an earlier look, the steep points may be those of its round, and not reference points.
    has_looked_before = any(event.get("check") for event in now.history.of_kind("home"))
    if (blind if has_looked_before else blind - with_a_steep_point) and _home(now):
        return go_round_thoroughly(now) or _home(now)
    return _home(now)


def _go_round_after_upset(now: Situation) -> Step | None:
    """The points that were read just before a homing are the ones that can tell what it changed."""
    if now.history.upset < now.last_mapped or now.has_gone_round():
        return None
    was_thorough = any(event["thorough"] for event in now.history.of_kind("round", now.last_mapped))
    return Round(now.plan.references) if now.has_homed_to_check and not was_thorough else thorough_round(now)


def _settle_change(now: Situation) -> Step | None:
    """Visits that differ: people, drift, lost steps or another room, tried in order of what it costs to tell."""
    found, comparison, heard = now.found, now.found.comparison, now.found.heard
    is_unexplained = comparison.hints_at_movement if comparison.is_steady else not comparison.is_consistent
    if (is_unexplained or heard.listened) and not heard.is_measured(closely=False):
        return listen(now)
    if comparison.is_steady:
        return None
    # A few points can pass a slip off as drift, and points from all through the scan cannot.
    if (step := go_round_thoroughly(now)) or not found.has_changed:
        return step
    could_be_people = heard.share or comparison.excess.max() < _FAINT
    if could_be_people and not heard.is_measured(closely=True):
        return listen(now)
    if step := withdrawals.slip(now) or withdrawals.passer_by(now):
        return step
    return withdrawals.opening(now) if now.has_homed_to_check else _home(now)


def _settle_shift(now: Situation) -> Step | None:
    """Among people, the reference points alone show only a large slip, so more points are read again."""
    found = now.found
    if not found.heard.share or found.has_changed:
        return None
    if not found.shifted:
        if any(stretch.smallest_slip > HARMFUL for stretch in found.stretches) and (step := go_round_thoroughly(now)):
            return step
        # An early slip has few points before it. After a homing, every point that is read again can show it.
        return _home(now) if any(s.smallest_slip > _GROSS and s.until is None for s in found.stretches) else None
    first = found.shifted[0]
    return go_round_thoroughly(now) or (withdrawals.shift(now, first) if first.until else _home(now))


def _vouch(now: Situation) -> Step | None:
    """The last readings need a later one that would show a slip, and the room needs enough to show that it moves."""
    found, history, references = now.found, now.history, now.plan.references
    if now.has_gone_round(thoroughly=True):
        return None
    is_unwatched = any(not stretch.is_watched for stretch in found.stretches)
    if now.has_gone_round():
        return thorough_round(now) if is_unwatched else None
    # A round cannot help a blind spot among the opening readings: all its points were first read after it.
    opened = next((event["n"] for event in history.of_kind("check", history.latest("plan"))), 0)
    if is_unwatched or any(stretch.is_blind and stretch.after > opened for stretch in found.stretches):
        return Round(references[::-1] if now.plan.returns else references)
    values = len(found.comparison.pairs) * len(found.yardstick.columns)
    return Round(references[1:]) if values < LEAST_PAIRS and references[1:] else None


def _may_hide_a_slip(now: Situation) -> bool:
    is_blind = any(stretch.is_blind and stretch.until is None for stretch in now.found.stretches)
    return is_blind or (now.is_thin and not now.found.comparison.is_steady)
