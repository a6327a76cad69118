"""The interface by which a trained agent advises the local search on which sites to close and open."""

from collections.abc import Callable
from typing import NamedTuple

from vnfgym.engine.arrays import FloatArray
from vnfgym.engine.local_search.search import LocalSearch


class MovePriors(NamedTuple):
    """How much the agent favours each move. Column 0 is for a whole node, and column f + 1 for its function f."""

    close: FloatArray  # (nodes, functions + 1)
    open: FloatArray  # (nodes, functions + 1)


Guide = Callable[[LocalSearch], MovePriors]
