"""`[instrument]` for a VISA instrument, and `[switch]`."""

from typing import Any

from mamove.config.fields import Count, Names, Table, Time


class InstrumentConfig(Table):
    driver: str
    """vna, spectrum, power-meter, an entry point's name, or "module:factory"."""
    resource: str | None = None
    parameter: Names = ("S21",)
    """What to read. Several names are several receivers."""
    timeout: Time = 2.0
    """How long a reply may take, beyond the sweep that it waits for."""
    options: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies defaults)
    """For a lab's own driver."""


class SwitchConfig(Table):
    driver: str
    """scpi, serial, an entry point's name, or "module:factory"."""
    resource: str | None = None
    port: str | None = None
    baud: Count = 115200
    settle: Time = 0.001
    options: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies defaults)


class SimInstrument(Table):
    """`[sim.instrument]`: the emulated instrument, as its user left it."""

    model: str = "pna"
