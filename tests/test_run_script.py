"""run.py's own logic. CI runs the script itself."""

import importlib.util
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="run.py copies there, and makes no links")


@pytest.fixture
def script(tmp_path):
    spec = importlib.util.spec_from_file_location("run", Path(__file__).parents[1] / "run.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.HOME, module.SYSTEM_PACKAGES = tmp_path / ".venv", (f"{tmp_path}/python3/dist-packages",)
    (module.HOME / "lib/python3.12/site-packages").mkdir(parents=True)
    (module.HOME / "pyvenv.cfg").write_text("home = /usr/bin\nversion = 3.12.3\n")
    return module


def test_the_systems_soapy_is_lent_only_while_it_is_there_and_fits(script):
    def lent():
        script.lend_soapy()
        return sorted(path.name for path in script.HOME.glob("lib/*/site-packages/*"))

    system = Path(script.SYSTEM_PACKAGES[0])
    assert lent() == []
    system.mkdir(parents=True)
    for name in ("SoapySDR.py", "_SoapySDR.cpython-311-x86_64-linux-gnu.so", "numpy.py"):
        (system / name).touch()
    assert lent() == []
    (fitting := system / "_SoapySDR.cpython-312-x86_64-linux-gnu.so").touch()
    assert lent() == lent() == ["SoapySDR.py", fitting.name]
    fitting.unlink()
    assert lent() == []


def test_an_unknown_extra_is_refused_with_the_choices(script, capsys):
    assert script.main(["install", "ubs"]) == 2
    assert "usb" in capsys.readouterr().err
