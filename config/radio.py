"""`[instrument]` for a software-defined radio."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from mamove.config.fields import Count, Decibels, Frequency, FrequencyOffset, Names, Table, Time
from mamove.units import hertz

RADIO_DRIVERS = ("soapy", "pluto")
DEFAULT_DURATION = 0.01
MAX_SAMPLES = 2_000_000
_MIN_SAMPLES = 1000
_CLEAR_OF_DC = 20e3
_FLAT_BAND = 0.4
"""Of the sample rate, each side of the centre. Beyond it the radio's filters roll off."""

_EXAMPLES = {"soapy": '"driver=uhd,type=b200" or "driver=hackrf"', "pluto": '"ip:ADDRESS" or "usb:1.2.5"'}
_ADDRESS_KEYS = {
    "uhd": ("addr", "resource"),
    "remote": ("remote",),
    "redpitaya": ("addr",),
    "plutosdr": ("uri", "hostname"),
    "rtltcp": ("rtltcp",),
    "rfspace": ("rfspace", "netsdr", "sdr-ip", "sdr-iq", "cloudiq"),
}
"""SoapySDR modules that search the network, or try a default host, unless one of these keys says where to look."""
_USB_USRPS = ("b200", "b100", "usrp1")


def channel_name(name: str, direction: str) -> str:
    if not re.fullmatch(f"{direction}(0|[1-9][0-9]?)", name.upper()):
        raise ValueError(f'"{name}" is not a radio channel. Write "{direction}0", "{direction}1" and so on.')
    return name.upper()


def device_arguments(resource: str) -> dict[str, str]:
    """SoapySDR's "key=value,key=value"."""
    pairs = (part.partition("=") for part in resource.split(",") if part.strip())
    return {key.strip(): value.strip() for key, _, value in pairs}


Receiver = Annotated[str, AfterValidator(lambda name: channel_name(name, "RX"))]
Transmitter = Annotated[str, AfterValidator(lambda name: channel_name(name, "TX"))]


