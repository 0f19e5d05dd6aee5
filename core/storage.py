"""Small files that must be whole after a power cut."""

import contextlib
import json
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mamove.errors import InputError
from mamove.text import read_text


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def write_json(path: Path, content: Any) -> None:
    """Replace `path` in one step: a reader sees the old file or the new, never a part."""
    draft = path.with_name(path.name + ".new")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(json.dumps(content, indent=1, allow_nan=False, default=str) + "\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def read_json(path: Path, what: str, newest_format: int) -> dict[str, Any]:
    """A JSON object with a `format` that this release knows."""
    try:
        content = json.loads(read_text(path, 20_000_000)[0])
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}.") from None
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        raise InputError(f"{path} is not a mamove {what}: it has no format number.")
    if content["format"] > newest_format:
        raise InputError(
            f"{path} is in {what} format {content['format']}, which is newer than this mamove. Upgrade it."
        )
    return content


def sync_folder(folder: Path) -> None:
    """Put a new file's name on disk too. Windows cannot, and does not need to."""
    with contextlib.suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
