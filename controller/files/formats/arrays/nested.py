"""Structs, cells and groups, flattened to arrays with names such as `scan.h`."""

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from mamove.channel import Values
from mamove.controller.files.blocks.headings import parse_heading

Node: TypeAlias = "Values | dict[str, Node] | Many | None"
"""An array, a struct, several of either, or None for what cannot be read."""


@dataclass(frozen=True)
class Many:
    """The elements of a struct array or a cell array."""

    items: list[Node]
    shape: tuple[int, ...]


@dataclass
class Variables:
    arrays: dict[str, Values] = field(default_factory=dict)
    gathered: set[str] = field(default_factory=set)
    """The arrays of numbers that were put together from many elements."""
    unread: list[str] = field(default_factory=list)

    def add(self, name: str, node: Node) -> None:
        if isinstance(node, np.ndarray) and node.dtype.names:
            node = {key: node[key] for key in node.dtype.names}
        if isinstance(node, Many):
            node = _turned(node) or self._gather(name, node)
        if isinstance(node, np.ndarray) and node.dtype.kind == "S":
            node = np.asarray(np.char.decode(node, "utf-8", "replace"))
        if isinstance(node, dict):
            for key, inner in node.items():
                self.add(f"{name}.{key}".removeprefix("."), inner)
        elif isinstance(node, np.ndarray) and node.dtype.kind in "biufcU":
            self.arrays[name] = node
        else:
            self.unread.append(name)

    def _gather(self, name: str, many: Many) -> Node:
        """One array, with the elements' own axes last. An empty element is a missed point."""
        if len(many.items) == 1:
            only = many.items[0]
            return self._gather(name, only) if isinstance(only, Many) else only
        items = [self._gather(name, item) if isinstance(item, Many) else item for item in many.items]
        arrays = [item.squeeze() for item in items if isinstance(item, np.ndarray)]
        filled = [array for array in arrays if array.size]
        if len(arrays) < len(items) or len({(array.shape, array.dtype.kind == "U") for array in filled}) != 1:
            return None
        is_text = filled[0].dtype.kind == "U"
        if not is_text:
            self.gathered.add(name)
            is_sweep = parse_heading(name.rpartition(".")[2]).kind == "frequency"
            if is_sweep and all(np.array_equal(array, filled[0]) for array in filled):
                return filled[0]
        gap = np.full(filled[0].shape, "" if is_text else np.nan)
        return np.stack([array if array.size else gap for array in arrays]).reshape(many.shape + gap.shape)


def _turned(many: Many) -> dict[str, Node]:
    """Many structs with the same fields, as one struct of many values. Empty for anything else."""
    structs = [item for item in many.items if isinstance(item, dict)]
    if not structs or len(structs) < len(many.items) or any(one.keys() != structs[0].keys() for one in structs):
        return {}
    return {key: Many([one[key] for one in structs], many.shape) for key in structs[0]}
