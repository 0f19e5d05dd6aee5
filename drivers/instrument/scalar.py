"""What instruments that measure power alone have in common: one input, one frequency, and milliwatts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mamove.drivers.instrument.dialect import D
from mamove.drivers.instrument.scpi import ScpiInstrument
from mamove.drivers.protocols import InstrumentInfo
from mamove.errors import InputError
from mamove.units import hertz

TUNING_TOLERANCE = 1e-6


class ScalarInstrument(ScpiInstrument[D]):
    """A dialect's `record` must have `frequency_hz`."""

    def connect(self, frequency: float, parameters: Sequence[str]) -> InstrumentInfo:
        if len(set(parameters)) > 1:
            raise InputError(
                f"{self._link.name} has one input, so it cannot read {', '.join(parameters)}. "
                "Remove parameter from the rig file, and tell antennas apart with a [switch]."
            )
        return super().connect(frequency, parameters)

    def _tuned_record(self) -> dict[str, Any]:
        settings = self._record()
        # A frequency beyond an instrument's range is often clamped without a word.
        if abs(settings["frequency_hz"] / self._frequency - 1) > TUNING_TOLERANCE:
            raise InputError(
                f"{self._link.name} went to {hertz(settings['frequency_hz'])} when asked for "
                f"{hertz(self._frequency)}, which must be beyond its range. Check frequency in the rig file."
            )
        return settings

    def _summary(self, settings: dict[str, Any], reading_time: float, warnings: Sequence[str] = ()) -> InstrumentInfo:
        frequencies = np.array([settings["frequency_hz"]])
        return InstrumentInfo(self._identity.strip(), frequencies, False, reading_time, settings, tuple(warnings))
