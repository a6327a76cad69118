"""The layered graph, with a copy of the network for each set of positions that can have run, and its shortest paths.

A resource is an arc, or after all arcs a node's cpu. A demand has one *use* of a resource for each layer: crossing the
arc there, or leaving the node. Of a cpu it has one more for each position, numbered after the layers.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import NONE, STEP, FloatArray, IntArray, Problem, Record, Records, record
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.routing.host_trie import lowest_bit

FREE, RESERVED, BANNED = range(3)
_LESS = 1 - 1e-13  # rounding must not break ties, or the unit of rates would change the routes

WAY = record(head=np.int32, arc=np.int32, price=float)
# A cell is entered over an arc, or else by running a position in an earlier layer.
CELL = record(price=float, arc=np.int32, position=np.int16, layer=np.int16)


class LayeredGraph(NamedTuple):
    """Prices, and working memory."""

    ways: Records  # (arcs,) in the order of their tails
    hosts: FloatArray  # (chain, nodes) the price of running a position there; `inf` forbids
    marks: NDArray[np.int8]  # (layers + chain, resources) all FREE between kernel calls
    cells: Records  # (layers, nodes) the cheapest way there from the source
    queue: IntArray  # (nodes,)
    queued: NDArray[np.bool_]  # (nodes,)
    route: Records


def new_layered_graph(problem: Problem) -> LayeredGraph:
    """Large enough for these arrays, with or without a batch axis."""
    nodes, arcs = problem.nodes.shape[-1], problem.arcs.shape[-1]
    chain, layers = (int(problem.demands[name].max(initial=1)) for name in ("length", "layers"))
    return LayeredGraph(
        np.zeros(arcs, WAY),
        np.zeros((chain, nodes)),
        np.zeros((layers + chain, arcs + nodes), np.int8),
        np.zeros((layers, nodes), CELL),
        np.zeros(nodes, np.int64),
        np.zeros(nodes, bool),
        np.zeros((chain + 1) * nodes, STEP),
    )


@inlined
def lay_ways(problem: Problem, tours: LayeredGraph) -> None:
    """Before any price is posted."""
    for index in range(problem.header.num_arcs):
        arc = problem.arcs[index].by_tail
        tours.ways[index].arc, tours.ways[index].head = arc, problem.arcs[arc].head


@inlined
def function_of(problem: Problem, demand: Record, position: int) -> int:
    return int(problem.positions[demand.first_position + position].function)


@inlined
def may_host(problem: Problem, demand: Record, node: int, function: int) -> bool:
    return bool(problem.pools[node, function].allowed and (problem.header.host_at_source or node != demand.source))


@routine
def grow_tree(problem: Problem, tours: LayeredGraph, demand: Record) -> None:
    """Fill the cells for a source and a chain. The last layer then holds the cheapest tour to every target."""
    cells, nodes = tours.cells, problem.header.num_nodes
    for layer in range(demand.layers):
        for node in range(nodes):
            cells[layer, node].price = inf
    root = cells[0, demand.source]
    root.price, root.arc, root.position = 0.0, NONE, NONE
    for layer in range(demand.layers):
        _spread(problem, tours, layer)
        blocks = problem.layers[demand.first_layer + layer]
        for index in range(blocks.first_block, blocks.last_block):
            block = problem.blocks[demand.first_block + index]
            if block.positions & (block.positions - 1):
                break  # single positions come first
            position = lowest_bit(block.positions)
            for node in range(nodes):
                price, cell = cells[layer, node].price + tours.hosts[position, node], cells[block.layer, node]
                if (
                    price < _LESS * cell.price
                    and tours.marks[demand.layers + position, problem.header.num_arcs + node] != BANNED
                ):
                    cell.price, cell.arc, cell.position, cell.layer = price, NONE, position, layer


@inlined
def _spread(problem: Problem, tours: LayeredGraph, layer: int) -> None:
    """Bellman-Ford with a queue, which on networks beats a heap."""
    row, marks, queue, count = tours.cells[layer], tours.marks[layer], tours.queue, problem.header.num_nodes
    front = waiting = 0
    for node in range(count):
        tours.queued[node] = row[node].price < inf
        queue[waiting] = node
        waiting += tours.queued[node]
    while waiting:
        node = queue[front]
        front, waiting = front + 1 if front + 1 < count else 0, waiting - 1
        tours.queued[node] = False
        if marks[problem.header.num_arcs + node] == BANNED:
            continue
        here = row[node].price
        for index in range(problem.nodes[node].first_out, problem.nodes[node].last_out):
            way = tours.ways[index]
            if here + way.price < _LESS * row[way.head].price and marks[way.arc] != BANNED:
                row[way.head].price, row[way.head].arc = here + way.price, way.arc
                if not tours.queued[way.head]:
                    tours.queued[way.head] = True
                    back = front + waiting
                    queue[back if back < count else back - count] = way.head
                    waiting += 1


@routine
def trace(problem: Problem, tours: LayeredGraph, demand: Record) -> None:
    """Put the tree's tour to the demand's target, which must have one, in `tours.route`."""
    route, layer, node, last = tours.route, demand.layers - 1, demand.target, 0
    route[0].positions, route[0].arc = 0, NONE
    while tours.cells[layer, node].arc != NONE or tours.cells[layer, node].position != NONE:
        cell = tours.cells[layer, node]
        if cell.arc == NONE:
            route[last].positions, layer = route[last].positions | 1 << cell.position, cell.layer
        else:
            last, node = last + 1, problem.arcs[cell.arc].tail
            route[last].positions, route[last].arc = 0, cell.arc
    for index in range((last + 1) // 2):
        one, other = route[index], route[last - index]
        one.positions, other.positions = other.positions, one.positions
        one.arc, other.arc = other.arc, one.arc
