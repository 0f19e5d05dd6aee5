"""Radios behind SoapySDR: USRP, HackRF, RTL-SDR, bladeRF and others."""

import contextlib
import importlib
import math
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mamove.channel import Complexes
from mamove.clock import Clock
from mamove.config.radio import RadioConfig, device_arguments
from mamove.drivers.instrument.radio import Capture, Channel, Radio, Setting, Spoiled
from mamove.errors import HardwareError, LinkError, suggest

DEBIAN_BINDINGS = Path("/usr/lib/python3/dist-packages")

_CALLS = {"sample_rate": "SampleRate", "frequency": "Frequency", "gain": "Gain"}
_BLOCK = 5e-3
"""The most that one call waits for, and about the most that it reads, so that the transmitter is fed in between."""
_LEAD = 0.03
"""How far ahead the transmitter is fed, and so how long its last burst can linger. As much is thrown away."""
_TIMED_START = 0.02
_PACED = 0.4
"""Samples that took this share of their own duration to come were not lying in a queue."""
_OWN_ENVIRONMENT = "For an environment of your own, use `/usr/bin/python3 -m venv --system-site-packages`."
_USRP_FIRMWARE = " A USRP also needs its firmware: sudo apt install uhd-host, then sudo uhd_images_downloader."


def create(config: RadioConfig, clock: Clock, library: Any = None) -> Radio:
    return Radio(config, clock, Soapy(config, clock, library))


