"""Antennas for the emulated bench whose every reading comes from NEC-2 (Debian's `nec2c`), not from our formula."""

import functools
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mamove.units import SPEED_OF_LIGHT

PROGRAM = shutil.which("nec2c")
SEGMENTS, RADIUS, LOAD = 21, 0.001, 50.0


@dataclass(frozen=True)
class NecDipoles:
    """Upright dipoles on the rail, for `World.antennas`. Sizes are in wavelengths."""

    length: float = 0.47
    post: float | None = None
    """So far behind each dipole stands a metal post, 0.6 wavelength tall."""

    def deliver(self, field, tracks, frequencies, idle):
        (frequency,) = set(frequencies.tolist())  # each would cost a run, so sweep one frequency
        wavelength = SPEED_OF_LIGHT / frequency
        layout = tracks[:, tracks.shape[1] // 2]
        # Only distances count, and to 0.02 mm a ringing antenna does not cost another run.
        spacings = np.round((layout - layout[0]) / 2e-5) * 2e-5 / wavelength
        behind = [0.0] if self.post is None else [0.0, -self.post * wavelength]
        lit = [field(np.column_stack([track, np.full(len(track), y)])) for y in behind for track in tracks]
        alone = self.transfer((0.0,), LOAD)[0, 0]
        return self.transfer(tuple(spacings.tolist()), idle) @ np.array(lit) / alone

    def transfer(self, places, idle):
        """The current into port k's load, for a unit field on wire j, with the other ports on `idle`."""
        admittances, moments = self.solve(places)
        own = np.eye(len(places))
        loads = [np.where(row, LOAD, idle) for row in own]
        return np.array([np.linalg.solve(own + admittances * each, moments)[k] for k, each in enumerate(loads)])

    @functools.lru_cache(maxsize=4096)  # noqa: B019 (the instances are few, and small)
    def solve(self, places):
        """One run, which drives each port in turn with 1 V while the others are shorted.

        It gives the ports' admittance matrix, and the current summed along each wire. By reciprocity, that sum is
        also the current that a unit field along the wire drives through the shorted port.
        """
        cards = self.wires(places)
        for port in range(len(places)):
            cards += [f"EX 0 {port + 1} {SEGMENTS // 2 + 1} 0 1 0", "XQ"]
        currents = run(cards).reshape(len(places), -1, SEGMENTS)
        lengths = np.where(np.arange(currents.shape[1]) < len(places), self.length, 0.6)
        return currents[:, : len(places), SEGMENTS // 2], currents.mean(axis=2) * lengths

    def wires(self, places):
        """The geometry, at a wavelength of 1 m."""
        wires = [(x, 0.0, self.length / 2) for x in places]
        wires += [] if self.post is None else [(x, -self.post, 0.3) for x in places]
        cards = [
            f"GW {n} {SEGMENTS} {x:.6f} {y} {-top} {x:.6f} {y} {top} {RADIUS}" for n, (x, y, top) in enumerate(wires, 1)
        ]
        return [*cards, "GE 0", "FR 0 1 0 0 299.8 0"]


def run(cards):
    """The current on every segment, for each excitation in turn."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_text("\n".join(["CE", *cards, "EN", ""]))
        subprocess.run([PROGRAM, "-i", "in", "-o", "out"], cwd=folder, check=True, timeout=120)
        tables = Path(folder, "out").read_text().split("CURRENTS AND LOCATION")[1:]
    count = SEGMENTS * sum(card.startswith("GW") for card in cards)
    rows = [line.split() for table in tables for line in table.split("PHASE\n", 1)[1].splitlines()[:count]]
    return np.array([complex(float(row[-4]), float(row[-3])) for row in rows])
