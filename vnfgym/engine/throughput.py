"""How much traffic the links of a node let it see, which limits what functions on that node can process."""

import numpy as np

from vnfgym.engine.arrays import NONE, FloatArray, IntArray
from vnfgym.engine.model import Problem
from vnfgym.engine.rules import TOLERANCE


def throughput(problem: Problem, demands: IntArray) -> FloatArray:
    """Return the most traffic of these demands that can visit each node.

    What visits a node must start there or arrive over a link. It must also end there or leave over a link.
    """
    chosen = problem.demands[demands]
    arcs = problem.arcs
    if chosen["changes_rate"].any() or NONE in chosen["source"] or NONE in chosen["target"]:
        return np.full(len(problem.nodes), np.inf)  # Such traffic can grow, start or end on any node.

    def by_node(nodes: IntArray, amounts: FloatArray) -> FloatArray:
        return np.asarray(np.bincount(nodes, amounts, len(problem.nodes)))

    arriving = by_node(chosen["source"], chosen["rate"]) + by_node(arcs["head"], arcs["capacity"])
    leaving = by_node(chosen["target"], chosen["rate"]) + by_node(arcs["tail"], arcs["capacity"])
    return np.asarray(np.minimum(arriving, leaving) * (1 + TOLERANCE))
