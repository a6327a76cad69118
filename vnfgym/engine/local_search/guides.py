"""The interface by which a trained agent advises the local search on which sites to close and open.

A *site* is a function on a node, and routes may use only the open ones. A `Guide` looks at the search as it stands, and
returns weights for its next move.
"""

from collections.abc import Callable
from typing import NamedTuple

from vnfgym.engine.arrays import FloatArray
from vnfgym.engine.local_search.search import LocalSearch


class MovePriors(NamedTuple):
    """How much the agent favours each move. Column 0 is for a whole node, and column f + 1 for its function f.

    The weights are positive, and compare the nodes within one column. The largest of each column is 1. The search
    draws the node of a move from the candidates in proportion to their weights (`baselines/search/proposals.py`).
    """

    close: FloatArray  # (nodes, functions + 1)
    open: FloatArray  # (nodes, functions + 1)


Guide = Callable[[LocalSearch], MovePriors]
