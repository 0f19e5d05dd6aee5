"""Which of a block's measurements are read: one S-parameter or receiver, or several that add up."""

import numpy as np

from mamove.channel import Indices
from mamove.controller.files.blocks.block import Block, Column, listing
from mamove.controller.files.blocks.headings import parameter_name, ports_of
from mamove.controller.files.meaning.quantities import Series, unclaimed
from mamove.controller.files.request import Request
from mamove.errors import InputError


def choose(block: Block, labels: list[str], request: Request, *, take_all: bool) -> list[str]:
    """The receivers to read, of those that the block holds."""
    if asked := request.parameters():
        known = {label.lower(): label for label in labels}
        keys = [block.stamp.key_of(name).lower() for name in asked]
        if not known.keys() >= set(keys):
            held = f"It holds {listing(map(block.stamp.name_of, labels))}."
            if labels == ["h"]:
                held = "Its one measurement has no such name: if that is the one, drop the flag."
            raise InputError(f"{block.source} does not hold --parameter {request.options.parameter}. {held}")
        return [known[key] for key in keys]
    if len(labels) == 1 or take_all:
        return labels
    if block.stamp.keys and set(labels) >= set(block.stamp.keys):
        return list(block.stamp.keys)
    if "S21" in labels:
        return ["S21"]
    raise InputError(
        f"{block.source} holds several measurements: {listing(labels)}. "
        "Pick one, or several receivers to add up, with --parameter or --value."
    )


def receiver_column(block: Block, request: Request) -> Column | None:
    """The column that names each row's receiver, or that holds S-parameters' names whatever it is called."""
    for column in unclaimed(block, request):
        if column.name.lower() in ("receiver", "parameter"):
            return column
        if all(isinstance(cell, str) and ports_of(cell.strip()) for cell in column.cells[:20]):
            return column
    return None


def from_column(block: Block, port: Column, request: Request) -> tuple[list[str], Indices]:
    """The receivers chosen from a column of their names, and each row's index among them, or -1."""
    cells = port.cells if isinstance(port.cells, np.ndarray) else list(map(str, port.cells))
    _, first, code = np.unique(cells, return_index=True, return_inverse=True)
    names = [port.cell(row) for row in first.tolist()]
    names = [name.upper() if ports_of(name) else name for name in names]
    if "" in names:
        raise block.fault(port, int(first[names.index("")]), "names no receiver")
    ordered = list(dict.fromkeys(names[index] for index in np.argsort(first)))
    labels = choose(block, ordered, request, take_all=not all(map(ports_of, names)))
    return labels, np.array([labels.index(name) if name in labels else -1 for name in names])[code]


def copied_reflections(block: Block, chosen: list[Series], every: list[Series]) -> list[str]:
    """A warning for each transmission that is a reflection again, as when a script saves one trace under two names."""
    warnings = []
    for one in chosen:
        ports = ports_of(one.label)
        if ports is None or ports[0] == ports[1]:
            continue
        for other in every:
            if other.label in (parameter_name(port, port) for port in ports) and _equal(block, one, other):
                warnings.append(
                    f"{one.label} equals {other.label} throughout, so it is most likely the reflection saved twice, "
                    "and not the channel. Check how the files were written."
                )
    return list(dict.fromkeys(warnings))


def _equal(block: Block, one: Series, other: Series) -> bool:
    if one.kinds != other.kinds:
        return False
    try:
        pairs = zip(one.columns, other.columns, strict=True)
        return all(np.array_equal(block.numbers(a), block.numbers(b), equal_nan=True) for a, b in pairs)
    except InputError:  # A fault in a column that is not read is no reason to stop.
        return False
