"""`[stages.NAME]` with `driver = "serial"`: a controller whose lines of text the rig file spells out."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from mamove.config.fields import Acceleration, Length, Position, Speed, Time, one_or_more
from mamove.config.stage import StageConfig

PLACEHOLDER = re.compile(r"\{(\w+)\}")

_PLACEHOLDERS = {
    "move": ("axis", "position", "distance", "speed"),
    "done": ("axis", "position"),
    "poll": ("axis",),
    "position": ("axis",),
    "position_reply": ("axis", "position", "homed"),
    "home": ("axis",),
    "homed": ("axis", "position"),
    "stop": ("axis",),
    "setup": ("axis",),
    "error": (),
    "banner": (),
}
"""Those that each command or reply may hold."""


def _from_zero(travel: Any) -> Any:
    return travel if isinstance(travel, list | tuple) else ["0 mm", travel]


class SerialStageConfig(StageConfig):
    """docs/serial-stage.md explains each key. In a reply, `*` stands for any text."""

    step: Length
    speed: Speed
    travel: Annotated[tuple[Position, Position], BeforeValidator(_from_zero)]
    """The machine coordinates that may be commanded. Homing ends at whichever end is nearer to `home_switch`."""
    home_switch: Position = 0.0
    acceleration: Acceleration = 0.1
    unit: Length | None = None
    """What 1 means in the controller's numbers. Without it: a step."""

    move: str
    done: str
    poll: str | None = None
    """For a controller that says `done` only when asked."""
    position: str | None = None
    position_reply: str = "{position}"
    home: str | None = None
    homed: str | None = None
    """Without it: `done`."""
    stop: str | None = None
    setup: Annotated[tuple[str, ...], BeforeValidator(one_or_more)] = ()
    error: str | None = None
    banner: str | None = None

    line_ending: Literal["\n", "\r", "\r\n", ""] = "\n"
    boot_time: Time = 2.0
    timeout: Annotated[Time, Field(gt=0, le=3600)] = 1.0
    homing_time: Annotated[Time, Field(gt=0, le=3600)] = 120.0

    @model_validator(mode="after")
    def _texts_are_usable(self) -> Self:
        for key, allowed in _PLACEHOLDERS.items():
            value = getattr(self, key)
            for text in [value] if isinstance(value, str) else value or ():
                if not text.strip() or not text.isascii() or "\n" in text or "\r" in text:
                    raise ValueError(
                        f"{key} = {text!r} must be one line of plain ASCII. Look for curly quotes, and leave the "
                        "line's ending to line_ending."
                    )
                if unknown := [name for name in PLACEHOLDER.findall(text) if name not in allowed]:
                    offer = ", ".join(f"{{{name}}}" for name in allowed) or "none"
                    raise ValueError(f"{key} cannot hold {{{unknown[0]}}}. Its placeholders: {offer}.")
        if ("{position}" in self.move) == ("{distance}" in self.move):
            raise ValueError("move needs {position}, where to go, or else {distance}, how far to go.")
        if self.position_reply.count("{position}") != 1:
            raise ValueError("position_reply needs {position} once, where the number stands.")
        for key in ("done", "homed", "error", "banner"):
            if (reply := getattr(self, key)) and not reply.strip("* "):
                raise ValueError(f"{key} would match every line. Give some of its text.")
        return self

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        low, high = self.travel
        if low >= high:
            raise ValueError("travel must be a length, or [low, high].")
        if low < self.home_switch < high and self.homing != "never":
            raise ValueError("home_switch lies inside travel. It must be at one end of it, or beyond.")
        if self.home is None and self.homing != "never":
            raise ValueError('give the home command, or set homing = "never" if there is no home switch.')
        if self.position is None and "position_reply" in self.model_fields_set:
            raise ValueError("position_reply needs position, the command that it answers.")
        if self.microstep:
            raise ValueError('the "serial" driver takes step, not microstep.')
        return self
