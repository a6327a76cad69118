"""Prove that an instance has no solution by the cut condition of multicommodity flow.

For any set of nodes, the arcs that leave it must have the capacity for all demands that start inside it and end
outside. The same holds for what enters it. Finding the tightest set is hard, so the search is greedy and may miss one:
a set grows from every node, each time by the node that gives it the least spare capacity on its outgoing arcs.
"""

from collections.abc import Iterator

import numpy as np

from vnfgym.engine.arrays import BoolArray, FloatArray
from vnfgym.engine.model import Problem
from vnfgym.problem import Instance

from ..exact.formulation import TOLERANCE_FACTOR

_MOST_WORK = 2e7  # nodes squared, times the size of the largest set; on a large network it keeps the sets small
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
    capacity = np.zeros((num_nodes, num_nodes))
    ample = 2 * demands["rate"].sum()  # stands in for an infinite capacity
    capacity[arcs["tail"], arcs["head"]] = np.minimum(arcs["capacity"], ample)
    traffic = np.zeros((num_nodes, num_nodes))
    np.add.at(traffic, (demands["source"], demands["target"]), demands["rate"])
    np.fill_diagonal(traffic, 0)

    # Transposing reverses every arc and demand, so that the same search finds a set that too much must enter.
    for direction, capacities, rates in (("leave", capacity, traffic), ("enter", capacity.T, traffic.T)):
        for inside in _tight_sets(capacities - rates):
            cut_capacity = capacities[inside][:, ~inside].sum()
            cut_rate = rates[inside][:, ~inside].sum()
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
