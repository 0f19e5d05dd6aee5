"""Spectrum analysers, in zero span on an outside transmitter's tone."""

import numpy as np

from mamove.channel import Floats, Values
from mamove.clock import Clock
from mamove.config.instrument import InstrumentConfig
from mamove.drivers.instrument.dialect import Check, Dialect
from mamove.drivers.instrument.scalar import ScalarInstrument
from mamove.drivers.instrument.scpi import open_link
from mamove.drivers.protocols import InstrumentInfo
from mamove.units import hertz

_LEAST_BANDWIDTH = 20e-6
"""As a share of the frequency. A tone that is 2 ppm off then loses about 0.1 dB."""
_WRONG_MODE = "is not in spectrum analyser mode. Choose that mode on it."

# Setting a value ends its coupling, so the coupling comes first and is put back last.
_TUNING = {
    "INIT:CONT": "OFF",
    "TRIG:SOUR": "IMM",
    "UNIT:POW": "DBM",
    "FORM": "ASC",
    "BAND:RES:AUTO": "",
    "BAND:RES": "",
    "FREQ:SPAN": "0",
    "FREQ:CENT": "{hz}",
}
_RECORD = {"frequency_hz": "FREQ:CENT?", "bandwidth_hz": "BAND:RES?", "sweep_time_s": "SWE:TIME?"}

DIALECTS = (
    Dialect(
        name="keysight",
        identity=r"^(Keysight|Agilent)[^,]*,\s*N90\d\d",
        needs=(Check("INST?", '"?SA"?', _WRONG_MODE),),
        settings={
            **_TUNING,
            "POW:ATT:AUTO": "OFF",
            "TRAC1:UPD": "",
            "TRAC1:TYPE": "WRIT",
            "AVER:TYPE:AUTO": "",
            "DET:TRAC1:AUTO": "",
            "AVER:TYPE": "RMS",
            "DET:TRAC1": "AVER",
        },
        abort="ABOR",
        trigger="INIT",
        data="TRAC? TRACE1",
        record={**_RECORD, "attenuation_db": "POW:ATT?"},
    ),
    Dialect(
        name="rs",
        identity=r"^Rohde.Schwarz,\s*(FS[LPQUVW]|FP[LS])",
        needs=(Check("INST?", "SAN", _WRONG_MODE),),
        settings={
            **_TUNING,
            "INP:ATT:AUTO": "OFF",
            "SWE:COUN": "1",
            "DET:AUTO": "",
            "DET": "RMS",
            "DISP:TRAC1:MODE": "WRIT",
        },
        abort="ABOR",
        trigger="INIT",
        data="TRAC? TRACE1",
        record={**_RECORD, "attenuation_db": "INP:ATT?"},
    ),
    Dialect(
        name="siglent",
        identity=r"^Siglent[^,]*,\s*(SSA|SVA)",
        settings={**_TUNING, "POW:ATT:AUTO": "OFF", "TRAC1:MODE": "WRIT", "AVER:TYPE": "POW", "DET:TRAC1": "AVER"},
        trigger="INIT",
        data="TRAC? 1",
        record={**_RECORD, "attenuation_db": "POW:ATT?"},
    ),
)


def create(config: InstrumentConfig, clock: Clock) -> "SpectrumAnalyser":
    return SpectrumAnalyser(open_link(config, clock), config, clock)


class SpectrumAnalyser(ScalarInstrument):
    dialects = DIALECTS

    def _settings(self) -> dict[str, str]:
        bandwidth = self._config.bandwidth
        return super()._settings() | ({"BAND:RES": f"{bandwidth:.15g}"} if bandwidth else {})

    def _describe(self, saved: dict[str, str]) -> InstrumentInfo:
        settings, warnings = self._tuned_record(), []
        if settings["bandwidth_hz"] < (least := _LEAST_BANDWIDTH * self._frequency) * (1 - 1e-9):
            warnings.append(
                f"{self._link.name} has a resolution bandwidth of {hertz(settings['bandwidth_hz'])}, which a "
                f"transmitter can drift out of. Unless they share a reference, set instrument.bandwidth to "
                f"{hertz(least)} or more."
            )
        return self._summary(settings, self._expect_sweeps_of(settings["sweep_time_s"], reported=True), warnings)

    def _decode(self, numbers: Floats) -> Values:
        # A mean of decibels, or the peak, would misread a fade.
        return np.array([np.mean(10 ** (numbers / 10))])
