"""The pricing problem of column generation: each demand's cheapest route at the dual prices of the shared capacities.

A route's price is its own cost in the objective, plus the dual price of everything that it takes. The routes found
here keep every rule that concerns one demand alone. `commodity_groups.py` solves a relaxation of the same problem,
and is quicker where many demands share a source and a chain.

A *position* is a place in a demand's chain, and a *block* is a set of them, as a bit mask, that one visit to a node
runs. A *pool* is the capacity of one function's instances on one node. For each demand the prices of all arcs and
blocks go into a `CostTable`, which the routers read. `problems` and `states` are batches of one, read at index 0.
An `Effort` limits how long a router searches, and QUICK is a small one.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import FloatArray, Record, Records, record
from vnfgym.engine.bits import count_bits, lowest_bit, without_lowest_bit
from vnfgym.engine.jit import inlined, kernel
from vnfgym.engine.model import Problem, block_count, entering_rate, function_of, layer_rate, problem_at, rate_rows
from vnfgym.engine.objective import crossing_cost, processing_cost
from vnfgym.engine.resources import count_resources, pool_resource, price_processing, price_transit
from vnfgym.engine.routes import STEP, copy_route
from vnfgym.engine.routing.costs import CostTable
from vnfgym.engine.routing.dispatch import TableRouters, route_on_empty_network, select_demand
from vnfgym.engine.routing.label_setting import QUICK, Effort
from vnfgym.engine.single_demand import SingleDemandRouter
from vnfgym.engine.state import State, state_at

PRICING_RESULT = record(
    price=float,  # on the way in, only routes below it are wanted; on the way out, that of the route found, or `inf`
    lower_bound=float,  # a price that no route is below
)
NO_OWN_PRICES = np.zeros((0, 1, 1))  # a `DualPrices.own` with no demands


class DualPrices(NamedTuple):
    """What a route pays beyond its own cost. No price is negative, and `inf` forbids."""

    resources: FloatArray
    """(resources,) The price of one unit of each shared capacity, numbered as in `resources.py`.

    Routes pay for arcs, node resources such as cpu, and pools. The prices of a node's room for instances are not read.
    """
    own: FloatArray = NO_OWN_PRICES
    """(demands, longest chain + 1, nodes), or no demands at all: the prices that only one demand pays.

    `own[d, p, v]` is for running position p on node v, and `own[d, -1, v]` for running anything there. If the instance
    does not demand simple paths, a route may come back to a node, and must not pay the latter twice. So in that case
    each position that runs on v pays it divided by the chain's length. That can undercharge, which keeps a lower bound
    valid.
    """


def no_prices(problem: Problem) -> DualPrices:
    return DualPrices(np.zeros(count_resources(problem)))


@inlined
def dual_price(problem: Problem, prices: DualPrices, resource: int, amount: float) -> float:
    """Return the price of taking an amount of a resource."""
    return float(amount * prices.resources[resource])


def find_all_reach(router: SingleDemandRouter) -> None:
    """Fill in `router.table.reach`: the positions that each demand could run on each node of the empty network.

    `select_demand` fills in a demand's row when it is first priced. So this prices them all, and asks for routes that
    cost less than 0, so that each search ends at once.
    """
    count = len(router.encoded.demands)
    results = np.zeros(count, PRICING_RESULT)  # every price to beat is 0
    # The router's `arrays` are the first three arguments. No route will be stored, so one step for each is room enough.
    price_demands(*router.arrays, no_prices(router.encoded), QUICK, (0, count), results, np.zeros((count, 1), STEP))


@kernel
def price_demands(
    problems: Problem,
    states: State,
    routers: TableRouters,
    prices: DualPrices,
    effort: Effort,
    span: tuple[int, int],
    results: Records,
    routes: Records,
) -> None:
    """Price the demands in `range(*span)`. `results` and `routes` have a row for every demand of the instance.

    For each demand it looks for a route below `results.price`, fills in the result, and stores any route found.
    """
    problem = problem_at(problems, 0)
    state = state_at(states, 0)
    for index in range(span[0], span[1]):
        select_demand(problem, state, routers, index)
        _fill_cost_table(problem, routers.table, prices, index)
        cutoff = results[index].price
        price, lower_bound = route_on_empty_network(problem, state, routers, effort, cutoff)
        is_stored = price < cutoff and copy_route(routers.scratch.route, routes[index])  # unless it is too long
        results[index].price = price if is_stored else inf
        results[index].lower_bound = lower_bound


@inlined
def _fill_cost_table(problem: Problem, table: CostTable, prices: DualPrices, index: int) -> None:
    demand = problem.demands[index]
    # `uses_trie` marks the demands for the router of `host_search.py`. It takes only those whose arcs cost nothing and
    # take nothing that is limited, and so it reads no arc prices.
    if not table.uses_trie[index]:
        for row in rate_rows(demand, 0, demand.layers - 1):
            rate = layer_rate(problem, demand, row)
            for arc in range(problem.header.num_arcs):
                # The price of the node resources that leaving the arc's tail takes.
                transit = price_transit(problem, demand, problem.arcs[arc].tail, prices, dual_price)
                unit_price = prices.resources[problem.arcs[arc].resource]
                table.arcs[row, arc] = crossing_cost(problem, arc, rate) + rate * unit_price + transit
    for block in range(block_count(problem, demand)):
        positions = problem.blocks[demand.first_block + block].positions
        for node in range(problem.header.num_nodes):
            if positions & ~table.reach[index, node].positions:  # some of them can never run there
                table.hostings[block, node] = inf
            else:
                table.hostings[block, node] = _hosting_price(problem, prices, demand, index, node, positions)


@inlined
def _hosting_price(
    problem: Problem, prices: DualPrices, demand: Record, index: int, node: int, positions: int
) -> float:
    """Return the price of running a set of positions on a node."""
    has_own_prices = len(prices.own) > 0
    price = 0.0
    if has_own_prices:
        part_of_visit = 1.0 if problem.header.simple_paths else count_bits(positions) / demand.length
        price += part_of_visit * prices.own[index, -1, node]
    while positions:
        position = lowest_bit(positions)
        positions = without_lowest_bit(positions)
        pool = pool_resource(problem, node, function_of(problem, demand, position))
        resources = entering_rate(problem, demand, 1 << position) * prices.resources[pool]
        resources += price_processing(problem, demand, node, 1 << position, prices, dual_price)  # of node resources
        price += processing_cost(problem, demand, node, position) + resources
        if has_own_prices:
            price += prices.own[index, position, node]
    return price
