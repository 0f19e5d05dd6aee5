"""Spectrum analysers, in zero span on an outside transmitter's tone."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mamove.channel import Floats, Values
from mamove.clock import Clock
from mamove.config.instrument import InstrumentConfig
from mamove.drivers.instrument.dialect import Check, Dialect
from mamove.drivers.instrument.floor import Floor, floor_of
from mamove.drivers.instrument.scalar import TUNING_TOLERANCE, ScalarInstrument
from mamove.drivers.instrument.scpi import open_link
from mamove.drivers.protocols import InstrumentInfo
from mamove.drivers.visa_link import Refused, VisaLink
from mamove.units import hertz

_LEAST_BANDWIDTH = 20e-6
"""As a share of the frequency. A tone that is 2 ppm off then loses about 0.1 dB."""
_WRONG_MODE = "is not in spectrum analyser mode. Choose that mode on it."

_BESIDE = 10
"""The floor is measured this many bandwidths either side of the tone."""
_FAR_OFF = 0.05
"""And, to see whether that was a signal, this share of the frequency away."""
_PLAINLY_SIGNAL = 4.0
"""An analyser's own noise does not change by this factor, 6 dB, between the two."""
_FLOOR_TIME, _FLOOR_SWEEPS = 1.0, 16
"""The most for each side."""


@dataclass(frozen=True, kw_only=True)
class SpectrumDialect(Dialect):
    bandwidth: str
    """The header of the resolution bandwidth."""


def _dialect(*, bandwidth: str, attenuation: str, settings: Mapping[str, str], **rest: Any) -> SpectrumDialect:
    # Setting a value ends its coupling, so the coupling comes first and is put back last.
    tuning = {
        "INIT:CONT": "OFF",
        "TRIG:SOUR": "IMM",
        "UNIT:POW": "DBM",
        "FORM": "ASC",
        f"{bandwidth}:AUTO": "",
        bandwidth: "",
        "FREQ:SPAN": "0",
        "FREQ:CENT": "{hz}",
        f"{attenuation}:AUTO": "OFF",
    }
    record = {
        "frequency_hz": "FREQ:CENT?",
        "bandwidth_hz": f"{bandwidth}?",
        "sweep_time_s": "SWE:TIME?",
        "attenuation_db": f"{attenuation}?",
    }
    return SpectrumDialect(bandwidth=bandwidth, settings={**tuning, **settings}, record=record, trigger="INIT", **rest)


def _siglent(name: str, models: str, trace_mode: str) -> SpectrumDialect:
    return _dialect(
        name=name,
        identity=rf"^Siglent[^,]*,\s*({models})",
        bandwidth="BWID",
        attenuation="POW:ATT",
        settings={trace_mode: "WRIT", "AVER:TYPE": "POW", "DET:TRAC1": "AVER"},
        data="TRAC? 1",
    )


DIALECTS = (
    _dialect(
        name="keysight",
        identity=r"^(Keysight|Agilent)[^,]*,\s*N90\d\d",
        needs=(Check("INST?", '"?SA"?', _WRONG_MODE),),
        bandwidth="BAND:RES",
        attenuation="POW:ATT",
        settings={
            "TRAC1:UPD": "",
            "TRAC1:TYPE": "WRIT",
            "AVER:TYPE:AUTO": "",
            "DET:TRAC1:AUTO": "",
            "AVER:TYPE": "RMS",
            "DET:TRAC1": "AVER",
        },
        abort="ABOR",
        data="TRAC? TRACE1",
    ),
    _dialect(
        name="rs",
        identity=r"^Rohde.Schwarz,\s*(FS[LPQUVW]|FP[LS])",
        needs=(Check("INST?", "SAN", _WRONG_MODE),),
        bandwidth="BAND:RES",
        attenuation="INP:ATT",
        settings={"SWE:COUN": "1", "DET:AUTO": "", "DET": "RMS", "DISP:TRAC1:MODE": "WRIT"},
        abort="ABOR",
        data="TRAC? TRACE1",
    ),
    _siglent("siglent", "SSA(?!5)|SVA", "TRAC1:MODE"),
    _siglent("siglent-5000", "SSA5", "TRAC1:TYPE"),
)


