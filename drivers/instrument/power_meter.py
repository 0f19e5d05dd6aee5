"""Power meters and power sensors."""

from dataclasses import replace

from mamove.channel import Floats, Values
from mamove.clock import Clock
from mamove.config.instrument import InstrumentConfig
from mamove.drivers.instrument.dialect import Check, Dialect
from mamove.drivers.instrument.scalar import ScalarInstrument
from mamove.drivers.instrument.scpi import open_link
from mamove.drivers.protocols import InstrumentInfo

_MEASURING_OR_WAITING = 16 | 32
_TIME_PER_AVERAGE = 0.05
"""Keysight's normal rate, and a little more than an NRP takes at its preset aperture."""

KEYSIGHT = Dialect(
    name="keysight",
    identity=r"^(Keysight|Agilent|Hewlett)[^,]*,\s*(E441[6-9]|N191[1-4]|U20\d\d|U848\d|L20\d\d)",
    needs=(Check("CALC:MATH?", r'"?\(SENS1?\)"?', "does not show plain channel A in its first window. Choose that."),),
    settings={
        "INIT:CONT": "OFF",
        "TRIG:SOUR": "IMM",
        # Without this a result comes at once, from a filter that still holds earlier positions.
        "TRIG:DEL:AUTO": "ON",
        "SENS:FREQ": "{hz}",
        "UNIT:POW": "W",
        "FORM": "ASC",
    },
    abort="ABOR",
    # READ? would do both, but FETC? can be asked twice.
    trigger="INIT",
    data="FETC?",
    record={"frequency_hz": "SENS:FREQ?"},
)

NRP = Dialect(
    name="nrp",
    identity=r"^Rohde.Schwarz,\s*NRP\d+[APST]",
    needs=(Check("SENS:FUNC?", '"?POW(er)?:AVG"?|1', 'is not measuring average power. Send SENS:FUNC "POW:AVG".'),),
    settings={
        "INIT:CONT": "OFF",
        "TRIG:SOUR": "IMM",
        # The moving average keeps samples from earlier positions.
        "SENS:AVER:TCON": "REP",
        "SENS:FREQ": "{hz}",
        "UNIT:POW": "W",
        "FORM": "ASC",
    },
    abort="ABOR",
    trigger="INIT:IMM",
    finished=Check("STAT:OPER:COND?", lambda reply: reply.isdecimal() and not int(reply) & _MEASURING_OR_WAITING),
    data="FETCH?",
    record=KEYSIGHT.record,
)

NRP_Z = replace(
    NRP,
    name="nrp-z",
    identity=r"^Rohde.Schwarz,\s*NRP-Z",
    settings={"INIT:CONT": "OFF", "SENS:AVER:TCON": "REP", "SENS:FREQ": "{hz}"},
    # These sensors answer with the place of a choice in its list, so 1 is off.
    put_back={
        "INIT:CONT": {"1": "INIT:CONT OFF", "2": "INIT:CONT ON"},
        "SENS:AVER:TCON": {"1": "SENS:AVER:TCON MOV", "2": "SENS:AVER:TCON REP"},
    },
    has_opc=False,
)


def create(config: InstrumentConfig, clock: Clock) -> "PowerMeter":
    return PowerMeter(open_link(config, clock), config, clock)


class PowerMeter(ScalarInstrument[Dialect]):
    dialects = (KEYSIGHT, NRP, NRP_Z)

    def _describe(self, saved: dict[str, str]) -> InstrumentInfo:
        settings = self._tuned_record()
        # A meter does not say how long it takes, so one measurement is timed.
        self._expect_sweeps_of(self._ask_number("SENS:AVER:COUN?") * _TIME_PER_AVERAGE, reported=False)
        started = self._clock.now()
        self._trigger()
        return self._summary(settings, self._expect_sweeps_of(self._clock.now() - started, reported=False))

    def _decode(self, numbers: Floats) -> Values:
        # In the noise a zeroed sensor reads either side of nothing. Clamping that would raise the mean.
        return 1e3 * numbers[:1]
