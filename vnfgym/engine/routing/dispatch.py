"""A `tourable` demand's cheapest route at a `Pricing`, on what is left of the network."""

from math import inf
from typing import NamedTuple

from vnfgym.engine.arrays import LATENCY, UTILISATION, Problem, Scratch, State
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.routing.layered_branching import Branching, cheapest_tour, new_branching
from vnfgym.engine.routing.layered_paths import LayeredGraph, function_of, lay_ways, may_host, new_layered_graph
from vnfgym.engine.routing.lower_bounds import Costs, Pricing, crossing_price, hosting_price
from vnfgym.engine.rules import TOLERANCE, current_demand, fraction

_TIE_BREAK = 1e-13  # in units, for each hop


class LayeredRouter(NamedTuple):
    tours: LayeredGraph
    search: Branching


def new_layered_router(problem: Problem, branches: int) -> LayeredRouter:
    """Large enough for these arrays, with or without a batch axis."""
    return LayeredRouter(new_layered_graph(problem), new_branching(problem, branches))


@routine
def toured_route(
    problem: Problem, state: State, scratch: Scratch, touring: LayeredRouter, pricing: Pricing, cutoff: float
) -> tuple[float, bool]:
    """Put a route below the cutoff in `scratch.route`. Returns its price, or the cutoff, and whether that is proven."""
    lay_ways(problem, touring.tours)
    for node in range(problem.header.num_nodes):
        _post(problem, state, scratch, touring, pricing, node)
    return cheapest_tour(problem, touring.tours, touring.search, current_demand(problem, state), cutoff, scratch.route)


@inlined
def _post(
    problem: Problem, state: State, scratch: Scratch, touring: LayeredRouter, pricing: Pricing, node: int
) -> None:
    """What is left of a node's cpu and arcs, and the price of each single use that fits."""
    demand, limits, weights = current_demand(problem, state), problem.nodes[node], problem.header.weights
    resources, tours = touring.search.resources, touring.tours
    room = resources[problem.header.num_arcs + node].room = max(
        0.0, limits.cpu * (1 + TOLERANCE) - state.nodes[node].load
    )
    for way in tours.ways[limits.first_out : limits.last_out]:
        left = problem.arcs[way.arc].capacity * (1 + TOLERANCE) - state.arcs[way.arc].load
        resources[way.arc].room, way.price = left, inf
        if demand.rate <= left and demand.transit_cpu <= room:
            way.price = crossing_price(problem, state, pricing, way.arc, _TIE_BREAK)
    for position in range(demand.length):
        function, price = function_of(problem, demand, position), inf
        cpu = demand.rate * problem.functions[function].cpu_per_rate
        if may_host(problem, demand, node, function) and cpu <= room:
            delay, share = problem.pools[node, function].delay, fraction(cpu, limits.cpu)
            costs = Costs(0.0, 0.0, 0.0, 0.0, weights[LATENCY] * delay + weights[UTILISATION] * share, delay, share)
            price = hosting_price(problem, state, scratch, pricing, node, costs)
        tours.hosts[position, node] = price
