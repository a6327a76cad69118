"""Lower bounds on the latency and the price of the rest of a route: the heuristic of the general router's A* search.

They are shortest paths in the layered graph, computed backward from the target by Bellman-Ford. The layered graph has
a copy of the network for each *layer*, a set of chain positions that have run, and running a *block* of positions on a
node leads from one layer to a later one. A position is a place in the demand's chain of functions. The shortest paths
relax two rules: they may overrun a resource by using it twice, and may repeat a node even where paths must be simple.
So no valid route is cheaper than its bound.

`prune` comes first, once for each state. After that, a caller may write prices to the scratch and call
`compute_bounds` as often as it likes.

The *scratch* is the router's working memory, and a *hosting* is a block on a node. The *partial route* is the start of
the route that the state already holds. Sets of positions are bit masks. A bound has two values: `arriving`, for a route
that may still run a block on the node, and `leaving`, for one that has just done so and must move on.
"""

from math import inf
from typing import NamedTuple

from vnfgym.engine.arrays import NONE, Record, Records
from vnfgym.engine.bits import has_bit
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.model import Problem
from vnfgym.engine.routing.biconnected import keep_biconnected_component
from vnfgym.engine.routing.scratch import Scratch
from vnfgym.engine.rules import hosting_after_partial_route, linear_cost, may_cross, may_run
from vnfgym.engine.state import State, current_demand


class Goal(NamedTuple):
    """Which completions of the partial route a search looks for."""

    first: int  # the layer that the partial route is in
    last: int  # the layer in which the route must reach the target
    position: int = NONE  # if given, the next block must include this position
    node: int = NONE  # and must run on this node


@inlined
def layer_of(problem: Problem, state: State, done: int) -> int:
    """Return the current demand's layer in which these positions have run, or NONE if it has no such layer."""
    demand = current_demand(problem, state)
    for layer in range(demand.layers):
        if problem.layers[demand.first_layer + layer].done == done:
            return layer
    return NONE


@inlined
def whole_chain(problem: Problem, state: State) -> Goal:
    """Return the goal of running all that is left of the current demand's chain, anywhere."""
    return Goal(layer_of(problem, state, state.header.done), current_demand(problem, state).layers - 1, NONE, NONE)


@inlined
def goal_allows(goal: Goal, layer: int, positions: int, node: int) -> bool:
    """Return whether the goal lets a route in this layer run these positions on this node."""
    if goal.node == NONE or layer != goal.first:
        return True
    return node == goal.node and has_bit(positions, goal.position)


@inlined
def blocks_of_goal(problem: Problem, demand: Record, goal: Goal) -> range:
    """Return the numbers of the blocks that start from the goal's layers."""
    # Blocks are numbered in the order of the layers that they start from. None is needed from the goal's last layer.
    layers = problem.layers[demand.first_layer :]
    return range(layers[goal.first].first_block, layers[goal.last].first_block)


@routine
def prune(problem: Problem, state: State, scratch: Scratch, goal: Goal) -> None:
    """Mark in the scratch the nodes, arcs and hostings that the rest of the route can use, and bound its latency."""
    demand = current_demand(problem, state)
    for node in range(problem.header.num_nodes):
        # A simple path cannot return to a node that the partial route has left.
        scratch.nodes[node].usable = not problem.header.simple_paths or state.nodes[node].partial_departures == 0
    for arc in range(problem.header.num_arcs):
        scratch.arcs[arc].usable = may_cross(problem, state, arc)
    if problem.header.simple_paths:
        # Rule out what lies on no simple path from the end of the partial route to the target.
        keep_biconnected_component(problem, scratch, state.header.node, demand.target)

    # To bound the latency, the price of each arc and each hosting is set to its latency.
    for arc in range(problem.header.num_arcs):
        scratch.arcs[arc].price = problem.arcs[arc].latency if scratch.arcs[arc].usable else inf
    for block in blocks_of_goal(problem, demand, goal):
        positions = problem.blocks[demand.first_block + block].positions
        for node in range(problem.header.num_nodes):
            option = scratch.hostings[block, node]
            option.fits = False
            if scratch.nodes[node].usable:
                _describe_hosting(problem, state, node, positions, option)
            option.price = option.delay if option.fits else inf
    compute_bounds(problem, state, scratch, goal, scratch.latency_bounds)


