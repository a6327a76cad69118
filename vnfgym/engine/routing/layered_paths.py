"""Shortest walks through a chain, as shortest paths in the layered graph.

The layered graph has a copy of the network for each *layer*, a set of chain positions that have run. Running one more
position on a node is an edge to that node's copy in a later layer. A path from the source in the first layer to the
target in the last is then a walk that serves the demand. This is the shortest path tour problem, and it is easy where
a route costs just the sum of its edges. `layered_branching` adds the capacities, by branch and bound.

A walk can use one resource several times, and each *use* has a number. Use l is crossing an arc or leaving a node in
layer l. Use `layers + p` is running position p on a node. A branch *marks* a use of a resource as banned, or as
having room reserved for it. The shortest paths here avoid the banned uses: a ban on any one resource of a node rules
out that use of the node.

Sets of positions are bit masks. A *block* is a set of positions that leads from one layer to a later one. The *network
resources* are numbered with the arcs first, by their own indices, then node by node those such as cpu.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray, IntArray, Record, Records, record
from vnfgym.engine.bits import lowest_bit, without_lowest_bit
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.model import Problem, may_cross_in, rate_row
from vnfgym.engine.resources import count_network_resources, new_uses, node_resource
from vnfgym.engine.routes import STEP

FREE, RESERVED, BANNED = range(3)  # the marks of a use
# A path must be cheaper by more than rounding to replace another. Otherwise the unit of rates would change the routes.
_CLEARLY_LESS = 1 - 1e-13

OUT_ARC = record(head=np.int32, arc=np.int32)  # the node that it enters, and its index
# One node of one layer in the shortest-path tree. The tree enters it over `arc` or, if that is NONE, by running
# `position` in the earlier `layer`. At a root both are NONE. With no source, every node of the first layer is a root.
TREE_NODE = record(price=float, arc=np.int32, position=np.int16, layer=np.int16)


class LayeredGraph(NamedTuple):
    """One demand's prices, and the working memory of a search. A price of `inf` forbids."""

    out_arcs: Records  # (arcs,) sorted by tail; those of a node are at `first_out:last_out` of its record
    arc_prices: FloatArray  # (layers, arcs) in the order of `out_arcs`, and in the row that `model.rate_row` gives
    host_prices: FloatArray  # (chain, nodes) the price of running each position on each node
    room: FloatArray  # (network resources,) what is left of each arc and node resource; `inf` unless a caller sets it
    marks: NDArray[np.int8]  # (uses, network resources) all FREE between kernel calls
    tree: Records  # (layers, nodes)
    queue: IntArray  # (nodes,) the nodes that Bellman-Ford has yet to scan
    queued: BoolArray  # (nodes,) whether each is in the queue
    route: Records  # the steps of the walk that was last traced
    uses: Records  # where callers of `resources.list_uses` list what a route takes


def new_layered_graph(problem: Problem) -> LayeredGraph:
    """Return a graph that is large enough for any demand of a problem, or of a batch of them."""
    nodes, kinds = problem.node_limits.shape[-2:]  # the kinds of node resource
    chain = int(problem.demands["length"].max(initial=1))
    layers = int(problem.demands["layers"].max(initial=1))
    resources = count_network_resources(problem)
    most_steps = (chain + 1) * nodes  # a simple path up to each position, and one more to the target
    return LayeredGraph(
        out_arcs=np.zeros(problem.arcs.shape[-1], OUT_ARC),
        arc_prices=np.zeros((layers, problem.arcs.shape[-1])),
        host_prices=np.zeros((chain, nodes)),
        room=np.full(resources, inf),
        marks=np.zeros((layers + chain, resources), np.int8),
        tree=np.zeros((layers, nodes), TREE_NODE),
        queue=np.zeros(nodes, np.int64),
        queued=np.zeros(nodes, bool),
        route=np.zeros(most_steps, STEP),
        uses=new_uses(most_steps, chain, kinds),
    )


@inlined
def load_arcs(problem: Problem, graph: LayeredGraph) -> None:
    """Copy a problem's arcs to the graph. This comes before any prices are filled in."""
    for index in range(problem.header.num_arcs):
        arc = problem.arcs[index].by_tail  # this column lists all arcs, sorted by tail
        graph.out_arcs[index].arc = arc
        graph.out_arcs[index].head = problem.arcs[arc].head


@inlined
def walk_end(problem: Problem, graph: LayeredGraph, demand: Record) -> int:
    """Return the node on which a demand's walk ends: its target or, if it has none, the cheapest in the tree."""
    if demand.target != NONE:
        return int(demand.target)
    row = graph.tree[demand.layers - 1]
    end = 0
    for node in range(problem.header.num_nodes):
        if row[node].price < _CLEARLY_LESS * row[end].price:
            end = node
    return end


