"""A software-defined radio as an `Instrument`. A `Backend` supplies what differs between vendors' libraries."""

import contextlib
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from mamove.channel import Complexes, Floats
from mamove.clock import Clock
from mamove.config.radio import RadioConfig, channel_name
from mamove.drivers.instrument.tone import Estimate, Tracker, excursion, waveform
from mamove.drivers.protocols import InstrumentInfo, Reading
from mamove.drivers.trace import tap, traced
from mamove.errors import HardwareError, InputError, LinkError, MamoveError
from mamove.units import decibels, hertz

Setting = Literal["sample_rate", "frequency", "gain"]

_ATTEMPTS = 5
_CLIPS_AT = 0.9
"""Of full scale. The radio's filters and DC correction come after its converters, and hide the exact rail."""
_LITTLE_HEADROOM = 0.45
_LEAST_REFERENCE, _GOOD_REFERENCE = 20.0, 40.0
"""Decibels above the noise."""
_TUNING_ERROR = 1e3
_RATE_ERROR = 0.01
_GAIN_ERROR = 1.0
_LOST_READINGS, _LOST_TIME = 20, 10.0
"""An outside tone unseen for this many readings, and this long, is no longer taken to be in a fade."""


class Channel(NamedTuple):
    direction: str
    """RX or TX."""
    number: int

    @classmethod
    def named(cls, name: str) -> "Channel":
        return cls(name[:2], int(name[2:]))

    def __str__(self) -> str:
        return f"{self.direction}{self.number}"


@dataclass(frozen=True, eq=False)
class Capture:
    samples: Complexes
    """Shape (receivers, n), with full scale 1."""
    started: float
    ended: float


class Spoiled(Exception):
    """Samples were dropped or damaged. Another capture may well be whole."""


class Backend(Protocol):
    """Its methods let the library's own exceptions through."""

    def open(self, channels: Sequence[Channel]) -> str:
        """Return the identity. Raises a `MamoveError` if the library is missing or the radio is not to be found."""

    def count(self, direction: str) -> int: ...

    def advice(self, lacks: Literal["channel", "frequency"]) -> str:
        """The way out, as a sentence."""

    def limits(self, setting: Setting, channel: Channel) -> list[tuple[float, float]]:
        """Empty where the radio does not say."""

    def put(self, setting: Setting, channel: Channel, value: float) -> None: ...

    def get(self, setting: Setting, channel: Channel) -> float: ...

    def prepare(self, channel: Channel, rate: float) -> dict[str, Any]:
        """Choose the connector and the filter, and switch automatic gain off. Return them as read back."""

    def has_automatic_gain(self, channel: Channel) -> bool:
        """Whether it is on."""

    def start(self, receivers: Sequence[Channel], rate: float, count: int, tone: Complexes | None) -> None:
        """Get ready for captures of `count` samples, with `tone` repeating on the transmitter during each."""

    def capture(self) -> Capture:
        """Unbroken samples, all taken after this call. Raises `Spoiled` if there were none to be had this time."""

    def silence(self) -> None:
        """Switch the transmitter off. It must work in any state that an error can leave behind."""

    def close(self) -> None:
        """Let go of the radio, even if this raises."""


