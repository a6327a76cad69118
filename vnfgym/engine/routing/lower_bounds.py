"""Lower bounds on what the rest of a route takes, from shortest paths in the layered graph.

They ignore that a route may not meet itself, so they never hide a valid route. `survey` comes first, once for
each state; `set_prices` and `bound` may then be called for any number of pricings.
"""

from math import exp, inf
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
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.routing.biconnected import keep_biconnected_component
from vnfgym.engine.rules import (
    Hosting,
    current_demand,
    fraction,
    has_cpu,
    hosting_after_partial_route,
    linear_cost,
    may_cross,
)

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
    delay: float = 0.0  # for each ms
    residual: float = 0.0  # for the share that it takes of what is left of an arc, or with functions of a node's cpu
    elsewhere: float = 0.0  # for each visit that runs functions off the favourite, in units
    steepness: float = 0.0
    crowding: float = 0.0  # for the share that it takes of an arc or a cpu, times exp(steepness * (fullness - 1))
    reserve: float = 0.0  # for each reserved slot that it takes, in units of the scale
    favourite: int = NONE  # a node whose activation is free and whose instances cost a quarter


class Costs(NamedTuple):
    """The parts of a hosting that have a price."""

    instances: float
    install: float
    share: float
    activation: float
    linear: float
    delay: float
    utilisation: float


class Goal(NamedTuple):
    """Which routes count: from the draft's layer to `last`, and with `position` as the first to run, on `node`."""

    first: int
    last: int
    position: int = NONE
    node: int = NONE


@inlined
def for_demand(base: Pricing, crowding: float, reserve: float, favourite: int) -> Pricing:
    """With the fields that change from one demand to the next."""
    return Pricing(*base[:-3], crowding, reserve, favourite)


@inlined
def layer_of(problem: Problem, state: State, done: int) -> int:
    demand = current_demand(problem, state)
    for layer in range(demand.layers):
        if problem.layers[demand.first_layer + layer].done == done:
            return layer
    return NONE


@inlined
def whole_chain(problem: Problem, state: State) -> Goal:
    return Goal(layer_of(problem, state, state.header.done), current_demand(problem, state).layers - 1, NONE, NONE)


@inlined
def meets(goal: Goal, layer: int, positions: int, node: int) -> bool:
    """Whether the goal lets a route in this layer run these positions on this node."""
    return goal.node == NONE or layer != goal.first or (node == goal.node and positions >> goal.position & 1 == 1)


@routine
def prune(problem: Problem, state: State, scratch: Scratch, goal: Goal) -> None:
    """Find the nodes, arcs and hostings that the rest of the route can use, and bound its latency."""
    demand = current_demand(problem, state)
    for node in range(problem.header.num_nodes):
        scratch.nodes[node].usable = not problem.header.simple_paths or state.nodes[node].partial_departures == 0
    for arc in range(problem.header.num_arcs):
        scratch.arcs[arc].usable = may_cross(problem, state, arc)
    if problem.header.simple_paths:
        keep_biconnected_component(problem, scratch, state.header.node, demand.target)
    for arc in range(problem.header.num_arcs):
        scratch.arcs[arc].price = problem.arcs[arc].latency if scratch.arcs[arc].usable else inf
    for block in _blocks(problem, state, goal):
        positions = problem.blocks[demand.first_block + block].positions
        for node in range(problem.header.num_nodes):
            offer = scratch.hostings[block, node]
            offer.fits, offer.price = False, inf
            if scratch.nodes[node].usable:
                added = hosting_after_partial_route(problem, state, node, positions)
                offer.fits = added.fits and has_cpu(
                    problem, state, node, added.cpu, state.nodes[node].partial_departures
                )
                offer.install, offer.share, offer.activation = added.install, added.share, added.activation
                offer.instances, offer.linear, offer.delay = added.instances, linear_cost(problem, added), added.delay
                offer.cpu, offer.licences, offer.utilisation = added.cpu, added.licences, added.utilisation
                offer.price = added.delay if offer.fits else inf
    compute_bounds(problem, state, scratch, goal, scratch.latency_bounds)


@routine
def set_prices(problem: Problem, state: State, scratch: Scratch, goal: Goal, pricing: Pricing) -> None:
    """Price every usable arc and hosting."""
    demand = current_demand(problem, state)
    for arc in range(problem.header.num_arcs):
        usable = scratch.arcs[arc].usable
        scratch.arcs[arc].price = crossing_price(problem, state, pricing, arc, TIE_BREAK) if usable else inf
    for index in _blocks(problem, state, goal):
        block = problem.blocks[demand.first_block + index]
        # A walk may be back on a node where it has paid for the activation, or for part of an instance.
        again = not problem.header.simple_paths and index >= problem.layers[demand.first_layer + goal.first].last_block
        for node in range(problem.header.num_nodes):
            offer = scratch.hostings[index, node]
            offer.price = inf
            if offer.fits:
                install = 0.0 if again and block.repeats else offer.install
                activation = 0.0 if again else offer.activation
                costs = Costs(
                    offer.instances, install, offer.share, activation, offer.linear, offer.delay, offer.utilisation
                )
                offer.price = hosting_price(problem, state, scratch, pricing, node, costs)


