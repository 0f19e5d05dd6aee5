"""Every figure in docs/benchmarks.md, as Markdown: `python run.py bench [NAME ...]`."""

import subprocess
import sys
from pathlib import Path

BENCHMARKS = (
    "solver",
    "plane",
    "objectives",
    "files",
    "loop",
    "whole_job",
    "strategies",
    "accuracy",
    "rooms",
    "users",
    "coupling",
    "soak",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
    failures = 0
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n## {name}\n", flush=True)
        failures += (
            subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=False).returncode != 0
        )
    sys.exit(failures)
