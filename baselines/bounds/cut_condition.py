"""Prove that an instance has no solution by the cut condition of multicommodity flow.

For any set of nodes, the arcs that leave it must have the capacity for all demands that start inside it and end
outside. The same holds for what enters it. Finding the tightest set is hard, so the search is greedy and may miss one:
a set grows from every node, each time by the node that gives it the least spare capacity on its outgoing arcs.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from vnfgym.engine.arrays import BoolArray, FloatArray
from vnfgym.engine.model import Problem
from vnfgym.problem import Instance

from ..exact.formulation import TOLERANCE_FACTOR

_MOST_WORK = 2e7  # nodes squared, times the size of the largest set; on a large network it keeps the sets small
_MOST_NODES_FOR_GROWING = 500  # growing takes nodes-by-nodes arrays, so on more nodes only single ones are tried
_MOST_NAMED_NODES = 6  # in the message


def find_violated_cut(instance: Instance, problem: Problem) -> str | None:
    """Return a message that describes a set of nodes whose links cannot carry its traffic, if one is found.

    `problem` is the same instance as arrays. Nothing can be proven if demands may be rejected. All demands must be
    present at once, which is not checked here: the method `search`, which uses this proof, refuses arrivals over time.
    """
    arcs = problem.arcs
    demands = problem.demands
    if problem.header["may_reject"] or not np.isfinite(arcs["capacity"]).any():
        return None
    num_nodes = len(problem.nodes)
    ample = 2 * demands["rate"].sum()  # stands in for an infinite capacity
    capacities = np.minimum(arcs["capacity"], ample)
    rates = demands["rate"] * (demands["source"] != demands["target"])
    # An arc and a demand both go from a start to an end. One adds spare capacity, and the other takes it away.
    starts = np.concatenate([arcs["tail"], demands["source"]])
    ends = np.concatenate([arcs["head"], demands["target"]])
    amounts = np.concatenate([capacities, -rates])

    # Reversing every arc and demand makes the same search find a set that too much must enter.
    for direction, first, second in (("leave", starts, ends), ("enter", ends, starts)):
        if num_nodes <= _MOST_NODES_FOR_GROWING:
            spare = np.zeros((num_nodes, num_nodes))
            np.add.at(spare, (first, second), amounts)
            sets: Iterable[BoolArray] = _tight_sets(spare)
        else:
            sets = [np.arange(num_nodes) == np.bincount(first, amounts, num_nodes).argmin()]
        for inside in sets:
            arc_crosses, demand_crosses = np.split(inside[first] & ~inside[second], [len(arcs)])
            cut_capacity = capacities[arc_crosses].sum()
            cut_rate = rates[demand_crosses].sum()
            # The solution checker lets a load exceed its limit by `TOLERANCE_FACTOR`. The 1e-12 allows for rounding.
            if cut_rate > cut_capacity * TOLERANCE_FACTOR * (1 + 1e-12):
                return (
                    f"a cut is too small: a rate of {cut_rate:.10g} must {direction} {_node_names(instance, inside)}, "
                    f"over links with a capacity of {cut_capacity:.10g}"
                )
    return None


def _tight_sets(spare: FloatArray) -> Iterator[BoolArray]:
    """Yield, for each size in turn, the set found with the least spare capacity to the other nodes.

    `spare[u, v]` is the capacity of the arc from u to v, less the rate of the demands from u to v.
    """
    num_nodes = len(spare)
    every_set = np.arange(num_nodes)  # set s grows from node s
    spare_between = spare + spare.T
    inside = np.eye(num_nodes, dtype=bool)  # (sets, nodes)
    spare_of_set = spare.sum(axis=1)  # (sets,) over the arcs that leave it
    # A node that joins a set brings its own outgoing arcs, and the arcs between it and the set stop counting. At first
    # the sets are single nodes, so `spare_of_set` is also each node's own outgoing spare capacity.
    change_if_added = spare_of_set - spare_between  # (sets, nodes)
    largest_size = max(1, min(num_nodes - 1, int(_MOST_WORK / num_nodes**2)))
    for _ in range(largest_size):
        yield inside[spare_of_set.argmin()]
        added = np.where(inside, np.inf, change_if_added).argmin(axis=1)
        spare_of_set += change_if_added[every_set, added]
        inside[every_set, added] = True
        change_if_added -= spare_between[added]


def _node_names(instance: Instance, inside: BoolArray) -> str:
    names = [f'"{instance.nodes[node].id}"' for node in np.flatnonzero(inside).tolist()]
    listed = ", ".join(names[:_MOST_NAMED_NODES])
    if len(names) > _MOST_NAMED_NODES:
        return f"{listed} and {len(names) - _MOST_NAMED_NODES} more"
    return listed
