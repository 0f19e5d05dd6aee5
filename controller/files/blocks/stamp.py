"""What an export records beside its numbers, as lines such as `mamove.simulated: true` in any format."""

import math
import re
from dataclasses import dataclass
from urllib.parse import quote, unquote

from mamove.errors import InputError

VARIABLE = "mamove_stamp"
"""The array that holds the lines, in a .mat or .npz file."""
# A spreadsheet that saves the file again may quote the line and pad it with separators.
_LINE = re.compile(r'^[ "#!]*mamove\.(\w+): ([^,;\t"\n]*)', re.MULTILINE)


@dataclass(frozen=True)
class Stamp:
    receivers: tuple[str, ...] = ()
    keys: tuple[str, ...] = ()
    """The label of each receiver's columns, or its S-parameter."""
    frequency: float | None = None
    simulated: bool = False

    def lines(self) -> list[str]:
        fields = {
            "simulated": str(self.simulated).lower(),
            "receivers": " ".join(quote(name, safe="") for name in self.receivers),
            "stored_as": " ".join(self.keys),
            "frequency_hz": "" if self.frequency is None else repr(float(self.frequency)),
        }
        return [f"mamove.{key}: {value}" for key, value in fields.items() if value]

    @classmethod
    def find(cls, text: str, source: object) -> "Stamp":
        fields = {key: value.strip() for key, value in _LINE.findall(text)} if "mamove." in text else {}
        receivers = tuple(unquote(name) for name in fields.get("receivers", "").split())
        keys = tuple(fields.get("stored_as", "").split())
        try:
            frequency = float(fields["frequency_hz"]) if "frequency_hz" in fields else None
            if len(keys) != len(receivers) or not (frequency is None or 0 < frequency < math.inf):
                raise ValueError
        except ValueError:
            raise InputError(f'{source}: the lines that start with "mamove." are damaged. Export it again.') from None
        return cls(receivers, keys, frequency, fields.get("simulated", "").lower() == "true")

    def name_of(self, key: str) -> str:
        return dict(zip(self.keys, self.receivers, strict=True)).get(key, key)

    def key_of(self, name: str) -> str:
        return dict(zip(map(str.lower, self.receivers), self.keys, strict=True)).get(name.lower(), name)
