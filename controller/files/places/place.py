"""What is known of a file before it is opened, and how that enters its readings."""

from dataclasses import dataclass, field, replace

import numpy as np

from mamove.controller.files.blocks.block import Block, Column
from mamove.controller.files.blocks.headings import tones_in
from mamove.controller.files.meaning.readings import Readings
from mamove.controller.files.places.folder import Entry
from mamove.controller.files.request import Request
from mamove.errors import InputError
from mamove.units import hertz


@dataclass(frozen=True)
class Place:
    entry: Entry
    coordinates: dict[str, float] = field(default_factory=dict)
    """Metres, by axis: those that do not come from the file's own columns."""
    series: str = ""
    """As in `Readings`."""
    tone: float | None = None
    parameter: str = ""
    listed: Block | None = None
    """Its row of the position table, without the name and the position."""

    def with_listed(self, block: Block) -> Block:
        """The block with what else the position table says of the file, such as its antenna."""
        if self.listed is None:
            return block
        has_sweep = any(column.heading.kind == "frequency" for column in block.columns)
        columns = list(block.columns)
        for column in self.listed.columns:
            kind = column.heading.kind
            if column.name and kind != "position" and not (kind == "frequency" and has_sweep):
                cells = np.broadcast_to(self.listed.identities(column), len(block))
                columns.append(Column(column.name, len(columns) + 1, cells, aside=True))
        return replace(block, columns=columns)

    def applied_to(self, part: Readings, request: Request) -> Readings:
        count, path = len(part.values), self.entry.path
        if clash := self.coordinates.keys() & part.coordinates.keys():
            raise InputError(f"{path} has {min(clash)} in a column, and in its name or a table too. See --position.")
        if part.frequencies is None and self.tone:
            told = (*part.notes, "Frequency from the file's name.")
            part = replace(part, frequencies=np.full(count, self.tone), notes=told)
        elif (
            part.frequencies is None
            and (tones := tones_in(self.entry.stem))
            and not any(map(request.is_in_band, tones))
        ):
            asked = hertz(request.frequency or 0)
            raise InputError(f"{path} is named for {hertz(tones[0])}, not {asked}. Correct --frequency, or drop it.")
        named = {axis: np.full(count, metres) for axis, metres in self.coordinates.items()}
        return replace(part, coordinates=dict(sorted((part.coordinates | named).items())), series=self.series)
