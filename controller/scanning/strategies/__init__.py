"""The ways to scan. A new one is a file here and a line in this table."""

from mamove.controller.scanning.strategies.fly import Flying
from mamove.controller.scanning.strategies.grid import Grid
from mamove.controller.scanning.strategies.sparse import Sparse
from mamove.controller.scanning.strategies.strategy import Strategy

STRATEGIES: dict[str, Strategy] = {
    "grid": Grid(),
    "sparse": Sparse(),
    "fly": Flying(),
}
