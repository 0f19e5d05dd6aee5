"""The commands of each family of network analyser."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from mamove.drivers.instrument.dialect import Check, Dialect

_ON = r"\+?1|ON"
_ABOVE_ONE = r"(?!\+?1$).*"
_AVERAGING = Check("SENS{ch}:AVER?", _ON)
_CORRECTION = Check("SENS{ch}:CORR:STAT?", _ON)


@dataclass(frozen=True, kw_only=True)
class NamedTraces:
    """The driver adds traces of its own, since one of the user's may be a memory, paused or held at its maximum."""

    catalog: str
    create: str
    define: str = ""
    """Sets the parameter, if `create` cannot."""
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
    points: str = "SENS{ch}:SWE:POIN?"
    averaging: Check = _AVERAGING
    """Of one of `settings`, as the user left it: passes if averaging was on."""
    correction: Check = _CORRECTION
    sweeps: int = 1
    """How many one trigger takes."""


def _frequency_sweep(query: str, types: str) -> Check:
    return Check(query, types, "is not sweeping frequency. Set up a frequency sweep on it, and calibrate.")


def _without(settings: Mapping[str, str], *headers: str) -> dict[str, str]:
    return {header: value for header, value in settings.items() if header not in headers}


def _can_delete_traces(identity: str) -> bool:
    """Of a LibreVNA. A version that is not three numbers is someone's own build, and gets its chance."""
    version = re.match(r"v?(\d+)\.(\d+)\.(\d+)", identity.rpartition(",")[2].strip())
    return not version or tuple(map(int, version.groups())) >= (1, 6, 1)


_SWEEP_TYPE = "SENS{ch}:SWE:TYPE?"
_RECORD = {"sweep_type": _SWEEP_TYPE, "if_bandwidth_hz": "SENS{ch}:BWID?", "power_dbm": "SOUR{ch}:POW?"}
_TIMED_RECORD = {**_RECORD, "sweep_time_s": "SENS{ch}:SWE:TIME?"}

