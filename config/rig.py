"""The rig file's top level, and the rules that span its tables."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, PrivateAttr, Tag, model_validator

from mamove.config.fields import Count, Decibels, Frequency, Gap, Length, Name, Names, Position, Table, Time
from mamove.config.instrument import InstrumentConfig, SwitchConfig
from mamove.config.radio import RADIO_DRIVERS, RadioConfig
from mamove.config.serial_stage import SerialStageConfig
from mamove.config.sim import SimConfig
from mamove.config.stage import StageConfig
from mamove.errors import suggest
from mamove.units import mm, wavelength_of


class RailConfig(Table):
    start: Position
    stop: Position
    min_spacing: Gap
    y_start: Position | None = None
    y_stop: Position | None = None
    """With these two, the antenna covers a plane."""
    carriage_width: Length | None = None
    clearance: Gap = 1e-3
    """Air kept between neighbouring carriages."""
    origin_tolerance: Gap = 2e-3
    """How far each carriage may stand from where its `origin` says, until `calibrate paths` has measured that."""
    shared_homing: Literal["staggered"] | None = None
    """The user's word that each carriage has a home switch of its own, which it cannot pass."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.stop <= self.start:
            raise ValueError(f"stop ({mm(self.stop)}) must be above start ({mm(self.start)}).")
        if (self.y_start is None) != (self.y_stop is None):
            raise ValueError("a plane needs both y_start and y_stop.")
        if self.y_start is not None and self.y_stop is not None and self.y_stop <= self.y_start:
            raise ValueError(f"y_stop ({mm(self.y_stop)}) must be above y_start ({mm(self.y_start)}).")
        return self


class AxisConfig(Table):
    stage: Name
    axis: Name
    origin: Position = 0.0
    """The machine coordinate of rail position 0."""
    reversed: bool = False
    """Machine coordinates fall as rail positions rise."""
    travel: tuple[Position, Position] | None = None
    """Rail positions that this carriage must stay between, where they are tighter than the stage's limits."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.travel and self.travel[0] >= self.travel[1]:
            raise ValueError("travel must be [low, high].")
        return self


class AntennaConfig(AxisConfig):
    switch_port: Name | None = None
    parameter: Names | None = None
    """Replaces the instrument's `parameter`, for an antenna on a port of its own."""
    y: AxisConfig | None = None
    """The second axis of a gantry."""


class ScanConfig(Table):
    points: Annotated[Count, Field(ge=2)] | None = None
    step: Length | None = None
    """Without either: an eighth of a wavelength on a rail, a quarter on a plane."""
    averages: Annotated[Count, Field(le=10_000)] | None = None
    """Without it: what the noise calibration asks for, or else 1."""
    reference_interval: Annotated[Time, Field(gt=0)] = 300.0
    """A long scan goes back to its reference points this often."""
    reconnect_time: Time = 30.0
    """How long to keep trying a device whose link has dropped."""
    rehome: bool = False
    """End each scan by homing and reading the reference points again, which shows steps lost at any time."""

    @model_validator(mode="after")
    def _one_density(self) -> Self:
        if self.points and self.step:
            raise ValueError("give points or step, not both.")
        return self


class PlaceConfig(Table):
    antennas: Count | None = None
    """Without it: one for each carriage of an array."""
    tolerance: Annotated[Decibels, Field(gt=0)] = 1.0
    """How far below the prediction a gain may be, beyond what noise explains, before verification fails."""


def _driver_of(table: Any) -> Any:
    return table.get("driver") if isinstance(table, dict) else getattr(table, "driver", None)


def _kind_of_instrument(table: Any) -> str:
    return "(radio)" if str(_driver_of(table)).lower() in RADIO_DRIVERS else "(visa)"


def _kind_of_stage(table: Any) -> str:
    return "(serial)" if _driver_of(table) == "serial" else "(other)"


_Stage = Annotated[
    Annotated[StageConfig, Tag("(other)")] | Annotated[SerialStageConfig, Tag("(serial)")],
    Discriminator(_kind_of_stage),
]


