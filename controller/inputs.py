"""One way in for anything that can be solved on: a run, or a lab's own files."""

import os
from collections.abc import Sequence
from pathlib import Path

from mamove.channel import ChannelMap
from mamove.controller import files
from mamove.controller.files import ReadOptions
from mamove.controller.runs.folder import MANIFEST, READINGS, is_run
from mamove.controller.runs.run import load_run
from mamove.errors import InputError
from mamove.optimizer.interpolate import interpolate as rebuild


def load_channel(
    path: str | os.PathLike[str],
    frequency: float | None = None,
    *,
    band: tuple[float, float] | None = None,
    weights: Sequence[float] | None = None,
    interpolate: bool | None = None,
    options: ReadOptions | None = None,
) -> ChannelMap:
    """Read a run, a table, an array file or a folder of files. The map's `notes` say what was understood.

    `interpolate` rebuilds the field on a fine grid. By default only sparse and flying scans are rebuilt.
    """
    source, options = Path(path), options or ReadOptions()
    if is_run(source) or (source.name in (MANIFEST, READINGS) and is_run(source.parent)):
        if given := [name for name, value in vars(options).items() if value is not None]:
            raise InputError(f"--{given[0].replace('_', '-')} is for other people's files. A run needs no such flag.")
        return load_run(source).channel(frequency, band=band, weights=weights, interpolate=interpolate)
    traces = files.read_traces(source, options, frequency or (sum(band) / 2 if band else None))
    part = traces.select(frequency, band=band, weights=weights)
    return (rebuild(part) if interpolate else part).flatten()
