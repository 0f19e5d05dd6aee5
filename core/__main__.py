"""`python -m mamove`. The command line is the top layer, so it is found by its entry point and not imported."""

import sys
from importlib.metadata import entry_points

if __name__ == "__main__":
    (command,) = entry_points(group="console_scripts", name="mamove")
    sys.exit(command.load()())
