"""How a scan stands: what the assessment found, and what has been tried since the map last grew."""

from dataclasses import dataclass
from functools import cached_property

from mamove.controller.runs.assessment.assessment import Assessment
from mamove.controller.runs.history import MAP_ROLES, History
from mamove.controller.runs.plan import Plan, Point, Stop, point_of

LEAST_PAIRS = 4
"""Of values that are read twice. With fewer, a room that moves may happen to look still."""

_THIN = 3


@dataclass(frozen=True)
class Situation:
    found: Assessment
    plan: Plan
    is_plane: bool
    may_home: bool

    @property
    def history(self) -> History:
        return self.found.history

    @property
    def is_thin(self) -> bool:
        """With so few values to a reading, a slip changes a point just as drift might."""
        return self.found.yardstick.size < _THIN

    @cached_property
    def last_mapped(self) -> int:
        """The `n` of the last reading that added to the map."""
        last = next((record for record in reversed(self.history.good) if record.role in MAP_ROLES), None)
        return last.n if last else self.history.latest("plan")

    @property
    def has_homed_to_check(self) -> bool:
        return any(event.get("check") for event in self.history.of_kind("home", self.last_mapped))

    def has_gone_round(self, thoroughly: bool = False) -> bool:
        """Since the last fault or homing, too."""
        rounds = self.history.of_kind("round", max(self.last_mapped, self.history.upset))
        return any(event["thorough"] or not thoroughly for event in rounds)

    @cached_property
    def stops(self) -> dict[tuple[int, Point], Stop]:
        """The plan's stop for each antenna and point."""
        stops = (*self.plan.references, *self.plan.stops)
        return {(a, point_of(stop.layout, a, self.is_plane)): stop for stop in stops for a in stop.antennas}
