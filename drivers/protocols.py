"""What the controller asks of a device. SI units; plain blocking calls, each with a deadline.

A driver is built by a factory `(config, clock)`, which opens nothing. Any method may raise:

- `LinkError` once its own bounded retries have failed. The controller then calls `connect` again.
- `PositionLost` (stages) after a reboot, an alarm or a stall. From `home` it is final: there is no second try.
- `HardwareError` for anything that trying again cannot mend.
- Whatever `clock.sleep` or `clock.wait` raises on a signal. `stop` and `close` must still work afterwards.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from mamove.channel import Floats, Values

GENTLE_SPEED = 0.05
"""m/s. A controller's maximum is a ceiling: 500 mm/s on a printer, which no antenna or cable should be put through."""


@dataclass(frozen=True)
class AxisInfo:
    """One axis, in machine coordinates."""

    low: float
    high: float
    """The range that is safe to command once homed: inside the limits, and off the switches."""
    step: float
    max_speed: float
    acceleration: float
    home: float | None = None
    """Where the home switch trips. None if the controller cannot home the axis, or does not say where."""
    pull_off: float = 0.0
    """The furthest that homing backs away from the switch, on the way or at the end."""
    min_move: float = 0.0
    """The controller drops shorter moves."""
    fixed_speed: bool = False
    """Every move runs at `max_speed`."""
    homing_speed: float | None = None
    """How fast homing seeks the switch, where the controller says."""
    homing_overhead: float = 0.0
    """About how long homing takes beyond that seek: the slow approach, backing off, and any proof."""

    def speed(self, wanted: float | None) -> float:
        """What to drive the axis at, given the rig file's `speed` or the lack of one."""
        return min(self.max_speed, wanted or (self.max_speed if self.fixed_speed else GENTLE_SPEED))


@dataclass(frozen=True)
class StageInfo:
    identity: str
    axes: Mapping[str, AxisInfo]
    """Under the names that `connect` was given."""
    coordinated: bool = False
    """The axes of one move start and end together, along a straight line."""
    reports_in_motion: bool = False
    """`status` gives the true position while moving."""
    homing_order: tuple[tuple[str, ...], ...] | None = None
    """The groups that `home` always runs in turn, each group's axes at once and at one speed.

    None where `home` moves just the axes that it is given.
    """
    settings: Mapping[str, Any] = field(default_factory=dict)
    """As read from the device, for the run's record. JSON types only."""
    warnings: tuple[str, ...] = ()
    """Each says what is wrong and how to mend it."""
    problems: tuple[str, ...] = ()
    """Those of `warnings` that would keep a scan from starting."""
    closed_switches: tuple[str, ...] = ()
    """The axes, of those that homing moves, whose home switch read closed although homing leaves it open."""
    lifted_by_homing: tuple[str, ...] = ()
    """The axes that homing any other may move by a few millimetres. `home` then moves them back."""


@dataclass(slots=True)
class StageStatus:
    positions: Mapping[str, float]
    time: float
    """The best estimate of when `positions` held, on the clock."""
    moving: bool = False
    referenced: bool = False
    """Every axis is known to have been homed since the last reboot or alarm. When in doubt, False."""
    alarm: str | None = None
    """Why the controller refuses to move, in words."""


class Stage(Protocol):
    def connect(self, axes: Sequence[str]) -> StageInfo:
        """Open the link, or open it afresh. Commands no motion, and brakes any that it finds under way."""

    def status(self) -> StageStatus:
        """Raises `PositionLost`, once, if a reboot or an alarm has come since the last call."""

    def home(self, axes: Sequence[str]) -> None:
        """Home once, clearing any alarm on the way. Return only if that is shown to have worked, as far as it can be.

        Other axes end where they were, unless `StageInfo.homing_order` says otherwise.
        """

    def unlock(self) -> None:
        """Allow moves without homing: the user has said where the carriages stand."""

    def start_move(self, targets: Mapping[str, float], speed: float) -> None:
        """Start one absolute move from rest. `speed` is that of the axis with the furthest to go."""

    def finish_move(self, timeout: float) -> StageStatus:
        """Wait until the device says that the move is over. The caller checks the position."""

    def stop(self) -> None:
        """Brake, drop whatever is queued or homing, and return at rest. Keep the position if the device can."""

    def close(self) -> None:
        """Never raises, and may be called at any time."""


@dataclass(frozen=True, eq=False)
class InstrumentInfo:
    identity: str
    frequencies: Floats
    """Of each point of a reading, as read back from the device."""
    has_phase: bool
    reading_time: float
    """About how long one reading takes."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """As read from the device, for the run's record. JSON types only."""
    warnings: tuple[str, ...] = ()
    """Each says what is wrong and how to mend it."""


@dataclass(slots=True, eq=False)
class Reading:
    values: Values
    """Shape (parameters, frequencies), all finite. Complex amplitudes, or real linear powers (mW if absolute)."""
    started: float
    ended: float
    """The tightest times known, on the clock, between which the sweep itself took place."""


class Instrument(Protocol):
    def connect(self, frequency: float, parameters: Sequence[str]) -> InstrumentInfo:
        """Open the link, or open it afresh, and get ready to read any of `parameters`.

        The user's settings are those found by the first call.
        """

    def read(self, parameters: Sequence[str]) -> Reading:
        """One fresh sweep, begun after this call, with nothing earlier averaged in."""

    def close(self) -> None:
        """Give the user's settings back, and switch off RF that we switched on. May be called at any time.

        Raises `HardwareError`, with the link closed all the same, if that could not be done.
        """


class Switch(Protocol):
    def connect(self, ports: Sequence[str]) -> str:
        """Open the link, or open it afresh, and return the device's identity."""

    def select(self, port: str) -> None:
        """Return once `port`, and no other, is connected and has settled."""

    def close(self) -> None:
        """Never raises, and may be called at any time."""