class Soapy:
    """SoapySDR cannot repeat a buffer, so the tone is a burst that lasts as long as each capture."""

    def __init__(self, config: RadioConfig, clock: Clock, library: Any) -> None:
        self._config, self._clock, self._library = config, clock, library
        self._name = f'Radio "{config.resource}"'
        self._module = device_arguments(config.resource)["driver"]
        self._device: Any = None
        self._rx: Any = None
        self._burst: _Burst | None = None
        self._shape, self._rate, self._packet = (0, 0), 1.0, 0
        self._block = 0
        """The most samples to ask for at once: a whole number of packets."""

    def open(self, channels: Sequence[Channel]) -> str:
        self._library = self._library or _import(self._module)
        try:
            self._device = self._library.Device(self._config.resource)
        except RuntimeError as error:
            raise LinkError(
                f"{self._name} cannot be opened: {error}. Check that it is plugged in, that no other program has it, "
                f"and that its module is installed (on Debian: sudo apt install {_package(self._module)})."
                + (_USRP_FIRMWARE if self._module == "uhd" else "")
            ) from None
        info = dict(self._device.getHardwareInfo())
        serial = info.get("serial") or info.get("mboard_serial", "")
        return f"{self._device.getDriverKey()},{self._device.getHardwareKey()},{serial}"

    def count(self, direction: str) -> int:
        return int(self._device.getNumChannels(self._address(Channel(direction, 0))[0]))

    def advice(self, lacks: str) -> str:
        if lacks == "channel":
            return "Check parameter, reference and transmit under [instrument]."
        return "Change the rig's frequency, or use a radio that reaches it."

    def limits(self, setting: Setting, channel: Channel) -> list[tuple[float, float]]:
        if setting == "sample_rate":  # many modules list a few rates, and take others too
            return []
        found = getattr(self._device, f"get{_CALLS[setting]}Range")(*self._address(channel))
        return [(span.minimum(), span.maximum()) for span in ([found] if setting == "gain" else found)]

    def put(self, setting: Setting, channel: Channel, value: float) -> None:
        getattr(self._device, f"set{_CALLS[setting]}")(*self._address(channel), value)

    def get(self, setting: Setting, channel: Channel) -> float:
        return float(getattr(self._device, f"get{_CALLS[setting]}")(*self._address(channel)))

    def prepare(self, channel: Channel, rate: float) -> dict[str, Any]:
        device, address, receives = self._device, self._address(channel), channel.direction == "RX"
        if not receives and not device.getFullDuplex(*address):
            raise HardwareError(
                f"{self._name} cannot receive while it transmits. Remove instrument.transmit and tx_gain, and use an "
                "outside source."
            )
        if port := self._config.rx_port if receives else self._config.tx_port:
            if port not in (ports := list(device.listAntennas(*address))):
                raise HardwareError(f'{self._name} has no port "{port}" on {channel}. {suggest(port, ports)}')
            device.setAntenna(*address, port)
        # Left wide open, the filter lets in neighbours that clip the converter unseen.
        widths = [max(span.minimum(), rate) for span in device.getBandwidthRange(*address) if span.maximum() >= rate]
        if widths:
            device.setBandwidth(*address, min(widths))
        if receives and device.hasGainMode(*address):
            device.setGainMode(*address, False)
        return {"port": device.getAntenna(*address), "bandwidth_hz": device.getBandwidth(*address)}

    def has_automatic_gain(self, channel: Channel) -> bool:
        return bool(self._device.getGainMode(*self._address(channel)))

    def start(self, receivers: Sequence[Channel], rate: float, count: int, tone: Complexes | None) -> None:
        library, device = self._library, self._device
        self._shape, self._rate = (len(receivers), count), rate
        self._rx = device.setupStream(library.SOAPY_SDR_RX, library.SOAPY_SDR_CF32, [each.number for each in receivers])
        self._packet = max(int(device.getStreamMTU(self._rx)), 1)
        self._block = self._packet * max(round(_BLOCK * rate / self._packet), 1)
        if tone is not None and self._config.transmit:
            signals = {Channel.named(self._config.transmit): tone}
            # A B210 refuses two receivers with one transmitter, so the other one is opened too, and sends zeros.
            if len(receivers) == 2 and device.getDriverKey() == "b200":
                (spare,) = {Channel("TX", 0), Channel("TX", 1)} - signals.keys()
                self.put("sample_rate", spare, rate)
                self._least_gain(spare)
                signals[spare] = np.zeros_like(tone)
            channels = sorted(signals)
            stream = device.setupStream(library.SOAPY_SDR_TX, library.SOAPY_SDR_CF32, [tx.number for tx in channels])
            self._burst = _Burst(library, device, stream, np.array([signals[tx] for tx in channels]), rate, self._clock)

    def capture(self) -> Capture:
        clock, burst = self._clock, self._burst
        with contextlib.ExitStack() as cleanup:
            if burst:
                cleanup.callback(burst.end)
                burst.begin()
            self._activate()
            cleanup.callback(self._device.deactivateStream, self._rx)
            self._flush()
            started = clock.now() - max(self._packet / self._rate, _BLOCK)  # some may be here already
            samples, _ = self._receive(self._shape[1], clock.now() + self._config.duration + self._config.timeout)
            ended = clock.now()
            if burst and burst.had_gap():
                raise Spoiled("the transmitter ran out of samples")
        return Capture(samples.astype(complex), started, ended)

    def silence(self) -> None:
        assert self._config.transmit
        try:
            if self._burst:
                self._burst.end()
        finally:
            self._least_gain(Channel.named(self._config.transmit))

    def close(self) -> None:
        device, streams = self._device, (self._rx, self._burst and self._burst.stream)
        self._device = self._rx = self._burst = None
        try:
            for stream in streams:
                if stream is not None:
                    device.closeStream(stream)
        finally:
            device.close()

    def _address(self, channel: Channel) -> tuple[int, int]:
        return getattr(self._library, f"SOAPY_SDR_{channel.direction}"), channel.number

    def _least_gain(self, transmitter: Channel) -> None:
        """This also quietens the oscillator, which leaks while the radio is powered."""
        self.put("gain", transmitter, self.limits("gain", transmitter)[0][0])

    def _activate(self) -> None:
        library, device = self._library, self._device
        # UHD refuses to start two channels "now": they would not line up.
        if self._shape[0] > 1 and device.hasHardwareTime():
            at = device.getHardwareTime() + round(_TIMED_START * 1e9)
            code = device.activateStream(self._rx, library.SOAPY_SDR_HAS_TIME, at)
        else:
            code = device.activateStream(self._rx)
        if code:
            raise Spoiled(f"{library.errToStr(code)} on starting")

    def _flush(self) -> None:
        """Some modules keep old samples through a restart, and none says how many. But those come without a wait."""
        clock, span = self._clock, self._block / self._rate
        # One more, as the first may be a stall of the host's, or hold the seam between old and new.
        needed = math.ceil(_LEAD / span) + 1
        deadline = clock.now() + needed * span + self._config.timeout
        while needed:
            if self._burst:
                self._burst.had_gap()  # these do no harm, but one in the last block may reach into what is kept
            try:
                _, waited = self._receive(self._block, deadline)
                needed -= waited >= _PACED * span
            except Spoiled:  # usual as a stream starts, and these samples are not kept
                clock.sleep(_BLOCK / 5)
                if clock.now() > deadline:
                    raise

    def _receive(self, count: int, deadline: float) -> tuple[Any, float]:
        """`count` samples, and how long the receiver kept us waiting. Time given to the transmitter does not count.

        Only whole packets are asked for. If their stream stops inside one, the RTL-SDR and HackRF modules lose their
        place in their ring of packets, and from then on hand out old ones as new.
        """
        library, done, waited = self._library, 0, 0.0
        samples = np.empty((self._shape[0], count + self._packet), dtype=np.complex64)
        while done < count:
            if self._clock.now() > deadline:
                raise LinkError(
                    f"{self._name} sent no fresh samples within {self._config.timeout:g} s. Check its cable and power, "
                    "or raise instrument.timeout."
                )
            if self._burst:
                self._burst.feed()
            wanted = min(math.ceil((count - done) / self._packet) * self._packet, self._block)
            asked = self._clock.now()
            result = self._device.readStream(self._rx, list(samples[:, done:]), wanted, timeoutUs=round(_BLOCK * 1e6))
            waited += self._clock.now() - asked
            if result.ret in (0, library.SOAPY_SDR_TIMEOUT):
                self._clock.sleep(0)  # lets a signal through
            elif result.ret < 0:
                raise Spoiled(library.errToStr(result.ret))
            elif result.flags & library.SOAPY_SDR_END_ABRUPT:  # how some modules report an overflow
                raise Spoiled(library.errToStr(library.SOAPY_SDR_OVERFLOW))
            else:
                done += result.ret
        return samples[:, :count], waited


