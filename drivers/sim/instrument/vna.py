"""The emulated network analysers, by the name that `[sim.instrument]` gives."""

from mamove.drivers.sim.instrument.analyser import Analyser, build
from mamove.drivers.sim.instrument.ena import CopperMountain, Ena, FieldFox, OldEna, OldFieldFox, Siglent
from mamove.drivers.sim.instrument.librevna import LibreVna
from mamove.drivers.sim.instrument.pna import Pna
from mamove.drivers.sim.instrument.znb import Znb, Zva
from mamove.drivers.sim.world import World

MODELS = {
    "pna": Pna,
    "ena": Ena,
    "e5062a": OldEna,
    "fieldfox": FieldFox,
    "fieldfox-a07": OldFieldFox,
    "znb": Znb,
    "zva": Zva,
    "cmt": CopperMountain,
    "siglent": Siglent,
    "librevna": LibreVna,
}


def create(world: World, name: str) -> Analyser:
    return build(MODELS, world)
