"""The lab procedure.

with open_rig("rig.toml") as rig:
    run = scan(rig, step=7.5e-3)
    placement = place(rig, run, antennas=8)
"""

from mamove.controller.calibrating import calibrate
from mamove.controller.checking import Findings, check
from mamove.controller.files import ReadOptions
from mamove.controller.hardware.rig import Rig, open_rig
from mamove.controller.inputs import load_channel
from mamove.controller.placing.place import place
from mamove.controller.placing.placement import Lead, Measurement, Placement, VerificationFailed
from mamove.controller.runs.run import Run, load_run
from mamove.controller.scanning.planning import Estimate
from mamove.controller.scanning.scan import estimate_scan, resume, scan
from mamove.controller.scanning.scanner import Progress

__all__ = [
    "Estimate",
    "Findings",
    "Lead",
    "Measurement",
    "Placement",
    "Progress",
    "ReadOptions",
    "Rig",
    "Run",
    "VerificationFailed",
    "calibrate",
    "check",
    "estimate_scan",
    "load_channel",
    "load_run",
    "open_rig",
    "place",
    "resume",
    "scan",
]