class RadioConfig(Table):
    driver: Literal["soapy", "pluto"]
    resource: str
    """SoapySDR device arguments, or the Pluto's URI."""
    parameter: Names = ("RX0",)
    """The receive channel to read. Several names are several receivers."""
    gain: Decibels = 30.0
    reference: Receiver | None = None
    """A channel of the same radio that is cabled to the source. Without one there is no phase."""
    reference_gain: Decibels | None = None
    """Without it: `gain`."""
    transmit: Transmitter | None = None
    """The channel that sends the tone. Without one, the radio listens to an outside source."""
    tx_gain: Decibels | None = None
    rx_port: str | None = None
    tx_port: str | None = None
    """Connectors, which SoapySDR calls antennas."""
    sample_rate: Frequency = 2e6
    tone_offset: FrequencyOffset = 300e3
    """The radio is tuned this far below the tone, which keeps the tone clear of its DC offset."""
    tolerance: Frequency = 200e3
    """How far an outside tone may seem to be from the rig's frequency: both oscillators' errors together."""
    duration: Annotated[Time, Field(gt=0)] = DEFAULT_DURATION
    timeout: Annotated[Time, Field(gt=0, le=600)] = 2.0
    """How long samples may take, beyond the time that they span."""

    @property
    def search(self) -> float:
        """How far from its place the tone is looked for. The radio's own tone shares the receiver's oscillator."""
        return 2e3 if self.transmit else self.tolerance

    @model_validator(mode="before")
    @classmethod
    def _resource_given(cls, table: Any) -> Any:
        if isinstance(table, dict) and "resource" not in table and table.keys() <= cls.model_fields.keys():
            example = _EXAMPLES.get(str(table.get("driver")), "")
            raise ValueError(f"resource is missing, and mamove never searches for a radio. Write it like {example}.")
        return table

    @model_validator(mode="after")
    def _names_one_radio(self) -> Self:
        wanted = f"Write it like {_EXAMPLES[self.driver]}."
        if self.driver == "pluto":
            if not re.fullmatch(r"ip:[\w\[][\w.:%\[\]-]*|usb:[\d.]*|local:", self.resource, re.ASCII):
                raise ValueError(f'resource "{self.resource}" does not say where the Pluto is. {wanted}')
            return self
        arguments = device_arguments(self.resource)
        module = arguments.get("driver")
        if not module:
            raise ValueError(f'resource "{self.resource}" names no driver, so SoapySDR would try them all. {wanted}')
        keys = _ADDRESS_KEYS.get(module, ())
        on_usb = module == "uhd" and arguments.get("type") in _USB_USRPS
        if keys and not on_usb and not any(arguments.get(key) for key in keys):
            usb = ', or ",type=b200" for a B2x0 on USB' if module == "uhd" else ""
            raise ValueError(f'resource "{self.resource}" would search the network. Add ",{keys[0]}=ADDRESS"{usb}.')
        return self

    @model_validator(mode="after")
    def _wired_sensibly(self) -> Self:
        if self.reference in [channel_name(name, "RX") for name in self.parameter]:
            raise ValueError(f"{self.reference} cannot be both the parameter and the reference.")
        if self.transmit and self.tx_gain is None:
            raise ValueError("transmit needs tx_gain: mamove does not guess how strongly you may radiate.")
        for key, needs in (("tx_gain", "transmit"), ("tx_port", "transmit"), ("reference_gain", "reference")):
            if getattr(self, key) is not None and not getattr(self, needs):
                raise ValueError(f"{key} does nothing without {needs}. Add one, or remove the other.")
        if self.driver == "pluto" and (self.rx_port or self.tx_port):
            raise ValueError("a Pluto has one connector a channel. Remove rx_port and tx_port.")
        return self

    @model_validator(mode="after")
    def _tone_fits(self) -> Self:
        nearest, furthest = abs(self.tone_offset) - self.search, abs(self.tone_offset) + self.search
        if nearest < _CLEAR_OF_DC:
            least = hertz(self.search + _CLEAR_OF_DC)
            raise ValueError(f"the tone could be mistaken for the DC offset. Raise tone_offset to {least} or more.")
        if furthest > _FLAT_BAND * self.sample_rate:
            raise ValueError(
                f"the tone may lie {hertz(furthest)} from the centre, outside the band. Raise sample_rate to "
                f"{hertz(furthest / _FLAT_BAND)} or more, or lower tone_offset."
            )
        samples = self.duration * self.sample_rate
        if not _MIN_SAMPLES <= samples <= MAX_SAMPLES:
            raise ValueError(
                f"duration and sample_rate make {samples:.0f} samples a reading; the range is {_MIN_SAMPLES} to "
                f"{MAX_SAMPLES}. Change duration. For longer readings use scan.averages."
            )
        return self


class SimRadio(Table):
    """`[sim.radio]`: the emulated radio's imperfections."""

    model: Literal["b210", "hackrf", "rtlsdr", "pluto", "pluto-stock", "pluto-2r2t"] | None = None
    """Without it: b210 for the soapy driver, pluto for the pluto driver."""
    frequency_error: FrequencyOffset = 7330.0
    frequency_drift: FrequencyOffset = 5.0
    """Of the outside source: at the start, and more in each second."""
    source_off_at: Time | None = None
    dc_offset: Decibels = -30.0
    spur: Decibels | None = None
    """Both against full scale. The spur is a line of the receiver's own, 50 kHz above the rig's frequency."""
    mistunes: bool = False
    """Tuning is ignored, without an error."""
    phase_jumps: bool = True
    """RX1 turns against RX0, by a multiple of 90 degrees, each time that the radio is opened again."""
    unplug_at: Time | None = None
    unplug_for: Time = 3.0

    # SoapySDR only.
    backlog: Time = 0.05
    """Old samples that outlast a restart of the stream."""
    overflow_every: Count | None = None
    underflow_every: Count | None = None
    """Every so many starts of the stream, the host falls behind again and again."""
