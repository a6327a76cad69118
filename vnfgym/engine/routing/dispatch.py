"""The choice of router: every search for a whole route of one demand starts here.

A *rule* is anything that a router must know of to be correct, such as a latency limit or a cost on bandwidth. Each
router declares the rules that it supports, and each demand carries the rules that it is subject to. A special router
takes a demand only if it supports all of them. Any other demand goes to the general router.

| Router | Module | Takes |
|---|---|---|
| layered | `layered_branching` | walks that cost the sum of their steps, and are limited only by capacities |
| trie | `host_search` | simple paths on small networks where no arc has a capacity, or a cost in the objective |
| general | `label_setting` | everything |

The layered router runs a branch and bound on shortest paths. The trie router searches sequences of hosts, and caches
in a trie those that a path can follow. It reads only the prices of hosts, and ignores any price on an arc. The general
router is an A* search. Each leaves its route in `scratch.route`.

The *scratch* is the routers' working memory. To *prune* it is to mark the nodes, arcs and hosts that the demand can
still use. A `Pricing` is a set of weights that price a route by the current loads. A `CostTable` holds prices that the
caller has worked out itself, for each arc and for each *block* (a set of chain positions, as a bit mask) on each node.
Running one block on one node is a *hosting*.
A *layer* is a set of positions that have run: none in the first layer, and all in the last. A `Goal` gives the layers
in which a search starts and ends. The *current demand* is the one that the state is about to decide.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import NONE, Record
from vnfgym.engine.jit import inlined, routine, spliced
from vnfgym.engine.model import Problem, block_count, uses_only
from vnfgym.engine.routing.costs import (
    REACH,
    CostTable,
    fill_layered_graph_at_pricing,
    load_table_after_pruning,
    load_table_on_empty_network,
    set_prices,
)
from vnfgym.engine.routing.host_search import HostSearch, cheapest_host_sequence, new_host_search, supported_demands
from vnfgym.engine.routing.label_setting import Effort, search_labels, search_labels_at_fixed_prices
from vnfgym.engine.routing.layered_branching import SUPPORTED_RULES as LAYERED_RULES
from vnfgym.engine.routing.layered_branching import LayeredRouter, cheapest_walk
from vnfgym.engine.routing.layered_paths import load_arcs
from vnfgym.engine.routing.lower_bounds import (
    Goal,
    compute_bounds,
    least_latency_onward,
    prune,
    prune_for_search,
    whole_chain,
)
from vnfgym.engine.routing.pricing import Pricing
from vnfgym.engine.routing.scratch import Scratch
from vnfgym.engine.rules import measure_room
from vnfgym.engine.state import State, current_demand, make_current


@inlined
def has_additive_cost(demand: Record) -> bool:
    """Return whether the layered router supports a demand."""
    return uses_only(demand, LAYERED_RULES)


def all_have_additive_cost(problem: Problem) -> bool:
    """Return whether the layered router supports every demand."""
    return not (problem.demands["rules"] & ~LAYERED_RULES).any()


# At a `Pricing`, on what is left of the network


class RouteRequest(NamedTuple):
    pricing: Pricing
    effort: Effort  # how long the general router may search
    cutoff: float  # the layered router looks only for routes below this price
    tries_layered_router: bool  # if false, the general router takes every demand
    is_pruned: bool  # whether an earlier request has already pruned the scratch for this demand and state


class RouteResult(NamedTuple):
    price: float  # `inf` if no route was found
    is_proven: bool  # whether no route is cheaper; only the layered router proves that
    is_pruned: bool  # whether the scratch is now pruned, which the next request for this demand may pass on


@routine
def route_at_pricing(
    problem: Problem, state: State, scratch: Scratch, layered_router: LayeredRouter, request: RouteRequest
) -> RouteResult:
    """Find the current demand's cheapest route. The state must hold no part of a route for it yet."""
    demand = current_demand(problem, state)
    if request.tries_layered_router and has_additive_cost(demand):
        # Give the layered router the arcs, the room that is left in each capacity, and the prices.
        load_arcs(problem, layered_router.graph)
        measure_room(problem, state, layered_router.graph.room)
        fill_layered_graph_at_pricing(problem, state, scratch, layered_router.graph, request.pricing)
        price, is_proven = cheapest_walk(problem, layered_router, demand, request.cutoff, scratch.route)
        if is_proven or price < request.cutoff:
            return RouteResult(price if price < request.cutoff else inf, is_proven, request.is_pruned)
        # Its branch and bound hit its limit before it found a route, so the general router tries.

    goal = whole_chain(problem, state)
    if not request.is_pruned:
        prune_for_search(problem, state, scratch, goal)
    set_prices(problem, state, scratch, goal, request.pricing)
    compute_bounds(problem, state, scratch, goal, scratch.price_bounds)  # the lower bounds that guide the A* search
    # The result is not proven, and the scratch is now pruned.
    return RouteResult(search_labels(problem, state, scratch, goal, request.pricing, request.effort), False, True)


