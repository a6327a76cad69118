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

from vnfgym.engine.arrays import NONE, FloatArray, Record, Records
from vnfgym.engine.bits import has_bit
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.model import Problem, layer_rate, may_cross_in, rate_row, rate_rows
from vnfgym.engine.routing.biconnected import keep_biconnected_component
from vnfgym.engine.routing.scratch import Scratch
from vnfgym.engine.rules import has_capacity, hosting_after_partial_route, linear_cost, may_cross, may_run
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


@inlined
def is_usable_at(problem: Problem, state: State, scratch: Scratch, arc: int, rate: float) -> bool:
    """Return whether `prune` has left an arc usable, and it has room for the rate of one layer."""
    if not scratch.arcs[arc].usable:
        return False
    return not current_demand(problem, state).changes_rate or has_capacity(problem, state, arc, rate)


@inlined
def least_latency_onward(demand: Record, scratch: Scratch, node: int) -> float:
    """Return a bound on the latency from a node to the target that holds in every layer, after `prune`."""
    # Running functions can only add to the latency, so the last layer has the least, unless its rate fits fewer arcs.
    latency = inf
    for layer in range(0 if demand.changes_rate else demand.layers - 1, demand.layers):
        latency = min(latency, scratch.latency_bounds[layer, node].arriving)
    return latency


@inlined
def prune(problem: Problem, state: State, scratch: Scratch, goal: Goal) -> None:
    """Mark in the scratch the nodes, arcs and hostings that the rest of the route can use, and bound its latency.

    A bound of `inf` says that no route goes on from there.
    """
    _mark_usable(problem, state, scratch, goal)
    _bound_latency(problem, state, scratch, goal)


@inlined
def prune_for_search(problem: Problem, state: State, scratch: Scratch, goal: Goal) -> None:
    """Like `prune`, but with no latency limit the bounds are just 0. Those on the price then find the dead ends."""
    _mark_usable(problem, state, scratch, goal)
    if current_demand(problem, state).max_latency < inf:
        _bound_latency(problem, state, scratch, goal)
        return
    for layer in range(goal.first, goal.last + 1):
        for node in range(problem.header.num_nodes):
            scratch.latency_bounds[layer, node].arriving = 0.0


@routine
def _mark_usable(problem: Problem, state: State, scratch: Scratch, goal: Goal) -> None:
    demand = current_demand(problem, state)
    for node in range(problem.header.num_nodes):
        # A simple path cannot return to a node that the partial route has left.
        scratch.nodes[node].usable = not problem.header.simple_paths or state.nodes[node].partial_departures == 0
    least_rate = 0.0 if demand.changes_rate else demand.rate
    for arc in range(problem.header.num_arcs):
        scratch.arcs[arc].usable = may_cross(problem, state, arc, least_rate)
    if problem.header.simple_paths:
        # Rule out what lies on no simple path from the end of the partial route to the target.
        keep_biconnected_component(problem, scratch, state.header.node, demand.target)
    for block in blocks_of_goal(problem, demand, goal):
        positions = problem.blocks[demand.first_block + block].positions
        for node in range(problem.header.num_nodes):
            option = scratch.hostings[block, node]
            option.fits = False
            if scratch.nodes[node].usable:
                _describe_hosting(problem, state, node, positions, option)
            option.price = option.delay if option.fits else inf  # for `_bound_latency`


@routine
def _bound_latency(problem: Problem, state: State, scratch: Scratch, goal: Goal) -> None:
    """Compute the bounds with the price of each arc and each hosting set to its latency."""
    demand = current_demand(problem, state)
    for row in rate_rows(demand, goal.first, goal.last):
        rate = layer_rate(problem, demand, row)
        for arc in range(problem.header.num_arcs):
            is_usable = is_usable_at(problem, state, scratch, arc, rate)
            scratch.arc_prices[row, arc] = problem.arcs[arc].latency if is_usable else inf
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
    option.node_running = added.node_running
    option.instance_running = added.instance_running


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
    ends_anywhere = layer == goal.last and demand.target == NONE
    for node in range(problem.header.num_nodes):
        row[node].arriving = row[node].leaving = 0.0 if ends_anywhere else inf
    if ends_anywhere:
        return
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
    if may_cross_in(demand, layer):
        _bellman_ford_backward(problem, scratch, scratch.arc_prices[rate_row(demand, layer)], row)


@inlined
def _bellman_ford_backward(problem: Problem, scratch: Scratch, arc_prices: FloatArray, row: Records) -> None:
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
            price = arc_prices[arc] + row[node].arriving
            row[tail].leaving = min(row[tail].leaving, price)
            if price < row[tail].arriving:
                row[tail].arriving = price
                if not nodes[tail].queued:
                    nodes[tail].queued = True
                    back = front + waiting
                    nodes[back if back < size else back - size].queue = tail
                    waiting += 1
