"""The terms of the objective, and what the steps of a route add to it.

The objective has two kinds of terms. *Site terms* (install, activation and running) depend on what all demands together
run on a node. *Route terms* are sums over the demands, so each route has a cost of its own in them. The functions here
give that cost; `rules.evaluate_hosting` gives the site terms.

A *position* is a place in a demand's chain, and `positions` is a set of them as a bit mask. A route is an array of
steps: each runs some positions on a node and then crosses an arc, which is NONE in the last step. `kind` numbers the
resources that a node has, such as cpu.
"""

from math import inf

from vnfgym.engine.arrays import NONE, Record, Records
from vnfgym.engine.bits import lowest_bit, without_lowest_bit
from vnfgym.engine.jit import inlined
from vnfgym.engine.model import Problem, all_positions, carried_rate, entering_rate, function_of
from vnfgym.engine.resources import processing_need
from vnfgym.engine.routes import first_node
from vnfgym.problem.parts import TERMS

# Indices into the weights, and into any other array that has a number for each term.
INSTALL = TERMS.index("install")
ACTIVATION = TERMS.index("activation")
BANDWIDTH = TERMS.index("bandwidth")
LATENCY = TERMS.index("latency")
UTILISATION = TERMS.index("utilisation")
REJECTION = TERMS.index("rejection")
RUNNING = TERMS.index("running")

SITE_TERMS = [INSTALL, ACTIVATION, RUNNING]
ROUTE_TERMS = [term for term in range(len(TERMS)) if term not in SITE_TERMS]


@inlined
def fraction(amount: float, limit: float) -> float:
    """Return the part of a limit that an amount takes. It is 0 if the limit is 0 or `inf`."""
    return amount / limit if limit > 0 else 0.0


@inlined
def node_utilisation(problem: Problem, demand: Record, node: int, positions: int) -> float:
    """Return what running a set of positions on a node adds to the utilisation term: its share of each resource."""
    utilisation = 0.0
    for kind in range(problem.header.num_node_resources):
        limit = problem.node_limits[node, kind]
        if limit < inf:
            utilisation += fraction(processing_need(problem, demand, positions, kind), limit)
    return utilisation


@inlined
def crossing_cost(problem: Problem, arc: int, rate: float) -> float:
    """Return what one crossing of an arc at this rate adds to the objective."""
    weights = problem.header.weights
    cost: float = weights[BANDWIDTH] * rate * problem.arcs[arc].cost + weights[LATENCY] * problem.arcs[arc].latency
    if weights[UTILISATION]:
        cost += weights[UTILISATION] * fraction(rate, problem.arcs[arc].capacity)
    return cost


@inlined
def processing_cost(problem: Problem, demand: Record, node: int, position: int) -> float:
    """Return what running one position on a node adds to the route terms of the objective."""
    weights = problem.header.weights
    cost: float = weights[LATENCY] * problem.pools[node, function_of(problem, demand, position)].delay
    if weights[UTILISATION]:
        cost += weights[UTILISATION] * node_utilisation(problem, demand, node, 1 << position)
    return cost


@inlined
def route_cost(problem: Problem, demand: Record, route: Records) -> float:
    """Return what a whole route adds to the route terms of the objective."""
    weights = problem.header.weights
    if not (weights[BANDWIDTH] or weights[LATENCY] or weights[UTILISATION]):
        return 0.0  # `crossing_cost` and `processing_cost` are then 0
    cost = 0.0
    node = first_node(demand, route)
    done = 0
    for step in route:
        positions = step.positions
        done |= positions
        while positions:
            cost += processing_cost(problem, demand, node, lowest_bit(positions))
            positions = without_lowest_bit(positions)
        if step.arc == NONE:
            break
        cost += crossing_cost(problem, step.arc, carried_rate(problem, demand, done))
        node = problem.arcs[step.arc].head
    return cost


@inlined
def rejection_cost(problem: Problem, demand: Record) -> float:
    """Return what rejecting a demand adds to the objective: `inf` if the instance allows no rejection."""
    return float(problem.header.weights[REJECTION] * demand.value) if problem.header.may_reject else inf


@inlined
def revenue_and_cost(problem: Problem, demand: Record, route: Records) -> tuple[float, float]:
    """Return the two measures of a served demand, as the checker's `Report` defines them."""
    on_nodes = between_positions = on_hops = 0.0
    for kind in range(problem.header.num_node_resources):
        on_nodes += processing_need(problem, demand, all_positions(demand), kind)
    for position in range(1, demand.length):
        between_positions += entering_rate(problem, demand, 1 << position)
    done = 0
    for step in route:
        done |= step.positions
        if done == all_positions(demand):
            break
        if done:
            on_hops += carried_rate(problem, demand, done)
    duration = demand.stay if demand.departure < inf else 1.0
    return duration * (on_nodes + between_positions), duration * (on_nodes + on_hops)
