"""What the user asked for: the flags, their meaning, and a record of those that were obeyed."""

import re
from dataclasses import dataclass, field, replace

from mamove import units
from mamove.controller.files.blocks.headings import HERTZ, LENGTH_UNITS, parse_heading
from mamove.controller.files.blocks.numbers import Marks
from mamove.controller.files.options import ReadOptions
from mamove.errors import InputError

# A band's name, such as "5 GHz" for 5.8 GHz, is this far from its channels at most.
_SAME_BAND = 0.25


@dataclass(frozen=True)
class Request:
    """Code that acts on a flag takes it from `obey`. A flag that nothing took is refused once all is read."""

    options: ReadOptions
    frequency: float | None = None
    obeyed: set[str] = field(default_factory=set)

    @property
    def wavelength(self) -> float | None:
        return units.wavelength_of(self.frequency) if self.frequency else None

    def obey(self, flag: str) -> str | None:
        self.obeyed.add(flag)
        text: str | None = getattr(self.options, flag)
        return text

    def but(self, **flags: str | None) -> "Request":
        """The request for the next step, once this one has settled some flags."""
        return replace(self, options=replace(self.options, **flags))

    def refuse_unobeyed(self, source: object) -> None:
        for flag, text in vars(self.options).items():
            if text is not None and flag not in self.obeyed:
                raise InputError(f"--{flag.replace('_', '-')} does not apply to anything in {source}. Drop the flag.")
        for name in self.repeats():
            if f"repeats {name}" not in self.obeyed:
                raise InputError(
                    f'{source} has no "{name}" for --repeats, which takes block, file, or a column that is not read '
                    "as the position, the frequency or the value."
                )

    def repeats(self) -> list[str]:
        text = self.obey("repeats")
        return [] if text is None else [name.strip().lower() for name in text.split(",")]

    def counts_repeats(self, *names: str) -> bool:
        """Whether --repeats holds one of `names`, which all stand for one thing."""
        found = set(self.repeats()) & {name.lower() for name in names if name}
        self.obeyed.update(f"repeats {name}" for name in found)
        return bool(found)

    def parameters(self) -> list[str]:
        text = self.obey("parameter")
        names = [] if text is None else [name.strip() for name in re.split(r"[,+]", text)]
        if "" in names or len({name.lower() for name in names}) < len(names):
            raise InputError(f'--parameter "{text}" must name each receiver once, as in "S21,S31".')
        return names

    def marks(self) -> Marks | None:
        return Marks.chosen(self.obey("decimal"))

    def is_in_band(self, hertz: float) -> bool:
        """Whether a source that is labelled with this frequency can have been measured at the one asked for."""
        return not self.frequency or abs(hertz - self.frequency) <= _SAME_BAND * self.frequency

    def quantity(self, flag: str, text: str, kind: str) -> float:
        try:
            return units.parse(text, kind, self.wavelength)
        except InputError as error:
            raise InputError(f"{flag}: {error}") from None

    def length_unit(self, stated: str, what: str) -> tuple[str, float]:
        """The unit of `what`, from the file or the flag, and the metres in it."""
        flag = self.obey("position_unit")
        given = "" if flag is None else parse_heading(f"x {flag}").unit
        if flag is not None and given not in LENGTH_UNITS:
            raise InputError(f'--position-unit is one of {", ".join(units.LENGTHS)} or lambda, not "{flag}".')
        if stated and given and stated != given:
            raise InputError(
                f"{what} is in {stated}, but --position-unit says {given}. Drop the flag or mend the file."
            )
        unit = stated or given
        if not unit:
            raise InputError(f"{what} has no unit. Give it, as in --position-unit mm, or --step if it is an index.")
        if unit != "lambda":
            return unit, units.LENGTHS[unit]
        if not self.wavelength:
            raise InputError(f"{what} is in wavelengths. Give --frequency.")
        return unit, self.wavelength

    def steps(self, count: int) -> list[float]:
        """--step along each of `count` axes: "5mm", or "5mm,10mm" for a plane."""
        text = self.obey("step") or ""
        found = [self.quantity("--step", part, "length") for part in re.split(r"(?<=[^\d\s])\s*,", text)]
        if min(found) <= 0 or len(found) not in (1, count):
            raise InputError(f'--step "{text}" must be one length above zero, or one for each axis of a plane.')
        return found * (count // len(found))

    def frequency_unit(self, stated: str, what: str, highest: float = 0.0) -> tuple[str, float]:
        """The unit of `what`, from the file or the flag, and the hertz in it."""
        flag = self.obey("frequency_unit")
        given = (flag or "").strip().lower()
        if flag is not None and given not in HERTZ:
            raise InputError(f'--frequency-unit is one of {", ".join(units.FREQUENCIES)}, not "{flag}".')
        if stated and given and stated != given:
            raise InputError(f"{what} states another unit than --frequency-unit {flag}. Drop the flag.")
        # In any larger unit, such a number would be past the reach of a network analyser.
        unit = stated or given or ("hz" if highest >= 1e9 else "")
        if not unit:
            raise InputError(f"{what} has no unit. Give it with --frequency-unit: Hz, kHz, MHz or GHz.")
        return next(name for name in units.FREQUENCIES if name.lower() == unit), HERTZ[unit]
