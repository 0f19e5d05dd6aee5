"""`[sim]`: the emulated bench. A rig with this table touches no real device."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from mamove.config.fields import (
    Acceleration,
    Angle,
    Count,
    Decibels,
    Frequency,
    Gap,
    Length,
    Name,
    Position,
    Speed,
    Table,
    Time,
    one_or_more,
)
from mamove.config.instrument import SimInstrument
from mamove.config.radio import SimRadio
from mamove.config.stage import SimStage

FaultKind = Literal[
    "garble", "late", "lose", "unplug", "reboot", "limit", "stall", "slip", "room", "disk_full", "signal"
]


class Fault(Table):
    """`[[sim.faults]]`: one thing that goes wrong."""

    kind: FaultKind
    at: Time
    """Bench time since the bench was switched on."""
    device: Name | None = None
    """A stage's name, "instrument" or "switch". The first stage by default."""
    antenna: Count = 1
    """limit, stall, slip: whose axis."""
    count: Count = 1
    """garble, late, lose: how many replies in a row."""
    duration: Time = 3.0
    """late: how late. unplug: for how long."""
    distance: Length = 3e-3
    """slip: how much travel is lost."""
    signal: Literal["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"] = "SIGTERM"
    size: Count = 40_000
    """disk_full: the bytes past which no file can grow."""


class SimConfig(Table):
    seed: Annotated[int, Field(strict=True, ge=0)] = 1
    noise_seed: Annotated[int, Field(strict=True, ge=0)] = 0
    """Other noise in the same room."""

    # The room.
    paths: Annotated[Count, Field(le=1000)] = 9
    level: Decibels = -50.0
    snr: Decibels = 30.0
    source_distance: Length | None = None
    """Adds a point source this far from the rail's middle, as strong as all the paths together."""
    roughness: Decibels | None = None
    """Adds, at this relative level, detail finer than any wave can carry, as a flexing cable does."""
    drift_gain: Decibels = 0.0
    drift_phase: Angle = 0.0
    drift_time: Annotated[Time, Field(gt=0)] = 60.0
    """The time in which the drift amounts to `drift_gain` and `drift_phase`."""
    drift_shape: Literal["linear", "warm-up"] = "linear"

    # Who else is in it. Levels are against the mean signal.
    people: Decibels | None = None
    """Adds, at this level, waves whose amplitudes wander."""
    people_time: Annotated[Time, Field(gt=0)] = 2.0
    """In this time their autocorrelation falls to 1/e."""
    walks: Annotated[tuple[Time, ...], BeforeValidator(one_or_more)] = ()
    """Bench times at which someone starts to walk through, which takes 3 s."""
    bursts: Annotated[float, Field(strict=True, ge=0, le=1)] = 0.0
    """The share of sweeps that a Wi-Fi packet hits."""

    # Every axis.
    travel: Length = 0.38
    home: Literal["start", "stop"] = "stop"
    """The end of the rail that the carriages home towards."""
    step: Length = 4e-6
    speed: Speed = 0.05
    acceleration: Acceleration = 0.2
    backlash: Gap = 0.0
    ringing: Gap = 0.2e-3
    ringing_decay: Annotated[Time, Field(gt=0)] = 0.04
    ringing_frequency: Frequency = 12.0
    screw_error: Gap = 0.0
    """The peak of the lead screw's periodic error, which repeats every `screw_lead`."""
    screw_lead: Length = 8e-3
    screw_scale: Annotated[float, Field(strict=True, ge=-0.1, le=0.1)] = 0.0
    """The carriage goes further than it is told by this share of its distance from home."""

    # Every cable, and the switch.
    flex_gain: Decibels = 0.0
    flex_phase: Angle = 0.0
    """The peaks of a ripple that repeats every `flex_period` of travel."""
    flex_period: Length = 0.15
    leakage: Annotated[Decibels, Field(lt=0)] | None = None
    """What the switch lets through from each idle port."""
    idle_ports: Literal["matched", "open", "short"] = "matched"
    """What an antenna's terminals see while the switch is on another port."""

    # Each antenna, in order.
    positions: tuple[Position, ...] = ()
    """Where the carriages stand at power-on. Seeded by default."""
    path_gains: tuple[Decibels, ...] = ()
    path_phases: tuple[Angle, ...] = ()
    path_delays: tuple[Time, ...] = ()
    """They turn the phase away from the rig's frequency, at which it is `path_phases`."""
    offsets: tuple[Position, ...] = ()
    coupling: Literal["dipole"] | None = None
    """The antennas are parallel half-wave dipoles, and feel each other."""
    through: bool = False
    """The antennas are replaced by a through connection: the channel is 1 everywhere."""

    reading_time: Annotated[Time, Field(gt=0)] = 0.01
    reading_lag: Time = 0.0
    """A reading shows where the antenna was this much earlier, as behind a narrow filter."""
    latency: Time = 0.001
    """One way, on each serial line, on top of the time that the bytes take."""

    stage: SimStage = Field(default_factory=SimStage)
    instrument: SimInstrument = Field(default_factory=SimInstrument)
    radio: SimRadio = Field(default_factory=SimRadio)
    faults: tuple[Fault, ...] = ()
