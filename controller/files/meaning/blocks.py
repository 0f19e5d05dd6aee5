"""Understands a file: which of its blocks hold what was asked for, and their readings."""

from dataclasses import replace

import numpy as np

from mamove.controller.files.blocks.block import Block, listing
from mamove.controller.files.meaning import where
from mamove.controller.files.meaning.columns import interpret
from mamove.controller.files.meaning.quantities import is_candidate
from mamove.controller.files.meaning.readings import Readings
from mamove.controller.files.request import Request
from mamove.errors import InputError

_FIRSTS = {"db", "dbm", "loss", "power", "mag", "re"}
_SECONDS = {"deg", "rad", "phase", "im"}


def understand(blocks: list[Block], request: Request, *, placed: bool, label: str = "") -> list[Readings]:
    chosen, request = chosen_blocks(blocks, request)
    asked = request.parameters()
    parts, unmet = [], []
    for block in chosen:
        own = request.but(**block.settled)
        if len(chosen) > 1 and (held := [name for name in asked if name.lower() in _labels(block)]):
            own = own.but(parameter=",".join(held))
        try:
            parts.append(interpret(block, own, placed=placed, label=label))
        except where.NoRows as error:
            unmet.append(error)
        except InputError as error:
            if len(chosen) == 1:
                raise
            others = " or ".join(f'--where "block={other.first}"' for other in chosen[:4] if other is not block)
            raise InputError(f"{error} That is in block {block.first}; to read another alone, give {others}.") from None
    if not parts:
        raise unmet[0]
    if asked:
        order = [name.lower() for name in asked]
        parts.sort(key=lambda part: order.index(first) if (first := part.receivers[0].lower()) in order else 0)
    if len(chosen) < len(blocks):
        read = listing(f"block {block.first} (from {block.place(0)})" for block in chosen)
        parts[0] = replace(parts[0], notes=(f"Of {_count(blocks)} blocks, only {read} is read.", *parts[0].notes))
    return parts


def chosen_blocks(blocks: list[Block], request: Request) -> tuple[list[Block], Request]:
    """The blocks to read, and the request without its condition on them."""
    blocks, left = _paired(blocks), []
    for condition in where.conditions(request):
        if condition.name.lower() == "block" and not any(block.has("block") for block in blocks):
            blocks = _numbered(blocks, condition, request)
        else:
            left.append(condition)
    request = where.only(request, left)
    if len(blocks) > 1:
        blocks = _with_parameter(_measurements(blocks, request), request)
    for block in blocks:
        if block.flaw:
            raise InputError(block.flaw)
    return blocks, request


def _measurements(blocks: list[Block], request: Request) -> list[Block]:
    """Without the lists of markers or of settings."""
    options = request.options
    for text in filter(None, (options.value, options.position, options.frequency_column)):
        blocks = [block for block in blocks if block.has(text)] or blocks
    # A block with positions is never passed over unasked.
    measured = [block for block in blocks if any(map(is_candidate, block.columns))]
    return list(filter(_has_positions, blocks)) or measured or blocks


def _has_positions(block: Block) -> bool:
    """A column "Position" that holds only the words x and y does not count."""
    return any(c.heading.kind == "position" and np.isfinite(block.lenient(c)).any() for c in block.columns)


def _count(blocks: list[Block]) -> int:
    return sum(len(block.titles) for block in blocks)


def _numbered(blocks: list[Block], condition: where.Condition, request: Request) -> list[Block]:
    kept, numbers = [], [block.first + np.arange(len(block.titles), dtype=float) for block in blocks]
    for block, own in zip(blocks, numbers, strict=True):
        fits = condition.holds(own, request)
        if fits.any():
            part = block if block.sections is None else block.take(np.flatnonzero(fits[block.sections]))
            kept.append(replace(part, notes=(*part.notes, f"Only {condition}.")))
    if not kept:
        raise InputError(str(condition.unmet(blocks[0].source, np.concatenate(numbers), [])))
    return kept


def _labels(block: Block) -> dict[str, str]:
    """The names of what the block measures, by their lower case."""
    return {c.heading.label.lower(): c.heading.label for c in block.columns if is_candidate(c) and c.heading.label}


def _with_parameter(blocks: list[Block], request: Request) -> list[Block]:
    """The blocks that hold what --parameter names, or else S21."""
    held = {key: label for block in blocks for key, label in _labels(block).items()}
    wanted = {name.lower() for name in request.parameters()}
    if not held or len(blocks) == 1:
        return blocks
    if not wanted <= held.keys():
        asked = request.options.parameter
        raise InputError(f"{blocks[0].source} does not hold --parameter {asked}. It holds {listing(held.values())}.")
    wanted = wanted or {"s21"} & held.keys()
    if wanted:
        return [block for block in blocks if wanted & _labels(block).keys()]
    if len({tuple(_labels(block)) for block in blocks}) > 1:
        flag = "--parameter" if all(map(_labels, blocks)) else f'--where "block={blocks[0].first}", or another'
        names = (f"{', '.join(_labels(block).values()) or 'one unnamed'} in block {block.first}" for block in blocks)
        raise InputError(f"{blocks[0].source} holds several measurements: {listing(names)}. Pick with {flag}.")
    return blocks


def _paired(blocks: list[Block]) -> list[Block]:
    """Joins a block of phases to the block of levels beside it, if they have the same rows. Likewise im to re."""
    joined: list[Block] = []
    for block in blocks:
        for back in range(len(joined) - 1, max(len(joined) - 17, -1), -1):
            if whole := _pair(joined[back], block) or _pair(block, joined[back]):
                joined[back] = whole
                break
        else:
            joined.append(block)
    return joined


def _pair(first: Block, second: Block) -> Block | None:
    levels, phases = ([c for c in block.columns if is_candidate(c)] for block in (first, second))
    if not (levels and phases and len(first) == len(second) and _labels(second).keys() <= _labels(first).keys()):
        return None
    if not ({c.heading.kind for c in levels} <= _FIRSTS and {c.heading.kind for c in phases} <= _SECONDS):
        return None
    ours, theirs = ([c for c in block.columns if c.name and not is_candidate(c)] for block in (first, second))
    if not ours or [(c.name, list(c.cells)) for c in ours] != [(c.name, list(c.cells)) for c in theirs]:
        return None
    added = [replace(column, number=number) for number, column in enumerate(phases, len(first.columns) + 1)]
    notes = (*first.notes, f"With block {second.first}.")
    return replace(first, columns=[*first.columns, *added], notes=notes, flaw=first.flaw or second.flaw)
