"""Writing one demand's prices into the routers' arrays.

Prices come in three forms:

- A `Pricing` is a set of weights that price a route by the current loads. `set_prices` writes it for the general
  router, and `fill_layered_graph_at_pricing` for the layered router.
- A price for each resource, such as dual prices. `fill_layered_graph` writes those for the layered router.
- A `CostTable` has a price for each arc, and for each block of chain positions on each node. A caller fills it in
  itself where running two functions together does not cost the sum of the two. The trie's router reads it as it is,
  and the two `load_table_...` routines write it for the general router.

The *layered* router finds walks in a graph with a copy of the network for each *layer*, a set of chain positions that
have run. The *trie's* router searches a cached tree of sequences of hosts, and applies where arcs have neither a price
nor a limit. The *general* router takes any demand, and reads its prices from the *scratch*, its working memory.

A *block* is a set of positions that one visit to a node runs, and a *hosting* is a block on a node. Sets of positions
are bit masks. To *prune* is to mark in the scratch the arcs and hostings that the demand can still use, with what each
hosting adds, and to bound the latency still to come.
"""

from math import inf
from typing import Any, NamedTuple

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray, Record, Records, record
from vnfgym.engine.bits import without_lowest_bit
from vnfgym.engine.jit import inlined, routine, spliced, to_int64
from vnfgym.engine.model import (
    Problem,
    block_count,
    entering_rate,
    first_function,
    function_of,
    layer_rate,
    may_host,
    rate_row,
    rate_rows,
)
from vnfgym.engine.objective import crossing_cost, processing_cost
from vnfgym.engine.resources import (
    PriceOf,
    node_resource,
    pool_resource,
    price_processing,
    price_transit,
    processing_need,
    transit_need,
)
from vnfgym.engine.routes import first_node
from vnfgym.engine.routing.layered_paths import LayeredGraph
from vnfgym.engine.routing.lower_bounds import Goal, blocks_of_goal, is_usable_at
from vnfgym.engine.routing.pricing import HostingCosts, Pricing, crossing_price, hosting_price
from vnfgym.engine.routing.scratch import Scratch
from vnfgym.engine.rules import within
from vnfgym.engine.state import State, current_demand

# A tiny price on each hop, so that the shorter of two equal routes wins. `crossing_price` multiplies it by an estimate
# of one demand's cost.
TIE_BREAK = 1e-7
_LAYERED_TIE_BREAK = 1e-13  # the same, for the layered router

# What one demand can do at one node.
REACH = record(
    positions=int,  # the set of those that the demand could run on the node
    latency=float,  # a lower bound on that from the node to the demand's target, in any layer
)


class CostTable(NamedTuple):
    """The prices for one demand, none of them negative, and what is known of every demand whatever the prices."""

    arcs: FloatArray  # (layers, arcs) in the rows that `model.rate_row` gives; not read for a demand that uses the trie
    hostings: FloatArray  # (blocks, nodes) `inf` where the block must not run
    uses_trie: BoolArray  # (demands,) whether the trie's router takes it
    reach: Records  # (demands, nodes) REACH records for the empty network; no rows unless routing on that network
    has_reach: BoolArray  # (demands,) whether its row of `reach` is filled in


# For the layered router


@spliced
def fill_layered_graph(
    problem: Problem, graph: LayeredGraph, demand: Record, prices: Any, price_of: PriceOf, hop_price: float
) -> None:
    """Price each arc and each host at its cost in the objective, plus the price of the resources that it takes.

    `price_of(problem, prices, resource, amount)` gives the latter. A step that needs more than `graph.room` gets `inf`.
    `graph.room` is what is left of each resource. An arc's price also has `hop_price`, and the price of the node
    resources that leaving its tail takes (*transit*).
    """
    for node in range(problem.header.num_nodes):
        transit_price = inf
        if _has_room_to_leave(problem, graph, demand, node):
            transit_price = price_transit(problem, demand, node, prices, price_of)
        for row in rate_rows(demand, 0, demand.layers - 1):
            rate = layer_rate(problem, demand, row)
            for index in range(problem.nodes[node].first_out, problem.nodes[node].last_out):
                arc = to_int64(graph.out_arcs[index].arc)
                resource = problem.arcs[arc].resource
                graph.arc_prices[row, index] = inf
                if rate <= graph.room[resource]:
                    arc_price = crossing_cost(problem, arc, rate) + price_of(problem, prices, resource, rate)
                    graph.arc_prices[row, index] = arc_price + transit_price + hop_price
        for position in range(demand.length):
            host_price = inf
            if _has_room_to_run(problem, graph, demand, node, position):
                # A pool is the capacity of one function's instances on one node.
                pool = pool_resource(problem, node, function_of(problem, demand, position))
                resources_price = price_processing(problem, demand, node, 1 << position, prices, price_of)
                resources_price += price_of(problem, prices, pool, entering_rate(problem, demand, 1 << position))
                host_price = processing_cost(problem, demand, node, position) + resources_price
            graph.host_prices[position, node] = host_price


