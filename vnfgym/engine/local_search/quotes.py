"""The prices at which the local search reroutes one demand: the energy that each arc and each block would add.

The demand is *off the loads*, that is, what its route uses has been subtracted. The prices get random noise in
proportion to the header's `temperature`, and go into a `CostTable` for the routers.

The *energy* is the objective plus a penalty on each shared capacity, or *resource* (see `penalties.py`). A *block* is a
set of positions, as a bit mask, that one visit to a node runs. A *site* is a function on a node, and its *pool* is the
resource of its instances. Their *soft count* is their number, smoothed to rise gradually with the load. A node's
*slots* are its room for instances. `penalty` is the energy of adding an amount to one resource. A *quote* is the price
of running one position alone on a node. `index` is the demand's, and `banned` is a resource to avoid, or NONE.
"""

from math import inf

from vnfgym.engine.arrays import Record
from vnfgym.engine.bits import lowest_bit, without_lowest_bit
from vnfgym.engine.jit import inlined, routine, spliced
from vnfgym.engine.local_search.penalties import penalty, soft_count
from vnfgym.engine.local_search.solution import NOISE_DRAWS, WorkingSolution, draw_below
from vnfgym.engine.model import Problem, block_count, entering_rate, first_function, function_of, layer_rate, rate_rows
from vnfgym.engine.objective import crossing_cost, processing_cost
from vnfgym.engine.resources import (
    node_resource,
    pool_resource,
    price_processing,
    price_transit,
    processing_need,
    slots_resource,
)
from vnfgym.engine.routing.costs import CostTable
from vnfgym.engine.rules import instance_count


@inlined
def _penalty_of(problem: Problem, solution: WorkingSolution, resource: int, amount: float) -> float:
    """Return `penalty`, in the form in which `price_transit` and `price_processing` ask for a resource's price."""
    return penalty(solution.resources[resource], amount)


@spliced
def fill_cost_table(problem: Problem, table: CostTable, solution: WorkingSolution, index: int, banned: int) -> None:
    """Price each arc, and each block on each node, for one demand. What is banned or closed gets `inf`."""
    demand = problem.demands[index]
    header = solution.header[0]
    first_noise = draw_below(solution, NOISE_DRAWS)  # `solution.noise` is a fixed table of random numbers, all >= 0
    if not table.uses_trie[index]:  # otherwise arcs are free for this demand, and its router reads no arc prices
        for row in rate_rows(demand, 0, demand.layers - 1):
            rate = layer_rate(problem, demand, row)
            for arc in range(problem.header.num_arcs):
                resource = problem.arcs[arc].resource
                price = header.hop_price * rate + crossing_cost(problem, arc, rate)
                price += penalty(solution.resources[resource], rate)
                # The penalty on the node resources, such as cpu, that leaving the arc's tail takes.
                price += price_transit(problem, demand, problem.arcs[arc].tail, solution, _penalty_of)
                noise = header.temperature * solution.noise[(first_noise + arc) % NOISE_DRAWS]
                table.arcs[row, arc] = inf if resource == banned else price * (1 + noise)

    for node in range(problem.header.num_nodes):
        # `reach` has the positions that the demand could run on the node if the network were empty.
        price_node(problem, table, solution, demand, node, table.reach[index, node].positions, banned)


@inlined
def price_node(
    problem: Problem, table: CostTable, solution: WorkingSolution, demand: Record, node: int, allowed: int, banned: int
) -> None:
    """Price each block on one node. A block gets `inf` unless all its positions are allowed, open and not banned."""
    usable = quote_positions(problem, solution, demand, node, allowed, banned)
    for block in range(block_count(problem, demand)):
        positions = problem.blocks[demand.first_block + block].positions
        if positions & ~usable:
            table.hostings[block, node] = inf
        else:
            table.hostings[block, node] = block_price(problem, solution, demand, node, positions)


@inlined
def _belongs_to_node(problem: Problem, resource: int, node: int) -> bool:
    """Return whether a resource is this node's slots, or one of its node resources."""
    if resource == slots_resource(problem, node):
        return True
    # Node resources are numbered node by node, so this node's end where the next node's begin.
    return node_resource(problem, node, 0) <= resource < node_resource(problem, node + 1, 0)


