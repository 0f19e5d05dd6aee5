"""`[stages.NAME]`: one motion controller."""

from typing import Any, Literal

from mamove.config.fields import Count, Length, Speed, Table, Time


class StageConfig(Table):
    driver: str
    """grbl (also grblHAL and FluidNC), marlin, zaber, an entry point's name, or "module:factory"."""
    port: str | None = None
    baud: Count = 115200
    homing: Literal["ask", "auto", "never"] = "ask"
    speed: Speed | None = None
    """The most that any axis may be driven at. The controller's own maximum applies in any case."""
    settle: Time | None = None
    """The wait between a stop and a reading. Without it: the settle calibration, or else 150 ms."""
    microstep: Length | None = None
    """Zaber: the travel of one microstep, which the device itself does not know."""
    options: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies defaults)
    """For a lab's own driver."""


class SimStage(Table):
    """`[sim.stage]`: what is particular to the emulated controllers."""
