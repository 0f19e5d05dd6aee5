"""The building blocks of the rig file's schema: strict tables, and quantities that carry units."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator
from pydantic_core import PydanticCustomError

from mamove.errors import suggest
from mamove.units import parse


class Table(BaseModel):
    """A table of the rig file. An unknown key is an error that suggests the nearest one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            keys = [key for key in table if key not in cls.model_fields][:10]
            if unknown := [f'unknown key "{key[:60]}". {suggest(key[:60], cls.model_fields)}' for key in keys]:
                raise PydanticCustomError("unknown_key", "{text}", {"text": " Also, ".join(unknown)})
        return table


def _quantity(kind: str) -> BeforeValidator:
    def convert(value: object, info: ValidationInfo) -> float:
        return parse(value, kind, (info.context or {}).get("wavelength"))

    return BeforeValidator(convert)


def one_or_more(value: object) -> object:
    return [value] if isinstance(value, str | int) else value


def _as_text(value: object) -> object:
    return str(value) if type(value) is int else value


Position = Annotated[float, _quantity("length")]
Gap = Annotated[Position, Field(ge=0)]
Length = Annotated[Position, Field(gt=0)]
Frequency = Annotated[float, _quantity("frequency"), Field(gt=0)]
FrequencyOffset = Annotated[float, _quantity("frequency")]
Time = Annotated[float, _quantity("time"), Field(ge=0)]
Speed = Annotated[float, _quantity("speed"), Field(gt=0)]
Acceleration = Annotated[float, _quantity("acceleration"), Field(gt=0)]
Angle = Annotated[float, _quantity("angle")]
Decibels = Annotated[float, _quantity("ratio")]
Dbm = Annotated[float, _quantity("power")]
Count = Annotated[int, Field(strict=True, ge=1)]

# These end up inside device commands, so they may hold nothing that could start another command.
Name = Annotated[str, BeforeValidator(_as_text), Field(pattern=r"^[A-Za-z0-9_.-]{1,40}$")]
Names = Annotated[tuple[Name, ...], BeforeValidator(one_or_more), Field(min_length=1)]
