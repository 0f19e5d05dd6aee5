"""Runs mamove from a clone, in an environment of its own under .venv. Needs only Python 3.11 or newer.

python run.py demo             any mamove command
python run.py install EXTRA    optional packages, such as usb for USB instruments
python run.py test             the tests; further arguments go to pytest
python run.py lint             ruff, mypy and the layer check
python run.py bench [NAME]     the benchmarks
"""

import contextlib
import hashlib
import os
import shutil
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

SYSTEM_PACKAGES = (
    "{home}/../lib/python{version}/site-packages",  # of the Python that made .venv, as under conda
    "{home}/Lib/site-packages",
    "/usr/local/lib/python{version}/dist-packages",
    "/usr/local/lib/python{version}/site-packages",
    "/usr/lib/python3/dist-packages",
    "/usr/lib64/python{version}/site-packages",
    "/usr/lib/python{version}/site-packages",
    "/opt/homebrew/lib/python{version}/site-packages",
)
"""Where package managers put SoapySDR's bindings."""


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


def lend_soapy() -> None:
    """pip has no SoapySDR, and .venv cannot see the system's packages. So bring in just that one, if it fits."""
    lines = (HOME / "pyvenv.cfg").read_text(encoding="utf-8").splitlines()
    made_by = {key.strip(): value.strip() for key, _, value in (line.partition("=") for line in lines)}
    version = ".".join((made_by.get("version") or made_by["version_info"]).split(".")[:2])
    site = HOME / ("Lib/site-packages" if os.name == "nt" else f"lib/python{version}/site-packages")
    ours = list(site.glob("*SoapySDR.*"))
    if len(ours) >= 2 and all(path.exists() for path in ours):
        return
    for path in ours:
        if path.is_symlink():  # into a package that has been removed or upgraded
            path.unlink()
    for pattern in SYSTEM_PACKAGES:
        folder = Path(pattern.format(home=made_by["home"], version=version))
        # A compiled module fits one version of Python, which its name or its folder's gives.
        fitting = [f"_SoapySDR.cp*{version.replace('.', '')}-*"]
        fitting += [] if "python3/" in pattern else ["_SoapySDR.so", "_SoapySDR.pyd"]
        compiled = [path for name in fitting for path in folder.glob(name)]
        if compiled and (folder / "SoapySDR.py").is_file():
            for source in (compiled[0], folder / "SoapySDR.py"):
                # A link follows the system's upgrades, but Windows lets few users make one.
                (shutil.copy if os.name == "nt" else os.symlink)(source, site / source.name)
            return


def project() -> dict:
    import tomllib  # not at the top, where an older Python would fail on it

    return tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))


def install(extras: list) -> int:
    known = project()["project"]["optional-dependencies"]
    if not extras or not set(extras) <= set(known):
        print(f"Say what to install: {', '.join(known)}.", file=sys.stderr)
        return 2
    for extra in extras:
        prepare(extra)
    print(f"Installed {', '.join(extras)}.")
    return 0


def lint() -> int:
    """Every check runs, whether or not one before it failed."""
    prepare("lint")
    # The folders are one package only once installed, so mypy and the layer check read a copy that is laid out so.
    tree = HOME / "lint"
    shutil.rmtree(tree / "mamove", ignore_errors=True)
    for package, folder in project()["tool"]["setuptools"]["package-dir"].items():
        shutil.copytree(ROOT / folder, tree.joinpath(*package.split(".")), ignore=shutil.ignore_patterns("__pycache__"))
    settings = ROOT / "pyproject.toml"
    checks = [
        (ROOT, "ruff", "check", "."),
        (ROOT, "ruff", "format", "--check", "."),
        (tree, "mypy", "--config-file", settings, "--platform", "linux", "--cache-dir", "linux"),
        (tree, "mypy", "--config-file", settings, "--platform", "win32", "--cache-dir", "win32"),
        (tree, "lint-imports", "--no-logo", settings),
    ]
    failed = [
        subprocess.run([PYTHON.with_name(tool), *arguments], cwd=folder, check=False).returncode
        for folder, tool, *arguments in checks
    ]
    return int(any(failed))


def main(arguments: list) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this script is what finds out)
        sys.exit(f"mamove needs Python 3.11 or newer, and this is {sys.version.split()[0]}.")
    if arguments[:1] == ["install"]:
        return install(arguments[1:])
    if arguments[:1] == ["lint"]:
        return lint()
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
    with contextlib.suppress(OSError):  # a radio's own error then says what is missing
        lend_soapy()
    if os.name != "nt":
        os.execv(PYTHON, [PYTHON, *command])  # so that a signal reaches mamove itself
    # The console sends Ctrl-C to mamove too, which needs time to stop the motors.
    signal.signal(signal.SIGINT, lambda *_: None)
    return subprocess.run([PYTHON, *command], check=False).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
