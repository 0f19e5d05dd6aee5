"""`[stages.NAME]`: one motion controller."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mamove.config.fields import Count, Gap, Length, Position, Speed, Table, Time


class StageConfig(Table):
    driver: str
    """grbl (also grblHAL and FluidNC), marlin, zaber, serial, an entry point's name, or "module:factory"."""
    port: str | None = None
    baud: Count = 115200
    homing: Literal["ask", "auto", "never"] = "ask"
    homed_by: Literal["firmware", "mamove"] | None = None
    """Grbl family. "mamove" steps each axis to its switch itself, for a board whose own homing needs axes that are not
    there. "firmware" is what happens anyway, and says that every axis which the board homes has a switch."""
    speed: Speed | None = None
    """The most that any axis may be driven at; without it, 50 mm/s. The controller's maximum applies in any case."""
    settle: Time | None = None
    """The wait between a stop and a reading. Without it: the settle calibration, or else 150 ms."""
    microstep: Length | None = None
    """Zaber: the travel of one microstep, which the device itself does not know."""
    options: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies defaults)
    """For a lab's own driver."""

    @model_validator(mode="after")
    def _only_grbl_is_homed_by_mamove(self) -> Self:
        if self.homed_by == "mamove" and self.driver != "grbl":
            raise ValueError(
                f'homed_by = "mamove" is for driver = "grbl". A {self.driver} stage homes itself: remove it'
            )
        return self


class SimStage(Table):
    """`[sim.stage]`: what is particular to the emulated controllers."""

    switches: bool = True
    """Without them, homing and limits are off too."""
    stuck_switches: dict[str, Literal["open", "closed"]] = {}  # noqa: RUF012
    """Grbl family and Marlin: axes whose switch is unplugged or missing, and what each then reads: {Z = "open"}."""
    baud: Count | None = None
    """The rate that the controllers really run at. Without it: each stage's own."""
    reboots_on_open: bool | None = None
    """Without it: Grbl and Marlin do, as on an Arduino; the others do not."""

    firmware: Literal["grbl", "grblhal", "fluidnc"] = "grbl"
    settings: dict[str, Annotated[float, Field(ge=0)]] = {}  # noqa: RUF012
    """Grbl family: stored settings that differ from those of a well set-up board, such as {"$13" = 1}."""
    options: Annotated[str, Field(pattern="^[HLZ]*$")] = ""
    """Grbl: build options. H homes single axes, L drops the lock at boot, Z puts the origin at home."""
    work_offset: Position = 0.0
    """Grbl family: the stored G54 offset of every axis."""

    emergency_parser: bool = False
    """Marlin: M410 acts the moment that it arrives."""
    marlin: Literal["2.1", "1.1.6"] = "2.1"
    """Marlin: the version. 1.1.6 is the one that the Ender-3 ships with."""
    z_lift: Gap = 0.0
    """Marlin: homing first raises Z to this height, counted from wherever it stood at power-on."""
    back_off: Gap = 0.0
    """Marlin: homing ends this far from the switch."""
    home_offset: Position = 0.0
    """Marlin: the stored M206 offset of X."""

    checksums: bool = False
    """Zaber: replies carry a checksum."""
    alerts: bool = False
    """Zaber: an axis announces that it has come to rest."""
    version: Annotated[str, Field(pattern=r"^\d\.\d\d$")] = "7.38"
    """Zaber: the firmware. Before 7.25 a move cannot be given a speed."""
