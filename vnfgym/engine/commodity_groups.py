"""Pricing many demands at once, with one shortest-path tree for each group of them.

At dual prices, demands with the same source and the same chain see the same layered graph, scaled by their rates.
Such a *commodity group* needs only one tree, which holds the shortest walk to each member's target.

A shortest walk ignores the rules that concern one demand alone, such as its latency limit. So its price is a lower
bound on that of any valid route, and the walk is a usable route only if it happens to keep those rules.

The *layered graph* has a copy of the network for each set of chain positions that have run, so a path through it is a
walk that serves the chain. `problems` and `states` are batches of one, read at index 0. A *pool* is the capacity of one
function's instances on one node. `DualPrices` has a price for one unit of each shared capacity, in `resources`. It may
also have prices that only one demand pays: `own[d, p, v]` is what demand d pays to run position p on node v.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import NONE, FloatArray, IntArray, Record, Records
from vnfgym.engine.duals import DualPrices, dual_price
from vnfgym.engine.jit import inlined, kernel, routine
from vnfgym.engine.model import Problem, problem_at
from vnfgym.engine.objective import LATENCY, rejection_cost
from vnfgym.engine.partial_route import clear_partial_route, cross_arc, run_positions
from vnfgym.engine.resources import POOL_LOAD, list_uses, num_network_resources
from vnfgym.engine.routes import copy_route
from vnfgym.engine.routing.costs import fill_layered_graph
from vnfgym.engine.routing.layered_paths import LayeredGraph, grow_tree, load_arcs, trace_walk, walk_price
from vnfgym.engine.rules import current_rate, hosting_after_partial_route, is_in_time, may_cross, may_run
from vnfgym.engine.state import State, make_current, state_at


class CommodityGroups(NamedTuple):
    """Group g has the demands `members[first[g]:first[g + 1]]`. The tree is grown for the first of them."""

    first: IntArray  # (groups + 1,)
    members: IntArray  # the indices of the demands, group after group


class PricesOverTime(NamedTuple):
    """Prices of the network resources (arcs and node resources) that differ from one moment of a trace to the next.

    A demand pays the sum of the prices over the moments for which it stays.
    """

    cumulative: FloatArray  # (moments + 1, network resources) the sum of the prices of all earlier moments
    spans: IntArray  # (demands, 2) each demand's first moment, and the one after its last


def constant_prices(problem: Problem, network_prices: FloatArray) -> PricesOverTime:
    """Return the prices of an offline instance, which has a single moment."""
    cumulative = np.array([np.zeros(len(network_prices)), network_prices])
    return PricesOverTime(cumulative, np.tile(np.array([0, 1]), (len(problem.demands), 1)))


def commodity_keys(problem: Problem) -> IntArray:
    """Return a number for each demand. Those with the same number can share a tree if they stay for the same moments.

    They always do in an offline instance, which has a single moment. The instance must be of version 1.
    """
    demands = problem.demands
    # `transit_needs` is what a demand takes of each node resource to leave a node. `listed` is its row there.
    transit_per_rate = problem.transit_needs[demands["listed"]] / demands["rate"][:, None]
    # A latency cost does not scale with the rate. So if the objective has one, only demands of equal rate are alike.
    rates = demands["rate"] if problem.header["weights"][LATENCY] else np.zeros(len(demands))
    # Demands have the same `first_layer` exactly if they have the same chain, order and conflicts.
    keys = np.column_stack([demands["source"], demands["first_layer"], transit_per_rate, rates])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def groups_of(demands: IntArray, keys: IntArray) -> CommodityGroups:
    """Group these demands by their keys."""
    order = np.argsort(keys, kind="stable")
    _, starts = np.unique(keys[order], return_index=True)
    return CommodityGroups(np.append(starts, len(order)), demands[order])


@kernel
def price_groups(
    problems: Problem,
    states: State,
    graph: LayeredGraph,
    prices: DualPrices,
    groups: CommodityGroups,
    results: Records,
    routes: Records,
) -> None:
    """Find the cheapest route of each member of these groups. `results` and `routes` have a row per demand.

    On the way in, `results.price` is the price to beat. On the way out it is that of the route put in `routes`, or
    `inf` if there is none below it. `results.lower_bound` gets the lesser of the shortest walk's price and the price to
    beat, so no route is cheaper than that.

    Where the shortest walk is below `results.price` but breaks a rule, that price is left as it was. The caller then
    gives that demand to `duals.price_demands`, which is slower but keeps every rule.

    A demand with prices of its own, in `prices.own`, must be alone in its group. The tree leaves out `own[d, -1]`, the
    price of running anything on a node.
    """
    problem = problem_at(problems, 0)
    state = state_at(states, 0)
    load_arcs(problem, graph)
    for group in range(len(groups.first) - 1):
        members = groups.members[groups.first[group] : groups.first[group + 1]]
        _grow_tree_at_prices(problem, graph, prices, members[0])
        for index in members:
            demand = problem.demands[index]
            result = results[index]
            price = _scaled_price(problem, graph, demand, problem.demands[members[0]])
            result.lower_bound = min(price, result.price)
            if price >= result.price:
                result.price = inf
                continue
            trace_walk(problem, graph, demand)  # into `graph.route`, which `copy_route` refuses if it is too long
            if _is_valid_alone(problem, state, index, graph.route) and copy_route(graph.route, routes[index]):
                result.price = price


@kernel
def relax_groups(
    problems: Problem,
    graph: LayeredGraph,
    prices: DualPrices,
    over_time: PricesOverTime,
    groups: CommodityGroups,
    load_changes: FloatArray,
) -> float:
    """Solve the Lagrangian subproblem: each demand takes its shortest walk, or is rejected if that costs less.

    Returns the total price. `prices` gives the pools' prices. Those of the network resources in it are overwritten, for
    each group, with their sum over the group's stay.
    `load_changes` has the shape of `over_time.cumulative`. What a walk takes is added to it at the demand's first
    moment and subtracted after its last, so the running sum is the load at each moment. The members of a group must
    stay for the same moments.
    """
    problem = problem_at(problems, 0)
    load_arcs(problem, graph)
    total = 0.0
    for group in range(len(groups.first) - 1):
        members = groups.members[groups.first[group] : groups.first[group + 1]]
        before = over_time.cumulative[over_time.spans[members[0], 0]]
        after = over_time.cumulative[over_time.spans[members[0], 1]]
        for resource in range(num_network_resources(problem)):
            prices.resources[resource] = max(0.0, after[resource] - before[resource])
        _grow_tree_at_prices(problem, graph, prices, members[0])
        for index in members:
            demand = problem.demands[index]
            price = _scaled_price(problem, graph, demand, problem.demands[members[0]])
            total += min(price, rejection_cost(problem, demand))
            if price < rejection_cost(problem, demand):
                trace_walk(problem, graph, demand)
                # List the amounts that the walk takes from each resource. The 1.0 leaves them unscaled.
                count = list_uses(problem, demand, graph.route, 1.0, graph.uses)
                _add_uses(graph.uses[:count], 1.0, load_changes[over_time.spans[index, 0]])
                _add_uses(graph.uses[:count], -1.0, load_changes[over_time.spans[index, 1]])
    return total


@inlined
def _add_uses(uses: Records, sign: float, network_loads: FloatArray) -> None:
    for use in uses:
        if use.activity != POOL_LOAD:
            network_loads[use.resource] += sign * use.amount


@routine
def _grow_tree_at_prices(problem: Problem, graph: LayeredGraph, prices: DualPrices, index: int) -> None:
    demand = problem.demands[index]
    fill_layered_graph(problem, graph, demand, prices, dual_price, 0.0)  # 0.0: no extra price for a hop
    if len(prices.own):  # the prices that only this demand pays, if there are any
        for position in range(demand.length):
            for node in range(problem.header.num_nodes):
                graph.host_prices[position, node] += prices.own[index, position, node]
    grow_tree(problem, graph, demand)


@inlined
def _scaled_price(problem: Problem, graph: LayeredGraph, demand: Record, first_member: Record) -> float:
    """Return the price of a demand's shortest walk, from the tree that was grown for the first member of its group."""
    return float(walk_price(problem, graph, demand) * (demand.rate / first_member.rate))


@routine
def _is_valid_alone(problem: Problem, state: State, index: int, route: Records) -> bool:
    """Return whether a demand could take this route if it had the network to itself.

    It builds the route step by step as the state's *partial route*, checks each step first, and clears it at the end.
    """
    make_current(problem, state, index)
    is_valid = True
    for step in route:
        if step.positions:
            added = hosting_after_partial_route(problem, state, state.header.node, step.positions)
            is_valid = may_run(problem, state, state.header.node, step.positions, added)
            run_positions(problem, state, step.positions)
        if step.arc == NONE or not is_valid:
            break
        is_revisit = state.nodes[problem.arcs[step.arc].head].partial_departures > 0
        is_valid = may_cross(problem, state, step.arc, current_rate(problem, state)) and not (
            problem.header.simple_paths and is_revisit
        )
        if not is_valid:
            break
        cross_arc(problem, state, step.arc)
    is_valid = is_valid and is_in_time(problem, state, 0.0)  # within its latency limit, with nothing to add
    clear_partial_route(problem, state)
    return is_valid