@inlined
def crossing_price(problem: Problem, state: State, pricing: Pricing, index: int, tie_break: float) -> float:
    demand, weights, arc = current_demand(problem, state), problem.header.weights, problem.arcs[index]
    share, load = fraction(demand.rate, arc.capacity), state.arcs[index].load
    linear = weights[BANDWIDTH] * demand.rate + weights[LATENCY] * arc.latency + weights[UTILISATION] * share
    congestion = pricing.congestion * _steep(fraction(load + demand.rate, arc.capacity)) if pricing.congestion else 0.0
    price: float = pricing.linear * linear + problem.header.demand_cost * (tie_break + pricing.hop + congestion)
    price += pricing.delay * arc.latency
    if pricing.residual or pricing.crowding:
        price += _load_price(pricing.residual, pricing, share, fraction(load, arc.capacity))
        cpu = problem.nodes[arc.tail].cpu
        price += _load_price(0.0, pricing, fraction(demand.transit_cpu, cpu), fraction(state.nodes[arc.tail].load, cpu))
    return float(price)


@inlined
def _load_price(residual: float, pricing: Pricing, share: float, fullness: float) -> float:
    """For taking a share of a limit that is already this full."""
    price = residual * share / max(1 - fullness, share) if residual and share else 0.0
    if pricing.crowding and share:
        price += pricing.crowding * share * exp(pricing.steepness * (fullness + share / 2 - 1))
    return price


@inlined
def costs_of(problem: Problem, added: Hosting) -> Costs:
    linear = linear_cost(problem, added)
    return Costs(added.instances, added.install, added.share, added.activation, linear, added.delay, added.utilisation)


@inlined
def hosting_price(problem: Problem, state: State, scratch: Scratch, pricing: Pricing, node: int, costs: Costs) -> float:
    instances, install, share, activation, linear, delay, utilisation = costs
    price: float = problem.header.weights[INSTALL] * (pricing.install * install + pricing.share * share)
    if node == pricing.favourite:
        price /= 4
    else:
        price += problem.header.weights[ACTIVATION] * pricing.activation * activation
        price += problem.header.demand_cost * pricing.elsewhere
    if pricing.residual or pricing.crowding:
        fullness = fraction(state.nodes[node].load, problem.nodes[node].cpu)
        price += _load_price(pricing.residual, pricing, utilisation, fullness)
    if pricing.congestion > 0:
        limits, used = problem.nodes[node], state.nodes[node]
        fullness = max(fraction(used.instances, limits.slots), fraction(used.load, limits.cpu))
        price += problem.header.demand_cost * pricing.congestion * _steep(fullness)
    price += pricing.toll * instances * scratch.nodes[node].toll
    if pricing.reserve > 0:
        price += problem.header.scale * pricing.reserve * reserved_slots_taken(problem, state, scratch, node, instances)
    return float(price + pricing.linear * linear + pricing.delay * delay)


@inlined
def reserved_slots_taken(problem: Problem, state: State, scratch: Scratch, node: int, instances: float) -> float:
    """How many of these new instances on a node go into its reserved slots."""
    unreserved = problem.nodes[node].slots - state.nodes[node].instances - scratch.nodes[node].reserved
    return float(min(instances, max(0.0, instances - unreserved)))


@routine
def compute_bounds(problem: Problem, state: State, scratch: Scratch, goal: Goal, table: Records) -> None:
    """Fill a table with the least price still to come, at the prices now in the scratch."""
    for layer in range(goal.last, goal.first - 1, -1):
        compute_layer_bounds(problem, state, scratch, goal, table, layer)


@routine
def compute_layer_bounds(
    problem: Problem, state: State, scratch: Scratch, goal: Goal, table: Records, layer: int
) -> None:
    """One layer of `bound`, given the later ones."""
    demand, row = current_demand(problem, state), table[layer]
    for node in range(problem.header.num_nodes):
        row[node].arriving = row[node].leaving = inf
    blocks = problem.layers[demand.first_layer + layer]
    if layer == goal.last:
        row[demand.target].arriving = row[demand.target].leaving = 0.0
    else:
        for index in range(blocks.first_block, blocks.last_block):
            block = problem.blocks[demand.first_block + index]
            for node in range(problem.header.num_nodes if block.layer <= goal.last else 0):
                if meets(goal, layer, block.positions, node):
                    price = scratch.hostings[index, node].price + table[block.layer, node].leaving
                    row[node].arriving = min(row[node].arriving, price)
    spread(problem, scratch, row, True)


@routine
def spread(problem: Problem, scratch: Scratch, row: Records, backward: bool) -> None:
    """Carry each node's value along the arcs, or back against them, at their prices: Bellman-Ford with a queue."""
    nodes, count = scratch.nodes, problem.header.num_nodes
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
    layers = problem.layers[current_demand(problem, state).first_layer :]
    return range(layers[goal.first].first_block, layers[goal.last].first_block)


@inlined
def _steep(fullness: float) -> float:
    return 1 / (1.05 - min(fullness, 1.0)) - 1 / 1.05