@inlined
def _describe_hosting(problem: Problem, state: State, node: int, positions: int, option: Record) -> None:
    """Note in `option` whether these positions may run on a node after the partial route, and what they add."""
    added = hosting_after_partial_route(problem, state, node, positions)
    option.fits = may_run(problem, state, node, positions, added)
    # Some functions may run on only a limited number of nodes. `licences` are the positions at which the route brings
    # such a function to a new node.
    option.licences = added.licences
    option.hosted = state.nodes[node].partial_positions | positions  # all that the route then runs on this node
    option.instances = added.instances  # the number of new function instances
    option.install = added.install  # their cost
    option.share = added.share  # the install cost of just the capacity in use
    option.activation = added.activation
    option.linear = linear_cost(problem, added)  # the objective's terms for latency and utilisation
    option.delay = added.delay


@routine
def compute_bounds(problem: Problem, state: State, scratch: Scratch, goal: Goal, bounds: Records) -> None:
    """Fill `bounds`, of shape (layers, nodes), with the least price still to come at the prices in the scratch."""
    for layer in range(goal.last, goal.first - 1, -1):
        compute_layer_bounds(problem, state, scratch, goal, bounds, layer)


@inlined
def compute_layer_bounds(
    problem: Problem, state: State, scratch: Scratch, goal: Goal, bounds: Records, layer: int
) -> None:
    """Fill one layer of `bounds`, given the later layers."""
    demand = current_demand(problem, state)
    row = bounds[layer]
    for node in range(problem.header.num_nodes):
        row[node].arriving = inf
        row[node].leaving = inf
    if layer == goal.last:
        row[demand.target].arriving = 0.0
        row[demand.target].leaving = 0.0  # the route may end where it runs its last block
    else:
        blocks = problem.layers[demand.first_layer + layer]
        for number in range(blocks.first_block, blocks.last_block):
            block = problem.blocks[demand.first_block + number]
            if block.layer > goal.last:
                continue
            for node in range(problem.header.num_nodes):
                if goal_allows(goal, layer, block.positions, node):
                    price = scratch.hostings[number, node].price + bounds[block.layer, node].leaving
                    row[node].arriving = min(row[node].arriving, price)
    _bellman_ford_backward(problem, scratch, row)


@inlined
def _bellman_ford_backward(problem: Problem, scratch: Scratch, row: Records) -> None:
    """Complete one layer's bounds, given for each node the `arriving` bound of running the next block right there.

    Leaving a node costs an arc plus arriving at its head. A route that arrives may also leave without running anything,
    so `arriving` is at most `leaving`. The queue is a ring buffer.
    """
    nodes = scratch.nodes
    size = problem.header.num_nodes
    front = 0
    waiting = 0
    for node in range(size):
        nodes[node].queued = row[node].arriving < inf
        if nodes[node].queued:
            nodes[waiting].queue = node  # the `queue` column holds the ring, and is not about its row's node
            waiting += 1
    while waiting:
        node = nodes[front].queue
        front = front + 1 if front + 1 < size else 0
        waiting -= 1
        nodes[node].queued = False
        for index in range(problem.nodes[node].first_in, problem.nodes[node].last_in):
            arc = problem.arcs[index].by_head  # this column lists all arcs, sorted by head
            tail = problem.arcs[arc].tail
            price = scratch.arcs[arc].price + row[node].arriving
            row[tail].leaving = min(row[tail].leaving, price)
            if price < row[tail].arriving:
                row[tail].arriving = price
                if not nodes[tail].queued:
                    nodes[tail].queued = True
                    back = front + waiting
                    nodes[back if back < size else back - size].queue = tail
                    waiting += 1