@inlined
def fill_layered_graph_at_pricing(
    problem: Problem, state: State, scratch: Scratch, graph: LayeredGraph, pricing: Pricing
) -> None:
    """Like `fill_layered_graph`, for the current demand at a `Pricing`, which replaces the objective's costs."""
    demand = current_demand(problem, state)
    for node in range(problem.header.num_nodes):
        may_leave = _has_room_to_leave(problem, graph, demand, node)
        for row in rate_rows(demand, 0, demand.layers - 1):
            rate = layer_rate(problem, demand, row)
            for index in range(problem.nodes[node].first_out, problem.nodes[node].last_out):
                arc = to_int64(graph.out_arcs[index].arc)
                graph.arc_prices[row, index] = inf
                if may_leave and rate <= graph.room[arc]:
                    graph.arc_prices[row, index] = crossing_price(
                        problem, state, pricing, arc, rate, _LAYERED_TIE_BREAK
                    )
        for position in range(demand.length):
            price = inf
            if _has_room_to_run(problem, graph, demand, node, position):
                linear = processing_cost(problem, demand, node, position)
                delay = problem.pools[node, function_of(problem, demand, position)].delay
                # The first 0 is the positions that ran here before: each position is priced alone. The other zeros are
                # the new instances and the costs of instances and nodes, which this router does not support.
                costs = HostingCosts(0, 1 << position, 0.0, 0.0, 0.0, 0.0, linear, delay, 0.0, 0.0)
                price = hosting_price(problem, state, scratch, pricing, node, costs)
            graph.host_prices[position, node] = price


@inlined
def _has_room_to_leave(problem: Problem, graph: LayeredGraph, demand: Record, node: int) -> bool:
    for kind in range(problem.header.num_node_resources):
        if transit_need(problem, demand, kind) > graph.room[node_resource(problem, node, kind)]:
            return False
    return True


@inlined
def _has_room_to_run(problem: Problem, graph: LayeredGraph, demand: Record, node: int, position: int) -> bool:
    if not may_host(problem, demand, node, function_of(problem, demand, position)):
        return False
    for kind in range(problem.header.num_node_resources):
        if processing_need(problem, demand, 1 << position, kind) > graph.room[node_resource(problem, node, kind)]:
            return False
    return True


# For the general router


@routine
def set_prices(problem: Problem, state: State, scratch: Scratch, goal: Goal, pricing: Pricing) -> None:
    """Price every arc and every hosting that `lower_bounds.prune` has left usable, and the rest at `inf`.

    The goal gives the layers in which the search starts and ends.
    """
    demand = current_demand(problem, state)
    for row in rate_rows(demand, goal.first, goal.last):
        rate = layer_rate(problem, demand, row)
        for arc in range(problem.header.num_arcs):
            scratch.arc_prices[row, arc] = inf
            if is_usable_at(problem, state, scratch, arc, rate):
                scratch.arc_prices[row, arc] = crossing_price(problem, state, pricing, arc, rate, TIE_BREAK)
    for number in blocks_of_goal(problem, demand, goal):
        block = problem.blocks[demand.first_block + number]
        # After its first block, a walk may be back on a node where it has paid for the activation, or for part of an
        # instance. These prices must be lower bounds, so they leave out what may be paid already. For an instance,
        # that is possible only if the block `repeats` a function that ran at an earlier position.
        is_first_block = number < problem.layers[demand.first_layer + goal.first].last_block
        may_be_revisit = not problem.header.simple_paths and not is_first_block
        for node in range(problem.header.num_nodes):
            option = scratch.hostings[number, node]
            option.price = inf
            if option.fits:
                costs = HostingCosts(
                    state.nodes[node].partial_positions,  # those that the route built so far already runs here
                    block.positions,
                    option.instances,
                    0.0 if may_be_revisit and block.repeats else option.install,
                    option.share,  # the install cost of just the capacity that the block uses
                    0.0 if may_be_revisit else option.activation,
                    option.linear,  # the objective's terms for latency and utilisation
                    option.delay,
                    0.0 if may_be_revisit else option.node_running,
                    0.0 if may_be_revisit and block.repeats else option.instance_running,
                )
                option.price = hosting_price(problem, state, scratch, pricing, node, costs)


