"""Pricing for column generation: every demand's cheapest route at one set of prices, and what routes use."""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import (
    NONE,
    STEP,
    FloatArray,
    IntArray,
    Problem,
    Records,
    Scratch,
    State,
    problem_at,
    record,
    state_at,
)
from vnfgym.engine.jit import inlined, kernel
from vnfgym.engine.routing.host_trie import HostSequenceTrie, lowest_bit
from vnfgym.engine.routing.label_setting import QUICK, Effort
from vnfgym.engine.rules import count_bits
from vnfgym.engine.single_demand import (
    CostTable,
    SingleDemandRouter,
    arc_cost,
    block_count,
    cheapest_at_posted_prices,
    copy_route,
    function_at,
    select,
    use_cost,
)

PRICING_RESULT = record(
    price=float, floor=float
)  # of the route found, `inf` if none; and a price that no route is below


class DualPrices(NamedTuple):
    """What a route pays beyond its own cost. None is negative, and `inf` forbids."""

    arcs: FloatArray  # (arcs,) for a unit of rate
    cpu: FloatArray  # (nodes,) for a unit of cpu
    pools: FloatArray  # (nodes, functions) for a unit of rate
    # (demands, chain + 1, nodes), or no demands at all: for running a position there, and last for hosting there.
    # A walk may host on a node twice, so it pays the last in equal parts, for each position.
    own: FloatArray


def no_prices(problem: Problem) -> DualPrices:
    nodes, functions = problem.pools.shape
    return DualPrices(np.zeros(len(problem.arcs)), np.zeros(nodes), np.zeros((nodes, functions)), np.zeros((0, 1, 1)))


def find_all_reach(router: SingleDemandRouter) -> None:
    """Fill in `board.reach`, by asking for routes below a price of 0."""
    count = len(router.encoded.demands)
    found, unused = np.zeros(count, PRICING_RESULT), np.zeros((count, 1), STEP)
    price_demands(*router.bundles, no_prices(router.encoded), QUICK, (0, count), found, unused)


@kernel
def price_demands(
    problems: Problem,
    states: State,
    scratch: Scratch,
    board: CostTable,
    atlas: HostSequenceTrie,
    prices: DualPrices,
    effort: Effort,
    span: tuple[int, int],
    found: Records,
    routes: Records,
) -> None:
    """For each demand in the span, look for a route below `found.price`. Fills in `found`, and `routes` if one is."""
    problem, state = problem_at(problems, 0), state_at(states, 0)
    for index in range(span[0], span[1]):
        select(problem, state, scratch, board, index)
        _post(problem, board, prices, index)
        cutoff = found[index].price
        price, found[index].floor = cheapest_at_posted_prices(problem, state, scratch, board, atlas, effort, cutoff)
        found[index].price = price if price < cutoff and copy_route(scratch.route, routes[index]) else inf


@inlined
def _post(problem: Problem, board: CostTable, prices: DualPrices, index: int) -> None:
    demand = problem.demands[index]
    for arc in range(0 if board.charted[index] else problem.header.num_arcs):
        transit = demand.transit_cpu * prices.cpu[problem.arcs[arc].tail]
        board.arcs[arc] = arc_cost(problem, demand, arc) + demand.rate * prices.arcs[arc] + transit
    for block in range(block_count(problem, demand)):
        positions = problem.blocks[demand.first_block + block].positions
        hosting = 1.0 if problem.header.simple_paths else count_bits(positions) / demand.length
        for node in range(problem.header.num_nodes):
            price, left = (inf, 0) if positions & ~board.reach[index, node].positions else (0.0, positions)
            if len(prices.own):
                price += hosting * prices.own[index, -1, node]
            while left:
                function = function_at(problem, demand, left)
                per_rate = prices.pools[node, function] + problem.functions[function].cpu_per_rate * prices.cpu[node]
                price += use_cost(problem, demand, node, function) + demand.rate * per_rate
                price += prices.own[index, lowest_bit(left), node] if len(prices.own) else 0.0
                left &= left - 1
            board.offers[block, node] = price


@kernel
def read_routes(
    problems: Problem, demands: IntArray, routes: Records, costs: FloatArray, hosts: NDArray[np.int32]
) -> None:
    """Each route's own cost, and the node of each of its positions."""
    problem = problem_at(problems, 0)
    for row in range(len(demands)):
        demand = problem.demands[demands[row]]
        node, costs[row] = demand.source, 0.0
        for step in routes[row]:
            left = step.positions
            while left:
                hosts[row, lowest_bit(left)] = node
                costs[row] += use_cost(problem, demand, node, function_at(problem, demand, left))
                left &= left - 1
            if step.arc == NONE:
                break
            costs[row] += arc_cost(problem, demand, step.arc)
            node = problem.arcs[step.arc].head
