"""The campaign file's schema."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from mamove.config.fields import Count, Decibels, Frequency, Length, Table, Time, one_or_more
from mamove.config.load import read_toml, validated


class ScanEntry(Table):
    """`[[scans]]`: one scan for each repeat and frequency, and on each a placement for each number of antennas."""

    label: str = ""
    note: str = ""
    repeats: Annotated[Count, Field(le=10_000)] = 1
    interval: Time = 0.0
    """From the start of one repeat to the start of the next."""
    pause: str | None = None
    """Shown before each repeat, which then waits for Enter."""
    frequencies: Annotated[tuple[Frequency, ...], BeforeValidator(one_or_more)] = ()
    antennas: Annotated[tuple[Count, ...], BeforeValidator(one_or_more)] = ()
    strategy: Literal["grid", "sparse", "fly", "auto"] = "grid"
    points: Count | None = None
    step: Length | None = None
    averages: Count | None = None
    method: Literal["optimal", "graph", "sequential", "selection", "fixed"] = "optimal"
    compare: bool = False
    objective: str = "gain"
    snr: Decibels | None = None
    transmit_snr: Decibels | None = None
    band: tuple[Frequency, Frequency] | None = None
    weights: tuple[Annotated[float, Field(strict=True)], ...] | None = None
    time_limit: Time = 30.0
    coupling: Literal["auto", "dipole", "none"] = "auto"


class CampaignConfig(Table):
    format: Literal[1] = 1
    rig: str = "rig.toml"
    """A shipped rig's name, or a path from the campaign file's folder."""
    scans: Annotated[tuple[ScanEntry, ...], Field(min_length=1)]


def load_campaign(path: Path) -> CampaignConfig:
    return validated(CampaignConfig, read_toml(path), str(path), {})
