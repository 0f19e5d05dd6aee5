"""A reason not to trust a result. A result is trusted exactly when it has none."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Doubt:
    code: str
    """For programs. It stays the same from one release to the next."""
    message: str
    """What was seen."""
    remedy: str = ""
    """What would settle it."""

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}".strip()

    def as_json(self) -> dict[str, str]:
        return {"code": self.code, "message": str(self)}
