"""The ADALM-Pluto, through pyadi-iio."""

import importlib
import importlib.metadata
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from mamove.channel import Complexes
from mamove.clock import Clock
from mamove.config.radio import RadioConfig
from mamove.drivers.instrument.radio import Capture, Channel, Radio, Setting, Spoiled
from mamove.errors import HardwareError, LinkError

_CONTROL = "ad9361-phy"
_STREAMS = {"RX": "cf-ad9361-lpc", "TX": "cf-ad9361-dds-core-lpc"}
_RX_SCALE, _TX_SCALE = 2**11, 2**15
_RATES = (521e3, 61.44e6)
"""With the filter that pyadi-iio loads, which the Pluto's own list does not allow for."""
_QUIETEST = -89.75
_HEAD = 1e-3
"""Thrown away from the start of each buffer."""


def create(config: RadioConfig, clock: Clock, library: Any = None) -> Radio:
    return Radio(config, clock, Pluto(config, clock, library))


class Pluto:
    """The tone repeats from the Pluto's own memory until it is silenced."""

    def __init__(self, config: RadioConfig, clock: Clock, library: Any) -> None:
        self._config, self._clock, self._library = config, clock, library
        self._sdr: Any = None
        self._found: dict[str, Any] = {}
        """Each property that has been changed, as it first was. A Pluto keeps them from one program to the next."""
        self._count, self._rate = 0, 1.0

    def open(self, channels: Sequence[Channel]) -> str:
        config = self._config
        self._library = self._library or _import()
        # The Pluto class knows of one channel only.
        model = self._library.ad9361 if any(channel.number for channel in channels) else self._library.Pluto
        try:
            self._sdr = model(uri=config.resource)
        except Exception as error:  # pyadi-iio raises nothing narrower
            raise LinkError(
                f'Radio "{config.resource}" cannot be opened: {error}. Check instrument.resource, that the Pluto has '
                "had time to boot, and that no other program has it."
            ) from None
        self._sdr.ctx.set_timeout(round((config.duration + config.timeout) * 1e3))
        facts = {"hw_model": "AD936x", **self._sdr.ctx.attrs}
        return ",".join(facts.get(key, "") for key in ("hw_model", "hw_serial", "fw_version"))

    def count(self, direction: str) -> int:
        return 2 if self._channel(_STREAMS[direction], "voltage2", direction == "TX") else 1

    def advice(self, lacks: str) -> str:
        if lacks == "channel":
            return 'Only revision C and later have a second, once set to "2r2t": see docs/radios.md.'
        return "A Pluto reaches 70 MHz to 6 GHz once it is set to act as an AD9364: see docs/radios.md."

    def limits(self, setting: Setting, channel: Channel) -> list[tuple[float, float]]:
        sends = channel.direction == "TX"
        if setting == "sample_rate":
            return [_RATES]
        if setting == "frequency":
            listed = self._channel(_CONTROL, f"altvoltage{int(sends)}", True).attrs.get("frequency_available")
        else:
            listed = self._channel(_CONTROL, f"voltage{channel.number}", sends).attrs.get("hardwaregain_available")
        if listed is None:
            return []
        low, _step, high = map(float, listed.value.strip("[] \n").split())
        return [(low, high)]

    def put(self, setting: Setting, channel: Channel, value: float) -> None:
        if setting == "gain" and channel.direction == "TX":
            # Not given back: with the usual -10 dB, the oscillator would go on leaking.
            setattr(self._sdr, _property(setting, channel), value)
        else:
            self._change(_property(setting, channel), value if setting == "gain" else round(value))

    def get(self, setting: Setting, channel: Channel) -> float:
        return float(getattr(self._sdr, _property(setting, channel)))

    def prepare(self, channel: Channel, rate: float) -> dict[str, Any]:
        # Other programs leave the FPGA's divide-by-8 filter or the digital loopback on.
        stream = self._channel(_STREAMS[channel.direction], "voltage0", channel.direction == "TX")
        stream.attrs["sampling_frequency"].value = str(round(rate))
        self._change("loopback", 0)
        self._change(bandwidth := f"{channel.direction.lower()}_rf_bandwidth", round(rate))
        if channel.direction == "RX":
            self._change(f"gain_control_mode_chan{channel.number}", "manual")
        return {"bandwidth_hz": getattr(self._sdr, bandwidth)}

    def has_automatic_gain(self, channel: Channel) -> bool:
        return bool(getattr(self._sdr, f"gain_control_mode_chan{channel.number}") != "manual")

    def start(self, receivers: Sequence[Channel], rate: float, count: int, tone: Complexes | None) -> None:
        self._count, self._rate = count, rate
        self._sdr.rx_enabled_channels = [channel.number for channel in receivers]
        # Samples are only ever dropped between buffers, so a capture is one buffer. The DMA wants whole words.
        self._sdr.rx_buffer_size = (count + round(_HEAD * rate) + 7) // 8 * 8
        if tone is not None and self._config.transmit:
            self._sdr.tx_enabled_channels = [Channel.named(self._config.transmit).number]
            self._sdr.tx_cyclic_buffer = True
            self._sdr.tx(tone * _TX_SCALE)

    def capture(self) -> Capture:
        # Four buffers are kept filled in advance, and only this throws them away.
        self._sdr.rx_destroy_buffer()
        begun = self._clock.now()
        samples = np.atleast_2d(self._sdr.rx())
        if samples.shape[1] < self._sdr.rx_buffer_size:
            raise Spoiled("a short buffer")
        head = samples.shape[1] - self._count
        return Capture(samples[:, head:] / _RX_SCALE, begun + head / self._rate, self._clock.now())

    def silence(self) -> None:
        assert self._config.transmit
        try:
            self.put("gain", Channel.named(self._config.transmit), _QUIETEST)
        finally:
            self._sdr.tx_destroy_buffer()

    def close(self) -> None:
        try:
            self._sdr.rx_destroy_buffer()
            # A gain is only taken at a frequency that has it, and only in manual mode: so the modes go last.
            for name in sorted(self._found, key=lambda name: "control_mode" in name):
                setattr(self._sdr, name, self._found[name])
        finally:
            self._sdr = None

    def _change(self, name: str, value: object) -> None:
        if name not in self._found:
            self._found[name] = getattr(self._sdr, name)
        setattr(self._sdr, name, value)

    def _channel(self, device: str, name: str, output: bool) -> Any:
        return self._sdr.ctx.find_device(device).find_channel(name, output)