@inlined
def walk_price(problem: Problem, graph: LayeredGraph, demand: Record) -> float:
    """Return the price of the tree's walk to a demand's target, or `inf` if there is none."""
    return float(graph.tree[demand.layers - 1, walk_end(problem, graph, demand)].price)


@inlined
def is_root(tree_node: Record) -> bool:
    return bool(tree_node.arc == NONE and tree_node.position == NONE)


@routine
def grow_tree(problem: Problem, graph: LayeredGraph, demand: Record) -> None:
    """Find the shortest paths from a demand's source. The last layer then holds the cheapest walk to every node."""
    tree = graph.tree
    for layer in range(demand.layers):
        for node in range(problem.header.num_nodes):
            tree[layer, node].price = inf
    has_source = demand.source != NONE
    for node in range(demand.source, demand.source + 1) if has_source else range(problem.header.num_nodes):
        root = tree[0, node]
        root.price = 0.0
        root.arc = NONE
        root.position = NONE
    for layer in range(demand.layers):
        if may_cross_in(demand, layer):
            _bellman_ford(problem, graph, layer, graph.arc_prices[rate_row(demand, layer)])
        blocks = problem.layers[demand.first_layer + layer]
        for number in range(blocks.first_block, blocks.last_block):
            block = problem.blocks[demand.first_block + number]
            if without_lowest_bit(block.positions):  # it has more than one position
                break  # the blocks of one position come first, and the others are just sequences of them
            position = lowest_bit(block.positions)
            for node in range(problem.header.num_nodes):
                price = tree[layer, node].price + graph.host_prices[position, node]
                later = tree[block.layer, node]
                if price < _CLEARLY_LESS * later.price and not _is_banned(
                    problem, graph, demand.layers + position, node
                ):
                    later.price = price
                    later.arc = NONE
                    later.position = position
                    later.layer = layer


@inlined
def _is_banned(problem: Problem, graph: LayeredGraph, use: int, node: int) -> bool:
    """Return whether a use is banned from any of a node's resources."""
    # They run from this node's first resource up to the next node's first.
    for resource in range(node_resource(problem, node, 0), node_resource(problem, node + 1, 0)):
        if graph.marks[use, resource] == BANNED:
            return True
    return False


@inlined
def _bellman_ford(problem: Problem, graph: LayeredGraph, layer: int, arc_prices: FloatArray) -> None:
    """Extend the tree within one layer. On sparse networks, Bellman-Ford is quicker than Dijkstra's algorithm.

    The queue is a ring buffer that holds each node at most once. Prices must not be negative, since nothing here
    detects a negative cycle.
    """
    row = graph.tree[layer]
    marks = graph.marks[layer]
    size = problem.header.num_nodes
    front = 0
    waiting = 0
    for node in range(size):
        graph.queued[node] = row[node].price < inf
        if graph.queued[node]:
            graph.queue[waiting] = node
            waiting += 1
    while waiting:
        node = graph.queue[front]
        front = front + 1 if front + 1 < size else 0
        waiting -= 1
        graph.queued[node] = False
        if _is_banned(problem, graph, layer, node):
            continue
        price_here = row[node].price
        for index in range(problem.nodes[node].first_out, problem.nodes[node].last_out):
            out = graph.out_arcs[index]
            price = price_here + arc_prices[index]
            if price < _CLEARLY_LESS * row[out.head].price and marks[problem.arcs[out.arc].resource] != BANNED:
                row[out.head].price = price
                row[out.head].arc = out.arc
                if not graph.queued[out.head]:
                    graph.queued[out.head] = True
                    back = front + waiting
                    graph.queue[back if back < size else back - size] = out.head
                    waiting += 1


@routine
def trace_walk(problem: Problem, graph: LayeredGraph, demand: Record) -> None:
    """Put the tree's walk to the demand's target in `graph.route`. There must be one.

    Each step has the positions that run on a node, and the arc to the next node. The last step's arc is NONE.
    """
    route = graph.route
    layer = demand.layers - 1
    node = walk_end(problem, graph, demand)
    last = 0
    route[0].positions = 0
    route[0].arc = NONE
    while not is_root(graph.tree[layer, node]):
        entry = graph.tree[layer, node]
        if entry.arc == NONE:
            route[last].positions |= 1 << entry.position
            layer = entry.layer
        else:
            last += 1
            route[last].positions = 0
            route[last].arc = entry.arc
            node = problem.arcs[entry.arc].tail
    route[0].start = 0 if demand.source != NONE else node
    # The steps were written from the target back, so reverse them.
    for index in range((last + 1) // 2):
        early = route[index]
        late = route[last - index]
        early.positions, late.positions = late.positions, early.positions
        early.arc, late.arc = late.arc, early.arc
