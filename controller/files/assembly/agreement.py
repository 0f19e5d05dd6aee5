"""Blocks and files are read together only if they measure the same thing."""

from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from mamove.channel import Floats, Indices
from mamove.controller.files.blocks.block import listing
from mamove.controller.files.meaning.readings import Readings
from mamove.errors import InputError
from mamove.units import hertz

# Notes that are of use only with their file's name.
_LOSSES = ("Dropped", "Infinite")
_MOST_NOTES = 20


def distinct_frequencies(frequencies: Floats) -> tuple[Floats, Indices]:
    """The frequencies in order, and each reading's index there. 0.3 GHz and 300 MHz differ in their last bit."""
    exact = np.unique(frequencies)
    tones = exact[np.r_[True, np.diff(exact) > 1e-13 * exact[1:]]]
    return tones, np.searchsorted(tones, frequencies, side="right") - 1


def check_agreement(parts: list[Readings]) -> None:
    if len(parts) == 1:
        return
    first = parts[0]
    for part in parts:
        if _facts(part) != _facts(first):
            raise _mismatch(part, first)
    files = [list(own) for _, own in groupby(parts, key=lambda part: part.origin.source)]
    for own in files:
        if _receivers(own) != _receivers(files[0]):
            raise _mismatch(own[0], first)
    # Files that each hold a whole scan may well be one for each frequency.
    if first.frequencies is not None and not any(np.ptp(m) for part in parts[1:] for m in part.coordinates.values()):
        _check_sweeps(parts)


def _facts(part: Readings) -> tuple[object, ...]:
    return part.scale, list(part.coordinates), part.frequencies is None, part.origin.stamp.receivers


def _receivers(parts: list[Readings]) -> set[str]:
    return {name for part in parts for name in part.receivers}


def _sweep(part: Readings) -> Floats:
    return np.zeros(0) if part.frequencies is None else distinct_frequencies(part.frequencies)[0]


def _check_sweeps(parts: list[Readings]) -> None:
    """There may be several sweeps, such as an analyser's two channels, if they lie apart and every point has each."""
    sweeps: list[tuple[Floats, list[Readings]]] = []
    for part in parts:
        own = _sweep(part)
        for tones, members in sweeps:
            if len(own) == len(tones) and np.allclose(own, tones, rtol=1e-13, atol=0):
                members.append(part)
                break
        else:
            if overlapping := [members for tones, members in sweeps if own[0] <= tones[-1] and tones[0] <= own[-1]]:
                raise _mismatch(part, overlapping[0][0])
            sweeps.append((own, [part]))
    for (_, one), (_, other) in pairwise(sweeps):
        if _points(one) != _points(other):
            raise _mismatch(other[0], one[0])


def _points(parts: list[Readings]) -> set[tuple[float, ...]]:
    return {tuple(round(float(metres[0]), 9) for metres in part.coordinates.values()) for part in parts}


def _content(part: Readings) -> str:
    tones = _sweep(part)
    span = f"{len(tones)} frequencies from {hertz(tones[0])} to {hertz(tones[-1])}" if len(tones) else "no frequency"
    return f"{listing(part.receivers)} ({part.scale}) over {', '.join(part.coordinates)} at {span}"


def _mismatch(odd: Readings, usual: Readings) -> InputError:
    one, other = usual.origin, odd.origin
    if one.source == other.source:
        return InputError(
            f"{one.source}: block {one.first} holds {_content(usual)}, but block {other.first} holds {_content(odd)}. "
            f'Pick with --where "block={one.first}" or --where "block={other.first}".'
        )
    return InputError(
        f"{other.source} holds {_content(odd)}, but {one.source} holds {_content(usual)}. They must match: "
        "move the odd one out of the folder, or leave it out with a pattern in --position."
    )


def notes_of(parts: list[Readings]) -> list[str]:
    """What was understood of the first part, and whatever else is to be said of the others."""
    first = parts[0]
    if all(part.origin.source == first.origin.source for part in parts):
        return list(dict.fromkeys(note for part in parts for note in part.notes))
    notes = []
    for part in parts:
        name = Path(part.origin.source).name
        for note in part.notes:
            if note.startswith(_LOSSES) or note not in first.notes:
                notes.append(note if name in note else f"{name}: {note}")
            elif part is first:
                notes.append(note)
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"And {len(notes) - _MOST_NOTES} more remarks on single files."]
    return notes
