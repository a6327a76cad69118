"""Lower bounds on what the rest of a route takes, from shortest paths in the layered graph.

They ignore that a route may not meet itself, so they never hide a valid route. `survey` comes first, once for
each state; `set_prices` and `bound` may then be called for any number of pricings.
"""

from math import inf
from typing import NamedTuple

from vnfgym.engine.arrays import (
    ACTIVATION,
    BANDWIDTH,
    INSTALL,
    LATENCY,
    NONE,
    UTILISATION,
    Problem,
    Records,
    Scratch,
    State,
)
from vnfgym.engine.corridor import narrow_to_corridor
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.rules import current, draft_hosting, fraction, has_cpu, linear_cost, may_cross

TIE_BREAK = 1e-7  # of a typical demand's cost, for each hop: among equals the shorter route wins


class Pricing(NamedTuple):
    """What a route is charged. The first four scale the objective's own weights."""

    install: float = 1.0  # for the instances that it adds
    share: float = 0.0  # for the capacity that it uses, as a share of an instance
    activation: float = 1.0
    linear: float = 1.0  # for bandwidth, latency and utilisation
    hop: float = 0.0  # this and the next two are in units of a typical demand's cost
    congestion: float = 0.0  # for each resource, rising steeply as it fills
    lateness: float = 0.0  # for each hop and position that has not run yet
    toll: float = 0.0  # for each instance, times its node's toll
    reserve: float = 0.0  # for each reserved slot that it takes, in units of the scale
    favourite: int = NONE  # a node whose activation is free and whose instances cost a quarter


class Costs(NamedTuple):
    """The parts of a hosting that have a price."""

    instances: float
    install: float
    share: float
    activation: float
    linear: float


class Goal(NamedTuple):
    """Which routes count: from the draft's layer to `last`, and with `position` as the first to run, on `node`."""

    first: int
    last: int
    position: int = NONE
    node: int = NONE


@inlined
def layer_of(problem: Problem, state: State, done: int) -> int:
    demand = current(problem, state)
    for layer in range(demand.layers):
        if problem.layers[demand.first_layer + layer].done == done:
            return layer
    return NONE


@inlined
def whole_chain(problem: Problem, state: State) -> Goal:
    return Goal(layer_of(problem, state, state.head.done), current(problem, state).layers - 1, NONE, NONE)


@inlined
def meets(goal: Goal, layer: int, positions: int, node: int) -> bool:
    """Whether the goal lets a route in this layer run these positions on this node."""
    return goal.node == NONE or layer != goal.first or (node == goal.node and positions >> goal.position & 1 == 1)


@routine
def survey(problem: Problem, state: State, scratch: Scratch, goal: Goal) -> None:
    """Find the nodes, arcs and hostings that the rest of the route can use, and bound its latency."""
    demand = current(problem, state)
    for node in range(problem.head.nodes):
        scratch.nodes[node].usable = not problem.head.simple or state.nodes[node].draft_departures == 0
    for arc in range(problem.head.arcs):
        scratch.arcs[arc].usable = may_cross(problem, state, arc)
    if problem.head.simple:
        narrow_to_corridor(problem, scratch, state.head.node, demand.target)
    for arc in range(problem.head.arcs):
        scratch.arcs[arc].price = problem.arcs[arc].latency if scratch.arcs[arc].usable else inf
    for block in _blocks(problem, state, goal):
        positions = problem.blocks[demand.first_block + block].positions
        for node in range(problem.head.nodes):
            offer = scratch.offers[block, node]
            offer.fits, offer.price = False, inf
            if scratch.nodes[node].usable:
                added = draft_hosting(problem, state, node, positions)
                offer.fits = added.fits and has_cpu(problem, state, node, added.cpu, state.nodes[node].draft_departures)
                offer.install, offer.share, offer.activation = added.install, added.share, added.activation
                offer.instances, offer.linear, offer.delay = added.instances, linear_cost(problem, added), added.delay
                offer.cpu, offer.licences = added.cpu, added.licences
                offer.price = added.delay if offer.fits else inf
    bound(problem, state, scratch, goal, scratch.latencies)


