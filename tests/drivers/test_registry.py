"""Runs the example of docs/drivers.md as it stands there."""

import re
import socketserver
import threading
import tomllib
from pathlib import Path

import pytest
import tomli_w

from mamove import InputError
from mamove.controller import open_rig, scan
from mamove.drivers.registry import find_factory
from mamove.drivers.sim.bench import Bench
from support.rigs import rig_config

PAGE = (Path(__file__).parents[2] / "docs" / "drivers.md").read_text(encoding="utf-8")
CODE, RIG, ENTRY_POINTS = re.findall(r"```\w+\n(.*?)```", PAGE, re.DOTALL)


def test_the_documented_driver_scans():
    quick = {"speed": "500 mm/s", "acceleration": "20 m/s^2", "positions": ["365 mm"]}
    config = rig_config("sim", sim=quick, stages={"main": {"settle": "10 ms", "speed": "500 mm/s"}})

    class Detector(socketserver.StreamRequestHandler):
        def handle(self):
            for line in self.rfile:
                if line == b"P?\n":
                    self.wfile.write(b"%.3f dBm\n" % (-100 * bench.world.carriage_positions()[0]))

    with Bench(config, real_time=True) as bench, socketserver.TCPServer(("127.0.0.1", 0), Detector) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        instrument = tomllib.loads(RIG.replace("/dev/ttyACM0", f"socket://127.0.0.1:{server.server_address[1]}"))
        Path("detector.py").write_text(CODE)
        Path("rig.toml").write_text(tomli_w.dumps(bench.config.table | instrument))
        with open_rig() as rig:
            channel = scan(rig, points=4).channel()
    assert channel.response is None
    assert channel.gains == pytest.approx(10 ** (-10 * channel.positions), rel=1e-3)


def test_the_documented_entry_point_is_found(tmp_path, monkeypatch):
    ((group, points),) = tomllib.loads(ENTRY_POINTS)["project"]["entry-points"].items()
    Path("detector.py").write_text(CODE)
    Path("lab-1.dist-info").mkdir()
    Path("lab-1.dist-info/METADATA").write_text("Name: lab\nVersion: 1\n")
    Path("lab-1.dist-info/entry_points.txt").write_text(f"[{group}]\ndetector = {points['detector']}\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert find_factory("instrument", "detector").__name__ == "Detector"


def test_a_module_that_fails_to_load_is_named(tmp_path):
    Path("broken.py").write_text("import absent_package\n")
    with pytest.raises(InputError, match=r'"broken:Thing".*absent_package'):
        find_factory("stage", "broken:Thing", tmp_path)
