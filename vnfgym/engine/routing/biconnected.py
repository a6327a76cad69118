"""The nodes that a simple path between two nodes can pass."""

from vnfgym.engine.arrays import NONE, Problem, Scratch
from vnfgym.engine.jit import inlined, routine


@routine
def keep_biconnected_component(problem: Problem, scratch: Scratch, start: int, target: int) -> None:
    """Of the usable nodes and arcs, keep those on some simple path from start to target, directions aside.

    With an imagined link from start to target, they are the biconnected component that holds it.
    """
    nodes = scratch.nodes
    for node in range(problem.header.num_nodes):
        nodes[node].order, nodes[node].cursor = NONE, 0
    nodes[start].order = 0
    found = 1 if start == target else _search(problem, scratch, start, target)
    for index in range(2, found):  # in the order of discovery, so a parent comes before its children
        member = nodes[nodes[index].queue]
        member.usable = nodes[member.parent].usable and member.low < nodes[member.parent].order
    for node in range(problem.header.num_nodes):
        nodes[node].usable = nodes[node].usable and nodes[node].order != NONE
    for index in range(problem.header.num_arcs):
        arc = problem.arcs[index]
        inside = nodes[arc.tail].usable and nodes[arc.head].usable
        scratch.arcs[index].usable &= inside and arc.tail != target and arc.head != start


@inlined
def _search(problem: Problem, scratch: Scratch, start: int, target: int) -> int:
    """Depth first from the target as the start's only child. Sets each node's order and low point."""
    nodes = scratch.nodes
    nodes[target].order, nodes[target].low, nodes[target].parent = 1, 1, start
    node, found = target, 2
    while node != start:
        here, links = nodes[node], problem.nodes[node]
        outgoing = links.last_out - links.first_out
        if here.cursor == outgoing + links.last_in - links.first_in:
            node = here.parent
            nodes[node].low = min(nodes[node].low, here.low)
            continue
        if here.cursor < outgoing:
            arc = problem.arcs[links.first_out + here.cursor].by_tail
        else:
            arc = problem.arcs[links.first_in + here.cursor - outgoing].by_head
        here.cursor += 1
        neighbour = problem.arcs[arc].tail + problem.arcs[arc].head - node
        other = nodes[neighbour]
        if not (scratch.arcs[arc].usable and other.usable):
            continue
        if other.order == NONE:
            other.order, other.low, other.parent = found, found, node
            nodes[found].queue = neighbour
            node, found = neighbour, found + 1
        else:
            here.low = min(here.low, other.order)
    return found
