"""What the scanner can be asked to do next. Strategies and remedies choose a step; only the scanner takes it."""

from dataclasses import dataclass

from mamove.controller.hardware.geometry import Positions
from mamove.controller.runs.history import Record
from mamove.controller.runs.plan import Stop


@dataclass(frozen=True)
class Measure:
    """Read these stops of the plan, given by their indices."""

    indices: list[int]


@dataclass(frozen=True)
class Fly:
    start: Positions
    stop: Positions


@dataclass(frozen=True)
class Extend:
    """Add stops to the plan."""

    stops: list[Stop]
    expected_loss_db: float | None = None


@dataclass(frozen=True)
class FallBack:
    """Give up a quick plan for a dense one."""

    because: str
    is_new_room: bool = False
    """Then the reference points are read afresh too. Otherwise they go on watching for lost steps."""


@dataclass(frozen=True)
class Round:
    """Read these stops again. A thorough round has points from all through the scan."""

    stops: list[Stop]
    is_thorough: bool = False


@dataclass(frozen=True)
class Listen:
    """Stand still and read now and then, to see how much the room moves."""

    stop: Stop


@dataclass(frozen=True)
class Home:
    """Homing undoes lost steps and nothing else, so rounds before and after it tell them from a change in the room."""


@dataclass(frozen=True)
class RunErrand:
    """Let the caller use the way back to the reference points."""


@dataclass(frozen=True)
class Withdraw:
    records: list[Record]
    reason: str
    is_slip: bool = False
    was_blind: bool = False
    """The reference points were read again, but too coarsely to show a slip."""


Step = Measure | Fly | Extend | FallBack | Round | Listen | Home | RunErrand | Withdraw
