"""Finds the command, and turns errors into messages and exit statuses."""

import contextlib
import functools
import importlib
import inspect
import io
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from mamove import __version__
from mamove.errors import MamoveError

COMMANDS = {
    "demo": ("measure", "Scan, place and verify on a simulated array."),
    "init": ("setup", "Write a commented rig.toml."),
    "check": ("setup", "Connect to everything, move nothing, and report every problem."),
    "status": ("drive", "Say where the carriages are."),
    "home": ("drive", "Home the carriages, or say where they stand."),
    "move": ("drive", "Move the carriages."),
    "calibrate": ("calibrate", "Measure the rig's backlash, settle, paths or noise."),
    "scan": ("measure", "Measure the channel into a run folder."),
    "place": ("measure", "Solve on a run, move there, and measure the gain."),
    "solve": ("solve", "Find the best positions in a run or a file. No hardware."),
    "campaign": ("campaign", "Run a list of scans and placements."),
    "report": ("results", "Write a run's HTML report and figures."),
    "export": ("results", "Write a run as CSV, MATLAB, NumPy or Touchstone."),
    "reproduce": ("results", "Draw the paper's five result figures."),
    "sim": ("sim", "The emulated bench."),
}
TOUCH_DEVICES = ("demo", "check", "status", "home", "move", "calibrate", "scan", "place", "campaign")


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a label may hold what the terminal cannot show
    try:
        _application(arguments[0] if arguments else "")(arguments, prog_name="mamove")
    except SystemExit as done:
        return int(done.code or 0)
    except _Stopped as stopped:
        return _complain(stopped.error, getattr(stopped.error, "exit_status", 130))
    except KeyboardInterrupt as error:
        return _complain(error, 130)
    except MamoveError as error:
        return _complain(error, error.exit_status)
    except MemoryError as error:
        shortage = MamoveError("Out of memory. Close other programs, or use fewer files, points or frequencies.")
        shortage.__notes__ = getattr(error, "__notes__", [])
        return _complain(shortage, 3)
    except OSError as error:  # a disk or a permission, where no better message was at hand
        return _complain(error, 3)
    return 0


class _Stopped(BaseException):
    """Carries an interruption past Typer, which would drop its signal and its notes."""

    def __init__(self, error: KeyboardInterrupt) -> None:
        self.error = error


def _application(chosen: str) -> typer.Typer:
    """Only the chosen command is imported, so that `--help` never waits for NumPy."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback()(_top)
    for name, (module, summary) in COMMANDS.items():
        command = getattr(importlib.import_module(f"mamove.cli.commands.{module}"), name) if name == chosen else _absent
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, help=summary)
        else:
            if name == chosen and name in TOUCH_DEVICES:
                command = _with_trace(command)
            app.command(name, short_help=summary, help=command.__doc__ or summary, cls=_Command)(command)
    return app


def _with_trace(command: Callable[..., None]) -> Callable[..., None]:
    """The same command, with --trace as its last flag."""
    from mamove.cli.flags import TraceFlag
    from mamove.controller.hardware.tracing import tracing

    @functools.wraps(command)
    def traced(*, trace: Path | None, **arguments: object) -> None:
        with tracing(trace):
            command(**arguments)

    # Typer reads a command's flags from its signature and its annotations.
    signature = inspect.signature(command)
    flag = inspect.Parameter("trace", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=TraceFlag)
    vars(traced)["__signature__"] = signature.replace(parameters=[*signature.parameters.values(), flag])
    traced.__annotations__ = {**command.__annotations__, "trace": TraceFlag}
    return traced


class _Command(typer.core.TyperCommand):
    def invoke(self, ctx: typer.Context) -> object:  # type: ignore[override]
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt as error:
            raise _Stopped(error) from None


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mamove {__version__}")
        raise typer.Exit


def _top(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Scan a radio channel with movable antennas, place them, and prove the gain. Start with `mamove demo`."""


def _absent() -> None:
    raise typer.BadParameter("Put the command's name first.")


def _complain(error: BaseException, status: int) -> int:
    text = str(error) or "Interrupted."
    lines = [text if isinstance(error, KeyboardInterrupt) else f"Error: {text}", *getattr(error, "__notes__", ())]
    try:
        print("\n".join(lines), file=sys.stderr, flush=True)
    except OSError:
        # The terminal has gone. Python would fail on the same buffer at exit, and replace the exit status.
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
    return status