@inlined
def load_table_after_pruning(problem: Problem, state: State, scratch: Scratch, table: CostTable) -> None:
    """Copy a table's prices to the arcs and hostings that `lower_bounds.prune` has left usable."""
    demand = current_demand(problem, state)
    for row in rate_rows(demand, 0, demand.layers - 1):
        rate = layer_rate(problem, demand, row)
        for arc in range(problem.header.num_arcs):
            is_usable = is_usable_at(problem, state, scratch, arc, rate)
            scratch.arc_prices[row, arc] = table.arcs[row, arc] if is_usable else inf
    for block in range(block_count(problem, demand)):
        for node in range(problem.header.num_nodes):
            option = scratch.hostings[block, node]
            option.fits &= table.hostings[block, node] < inf
            option.price = table.hostings[block, node] if option.fits else inf


@inlined
def load_table_on_empty_network(problem: Problem, state: State, scratch: Scratch, table: CostTable) -> None:
    """Copy a table's prices to the scratch, and take what pruning would find from the table's `reach`."""
    demand = current_demand(problem, state)
    reach = table.reach[state.header.demand]
    for row in rate_rows(demand, 0, demand.layers - 1):
        rate = layer_rate(problem, demand, row)
        for index in range(problem.header.num_arcs):
            arc = problem.arcs[index]
            is_usable = within(rate, arc.capacity) and reach[arc.head].latency < inf
            if problem.header.simple_paths and (arc.tail == demand.target or arc.head == demand.source):
                is_usable = False
            scratch.arc_prices[row, index] = table.arcs[row, index] if is_usable else inf
    for block in range(block_count(problem, demand)):
        positions = problem.blocks[demand.first_block + block].positions
        for node in range(problem.header.num_nodes):
            option = scratch.hostings[block, node]
            option.price = table.hostings[block, node]
            option.fits = option.price < inf
            # `licences` are the positions that count against a limit on the nodes that run a function, and `hosted`
            # those that take the node's resources. All demands share these limits, so they are left to the prices.
            option.licences = 0
            option.hosted = 0
            option.delay = 0.0
            if option.fits and demand.max_latency < inf:
                option.delay = _processing_delay(problem, demand, node, positions)
    for layer in range(demand.layers):
        for node in range(problem.header.num_nodes):
            scratch.latency_bounds[layer, node].arriving = reach[node].latency


@inlined
def _processing_delay(problem: Problem, demand: Record, node: int, positions: int) -> float:
    delay = 0.0
    while positions:
        delay += problem.pools[node, first_function(problem, demand, positions)].delay
        positions = without_lowest_bit(positions)
    return delay


@inlined
def price_in_table(problem: Problem, table: CostTable, index: int, route: Records) -> float:
    """Return the price of a known route of a demand, or `inf` if the table forbids a part of it.

    `index` is the demand's. Each step of the route runs some positions, then crosses an arc; the last arc is NONE.
    """
    demand = problem.demands[index]
    price = 0.0
    node = first_node(demand, route)
    layer = 0
    for step in route:
        if step.positions:
            block = find_block(problem, demand, layer, step.positions)
            if block == NONE:
                return inf
            price += table.hostings[block, node]
            layer = problem.blocks[demand.first_block + block].layer  # the one that the block leads to
        if step.arc == NONE:
            break
        if not table.uses_trie[index]:
            price += table.arcs[rate_row(demand, layer), step.arc]
        node = problem.arcs[step.arc].head
    return price


@inlined
def find_block(problem: Problem, demand: Record, layer: int, positions: int) -> int:
    """Return the number of the block that runs these positions from this layer, or NONE if there is none."""
    blocks = problem.layers[demand.first_layer + layer]
    for block in range(blocks.first_block, blocks.last_block):
        if problem.blocks[demand.first_block + block].positions == positions:
            return block
    return NONE
