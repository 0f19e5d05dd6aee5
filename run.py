"""Runs mamove from a clone, in an environment of its own under .venv. Needs only Python 3.11 or newer.

python run.py demo          any mamove command
python run.py test          the tests; further arguments go to pytest
python run.py bench [NAME]  the benchmarks
"""

import hashlib
import os
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def prepare(extra: str) -> None:
    """Install what is missing. Once that is done, it costs nothing and needs no network."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = HOME / f"installed-{extra or 'base'}"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing mamove's dependencies into {HOME}. This happens once.", file=sys.stderr, flush=True)
    try:
        if not PYTHON.exists() or not any(HOME.glob("installed-*")):
            venv.create(HOME, with_pip=True, symlinks=os.name != "nt")
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"Cannot make {HOME}: {error}\nOn Debian and Ubuntu, run: sudo apt install python3-venv")
    install = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable"]
    if subprocess.run([*install, f".[{extra}]" if extra else "."], cwd=ROOT, stdout=sys.stderr, check=False).returncode:
        sys.exit("Installing failed; pip says why above.")
    stamp.write_text(wanted)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this script is what finds out)
        sys.exit(f"mamove needs Python 3.11 or newer, and this is {sys.version.split()[0]}.")
    if arguments[:1] == ["test"]:
        prepare("test")
        os.chdir(ROOT)
        command = ["-m", "pytest", "-n", "auto", "--maxprocesses", "4", *arguments[1:]]
    elif arguments[:1] == ["bench"]:
        prepare("benchmarks")
        command = [str(ROOT / "benchmarks" / "run.py"), *arguments[1:]]
    else:
        prepare("")
        command = ["-m", "mamove", *(arguments or ["--help"])]
    if os.name != "nt":
        os.execv(PYTHON, [PYTHON, *command])  # so that a signal reaches mamove itself
    # The console sends Ctrl-C to mamove too, which needs time to stop the motors.
    signal.signal(signal.SIGINT, lambda *_: None)
    return subprocess.run([PYTHON, *command], check=False).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