class RigConfig(Table):
    """A rig file, checked, in SI units. Get one from `load_rig`."""

    format: Literal[1] = 1
    frequency: Frequency
    simulated: bool = False
    """The devices are those of `mamove sim serve`."""
    rail: RailConfig
    stages: Annotated[dict[Name, _Stage], Field(min_length=1)]
    antennas: Annotated[tuple[AntennaConfig, ...], Field(min_length=1, max_length=64)]
    """In their order along the rail, from its start."""
    instrument: Annotated[
        Annotated[InstrumentConfig, Tag("(visa)")] | Annotated[RadioConfig, Tag("(radio)")],
        Discriminator(_kind_of_instrument),
    ]
    switch: SwitchConfig | None = None
    scan: ScanConfig = Field(default_factory=ScanConfig)
    place: PlaceConfig = Field(default_factory=PlaceConfig)
    sim: SimConfig | None = None

    _table: dict[str, Any] = PrivateAttr(default_factory=dict)
    _name: str = PrivateAttr("rig")
    _path: Path | None = PrivateAttr(None)

    @property
    def table(self) -> dict[str, Any]:
        """The file as written, units and all."""
        return self._table

    @property
    def name(self) -> str:
        return self._name

    @property
    def path(self) -> Path | None:
        """The file that this came from; None for a shipped rig or a plain table."""
        return self._path

    @property
    def wavelength(self) -> float:
        return wavelength_of(self.frequency)

    @property
    def is_plane(self) -> bool:
        return self.rail.y_start is not None

    @property
    def axes(self) -> tuple[AxisConfig, ...]:
        """Every axis that moves: one for each antenna, or x then y on a plane."""
        return (*self.antennas, *(antenna.y for antenna in self.antennas if antenna.y))

    @property
    def antennas_to_place(self) -> int | None:
        """N, where the user names none: `place.antennas`, or else one for each carriage of an array."""
        return self.place.antennas or (len(self.antennas) if len(self.antennas) > 1 else None)

    def parameters(self, antenna: int) -> tuple[str, ...]:
        """What the instrument reads for an antenna, counted from 0: one name for each receiver."""
        return self.antennas[antenna].parameter or self.instrument.parameter

    @model_validator(mode="after")
    def _axes_exist_once(self) -> Self:
        used = [(axis.stage, axis.axis.upper()) for axis in self.axes]
        for stage, axis in used:
            if stage not in self.stages:
                raise ValueError(f'An antenna names stage "{stage}", which is not there. {suggest(stage, self.stages)}')
            if used.count((stage, axis)) > 1:
                raise ValueError(f'Stage "{stage}" axis {axis} is given to two antennas.')
        for name in self.stages:
            if name in ("instrument", "switch"):
                raise ValueError(f'A stage cannot be called "{name}". Rename it.')
            if all(stage != name for stage, _ in used):
                raise ValueError(f'No antenna rides on stage "{name}". Remove [stages.{name}].')
        ports = [stage.port for stage in self.stages.values() if stage.port]
        if len(set(ports)) < len(ports):
            raise ValueError("Two stages name the same port. One controller, or one Zaber chain, is one stage.")
        if self.is_plane != any(antenna.y for antenna in self.antennas):
            raise ValueError("A plane needs y_start and y_stop under [rail], and a y axis for the antenna.")
        if self.is_plane and len(self.antennas) > 1:
            raise ValueError("A plane is scanned by one antenna, as a virtual array.")
        return self

    @model_validator(mode="after")
    def _antennas_are_told_apart(self) -> Self:
        count = len(self.antennas)
        for number, antenna in enumerate(self.antennas, 1):
            if (antenna.switch_port is None) != (self.switch is None):
                raise ValueError(f"Antenna {number}: switch_port and a [switch] table go together.")
            if len(self.parameters(number - 1)) != len(self.parameters(0)):
                raise ValueError(f"Antenna {number} must name as many parameters as antenna 1: one a receiver.")
        if len({(antenna.switch_port, self.parameters(n)) for n, antenna in enumerate(self.antennas)}) < count:
            raise ValueError("Two antennas would be read the same way. Give each its own switch_port or parameter.")
        if count > 1 and self.rail.carriage_width is None:
            raise ValueError("Several carriages share the rail, so [rail] needs carriage_width.")
        for key in ("positions", "path_gains", "path_phases", "offsets") if self.sim else ():
            if len(getattr(self.sim, key)) not in (0, wanted := len(self.axes) if key == "positions" else count):
                raise ValueError(f"sim.{key} needs {wanted} values.")
        return self
