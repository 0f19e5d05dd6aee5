"""Saved calibrations: one JSON file for each procedure and frequency, in a folder beside the rig file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
from pydantic import AwareDatetime, BaseModel, ConfigDict, ValidationError

from mamove import __version__
from mamove.calibration.results import RESULTS, Backlash, Paths, Result
from mamove.channel import Complexes
from mamove.config import RigConfig
from mamove.errors import HardwareError, InputError
from mamove.storage import read_json, write_json
from mamove.units import hertz

FORMAT = 1
OLD_AFTER_DAYS = 30

R = TypeVar("R", bound=Result)


class Saved(BaseModel):
    """A procedure's result, with when and on what it was found."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    format: Literal[1] = 1
    procedure: Literal["backlash", "settle", "paths", "noise"]
    date: AwareDatetime
    mamove: str
    simulated: bool
    frequency_hz: float
    rig: dict[str, Any]
    devices: dict[str, str]
    result: dict[str, Any]


@dataclass(frozen=True)
class Calibration:
    """The results in force, by procedure."""

    records: Mapping[str, Saved] = field(default_factory=dict)

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> "Calibration":
        try:
            records = {name: Saved.model_validate(record) for name, record in content.items()}
            for record in records.values():
                RESULTS[record.procedure].model_validate(record.result)
        except (ValidationError, AttributeError):
            raise InputError("The copy of the calibration in the run's manifest is damaged.") from None
        return cls(records)

    def as_json(self) -> dict[str, Any]:
        return {name: record.model_dump(mode="json") for name, record in self.records.items()}

    def get(self, kind: type[R]) -> R | None:
        record = self.records.get(kind.__name__.lower())
        return kind.model_validate(record.result) if record else None

    def without(self, procedure: str) -> "Calibration":
        return Calibration({name: record for name, record in self.records.items() if name != procedure})

    def cables(self, antennas: int) -> Complexes:
        """What each antenna's path multiplies the field by, relative to the first's."""
        paths = self.get(Paths)
        if paths is None:
            return np.ones(antennas, dtype=complex)
        return np.asarray(10 ** (np.array(paths.gain_db) / 20) * np.exp(1j * np.radians(paths.phase_deg or 0.0)))

    def old(self) -> list[str]:
        """A warning for each result that has aged."""
        ages = {name: (datetime.now(UTC) - record.date).days for name, record in self.records.items()}
        return [
            f"The {name} calibration is {age} days old. Renew it with `mamove calibrate {name}`."
            for name, age in ages.items()
            if age > OLD_AFTER_DAYS
        ]


def wiring(config: RigConfig) -> dict[str, Any]:
    """What must stay the same for positions and paths to mean the same. Ports and addresses may change."""
    return {
        "stages": {name: [stage.driver, stage.microstep] for name, stage in config.stages.items()},
        "axes": [[axis.stage, axis.axis.upper(), round(axis.origin, 9), axis.reversed] for axis in config.axes],
        "antennas": [[antenna.switch_port, *config.parameters(n)] for n, antenna in enumerate(config.antennas)],
        "instrument": config.instrument.driver,
    }


def folder_of(config: RigConfig) -> Path:
    """Beside the rig file, or in the working folder for a shipped rig."""
    return (config.path.parent if config.path else Path()) / f"{config.name}.calibration"


def path_of(config: RigConfig, procedure: str) -> Path:
    return folder_of(config) / f"{procedure}-{hertz(config.frequency).replace(' ', '')}.json"


def save(config: RigConfig, result: Result, devices: Mapping[str, str], simulated: bool) -> Saved:
    procedure = type(result).__name__.lower()
    record = Saved.model_validate(
        {
            "procedure": procedure,
            "date": datetime.now(UTC),
            "mamove": __version__,
            "simulated": simulated,
            "frequency_hz": config.frequency,
            "rig": wiring(config),
            "devices": dict(devices),
            "result": result.model_dump(),
        }
    )
    path = path_of(config, procedure)
    try:
        path.parent.mkdir(exist_ok=True)
        write_json(path, record.model_dump(mode="json"))
    except OSError as error:
        raise HardwareError(f"Cannot save {path}: {error.strerror}. The result was {result.model_dump()}.") from None
    return record


def load(config: RigConfig, devices: Mapping[str, str], simulated: bool) -> tuple[Calibration, list[str]]:
    """The saved results that fit this rig, and why each of the others is refused."""
    records, refusals = {}, []
    for procedure in RESULTS:
        # With none for this frequency, another's is read, so that it is refused rather than quietly left out.
        candidates = [path_of(config, procedure), *sorted(folder_of(config).glob(f"{procedure}*.json"))]
        if path := next((each for each in candidates if each.exists()), None):
            try:
                records[procedure] = _read(path, procedure, config, devices, simulated)
            except InputError as error:
                refusals.append(f"{error} Run `mamove calibrate {procedure}` again, or add --no-calibration.")
    return Calibration(records), refusals


def _read(path: Path, procedure: str, config: RigConfig, devices: Mapping[str, str], simulated: bool) -> Saved:
    try:
        record = Saved.model_validate(read_json(path, "calibration", FORMAT))
        result = RESULTS[procedure].model_validate(record.result)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{path} is damaged: {'.'.join(map(str, problem['loc']))}: {problem['msg']}.") from None
    if abs(record.frequency_hz - config.frequency) > 1e-6 * config.frequency:
        raise InputError(f"{path} was measured at {hertz(record.frequency_hz)}, not {hertz(config.frequency)}.")
    if record.simulated != simulated:
        raise InputError(f"{path} is from a {'simulated' if record.simulated else 'real'} rig, and this one is not.")
    for part, now in wiring(config).items():
        if record.rig.get(part) != now:
            raise InputError(f"{path} is from another rig: its {part} were {record.rig.get(part)}, and are now {now}.")
    for device, identity in devices.items():
        # The fourth field of an instrument's identity is its firmware, which may be updated.
        if (then := record.devices.get(device, "")).split(",")[:3] != identity.split(",")[:3]:
            raise InputError(f'{path} is from another rig: "{device}" was {then!r}, and is now {identity!r}.')
    lists = [value for value in result.model_dump().values() if isinstance(value, list)]
    negative = isinstance(result, Backlash) and min(result.backlash_m, default=0) < 0
    if negative or any(len(values) != len(config.axes) for values in lists):
        raise InputError(f"{path} is damaged: it needs one possible value for each of {len(config.axes)} axes.")
    return record
