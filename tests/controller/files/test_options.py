import subprocess
import sys

# The parent package is entered without running it, so that only this package's own imports count.
CODE = """
import importlib.util, sys
sys.modules["mamove.controller"] = importlib.util.module_from_spec(importlib.util.find_spec("mamove.controller"))
from mamove.controller.files import ReadOptions
sys.exit("numpy" in sys.modules)
"""


def test_the_flags_load_without_numpy():
    assert subprocess.run([sys.executable, "-c", CODE], check=False).returncode == 0
