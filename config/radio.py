"""`[instrument]` for a software-defined radio."""

from typing import Literal

from mamove.config.fields import Names, Table

RADIO_DRIVERS = ("soapy", "pluto")


class RadioConfig(Table):
    driver: Literal["soapy", "pluto"]
    resource: str | None = None
    """SoapySDR device arguments, or the Pluto's URI."""
    parameter: Names = ("RX0",)
    """The receive channel to read. Several names are several receivers."""


class SimRadio(Table):
    """`[sim.radio]`: the emulated radio's imperfections."""