class _Burst:
    """Keeps a transmit stream fed from the thread that also receives. `tone` has a row for each channel."""

    def __init__(self, library: Any, device: Any, stream: Any, tone: Complexes, rate: float, clock: Clock) -> None:
        self._library, self._device, self.stream = library, device, stream
        self._tone, self._rate, self._clock = tone.astype(np.complex64), rate, clock
        self._is_on, self._begun, self._sent = False, -math.inf, 0

    def begin(self) -> None:
        # The last burst may still be going out, and this one then queues behind it.
        self._begun = max(self._clock.now(), self._begun + self._sent / self._rate)
        self._is_on, self._sent = True, 0
        if code := self._device.activateStream(self.stream):
            raise Spoiled(f"{self._library.errToStr(code)} on starting to transmit")
        self.feed()

    def feed(self) -> None:
        due = round((self._clock.now() - self._begun + _LEAD) * self._rate)
        while self._sent < due:
            piece = self._tone[:, self._sent % self._tone.shape[1] :][:, : due - self._sent]
            taken = self._device.writeStream(self.stream, list(piece), piece.shape[1], timeoutUs=0).ret
            if taken in (0, self._library.SOAPY_SDR_TIMEOUT):  # its queue is full
                return
            if taken < 0:
                raise Spoiled(f"{self._library.errToStr(taken)} on transmitting")
            self._sent += taken

    def had_gap(self) -> bool:
        """Since the last call. False where the module cannot tell."""
        library, gap = self._library, False
        for _ in range(1000):
            code = self._device.readStreamStatus(self.stream, timeoutUs=0).ret
            if code in (library.SOAPY_SDR_TIMEOUT, library.SOAPY_SDR_NOT_SUPPORTED):
                break
            gap |= code < 0
        return gap

    def end(self) -> None:
        if self._is_on:
            self._is_on = False
            try:
                zeros = np.zeros((len(self._tone), 1), np.complex64)
                self._device.writeStream(self.stream, list(zeros), 1, self._library.SOAPY_SDR_END_BURST)
            finally:
                self._device.deactivateStream(self.stream)


def _package(module: str) -> str:
    return f"soapysdr-module-{'lms7' if module == 'lime' else module.lower()}"


def _import(module: str) -> Any:
    try:
        return importlib.import_module("SoapySDR")
    except ImportError as error:
        raise HardwareError(
            f"SoapySDR cannot be imported ({error}), and pip does not have it. {_cure(module)}"
        ) from None


def _cure(module: str) -> str:
    if sys.platform != "linux":
        return f"In a conda environment, run:\n  conda install -c conda-forge soapysdr {_package(module)}"
    built = [path.name for path in DEBIAN_BINDINGS.glob("_SoapySDR*.so")]
    ours = f"_SoapySDR{sysconfig.get_config_var('EXT_SUFFIX')}"
    if not built:
        install = f"sudo apt install --no-install-recommends python3-soapysdr {_package(module)}"
        first = f"On Debian or Ubuntu, run:\n  {install}\nThen start"
    elif ours in built:
        first = "The system has it, but this environment cannot see it. Start"
    else:
        return (
            f"The system's copy ({built[0]}) is for another Python. Delete .venv, and start mamove with "
            f"`/usr/bin/python3 run.py`. {_OWN_ENVIRONMENT}"
        )
    return f"{first} mamove with `python run.py`, which makes it visible. {_OWN_ENVIRONMENT}"
