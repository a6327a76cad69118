"""The kernels of a priced construction: serving demands by their cheapest routes at the agent's prices.

Offline, a *lookahead* follows: a sample of the remaining demands is routed at the same prices without being committed,
and what their routes would take is noted as a forecast. `parameters.py` describes the prices and those notes, and
`history.py` keeps the statistics that stand in for a forecast online.

A *construction* decides the demands one by one. It runs as several *copies*, each with its own state and prices, on one
instance. A resource's price has a *toll* for each unit used, and a *crowding* term that rises steeply near its limit.

A demand whose cost is the sum of its steps goes to the *layered* router. Any other goes to routers that read a *table*
of prices for arcs and hosts. The route is left in the *scratch*, the routers' working memory. `outlook` holds what is
known of the demands in advance, and a *pool* is the instances of one function on one node.

`problems` is a batch that holds just that one instance, at index 0. `state.header.demand` is the index of the *current*
demand, the one being routed. *Traffic* is a sum of rates, and `progress` is the share of all traffic that is decided.
"""

from math import inf
from typing import NamedTuple

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray, IntArray, Record
from vnfgym.engine.greedy import rejection_threshold, serve_or_reject
from vnfgym.engine.jit import inlined, kernel, routine
from vnfgym.engine.model import Problem, function_of, layer_rate, may_host, problem_at, rate_rows
from vnfgym.engine.objective import INSTALL, REJECTION, crossing_cost
from vnfgym.engine.resources import (
    POOL_LOAD,
    limit_and_load,
    list_uses,
    num_network_resources,
    price_transit,
    slots_resource,
)
from vnfgym.engine.routes import first_node
from vnfgym.engine.routing.costs import TIE_BREAK, fill_layered_graph
from vnfgym.engine.routing.dispatch import TableRouters, has_additive_cost, route_on_loaded_network
from vnfgym.engine.routing.label_setting import Effort
from vnfgym.engine.routing.layered_branching import LayeredRouter, cheapest_walk
from vnfgym.engine.routing.layered_paths import load_arcs
from vnfgym.engine.routing.lower_bounds import least_latency_onward, prune, whole_chain
from vnfgym.engine.routing.scratch import MOST_LABELS, Scratch
from vnfgym.engine.rules import measure_room
from vnfgym.engine.state import (
    State,
    current_demand,
    duration_factor,
    make_current,
    mean_size_so_far,
    state_at,
    value_per_size,
)
from vnfgym.envs.prices.history import forecast_departures, record_fullness, record_source
from vnfgym.envs.prices.parameters import (
    Outlook,
    PriceParameters,
    paced_toll,
    parameters_at,
    price_blocks,
    resource_price,
)