# At the prices in a `CostTable`


class TableRouters(NamedTuple):
    """A cost table, and the two routers that can read one."""

    scratch: Scratch  # the general router's working memory
    table: CostTable
    host_search: HostSearch  # the trie router's cache and working memory


def new_table_routers(problem: Problem, scratch: Scratch, keeps_reach: bool) -> TableRouters:
    """Return the routers for one instance. `route_on_empty_network` needs `keeps_reach`.

    With it, the table keeps each demand's *reach*: for each node of the empty network, the positions that the demand
    could run there, and the least latency from there to its target. That saves pruning for every search.
    """
    uses_trie = supported_demands(problem)  # (demands,) whether the trie router takes each
    rows = len(problem.demands) if keeps_reach else 0
    table = CostTable(
        arcs=np.zeros(scratch.arc_prices.shape),
        hostings=np.zeros(scratch.hostings.shape),
        uses_trie=uses_trie,
        reach=np.zeros((rows, len(problem.nodes)), REACH),
        has_reach=np.zeros(rows, bool),
    )
    # The trie gets memory only if some demand uses it.
    return TableRouters(scratch, table, new_host_search(problem, bool(uses_trie.any())))


@inlined
def select_demand(problem: Problem, state: State, routers: TableRouters, index: int) -> None:
    """Make a demand the current one on an empty network, and see that its row of the table's `reach` is filled in."""
    make_current(problem, state, index)
    if not routers.table.has_reach[index]:
        _find_reach(problem, state, routers.scratch, routers.table, index)


@routine
def _find_reach(problem: Problem, state: State, scratch: Scratch, table: CostTable, index: int) -> None:
    """Fill in a demand's reach from what pruning finds: bounds on its latency, and the blocks that fit each node."""
    demand = problem.demands[index]
    prune(problem, state, scratch, Goal(0, demand.layers - 1, NONE, NONE))  # the whole chain, with no host fixed
    for node in range(problem.header.num_nodes):
        reach = table.reach[index, node]
        reach.latency = least_latency_onward(demand, scratch, node)
        if reach.latency == inf:
            continue
        for block in range(block_count(problem, demand)):
            if scratch.hostings[block, node].fits:
                reach.positions |= problem.blocks[demand.first_block + block].positions
    table.has_reach[index] = True


@spliced
def route_on_empty_network(
    problem: Problem, state: State, routers: TableRouters, effort: Effort, cutoff: float
) -> tuple[float, float]:
    """Find a route below the cutoff for the demand that `select_demand` chose, as if it had the network to itself.

    Returns the route's price, or the cutoff if none was found; and a lower bound on the price of any route. The two are
    equal unless the router gave up on a part of the search. The bound holds only if the demand's `every_order` is true.
    Otherwise its chain has so many valid orders that the routers search only some.
    """
    return _route_at_table_prices(problem, state, routers, effort, cutoff, True)  # True: the network is empty


@spliced
def route_on_loaded_network(
    problem: Problem, state: State, routers: TableRouters, effort: Effort, cutoff: float
) -> tuple[float, float]:
    """Like `route_on_empty_network`, for the current demand on top of the state's loads."""
    return _route_at_table_prices(problem, state, routers, effort, cutoff, False)  # False: the network has loads


@spliced
def _route_at_table_prices(
    problem: Problem, state: State, routers: TableRouters, effort: Effort, cutoff: float, is_network_empty: bool
) -> tuple[float, float]:
    scratch = routers.scratch
    table = routers.table
    index = state.header.demand
    if table.uses_trie[index]:
        return cheapest_host_sequence(problem, scratch, routers.host_search, table.hostings, index, effort, cutoff)

    goal = Goal(0, problem.demands[index].layers - 1, NONE, NONE)  # the whole chain, with no host fixed
    if is_network_empty:
        load_table_on_empty_network(problem, state, scratch, table)
    else:
        prune_for_search(problem, state, scratch, goal)
        load_table_after_pruning(problem, state, scratch, table)
    compute_bounds(problem, state, scratch, goal, scratch.price_bounds)
    return search_labels_at_fixed_prices(problem, state, scratch, goal, effort, cutoff)
