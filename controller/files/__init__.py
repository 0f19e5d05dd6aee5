"""Scans that a lab already has come in, and results go out."""

from importlib import import_module
from typing import TYPE_CHECKING

from mamove.controller.files.options import ReadOptions

if TYPE_CHECKING:
    from mamove.controller.files.read import read_traces
    from mamove.controller.files.write import to_xarray, write_traces

__all__ = ["ReadOptions", "read_traces", "to_xarray", "write_traces"]

if not TYPE_CHECKING:

    def __getattr__(name):
        # The command line needs `ReadOptions` for `--help`, which must not wait for NumPy.
        if name in __all__:
            return getattr(import_module(f"{__name__}.{'read' if name == 'read_traces' else 'write'}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
