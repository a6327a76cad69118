"""Pruning the nodes that no simple path from a start to a target can pass, by biconnected components.

Ignore the arcs' directions, and imagine one more link from the start to the target. A node lies on a simple path
between the two exactly if it is in the biconnected component of that link. The component is found by the depth-first
search with low points of Hopcroft and Tarjan (1973).

The search keeps its data in the fields of `scratch.nodes`, the router's working memory. The caller has set the `usable`
flags of the nodes and arcs that a route may take at all.
"""

from vnfgym.engine.arrays import NONE
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.model import Problem
from vnfgym.engine.routing.scratch import Scratch


@routine
def keep_biconnected_component(problem: Problem, scratch: Scratch, start: int, target: int) -> None:
    """Clear the `usable` flag of each node and arc in the scratch that is on no usable simple path to the target.

    If either end is free, and so NONE, no node is ruled out.
    """
    if start != NONE and target != NONE:
        _keep_nodes(problem, scratch, start, target)
    for index in range(problem.header.num_arcs):
        arc = problem.arcs[index]
        is_inside = scratch.nodes[arc.tail].usable and scratch.nodes[arc.head].usable
        scratch.arcs[index].usable &= is_inside and arc.tail != target and arc.head != start


@inlined
def _keep_nodes(problem: Problem, scratch: Scratch, start: int, target: int) -> None:
    nodes = scratch.nodes
    for node in range(problem.header.num_nodes):
        nodes[node].order = NONE
        nodes[node].cursor = 0
    nodes[start].order = 0
    num_found = 1 if start == target else _search_depth_first(problem, scratch, start, target)

    # A node stays if its parent does, and its subtree has a link to a node that was found before that parent.
    # Orders 0 and 1 are the start and the target. `nodes[order].queue` is the node that was found in that order.
    for order in range(2, num_found):
        found = nodes[nodes[order].queue]
        parent = nodes[found.parent]
        found.usable = parent.usable and found.low < parent.order
    for node in range(problem.header.num_nodes):
        if nodes[node].order == NONE:
            nodes[node].usable = False


@inlined
def _search_depth_first(problem: Problem, scratch: Scratch, start: int, target: int) -> int:
    """Search from the target, as the only child of the start. Returns the number of nodes found, those two included.

    A node's `order` is when it was found, and `low` is the least order that its subtree has a link to. `cursor` counts
    the arcs of it that have been followed. The `queue` column lists the nodes by their order.
    """
    nodes = scratch.nodes
    nodes[target].order = 1
    nodes[target].low = 1
    nodes[target].parent = start
    node = target
    num_found = 2
    while node != start:
        here = nodes[node]
        arc = _incident_arc(problem, node, here.cursor)
        if arc == NONE:
            node = here.parent
            nodes[node].low = min(nodes[node].low, here.low)
            continue
        here.cursor += 1
        neighbour = problem.arcs[arc].tail + problem.arcs[arc].head - node  # whichever end is not this node
        there = nodes[neighbour]
        if not (scratch.arcs[arc].usable and there.usable):
            continue
        if there.order == NONE:
            there.order = num_found
            there.low = num_found
            there.parent = node
            nodes[num_found].queue = neighbour
            num_found += 1
            node = neighbour
        else:
            here.low = min(here.low, there.order)
    return num_found


@inlined
def _incident_arc(problem: Problem, node: int, number: int) -> int:
    """Return one of a node's arcs, counting first those that leave it and then those that enter; NONE past the last."""
    # The columns `by_tail` and `by_head` list all arcs, sorted by that end. A node has its range in each.
    ends = problem.nodes[node]
    out_degree = ends.last_out - ends.first_out
    if number < out_degree:
        return int(problem.arcs[ends.first_out + number].by_tail)
    index = ends.first_in + number - out_degree
    return int(problem.arcs[index].by_head) if index < ends.last_in else NONE
