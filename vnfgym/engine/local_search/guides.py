"""The two ways in which a trained agent advises the local search on which sites to close and open.

A *site* is a function on a node, and routes may use only the open ones. A `SitePrediction` is made once, before the
search begins. A `MoveGuide` looks at the search as it stands, and returns weights for its next move.
"""

from collections.abc import Callable
from typing import NamedTuple

from vnfgym.engine.arrays import BoolArray, FloatArray
from vnfgym.engine.local_search.completion import SiteNeeds
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.node_advice import NodeAdvice


class MovePriors(NamedTuple):
    """How much the agent favours each move. Column 0 is for a whole node, and column f + 1 for its function f.

    The weights are positive, and compare the nodes within one column. The largest of each column is 1. The search
    draws the node of a move from the candidates in proportion to their weights (`baselines/search/proposals.py`).
    """

    close: FloatArray  # (nodes, functions + 1)
    open: FloatArray  # (nodes, functions + 1)


class SitePrediction(NamedTuple):
    """What a policy of Site-v0 makes of an instance, with the groundwork that the search then need not repeat."""

    sites: BoolArray  # (nodes, functions) those that it opens, from which the search starts
    weights: FloatArray  # (nodes,) from 0 to 1, how near it came to opening each. Moves favour those of high weight
    needs: SiteNeeds
    advice: NodeAdvice  # of the relaxation


MoveGuide = Callable[[LocalSearch], MovePriors]
Guide = MoveGuide | SitePrediction
