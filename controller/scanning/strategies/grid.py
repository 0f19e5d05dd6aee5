"""`grid`: stop at every point. It assumes nothing about the field."""

from mamove.controller.hardware.rig import Rig
from mamove.controller.runs.plan import Plan, grid_lines, pick_references, raster, share_out
from mamove.controller.scanning.strategies.strategy import SPREAD_REFERENCES, Strategy, Wish, references_needed
from mamove.errors import InputError
from mamove.units import mm


class Grid(Strategy):
    def plan(self, rig: Rig, wish: Wish) -> Plan:
        lines = grid_lines(rig.config, wish.points, wish.step)
        coarsest = max(axis.info.step + axis.info.min_move for axis in rig.geometry.axes)
        if (gap := min(line[1] - line[0] for line in lines)) < coarsest * (1 - 1e-6):
            raise InputError(
                f"Points {mm(gap)} apart are closer than the stage's least move, {mm(coarsest)}. Use fewer."
            )
        stops = raster(*lines) if rig.config.is_plane else share_out(rig.geometry, lines[0])
        references = pick_references(stops, max(references_needed(rig), SPREAD_REFERENCES))
        return Plan("grid", "", stops, references, wish.averages or rig.averages)