@inlined
def quote_positions(
    problem: Problem, solution: WorkingSolution, demand: Record, node: int, positions: int, banned: int
) -> int:
    """Put in `solution.quotes` what each of these positions adds alone on a node. Returns those that may run there."""
    if _belongs_to_node(problem, banned, node):
        return 0
    header = solution.header[0]
    usable = 0
    while positions:
        position = lowest_bit(positions)
        positions = without_lowest_bit(positions)
        function = function_of(problem, demand, position)
        site = solution.sites[node, function]
        if site.open and banned != pool_resource(problem, node, function):
            usable |= 1 << position
            quote = solution.quotes[position]
            quote.price, quote.soft_count = _pool_price(problem, solution, demand, node, 1 << position)
            # The noise is scaled to what a choice between hosts typically costs: one hop, plus the share of an instance
            # that the demand fills. `hop_price` is for one unit of rate, and `instance_cost` is the mean of all sites.
            share = min(1.0, demand.rate * site.instances_per_load)
            at_stake = header.hop_price * demand.rate + header.instance_cost * share
            quote.noise = header.temperature * at_stake * solution.noise[draw_below(solution, NOISE_DRAWS)]
    return usable


@inlined
def _pool_price(
    problem: Problem, solution: WorkingSolution, demand: Record, node: int, positions: int
) -> tuple[float, float]:
    """Return the energy of running some positions of one function on a node, and the soft count that it adds.

    The energy leaves out the node's slots and node resources, which all the functions of a block share.
    """
    function = first_function(problem, demand, positions)
    site = solution.sites[node, function]
    pool = solution.resources[pool_resource(problem, node, function)]
    load = entering_rate(problem, demand, positions)
    added = max(0.0, soft_count(site, pool.load + load, solution.header[0].steepness) - site.soft_count)
    own_cost = 0.0  # the objective's terms for latency and utilisation
    while positions:
        own_cost += processing_cost(problem, demand, node, lowest_bit(positions))
        positions = without_lowest_bit(positions)
    return site.cost * added + penalty(pool, load) + own_cost, added


@routine
def _new_instances_price(
    problem: Problem, solution: WorkingSolution, demand: Record, node: int, positions: int
) -> float:
    """Return the penalty on what the instances that a block adds take of a node's resources, on top of the block."""
    price = 0.0
    for kind in range(problem.header.num_node_resources):
        need = 0.0
        remaining = positions
        while remaining:
            position = problem.positions[demand.first_position + lowest_bit(remaining)]
            load = solution.resources[pool_resource(problem, node, position.function)].load
            load += entering_rate(problem, demand, remaining & position.same)
            count = instance_count(load, problem.functions[position.function].capacity)
            added = max(0.0, count - solution.sites[node, position.function].count)
            need += added * problem.instance_needs[position.function, kind]
            remaining &= ~position.same
        resource = solution.resources[node_resource(problem, node, kind)]
        processing = processing_need(problem, demand, positions, kind)
        price += penalty(resource, processing + need) - penalty(resource, processing)
    return price


@inlined
def block_price(problem: Problem, solution: WorkingSolution, demand: Record, node: int, positions: int) -> float:
    """Return the energy of running a set of positions together on a node, from their quotes."""
    price = 0.0
    added_instances = 0.0
    remaining = positions
    while remaining:
        position = lowest_bit(remaining)
        remaining = without_lowest_bit(remaining)
        quote = solution.quotes[position]
        price += quote.noise
        same_function = positions & problem.positions[demand.first_position + position].same  # itself among them
        if same_function == 1 << position:
            price += quote.price
            added_instances += quote.soft_count
        elif lowest_bit(same_function) == position:  # the first position of a function accounts for them all
            together, added = _pool_price(problem, solution, demand, node, same_function)
            price += together
            added_instances += added
    price += price_processing(problem, demand, node, positions, solution, _penalty_of)  # on node resources
    if problem.header.has_instance_needs:
        price += _new_instances_price(problem, solution, demand, node, positions)
    return price + penalty(solution.resources[slots_resource(problem, node)], added_instances)