# A router that reads the table searches in ever wider passes. It starts no further pass once it has made this many
# labels (partial routes): `to_improve` if it has found a route, and `to_find` if not.
_EFFORT = Effort(to_improve=1_000, to_find=MOST_LABELS // 8)
# Only the first pass. It follows when the layered router gives up without a route, as there is then seldom one to find.
_LEAST_EFFORT = Effort(to_improve=0, to_find=0)


class Routers(NamedTuple):
    """The working memory of all the routers. The copies of one construction share it."""

    by_table: TableRouters  # with their table of prices, and the scratch
    layered: LayeredRouter  # with its graph, which has a copy of the network for each stage of the chain
    quotes: FloatArray  # (chain, 2) where `price_blocks` keeps each position's price and added instances


@kernel
def find_possible_hosts(
    problems: Problem, states: State, scratch: Scratch, reach: BoolArray, first: int, until: int
) -> None:
    """Mark in `reach` the nodes on which each demand in `range(first, until)` could host on the empty network.

    It goes backward, and so leaves `first` as the current demand.
    """
    problem = problem_at(problems, 0)
    state = state_at(states, 0)
    for index in range(until - 1, first - 1, -1):
        demand = problem.demands[index]
        make_current(problem, state, index)
        for node in range(problem.header.num_nodes):
            for position in range(demand.length):
                reach[index, node] |= may_host(problem, demand, node, function_of(problem, demand, position))
        # For a demand that the layered router does not take, keep only the hosts from which a route can get to the
        # target. `prune` marks the usable nodes, and bounds the latency from each node to the target at each stage
        # (layer) of the chain. `inf` means that there is no way on.
        if not has_additive_cost(demand):
            prune(problem, state, scratch, whole_chain(problem, state))
            for node in range(problem.header.num_nodes):
                reaches_target = least_latency_onward(demand, scratch, node) < inf
                reach[index, node] &= scratch.nodes[node].usable and reaches_target


@kernel
def serve_and_look_ahead(
    problems: Problem,
    states: State,
    batch: PriceParameters,
    outlook: Outlook,
    routers: Routers,
    until: int,
    sample: IntArray,
    weights: FloatArray,
) -> None:
    """In every copy of one construction, decide the demands before `until`, and then look ahead over a sample.

    Each demand of the sample stands for as many demands as its weight. A later call goes on with the same lookahead,
    until the caller sets `looked_ahead` back to 0.
    """
    problem = problem_at(problems, 0)
    scratch = routers.by_table.scratch
    load_arcs(problem, routers.layered.graph)
    for copy in range(len(states.header)):
        state = state_at(states, copy)
        parameters = parameters_at(batch, copy)
        while state.header.demand < until:
            if problem.header.online:
                forecast_departures(problem, state, parameters, scratch.uses)
            parameters.header.progress = outlook.progress[state.header.demand]
            # The demand is served only by a route whose price is below the cutoff.
            cutoff = rejection_threshold(problem, current_demand(problem, state), parameters.header.threshold)
            serve_or_reject(problem, state, scratch, _route(problem, state, parameters, outlook, routers, cutoff))
            if problem.header.online:
                record_fullness(problem, state, parameters)
                record_source(problem, state, parameters)

        node = state.header.node  # the lookahead changes the current demand and its node, so both are put back
        traffic_left = 1 - outlook.progress[until]
        for number in range(len(sample)):
            make_current(problem, state, sample[number])
            parameters.header.progress = outlook.progress[until]
            if _route(problem, state, parameters, outlook, routers, inf):  # no cutoff: the lookahead rejects nothing
                _note_route(problem, state, parameters, outlook, scratch, weights[number])
            all_traffic = parameters.header.mean_rate * problem.header.num_demands
            share = weights[number] * current_demand(problem, state).size / all_traffic
            parameters.header.looked_ahead += share
            # `share / traffic_left` is this demand's part of the undecided traffic, and weights the mean surcharge.
            _note_surcharges(problem, state, parameters, share / traffic_left)
        state.header.demand = until
        state.header.node = node


@routine
def _route(
    problem: Problem, state: State, parameters: PriceParameters, outlook: Outlook, routers: Routers, cutoff: float
) -> bool:
    """Put the current demand's cheapest route in the scratch, and return whether there is one below the cutoff."""
    demand = current_demand(problem, state)
    _set_price_scales(problem, state, parameters.header)
    prices = (state, parameters)
    hop_price = TIE_BREAK * problem.header.demand_cost  # a tiny share of a typical demand's cost; favours fewer hops
    effort = _EFFORT
    if has_additive_cost(demand):
        measure_room(problem, state, routers.layered.graph.room)  # what is left of each arc and node resource
        fill_layered_graph(problem, routers.layered.graph, demand, prices, resource_price, hop_price)
        # The price is the cutoff if no route was found. `is_proven` says that no route is cheaper than that price.
        price, is_proven = cheapest_walk(problem, routers.layered, demand, cutoff, routers.by_table.scratch.route)
        if price < cutoff or is_proven:
            return price < cutoff
        effort = _LEAST_EFFORT

    table = routers.by_table.table
    # `hostings` gets the price of running each block, a set of chain positions, on each node.
    price_blocks(problem, state, parameters, outlook, table.hostings, routers.quotes)
    # `uses_trie` marks the demands that pay nothing for arcs. Their router chooses only hosts, and reads no arc prices.
    if not table.uses_trie[state.header.demand]:
        for row in rate_rows(demand, 0, demand.layers - 1):
            rate = layer_rate(problem, demand, row)
            for arc in range(problem.header.num_arcs):
                # An arc's price covers forwarding at its tail, its cost in the objective, and the capacity taken.
                transit_price = price_transit(problem, demand, problem.arcs[arc].tail, prices, resource_price)
                capacity_price = resource_price(problem, prices, problem.arcs[arc].resource, rate)
                table.arcs[row, arc] = crossing_cost(problem, arc, rate) + capacity_price + transit_price + hop_price
    price, _ = route_on_loaded_network(problem, state, routers.by_table, effort, cutoff)  # and a lower bound
    return price < cutoff


@inlined
def _set_price_scales(problem: Problem, state: State, header: Record) -> None:
    """Scale the tolls and the crowding terms by what the current demand's rate is worth, and by how long it stays."""
    if problem.header.may_reject:
        worth_of_rate = problem.header.weights[REJECTION] * value_per_size(problem, state)
    elif problem.header.online:
        worth_of_rate = problem.header.demand_cost / mean_size_so_far(problem, state)
    else:
        worth_of_rate = problem.header.demand_cost / header.mean_rate
    duration = duration_factor(problem, state)  # divided by the mean duration so far; 1 if it never leaves
    header.toll_scale = worth_of_rate * duration
    # `typical_limit` is the mean capacity of an arc or, failing that, of a node resource. The agent sets `patience`.
    header.crowding_scale = worth_of_rate * problem.header.typical_limit * duration**header.patience


@inlined
def _note_route(
    problem: Problem, state: State, parameters: PriceParameters, outlook: Outlook, scratch: Scratch, weight: float
) -> None:
    """Add what the lookahead's route in the scratch would take to the forecast, and what other hosts would save it."""
    demand = current_demand(problem, state)
    node = first_node(demand, scratch.route)
    for step in scratch.route:
        if step.positions:  # a bit mask of the chain positions that run on this node
            parameters.nodes[node].visits += weight
        if step.arc == NONE:  # The route ends here.
            break
        node = problem.arcs[step.arc].head

    # A use is an amount that the route takes from a resource, here times the weight. `coming` is the forecast load.
    for use in scratch.uses[: list_uses(problem, demand, scratch.route, weight, scratch.uses)]:
        if use.activity != POOL_LOAD:  # It takes from an arc or a node resource, not from a pool.
            parameters.resources[use.resource].coming += use.amount
            continue
        capacity = problem.functions[use.function].capacity
        parameters.pools[use.node, use.function].coming += use.amount
        parameters.resources[slots_resource(problem, use.node)].coming += use.amount / capacity
        weighted_instances = problem.header.weights[INSTALL] * use.amount / capacity
        if weighted_instances:
            paid = problem.pools[use.node, use.function].install_cost
            for other in range(problem.header.num_nodes):
                if outlook.reach[state.header.demand, other]:
                    saving = max(0.0, paid - problem.pools[other, use.function].install_cost)
                    parameters.pools[other, use.function].gain += weighted_instances * saving


@inlined
def _note_surcharges(problem: Problem, state: State, parameters: PriceParameters, weight: float) -> None:
    """Add each resource's present pace term to its weighted mean over the lookahead.

    The pace term is what `paced_toll` adds to the toll of a resource that fills faster than the episode advances.
    """
    for resource in range(num_network_resources(problem)):
        limit, load = limit_and_load(problem, state, resource)
        _note_surcharge(parameters.header, parameters.resources[resource], load, limit, weight)
    for node in range(problem.header.num_nodes):
        slots = parameters.resources[slots_resource(problem, node)]
        _note_surcharge(parameters.header, slots, state.nodes[node].instances, problem.nodes[node].slots, weight)


@inlined
def _note_surcharge(header: Record, resource: Record, load: float, limit: float, weight: float) -> None:
    if 0 < limit < inf:
        resource.surcharge += weight * (paced_toll(header, resource, (load + resource.coming) / limit) - resource.toll)
