"""`[instrument]` for a VISA instrument or a NanoVNA, and `[switch]`."""

import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mamove.config.fields import Count, Frequency, FrequencyOffset, Name, Names, Table, Time
from mamove.errors import InputError

Timeout = Annotated[Time, Field(gt=0, le=3600)]


def check_names(kind: str, names: Iterable[str]) -> None:
    """For names that reach a driver by another way than the rig file, since they end up inside its commands."""
    for name in names:
        if not re.fullmatch(r"[A-Za-z0-9_.-]{1,40}", name):
            raise InputError(f"The {kind} {name[:60]!r} may hold only letters, digits and _ . -")


def _refuse_keys(table: "InstrumentConfig | SwitchConfig", foreign: dict[str, set[str]]) -> None:
    """A key that the driver would pass over is not what its writer meant."""
    if keys := sorted(foreign.get(table.driver, set()) & table.model_fields_set):
        raise ValueError(f'the "{table.driver}" driver takes no {" or ".join(keys)}. Remove it.')


def _refuse_idle_baud(table: "InstrumentConfig | SwitchConfig") -> None:
    # A vendor's VISA also takes aliases, which may stand for a serial port.
    may_be_serial = not table.resource or table.resource.upper().startswith("ASRL") or table.visa_library != "@py"
    if "baud" in table.model_fields_set and not may_be_serial:
        raise ValueError('baud is only for a serial resource, such as "ASRL/dev/ttyUSB0::INSTR". Remove it.')


class InstrumentConfig(Table):
    driver: str
    """vna, nanovna, spectrum, power-meter, an entry point's name, or "module:factory"."""
    resource: str | None = None
    visa_library: str = "@py"
    """As PyVISA names it: "@py" is PyVISA-py, "@ivi" a vendor's, or the path of one."""
    baud: Count | None = None
    """For a serial (ASRL) resource. Without it: VISA's 9600."""
    port: str | None = None
    """nanovna: its serial port."""
    dialect: Name | None = None
    """Without it: the one that fits what the instrument calls itself."""
    parameter: Names = ("S21",)
    """What to read. Several names are several receivers."""
    channel: Count = 1
    """vna: the channel that holds the user's sweep."""
    bandwidth: Frequency | None = None
    """spectrum: the resolution bandwidth. Without it: what the user left."""
    subtract_floor: bool = True
    """spectrum: measure the noise beside the tone, and take it off each reading. Not for a wideband transmitter."""
    span: Annotated[FrequencyOffset, Field(ge=0)] = 0.0
    points: Annotated[Count, Field(le=1001)] = 1
    """nanovna: the sweep around the rig's frequency. Without a span, the mean of the points is one value."""
    timeout: Timeout = 2.0
    """How long a reply may take, beyond the sweep that it waits for."""
    fetch_twice: bool = True
    """SCPI has no checksum, so each trace is fetched twice and compared. A slow bus may be better off without."""
    options: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies defaults)
    """For a lab's own driver."""

    @model_validator(mode="after")
    def _keys_fit_the_driver(self) -> Self:
        nanovna, spectrum = {"port", "span", "points"}, {"bandwidth", "subtract_floor"}
        foreign = {
            "vna": nanovna | spectrum,
            "spectrum": nanovna | {"channel"},
            "power-meter": nanovna | spectrum | {"channel"},
            "nanovna": spectrum | {"visa_library", "baud", "channel", "fetch_twice"},
        }
        if self.driver == "nanovna" and self.resource:
            raise ValueError('a NanoVNA has a serial port, not a resource. Write it like port = "/dev/ttyACM0".')
        _refuse_keys(self, foreign)
        if self.driver in foreign:
            _refuse_idle_baud(self)
        return self

    @model_validator(mode="after")
    def _sweep_holds_the_frequency(self) -> Self:
        if self.span and (self.points < 3 or self.points % 2 == 0):
            raise ValueError(
                f"a span needs an odd number of points, so that one falls on the rig's frequency. "
                f"Write points = {max(self.points | 1, 3)}."
            )
        if 0 < self.span < self.points - 1:
            raise ValueError("the points would be less than 1 Hz apart. Raise span, or remove it.")
        return self


class SwitchConfig(Table):
    """In `select`, `confirm` and `expect`, `{port}` stands for the antenna's `switch_port`."""

    driver: str
    """scpi, serial, an entry point's name, or "module:factory"."""
    resource: str | None = None
    visa_library: str = "@py"
    port: str | None = None
    baud: Count = 115200
    """serial; scpi on a serial (ASRL) resource, where the default is VISA's 9600."""
    select: str | dict[Name, str] | None = None
    """The command that connects a port and no other, or a table of them by port."""
    confirm: str | dict[Name, str] | None = None
    """scpi: the query that reads the switch back; "" if it has none."""
    expect: str | dict[Name, str] | None = None
    """The answer to `confirm`, or a serial switch's answer to `select`."""
    encoding: Literal["text", "hex"] = "text"
    """serial: "hex" if `select` and `expect` are bytes, such as "A0 01 01 A2"."""
    line_ending: Literal["\n", "\r", "\r\n", ""] = "\n"
    """serial: what follows a text command."""
    boot_time: Time = 2.0
    """serial: the wait after opening the port, which reboots an Arduino."""
    settle: Time = 0.001
    reflective: Annotated[bool, Field(strict=True)] = False
    """Its idle ports are open or shorted, not matched, so the array as read is not the array at work."""
    timeout: Timeout = 2.0
    options: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies defaults)

    @model_validator(mode="before")
    @classmethod
    def _wait_for_a_silent_board(cls, table: Any) -> Any:
        """With no answer to wait for, the pause must also cover the USB adapter and the relay."""
        if isinstance(table, dict) and table.get("driver") == "serial" and not table.get("expect"):
            return {"settle": "50 ms", **table}
        return table

    @model_validator(mode="after")
    def _keys_fit_the_driver(self) -> Self:
        foreign = {"scpi": {"port", "encoding", "line_ending", "boot_time"}, "serial": {"resource", "confirm"}}
        _refuse_keys(self, foreign)
        if self.driver == "scpi":
            _refuse_idle_baud(self)
        return self


class SimInstrument(Table):
    """`[sim.instrument]`: the emulated instrument, as its user left it."""

    model: Name | None = None
    """Without it: `instrument.dialect`, or else the Keysight one."""
    points: Annotated[Count, Field(le=100_001)] = 21
    center: Frequency | None = None
    """Without it: the rig's frequency."""
    span: Annotated[FrequencyOffset, Field(ge=0)] = 200e6
    sweep: Literal["linear", "cw", "power"] = "linear"
    traces: Names = ("S11",)
    ports: Annotated[Count, Field(le=9)] | None = None
    """Without it: as many as the rig needs."""
    channel: Count = 1
    averages: Annotated[Count, Field(le=999)] = 1
    """Above 1, a running average is on."""
    max_hold: bool = False
    correction: bool = True
    trigger: Literal["internal", "external"] = "internal"
    hold: bool = False
    output: bool = True
    frequency_error: FrequencyOffset = 0.0
    signal_width: Annotated[FrequencyOffset, Field(ge=0)] = 0.0
    """Both of the transmitter that a spectrum analyser listens to. Without a width, it sends a tone."""