def create(config: InstrumentConfig, clock: Clock) -> "SpectrumAnalyser":
    return SpectrumAnalyser(open_link(config, clock), config, clock)


class SpectrumAnalyser(ScalarInstrument[SpectrumDialect]):
    dialects = DIALECTS

    def __init__(self, link: VisaLink, config: InstrumentConfig, clock: Clock) -> None:
        super().__init__(link, config, clock)
        self._floor: Floor | None = None
        self._floor_warnings: list[str] = []

    def _settings(self) -> dict[str, str]:
        bandwidth = self._config.bandwidth
        return super()._settings() | ({self._dialect.bandwidth: f"{bandwidth:.15g}"} if bandwidth else {})

    def _describe(self, saved: dict[str, str]) -> InstrumentInfo:
        settings, warnings = self._tuned_record(), []
        if settings["bandwidth_hz"] < (least := _LEAST_BANDWIDTH * self._frequency) * (1 - 1e-9):
            warnings.append(
                f"{self._link.name} has a resolution bandwidth of {hertz(settings['bandwidth_hz'])}, which a "
                f"transmitter can drift out of. Unless they share a reference, set instrument.bandwidth to "
                f"{hertz(least)} or more."
            )
        reading_time = self._expect_sweeps_of(settings["sweep_time_s"], reported=True)
        # After a lost link the first floor stays, so that all the readings of a run have the same one taken off.
        if self._config.subtract_floor and self._info is None:
            self._find_floor(settings["bandwidth_hz"])
        if self._floor:
            settings |= self._floor.as_settings()
        return self._summary(settings, reading_time, warnings + self._floor_warnings)

    def _decode(self, numbers: Floats) -> Values:
        # A mean of decibels, or the peak, would misread a fade.
        return np.array([np.mean(10 ** (numbers / 10)) - (self._floor.power if self._floor else 0.0)])

    def _find_floor(self, bandwidth: float) -> None:
        self._floor, self._floor_warnings = None, []
        sweeps = _FLOOR_SWEEPS
        if sweeps * self._sweep_time > _FLOOR_TIME:
            sweeps = max(int(_FLOOR_TIME / self._sweep_time), 2)
        beside, far = _BESIDE * bandwidth, _FAR_OFF * self._frequency
        floor = self._listen(beside, sweeps)
        far_floor = self._listen(far, max(sweeps // 4, 2)) if far > beside else None
        self._command(self._fill("FREQ:CENT {hz}"))
        self._tuned_record()
        if floor and far_floor and floor.exceeds(far_floor, _PLAINLY_SIGNAL):
            floor = far_floor
            self._floor_warnings.append(
                f"{self._link.name} hears a signal {hertz(beside)} either side of the rig's frequency, so its noise "
                f"floor was measured {hertz(far)} away. If that is your own wideband transmitter, you may prefer "
                "subtract_floor = false under [instrument]."
            )
        if floor is None:
            self._floor_warnings.append(
                f"{self._link.name} cannot tune {hertz(beside)} aside to measure its noise floor, so that counts as "
                "signal. Lower instrument.bandwidth."
            )
        self._floor = floor

    def _listen(self, offset: float, sweeps: int) -> Floor | None:
        """The floor at `offset` below and above the tone, as far as the analyser reaches."""
        sides = []
        for frequency in (self._frequency - offset, self._frequency + offset):
            if self._tunes_to(frequency):
                sides.append(np.array([self._sweep(list(self._parameters)).values[0, 0] for _ in range(sweeps)]))
        return floor_of(sides) if sides else None

    def _tunes_to(self, frequency: float) -> bool:
        if frequency <= 0:
            return False
        try:
            self._command(f"FREQ:CENT {frequency:.15g}")
        except Refused:
            return False
        return math.isclose(self._ask_number("FREQ:CENT?"), frequency, rel_tol=TUNING_TOLERANCE)
