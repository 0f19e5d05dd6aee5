"""What a block comes to once it is understood: single readings, in any order."""

from dataclasses import dataclass

from mamove.channel import Floats, Indices, Values
from mamove.controller.files.blocks.block import Block


@dataclass(frozen=True, eq=False)
class Readings:
    """K readings; every array has shape (K,)."""

    coordinates: dict[str, Floats]
    """Metres, by axis."""
    frequencies: Floats | None
    receiver: Indices
    """An index into `receivers`."""
    receivers: tuple[str, ...]
    values: Values
    scale: str
    """What the values are measured in. Readings of different scales cannot be compared."""
    origin: Block
    """Where they came from, with only those columns that were not read and might yet tell readings apart."""
    row: Indices
    """Each reading's row there."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    """Each is passed on only if it holds for every block."""
    series: str = ""
    """The file's name with * for its position, counter and time: the same for files that may be repeats."""
