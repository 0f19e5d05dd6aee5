"""The commands of each family of network analyser."""

from dataclasses import dataclass

from mamove.drivers.instrument.dialect import Check, Dialect


@dataclass(frozen=True, kw_only=True)
class NamedTraces:
    """The driver adds traces of its own, since one of the user's may be a memory, paused or held at its maximum."""

    catalog: str
    create: str
    delete: str = "CALC{ch}:PAR:DEL '{trace}'"
    selected: str = "CALC{ch}:PAR:SEL"
    """The header that reads and sets the selection; "" where there is none."""


@dataclass(frozen=True, kw_only=True)
class NumberedTraces:
    """The driver uses a trace that shows the parameter, or else adds one."""

    root: str = "CALC{ch}:PAR"
    most: int = 16
    selected: str = "SERV:CHAN{ch}:TRAC:ACT?"
    """The query for the selected trace's number; "" where there is none."""


@dataclass(frozen=True, kw_only=True)
class VnaDialect(Dialect):
    """`{trace}` stands for a trace's name or number, and `{parameter}` for what it shows."""

    traces: NamedTraces | NumberedTraces
    frequencies: str
    """Empty if each point of `data` starts with its frequency."""
    averaging: str = "SENS{ch}:AVER"
    """Which of `settings` ends the averaging."""
    correction: Check = Check("SENS{ch}:CORR:STAT?", r"\+?1|ON")


def _frequency_sweep(query: str, types: str) -> Check:
    return Check(query, types, "is not sweeping frequency. Set up a frequency sweep on it, and calibrate.")


_SWEEP_TYPE = "SENS{ch}:SWE:TYPE?"
_RECORD = {"sweep_type": _SWEEP_TYPE, "if_bandwidth_hz": "SENS{ch}:BWID?", "power_dbm": "SOUR{ch}:POW?"}
_TIMED_RECORD = {**_RECORD, "sweep_time_s": "SENS{ch}:SWE:TIME?"}

PNA = VnaDialect(
    name="pna",
    # The E5080 is sold as an ENA, but runs the PNA's firmware. So do the USB and PXI analysers.
    identity=r"^(Keysight|Agilent)[^,]*,\s*(N52\d\d|E836\d|E5080|P5\d\d\d|P93\d\d|M9[38]\d\d)",
    needs=(_frequency_sweep(_SWEEP_TYPE, "LIN|LOG|SEGM|CW"),),
    settings={
        "SENS{ch}:SWE:MODE": "HOLD",
        "TRIG:SOUR": "IMM",
        "SENS{ch}:AVER": "OFF",
        "FORM": "REAL,64",
        "FORM:BORD": "SWAP",
        "OUTP": "ON",
    },
    abort="ABOR",
    trigger="SENS{ch}:SWE:MODE SING",
    # The manual does not list a single sweep among the things that *OPC? waits for.
    finished=Check("SENS{ch}:SWE:MODE?", "HOLD"),
    traces=NamedTraces(catalog="CALC{ch}:PAR:CAT:EXT?", create="CALC{ch}:PAR:EXT '{trace}','{parameter}'"),
    data="CALC{ch}:PAR:SEL '{trace}';:CALC{ch}:DATA? SDATA",
    frequencies="SENS{ch}:X?",
    binary=True,
    record=_TIMED_RECORD,
)

DIALECTS = (PNA,)