@routine
def set_prices(problem: Problem, state: State, scratch: Scratch, goal: Goal, pricing: Pricing) -> None:
    """Price every usable arc and hosting."""
    demand, weights, unit = current(problem, state), problem.head.weights, problem.head.unit
    for index in range(problem.head.arcs):
        arc = problem.arcs[index]
        linear = (
            weights[BANDWIDTH] * demand.rate
            + weights[LATENCY] * arc.latency
            + weights[UTILISATION] * fraction(demand.rate, arc.capacity)
        )
        crowding = pricing.congestion * _steep(fraction(state.arcs[index].load + demand.rate, arc.capacity))
        price = pricing.linear * linear + unit * (TIE_BREAK + pricing.hop + crowding)
        scratch.arcs[index].price = price if scratch.arcs[index].usable else inf
    for index in _blocks(problem, state, goal):
        block = problem.blocks[demand.first_block + index]
        # A walk may be back on a node where it has paid for the activation, or for part of an instance.
        again = not problem.head.simple and index >= problem.layers[demand.first_layer + goal.first].last_block
        for node in range(problem.head.nodes):
            offer = scratch.offers[index, node]
            offer.price = inf
            if offer.fits:
                install = 0.0 if again and block.repeats else offer.install
                activation = 0.0 if again else offer.activation
                costs = Costs(offer.instances, install, offer.share, activation, offer.linear)
                offer.price = hosting_price(problem, state, scratch, pricing, node, costs)


@inlined
def hosting_price(problem: Problem, state: State, scratch: Scratch, pricing: Pricing, node: int, costs: Costs) -> float:
    instances, install, share, activation, linear = costs
    price: float = problem.head.weights[INSTALL] * (pricing.install * install + pricing.share * share)
    if node == pricing.favourite:
        price /= 4
    else:
        price += problem.head.weights[ACTIVATION] * pricing.activation * activation
    if pricing.congestion > 0:
        limits, used = problem.nodes[node], state.nodes[node]
        fullness = max(fraction(used.instances, limits.slots), fraction(used.load, limits.cpu))
        price += problem.head.unit * pricing.congestion * _steep(fullness)
    price += pricing.toll * instances * scratch.nodes[node].toll
    if pricing.reserve > 0:
        price += problem.head.scale * pricing.reserve * reserved_taken(problem, state, scratch, node, instances)
    return float(price + pricing.linear * linear)


@inlined
def reserved_taken(problem: Problem, state: State, scratch: Scratch, node: int, instances: float) -> float:
    """How many of these new instances on a node go into its reserved slots."""
    unreserved = problem.nodes[node].slots - state.nodes[node].instances - scratch.nodes[node].reserved
    return float(min(instances, max(0.0, instances - unreserved)))


@routine
def bound(problem: Problem, state: State, scratch: Scratch, goal: Goal, table: Records) -> None:
    """Fill a table with the least price still to come, at the prices now in the scratch."""
    for layer in range(goal.last, goal.first - 1, -1):
        bound_layer(problem, state, scratch, goal, table, layer)


@routine
def bound_layer(problem: Problem, state: State, scratch: Scratch, goal: Goal, table: Records, layer: int) -> None:
    """One layer of `bound`, given the later ones."""
    demand, row = current(problem, state), table[layer]
    for node in range(problem.head.nodes):
        row[node].arriving = row[node].leaving = inf
    blocks = problem.layers[demand.first_layer + layer]
    if layer == goal.last:
        row[demand.target].arriving = row[demand.target].leaving = 0.0
    else:
        for index in range(blocks.first_block, blocks.last_block):
            block = problem.blocks[demand.first_block + index]
            for node in range(problem.head.nodes if block.layer <= goal.last else 0):
                if meets(goal, layer, block.positions, node):
                    price = scratch.offers[index, node].price + table[block.layer, node].leaving
                    row[node].arriving = min(row[node].arriving, price)
    spread(problem, scratch, row, True)


@routine
def spread(problem: Problem, scratch: Scratch, row: Records, backward: bool) -> None:
    """Carry each node's value along the arcs, or back against them, at their prices: Bellman-Ford with a queue."""
    nodes, count = scratch.nodes, problem.head.nodes
    front = waiting = 0
    for node in range(count):
        nodes[node].queued = row[node].arriving < inf
        if nodes[node].queued:
            nodes[waiting].queue = node
            waiting += 1
    while waiting:
        node = nodes[front].queue
        front, waiting = front + 1 if front + 1 < count else 0, waiting - 1
        nodes[node].queued = False
        links = problem.nodes[node]
        for index in range(links.first_in, links.last_in) if backward else range(links.first_out, links.last_out):
            arc = problem.arcs[index].by_head if backward else problem.arcs[index].by_tail
            other = problem.arcs[arc].tail if backward else problem.arcs[arc].head
            price = scratch.arcs[arc].price + row[node].arriving
            row[other].leaving = min(row[other].leaving, price)
            if price < row[other].arriving:
                row[other].arriving = price
                if not nodes[other].queued:
                    nodes[other].queued = True
                    back = front + waiting
                    nodes[back if back < count else back - count].queue = other
                    waiting += 1


@inlined
def _blocks(problem: Problem, state: State, goal: Goal) -> range:
    layers = problem.layers[current(problem, state).first_layer :]
    return range(layers[goal.first].first_block, layers[goal.last].first_block)


@inlined
def _steep(fullness: float) -> float:
    return 1 / (1.05 - min(fullness, 1.0)) - 1 / 1.05
