"""From a `driver = "..."` line to the factory that builds the driver."""

import importlib
import importlib.util
from collections.abc import Callable
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from mamove.errors import InputError, suggest

BUILT_IN = {
    "stage": {
        "grbl": "mamove.drivers.stage.grbl:create",
        "marlin": "mamove.drivers.stage.marlin:create",
        "serial": "mamove.drivers.stage.serial:create",
        "zaber": "mamove.drivers.stage.zaber:create",
    },
    "instrument": {
        "vna": "mamove.drivers.instrument.vna:create",
        "spectrum": "mamove.drivers.instrument.spectrum:create",
        "power-meter": "mamove.drivers.instrument.power_meter:create",
        "nanovna": "mamove.drivers.instrument.nanovna:create",
        "soapy": "mamove.drivers.instrument.soapy:create",
        "pluto": "mamove.drivers.instrument.pluto:create",
    },
    "switch": {
        "scpi": "mamove.drivers.switch.scpi:create",
        "serial": "mamove.drivers.switch.serial:create",
    },
}


def find_factory(kind: str, driver: str, folder: Path | None = None) -> Callable[..., Any]:
    """A built-in driver, an entry point of the group `mamove.KIND`, or "module:factory".

    The module is looked for first in `folder`, the rig file's own.
    """
    target = BUILT_IN[kind].get(driver, driver)
    if ":" not in target:
        plugins = {point.name: point.value for point in entry_points(group=f"mamove.{kind}")}
        if driver not in plugins:
            raise InputError(f'There is no {kind} driver "{driver}". {suggest(driver, [*BUILT_IN[kind], *plugins])}')
        target = plugins[driver]
    name, _, attribute = target.partition(":")
    beside = folder / f"{name}.py" if folder and name.isidentifier() else None
    try:
        if beside and beside.is_file() and (spec := importlib.util.spec_from_file_location(name, beside)):
            module = importlib.util.module_from_spec(spec)
            assert spec.loader
            spec.loader.exec_module(module)
        else:
            module = importlib.import_module(name)
        factory: Callable[..., Any] = getattr(module, attribute)
    except Exception as error:  # a lab's module can fail in any way
        raise InputError(f'Cannot load the {kind} driver "{driver}": {type(error).__name__}: {error}.') from error
    return factory