PNA = VnaDialect(
    name="pna",
    # The E5080 and E5081 are sold as ENAs, but run the PNA's firmware. So do the USB and PXI analysers.
    identity=r"^(Keysight|Agilent)[^,]*,\s*(N52\d\d|E836\d|E508[01]|P5\d\d\d|P93\d\d|M9[38]\d\d|M9485)",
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

ENA = VnaDialect(
    name="ena",
    identity=r"^(Keysight|Agilent)[^,]*,\s*E50(61B|63|7\d)",
    needs=(_frequency_sweep(_SWEEP_TYPE, "LIN|LOG|SEGM"),),
    settings={
        "TRIG:SOUR": "BUS",
        # On, unlike in the other families: it arms the channel again after each sweep.
        "INIT{ch}:CONT": "ON",
        # Otherwise a trigger may measure one point, or another channel.
        "TRIG:POIN": "OFF",
        "TRIG:SCOP": "ALL",
        "SENS{ch}:AVER": "OFF",
        "FORM:DATA": "REAL",
        "FORM:BORD": "SWAP",
        "OUTP": "ON",
    },
    abort="ABOR",
    # *OPC? waits for this trigger alone, and not for *TRG.
    trigger="TRIG:SING",
    traces=NumberedTraces(),
    data="CALC{ch}:PAR{trace}:SEL;:CALC{ch}:DATA:SDAT?",
    frequencies="SENS{ch}:FREQ:DATA?",
    binary=True,
    record=_TIMED_RECORD,
)

E5062A = replace(
    ENA,
    name="e5062a",
    identity=r"^(Keysight|Agilent)[^,]*,\s*E506[12]A",
    settings=_without(ENA.settings, "TRIG:POIN", "TRIG:SCOP"),
    traces=NumberedTraces(most=4),
)

CMT = replace(
    ENA,
    name="cmt",
    identity=r"^(CMT|Copper Mountain|Planar)\b",
    # Its manual allows binary data only over HiSLIP.
    settings=_without(ENA.settings, "FORM:BORD") | {"FORM:DATA": "ASC"},
    binary=False,
    record=_RECORD,
)

SIGLENT = replace(
    ENA,
    name="siglent",
    identity=r"^Siglent[^,]*,\s*(SNA|SHN)",
    needs=PNA.needs,
    settings={"TRIG:SOUR": "MAN", "INIT{ch}:CONT": "ON", "SENS{ch}:AVER": "OFF", "FORM:DATA": "ASC", "OUTP": "ON"},
    traces=NumberedTraces(selected=""),
    data="SENS{ch}:DATA:CORR? {parameter}",
    frequencies="CALC{ch}:DATA:XAXIS?",
    binary=False,
)

ZNB = VnaDialect(
    name="znb",
    identity=r"^Rohde.Schwarz,\s*ZN[A-DL]",
    needs=(_frequency_sweep(_SWEEP_TYPE, "LIN|LOG|SEGM|CW|POIN"),),
    settings={
        "INIT{ch}:CONT": "OFF",
        "TRIG{ch}:SOUR": "IMM",
        "SENS{ch}:SWE:COUN": "1",
        "SENS{ch}:AVER": "OFF",
        "FORM": "REAL,64",
        "FORM:BORD": "SWAP",
        "OUTP": "ON",
    },
    trigger="INIT{ch}:IMM",
    traces=NamedTraces(catalog="CALC{ch}:PAR:CAT?", create="CALC{ch}:PAR:SDEF '{trace}','{parameter}'"),
    data="CALC{ch}:PAR:SEL '{trace}';:CALC{ch}:DATA? SDAT",
    frequencies="CALC{ch}:DATA:STIM?",
    binary=True,
    record=_TIMED_RECORD,
)

ZVA = replace(ZNB, name="zva", identity=r"^Rohde.Schwarz,\s*ZV[ABT]")

FIELDFOX = VnaDialect(
    name="fieldfox",
    identity=r"^(Keysight|Agilent)[^,]*,\s*N99\d\d",
    # An N9914A with A.07.75 has neither INIT nor CALC:PAR.
    firmware="A.08.15",
    needs=(Check("INST?", '"?NA"?', "is not in NA mode. Choose that mode, if it has it, and calibrate."),),
    settings={"INIT:CONT": "0", "SENS:AVER:COUN": "1", "FORM": "ASC,0"},
    trigger="INIT",
    traces=NumberedTraces(root="CALC:PAR", most=4, selected=""),
    data="CALC:PAR{trace}:SEL;:CALC:DATA:SDATA?",
    frequencies="SENS:FREQ:DATA?",
    points="SENS:SWE:POIN?",
    averaging=Check("SENS:AVER:COUN?", _ABOVE_ONE),
    correction=Check("SENS:CORR:USER?", _ON),
    record={"if_bandwidth_hz": "SENS:BWID?"},
)

LIBREVNA = VnaDialect(
    name="librevna",
    identity=r"^LibreVNA",
    errors="*ESR?",
    needs=(
        Check("*IDN?", _can_delete_traces, "runs a LibreVNA-GUI older than 1.6.1. Update it."),
        # The application answers with no hardware too.
        Check("DEV:CONN?", "(?!Not connected).+", "has no device. Plug it in, and connect to it in LibreVNA-GUI."),
        Check("DEV:MODE?", "VNA", "is not in VNA mode. Choose that tab in LibreVNA-GUI."),
        _frequency_sweep("VNA:SWEEP?", "FREQUENCY"),
    ),
    # The device reports an overload only after a sweep's last point, and takes that back once it is idle. So it sweeps
    # on while it is asked, and the trace is the mean of two sweeps: by the end of the second, the report has come.
    settings={"VNA:ACQ:RUN": "", "VNA:ACQ:SINGLE": "FALSE", "VNA:ACQ:AVG": "2"},
    sweeps=2,
    put_back={"VNA:ACQ:RUN": {"TRUE": "VNA:ACQ:RUN", "FALSE": "VNA:ACQ:STOP"}},
    abort="VNA:ACQ:STOP",
    # RUN empties the traces and the average.
    trigger="VNA:ACQ:STOP;:VNA:ACQ:RUN",
    finished=Check("VNA:ACQ:FIN?", "TRUE"),
    health=(
        Check("DEV:STA:ADCOVER?", "FALSE", "has an overloaded receiver. Lower the stimulus level."),
        Check("DEV:STA:UNLO?", "FALSE", "has lost its frequency lock. Check its reference."),
        Check("DEV:STA:UNLEV?", "FALSE", "cannot reach its stimulus level. Lower it."),
    ),
    traces=NamedTraces(
        catalog="VNA:TRAC:LIST?",
        create="VNA:TRAC:NEW {trace}",
        define="VNA:TRAC:PARAM {trace} {parameter}",
        delete="VNA:TRAC:DEL {trace}",
        selected="",
    ),
    data="VNA:TRAC:DATA? {trace}",
    frequencies="",
    points="VNA:ACQ:POINTS?",
    averaging=Check("VNA:ACQ:AVG?", _ABOVE_ONE),
    correction=Check("VNA:CAL:ACTIVE?", "(?!None).+"),
    record={
        "start_hz": "VNA:FREQ:START?",
        "stop_hz": "VNA:FREQ:STOP?",
        "if_bandwidth_hz": "VNA:ACQ:IFBW?",
        "power_dbm": "VNA:STIM:LVL?",
    },
)

DIALECTS = (PNA, ENA, E5062A, FIELDFOX, ZNB, ZVA, CMT, SIGLENT, LIBREVNA)
