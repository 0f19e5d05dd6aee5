"""Device drivers. The names here are what a lab's own driver needs."""

from mamove.clock import Clock
from mamove.drivers.protocols import (
    AxisInfo,
    Instrument,
    InstrumentInfo,
    Reading,
    Stage,
    StageInfo,
    StageStatus,
    Switch,
)

__all__ = [
    "AxisInfo",
    "Clock",
    "Instrument",
    "InstrumentInfo",
    "Reading",
    "Stage",
    "StageInfo",
    "StageStatus",
    "Switch",
]
