"""The emulated network analysers, by the name that `[sim.instrument]` gives."""

from mamove.drivers.sim.instrument.analyser import Analyser, build
from mamove.drivers.sim.instrument.pna import Pna
from mamove.drivers.sim.world import World

MODELS = {"pna": Pna}


def create(world: World, name: str) -> Analyser:
    return build(MODELS, world)
