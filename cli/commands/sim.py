"""sim serve."""

from pathlib import Path
from typing import Annotated

import tomli_w
import typer
from typer import Option

from mamove.cli.terminal import say
from mamove.clock import SystemClock
from mamove.config import load_rig
from mamove.config.radio import RadioConfig
from mamove.controller.hardware.signals import SignalClock
from mamove.controller.runs.folder import quoted
from mamove.drivers.sim.bench import Bench
from mamove.errors import InputError, Interrupted

_HEADER = "# Written by `mamove sim serve`, and good while it runs. The devices are emulated.\n"

sim = typer.Typer(no_args_is_help=True, rich_markup_mode=None)


@sim.command()
def serve(
    rig: Annotated[str, Option("--rig", metavar="RIG", help="A rig with a [sim] table.")] = "sim",
    out: Annotated[Path, Option(metavar="FILE", help="The rig file to write.")] = Path("served.toml"),
) -> None:
    """Run the emulated bench as its own process, in real time, on this computer's loopback address."""
    config = load_rig(rig)
    if isinstance(config.instrument, RadioConfig):
        raise InputError("A radio has no wire protocol to serve. Use this rig directly: `mamove scan --rig sim-sdr`.")
    clock = SignalClock(SystemClock())
    with Bench(config, real_time=True) as bench, clock.installed():
        try:
            if out.exists() and not out.read_bytes().startswith(_HEADER.strip().encode()):
                raise InputError(f"{out} already exists, and is not a served rig. Choose another name with --out.")
            draft = out.with_name(out.name + ".new")
            draft.write_text(_HEADER + tomli_w.dumps(bench.config.table), encoding="utf-8")
            draft.replace(out)  # a script may be waiting for the file to appear
        except OSError as error:
            raise InputError(f"Cannot write {out}: {error.strerror}.") from None
        try:
            say(f'Serving "{config.name}" until Ctrl-C. In another terminal: mamove scan --rig {quoted(out)}')
            while True:
                clock.sleep(1.0)
        except Interrupted as stop:
            raise typer.Exit(stop.exit_status) from None
