"""The `mamove` command, in this process or in one of its own."""

import json
import subprocess
import sys
import time
from dataclasses import dataclass

import pytest

from mamove.cli import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def run(capsys, *arguments, expect=0):
    status = main([str(argument) for argument in arguments])
    outcome = Outcome(status, *capsys.readouterr())
    assert status == expect, outcome.err
    return outcome


def start(*arguments, **options):
    options = {
        "stdout": subprocess.PIPE,
        "stderr": subprocess.PIPE,
        "stdin": subprocess.DEVNULL,
        "text": True,
    } | options
    return subprocess.Popen([sys.executable, "-m", "mamove", *arguments], **options)


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
