"""The rig file: its schema, and the rigs that ship with mamove."""

from mamove.config.instrument import InstrumentConfig, SwitchConfig
from mamove.config.load import load_rig
from mamove.config.rig import RigConfig
from mamove.config.stage import StageConfig

__all__ = ["InstrumentConfig", "RigConfig", "StageConfig", "SwitchConfig", "load_rig"]
