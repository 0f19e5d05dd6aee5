"""Real processes, real signals and real time, against `mamove sim serve`."""

import contextlib
import json
import os
import signal
import socket
import sys
import tomllib
from pathlib import Path

import pytest

from mamove.controller import load_run
from support.command import start, until
from support.rigs import write_rig

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

QUICK = {"speed": "500 mm/s", "acceleration": "20 m/s^2", "ringing": "0 mm", "positions": ["350 mm"]}


@pytest.fixture
def served():
    write_rig(path="bench.toml", sim=QUICK, stages={"main": {"settle": "30 ms", "speed": "500 mm/s"}})
    with start("sim", "serve", "--rig", "bench.toml", "--out", "rig.toml") as server:
        try:
            until(Path("rig.toml").exists)
            yield tomllib.loads(Path("rig.toml").read_text())
        finally:
            server.terminate()


def ask(rig, query):
    port = int(rig["instrument"]["resource"].split("::")[2])
    with socket.create_connection(("127.0.0.1", port), timeout=10) as link, link.makefile("rw") as file:
        print(query, file=file, flush=True)
        return file.readline().strip()


def finished(process, status=0):
    out, err = process.communicate(timeout=120)
    assert process.returncode == status, err
    return out, err


def points():
    return load_run("run").points if Path("run/manifest.json").exists() else 0


def test_a_scan_outlives_sigterm_and_kill_and_then_places(served):
    assert "sim" not in served
    with start("scan", "--out", "run") as first:
        until(lambda: points() >= 3)
        first.send_signal(signal.SIGSTOP)  # so that it cannot finish while the second one starts
        assert load_run("run").status == "running"
        assert f"process {first.pid}" in finished(start("status"), 3)[1]
        first.send_signal(signal.SIGCONT)
        first.terminate()
        assert "mamove scan --resume run" in finished(first, 143)[1]
    assert (load_run("run").status, load_run("run").manifest["reason"]) == ("interrupted", "Interrupted by SIGTERM.")
    assert ask(served, "SENS1:SWE:MODE?") == "CONT"

    had = points()
    with start("scan", "--resume", "run") as second:
        until(lambda: points() >= had + 3)
        second.kill()
    assert load_run("run").status == "crashed"

    placed = json.loads(finished(start("scan", "--resume", "run", "--place", "--json"))[0])
    assert set(load_run("run").history.taken.values()) == {1}
    assert (placed["points"], placed["simulated"], len(placed["positions_m"])) == (48, True, 8)
    assert placed["measured_gain_db"] == pytest.approx(placed["gain_db"], abs=0.3)


@pytest.mark.usefixtures("without_nohup")
def test_a_dropped_terminal_leaves_the_bench_safe(served):
    import pty

    ours, theirs = pty.openpty()
    os.set_blocking(ours, False)

    def under_way():
        with contextlib.suppress(BlockingIOError):
            os.read(ours, 65536)
        return points() >= 3

    with start("scan", "--out", "run", stdout=theirs, stderr=theirs, stdin=theirs) as process:
        os.close(theirs)
        until(under_way)
        os.close(ours)
        process.send_signal(signal.SIGHUP)
        assert process.wait(60) == 129
    assert load_run("run").manifest["reason"] == "Interrupted by SIGHUP."
    assert ask(served, "SENS1:SWE:MODE?") == "CONT"
