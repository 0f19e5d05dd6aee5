import subprocess
import sys


def test_the_flags_load_without_numpy():
    code = "import sys, mamove.controller.files.options; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
