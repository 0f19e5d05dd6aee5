"""One mamove at a time on a device or a run. The operating system drops a lock when its process ends."""

import contextlib
import hashlib
import os
import re
import sys
import tempfile
import uuid
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from mamove.config import RigConfig
from mamove.errors import HardwareError


@contextlib.contextmanager
def hold(path: Path, what: str) -> Iterator[None]:
    lock, note = FileLock(path, mode=0o666, thread_local=False), path.with_suffix(".holder")
    try:
        lock.acquire(timeout=0.2)  # `is_held` takes it for an instant
    except Timeout:
        holder = "another mamove"
        with contextlib.suppress(OSError):
            holder = note.read_text(encoding="utf-8") or holder
        raise HardwareError(f"{what} is in use by {holder}. Wait for it, or stop it.") from None
    except OSError as error:
        raise HardwareError(f"Cannot lock {what}: {error}.") from None
    try:
        command = " ".join([Path(sys.argv[0]).name, *sys.argv[1:]])[:200]
        with contextlib.suppress(OSError):  # the lock holds even if the disk is too full to say whose it is
            note.unlink(missing_ok=True)
            with note.open("x", encoding="utf-8", errors="replace") as file:
                file.write(f"process {os.getpid()} (`{command}`, since {datetime.now():%Y-%m-%d %H:%M:%S})")
        yield
    finally:
        with contextlib.suppress(OSError):
            note.unlink()
        lock.release()


def is_held(path: Path) -> bool:
    if not path.exists():
        return False
    try:
        with FileLock(path, mode=0o666).acquire(timeout=0):
            return False
    except Timeout:
        return True
    except OSError:  # a read-only copy, which nobody can be writing
        return False


def addresses(config: RigConfig) -> dict[str, str]:
    """Each port or resource that the rig file names, and the device that is there."""
    tables = {**config.stages, "instrument": config.instrument, "switch": config.switch}
    return {
        address: name
        for name, table in tables.items()
        for key in ("port", "resource")
        if (address := getattr(table, key, None))
    }


@contextlib.contextmanager
def hold_devices(config: RigConfig) -> Iterator[None]:
    devices = {_device_key(address): address for address in addresses(config)}
    with contextlib.ExitStack() as stack:
        for key, address in sorted(devices.items()):
            stack.enter_context(hold(_device_file(key, "lock"), address))
        yield


def move_marks(config: RigConfig, renew: bool = False) -> list[str]:
    """A mark for each stage that changes whenever any rig file moves it. `renew` changes them."""
    marks = []
    for port in (stage.port for stage in config.stages.values() if stage.port):
        path = _device_file(_device_key(port), "moved")
        with contextlib.suppress(OSError):  # no mark yet, or no room for one
            if renew:
                path.unlink(missing_ok=True)
                with path.open("x") as file:
                    file.write(uuid.uuid4().hex)
            marks.append(path.read_text())
    return marks


def _device_file(key: str, kind: str) -> Path:
    return _lock_folder() / f"{hashlib.sha256(key.encode()).hexdigest()[:20]}.{kind}"


def _device_key(address: str) -> str:
    """One name for a device, however the rig file spells it."""
    if address.startswith("/"):
        return os.path.realpath(address)
    key = re.sub(r"^(tcpip|gpib|usb)0::", r"\1::", address.lower()).replace("localhost", "127.0.0.1")
    # One instrument answers on several LAN protocols. On this computer, each port is a different program.
    remote = re.match(r"tcpip\d*::(?!127\.)([^:]+)::", key)
    return remote[1] if remote else key


def _lock_folder() -> Path:
    """Shared by all users of the computer, since they share its devices."""
    root = os.environ.get("PROGRAMDATA", tempfile.gettempdir()) if sys.platform == "win32" else "/var/tmp"
    folder = Path(root) / "mamove-devices"
    with contextlib.suppress(OSError):  # it is there already; if not, locking says why
        folder.mkdir()
        folder.chmod(0o777)
    return folder
