"""init and check."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mamove import controller
from mamove.cli import flags
from mamove.cli.terminal import SIMULATED, messages, result
from mamove.config.load import shipped_rigs
from mamove.errors import HardwareError, InputError, suggest


def init(
    name: Annotated[str, Argument(metavar="[NAME]", help="The shipped rig to start from.")] = "grbl-vna",
    show_list: Annotated[bool, Option("--list", help="List the shipped rigs.")] = False,
    out: Annotated[Path, Option(metavar="FILE", help="Where to write it.")] = Path("rig.toml"),
    as_json: flags.Json = False,
) -> None:
    """Write a commented rig file, from one of those that ship with mamove."""
    rigs = {each: path.read_text(encoding="utf-8") for each, path in shipped_rigs().items()}
    if show_list:
        titles = {each: text.partition("\n")[0].lstrip("# ") for each, text in rigs.items()}
        width = max(map(len, titles))
        result(as_json, {"rigs": titles}, [f"{each:{width}}  {title}" for each, title in titles.items()])
        return
    if name not in rigs:
        raise InputError(f'There is no shipped rig "{name}". {suggest(name, rigs)}')
    try:
        with out.open("x", encoding="utf-8") as file:
            file.write(rigs[name])
    except FileExistsError:
        raise InputError(f"{out} already exists. Move it, or choose another name with --out.") from None
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}.") from None
    advice = "It is simulated: try `mamove scan`." if name.startswith("sim") else "Edit it, then run `mamove check`."
    result(as_json, {"rig": out, "name": name}, [f'Wrote {out} from "{name}". {advice}'])


def check(rig: flags.RigFlag = None, as_json: flags.Json = False) -> None:
    """Connect to every device, command no motion, and report all problems with their fixes."""
    with messages():
        found = controller.check(rig)
    lines = [f"{name}: {identity}" for name, identity in found.devices.items()] + found.notes
    lines += [f"Warning: {text}" for text in found.warnings] + [f"Problem: {text}" for text in found.problems]
    verdict = "No problem found, but homing may fail: see the warning." if found.unconfirmed else "Ready to scan."
    lines += ([SIMULATED] if found.simulated else []) + ([] if found.problems else [verdict])
    result(as_json, asdict(found) | {"ok": not found.problems}, lines)
    if count := len(found.problems):
        raise HardwareError(f"The rig is not ready: {count} problem{'s' * (count > 1)}.")