def _property(setting: Setting, channel: Channel) -> str:
    side = channel.direction.lower()
    return {"frequency": f"{side}_lo", "gain": f"{side}_hardwaregain_chan{channel.number}"}.get(setting, setting)


def _import() -> Any:
    try:
        return importlib.import_module("adi")
    except Exception as error:  # a missing or mismatched C library shows as almost anything
        raise HardwareError(f"pyadi-iio cannot be imported ({error}). {_cure(error)}") from None


def _cure(error: Exception) -> str:
    pip = f'"{sys.executable}" -m pip install' if " " in sys.executable else f"{sys.executable} -m pip install"
    library = "sudo apt install libiio0" if sys.platform == "linux" else "conda install -c conda-forge libiio"
    if isinstance(error, ModuleNotFoundError):
        return f'Run:\n  {library}\n  {pip} pyadi-iio "pylibiio<1"'
    if "libiio.so.1" in str(error):
        return f'This system has libiio 1, which needs its own bindings. Run:\n  {pip} "pylibiio>=1"'
    if any(not found.version.startswith("0.") for found in importlib.metadata.distributions(name="pylibiio")):
        return f'pylibiio 1 does not work with libiio 0, which most systems have. Run:\n  {pip} "pylibiio<1"'
    return f"The C library libiio seems to be missing. Run:\n  {library}"