class Radio:
    """Tunes in `connect` and nowhere else, because tuning or reopening may turn one channel's phase against another."""

    def __init__(self, config: RadioConfig, clock: Clock, backend: Backend) -> None:
        self._config, self._clock = config, clock
        self._backend = traced(backend, tap(clock, config.resource))
        self._name = f'Radio "{config.resource}"'
        self._transmitter = Channel.named(config.transmit) if config.transmit else None
        self._reference = Channel.named(config.reference) if config.reference else None
        self._receivers: list[Channel] = []
        self._gains: Floats = np.ones(0)
        self._tracker: Tracker | None = None
        self._is_open = self._may_radiate = False
        self._unseen: list[float] = []

    def connect(self, frequency: float, parameters: Sequence[str]) -> InstrumentInfo:
        receivers = {self._receiver(name) for name in parameters}
        with contextlib.suppress(HardwareError):  # the old link may well be dead
            self.close()
        self._receivers = sorted(receivers | ({self._reference} if self._reference else set()))
        try:
            with self._link():
                return self._set_up(frequency)
        except BaseException:
            with contextlib.suppress(HardwareError):  # the next `close` reports a transmitter left on
                self.close()
            raise

    def read(self, parameters: Sequence[str]) -> Reading:
        if self._tracker is None:
            raise LinkError(f"{self._name} is not connected.")
        channels = [self._receiver(name) for name in parameters]
        if not set(channels) <= set(self._receivers):
            raise InputError(f"{self._name} was not set up to read {', '.join(parameters)}. Name them on connecting.")
        rows = [self._receivers.index(channel) for channel in channels]
        with self._link():
            capture, estimate = self._measure(rows)
        if self._reference:
            amplitudes = estimate.amplitudes / self._gains
            ratios = amplitudes[rows] / amplitudes[self._receivers.index(self._reference)]
            return Reading(ratios[:, None], capture.started, capture.ended)
        self._check_still_there(estimate)
        return Reading((estimate.powers / self._gains**2)[rows, None], capture.started, capture.ended)

    def close(self) -> None:
        self._tracker = None
        cause: object = "its link is lost"
        if self._is_open:
            self._is_open = False
            try:
                if self._may_radiate:
                    with self._link():
                        self._backend.silence()
                    self._may_radiate = False
            except HardwareError as error:
                cause = error.__cause__ or error
            finally:
                with (
                    contextlib.suppress(HardwareError) if self._may_radiate else contextlib.nullcontext(),
                    self._link(),
                ):
                    self._backend.close()
        if self._may_radiate:
            raise HardwareError(f"{self._name} may still be transmitting: {cause}. Cut its power to be sure.")

    def _set_up(self, frequency: float) -> InstrumentInfo:
        config, backend, transmitter = self._config, self._backend, self._transmitter
        channels = [*self._receivers, *([transmitter] if transmitter else [])]
        identity = backend.open(channels)
        self._is_open = True
        for channel in channels:
            if channel.number >= (count := backend.count(channel.direction)):
                raise HardwareError(
                    f"{self._name} has no {channel}: it has {count} {channel.direction} channel(s), counted from 0. "
                    + backend.advice("channel")
                )
        rate = self._apply("sample_rate", dict.fromkeys(channels, config.sample_rate))[channels[0]]
        tone, offset = waveform(config.tone_offset, rate)
        centres = self._apply("frequency", dict.fromkeys(channels, frequency - offset))
        settings = {channel: backend.prepare(channel, rate) for channel in channels}
        if automatic := [str(channel) for channel in self._receivers if backend.has_automatic_gain(channel)]:
            raise HardwareError(
                f"{self._name} keeps automatic gain on for {', '.join(automatic)}, which would flatten the fading "
                "that is to be measured. Update its driver, or use another radio."
            )
        wanted = {channel: float(getattr(config, self._gain_key(channel))) for channel in channels}
        self._may_radiate = transmitter is not None
        gains = self._apply("gain", wanted)
        self._gains = 10 ** (np.array([gains[channel] for channel in self._receivers]) / 20)
        backend.start(self._receivers, rate, round(config.duration * rate), tone if transmitter else None)
        if transmitter:
            frequency = centres[transmitter] + offset
        self._tracker, self._unseen = Tracker(rate, frequency - centres[channels[0]], config.search), []
        # A stream's first capture is slow and often spoiled, so the second is the one that is timed.
        self._measure(range(len(self._receivers)))
        begun = self._clock.now()
        capture, estimate = self._measure(range(len(self._receivers)))
        warnings = [
            f"{self._name} set {channel} to {gains[channel]:g} dB, not {wanted[channel]:g} dB. "
            f"Change instrument.{self._gain_key(channel)} to a step that it has."
            for channel in channels
            if abs(gains[channel] - wanted[channel]) > _GAIN_ERROR
        ]
        record = {
            str(channel): {"frequency_hz": centres[channel], "gain_db": gains[channel], **settings[channel]}
            for channel in channels
        }
        return InstrumentInfo(
            identity,
            np.array([frequency]),
            has_phase=self._reference is not None,
            reading_time=self._clock.now() - begun,
            settings={"sample_rate_hz": rate, "tone_offset_hz": offset, "samples": capture.samples.shape[1], **record},
            warnings=(*warnings, *self._level_warnings(capture, estimate)),
        )

    def _apply(self, setting: Setting, wanted: dict[Channel, float]) -> dict[Channel, float]:
        """Check, set, and read back only when all are set: channels may share a synthesiser."""
        show = (lambda value: f"{value:g} dB") if setting == "gain" else hertz
        for channel, value in wanted.items():
            limits = self._backend.limits(setting, channel)
            if limits and not any(low <= value <= high for low, high in limits):
                spans = ", ".join(f"{show(low)} to {show(high)}" for low, high in limits)
                raise HardwareError(
                    f"{self._name} cannot set the {setting} of {channel} to {show(value)}: its range is {spans}. "
                    + self._way_out(setting, channel)
                )
            self._backend.put(setting, channel, value)
        found = {channel: float(self._backend.get(setting, channel)) for channel in wanted}
        for channel, value in wanted.items():
            allowed = {"frequency": _TUNING_ERROR, "sample_rate": _RATE_ERROR * value, "gain": np.inf}[setting]
            if not abs(found[channel] - value) <= allowed:
                raise HardwareError(
                    f"{self._name} was asked for a {setting} of {show(value)} on {channel}, but reports "
                    f"{show(found[channel])}. {self._way_out(setting, channel)}"
                )
        return found

    def _way_out(self, setting: Setting, channel: Channel) -> str:
        if setting == "frequency":
            return self._backend.advice("frequency")
        return f"Change instrument.{self._gain_key(channel) if setting == 'gain' else setting}."

    def _gain_key(self, channel: Channel) -> str:
        if channel == self._transmitter:
            return "tx_gain"
        return "reference_gain" if channel == self._reference and self._config.reference_gain is not None else "gain"

    def _measure(self, rows: Sequence[int]) -> tuple[Capture, Estimate]:
        assert self._tracker
        guide = self._receivers.index(self._reference) if self._reference else None
        capture = self._capture([*rows, *([] if guide is None else [guide])])
        estimate = self._tracker.measure(capture.samples, capture.ended, guide)
        if guide is not None and (level := _above_noise(estimate, guide)) < _LEAST_REFERENCE:
            raise HardwareError(
                f"{self._name} finds no usable tone on its reference {self._reference}: {max(level, 0):.0f} dB above "
                f"the noise, where {_LEAST_REFERENCE:.0f} dB is the least. Check that cable. {self._source_advice()}"
            )
        return capture, estimate

    def _capture(self, rows: Sequence[int]) -> Capture:
        """Tries again, as a burst of interference can clip one capture, and a busy host can break one."""
        for _ in range(_ATTEMPTS):
            self._clock.sleep(0)  # lets a signal through
            try:
                capture = self._backend.capture()
                if not np.isfinite(capture.samples).all():
                    raise Spoiled("samples that are not numbers")
                if not capture.samples[list(rows)].any(axis=1).all():
                    raise Spoiled("nothing but zeros")
            except Spoiled as error:
                failure: HardwareError = LinkError(
                    f"{self._name} gave {_ATTEMPTS} broken captures in a row ({error}). Lower instrument.sample_rate, "
                    "close other programs, or give the radio a USB port of its own."
                )
                continue
            peaks = excursion(capture.samples)
            worst = max(rows, key=lambda row: peaks[row])
            if peaks[worst] < _CLIPS_AT:
                return capture
            failure = HardwareError(
                f"{self._name} clips on {self._receivers[worst]}: its samples reach {peaks[worst]:.0%} of full scale, "
                f"and the limit is {_CLIPS_AT:.0%}. Lower instrument.{self._gain_key(self._receivers[worst])} or add "
                "an attenuator, then start a new scan."
            )
        raise failure

    def _check_still_there(self, estimate: Estimate) -> None:
        if estimate.seen or self._transmitter:
            self._unseen = []
            return
        self._unseen = [*self._unseen[: _LOST_READINGS - 1], self._clock.now()]
        if len(self._unseen) == _LOST_READINGS and (span := self._unseen[-1] - self._unseen[0]) > _LOST_TIME:
            raise HardwareError(
                f"{self._name} has not seen the tone for {span:.0f} s, so its readings since may be noise alone. "
                f"{self._source_advice()} If it is only weak, raise instrument.duration."
            )

    def _level_warnings(self, capture: Capture, estimate: Estimate) -> Iterator[str]:
        if not estimate.seen:
            yield f"{self._name} sees no tone. Unless the antenna stands in a fade: {self._source_advice()}"
        for row, (channel, peak) in enumerate(zip(self._receivers, excursion(capture.samples), strict=True)):
            if channel != self._reference and peak > _LITTLE_HEADROOM:
                yield (
                    f"{self._name}: {channel} is at {peak:.0%} of full scale, so a stronger position may clip. "
                    "Lower instrument.gain."
                )
            if channel == self._reference and (level := _above_noise(estimate, row)) < _GOOD_REFERENCE:
                yield (
                    f"{self._name}: the reference {channel} is only {level:.0f} dB above the noise, which limits every "
                    f"reading. Feed it {_GOOD_REFERENCE - level:.0f} dB more."
                )

    def _source_advice(self) -> str:
        if self._transmitter:
            return f"Check the cable on {self._transmitter}, or raise instrument.tx_gain."
        return (
            f"Check that the source is on, and within {hertz(self._config.tolerance)} (instrument.tolerance) of the "
            "rig's frequency."
        )

    def _receiver(self, name: str) -> Channel:
        try:
            channel = Channel.named(channel_name(name, "RX"))
        except ValueError as error:
            raise InputError(f"{self._name}: parameter {error}") from None
        if channel == self._reference:
            raise InputError(f"{self._name}: {channel} is the reference, so it cannot be a parameter too.")
        return channel

    @contextlib.contextmanager
    def _link(self) -> Iterator[None]:
        try:
            yield
        except MamoveError:
            raise
        except Exception as error:  # the libraries raise anything, down to bare `Exception`
            # The library's frames hold the device, which cannot be opened again while they do.
            traceback.clear_frames(error.__traceback__)
            raise LinkError(f"{self._name} failed: {error}. Check its cable and power.") from error


def _above_noise(estimate: Estimate, row: int) -> float:
    return decibels(abs(estimate.amplitudes[row]) ** 2 / estimate.noise[row])
