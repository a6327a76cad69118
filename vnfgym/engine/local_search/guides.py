"""How an agent advises a search."""

from collections.abc import Callable
from typing import NamedTuple

from vnfgym.engine.arrays import FloatArray
from vnfgym.engine.local_search.search import LocalSearch


class MovePriors(NamedTuple):
    """(nodes, functions + 1) how gladly it would close and open each site, with the whole node first."""

    close: FloatArray
    open: FloatArray


Guide = Callable[[LocalSearch], MovePriors]
