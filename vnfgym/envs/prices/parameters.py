"""The price parameters that an agent steers, and what one use of a resource costs at them.

The engine serves each demand by its cheapest route at these prices. A *resource* is an arc, a node resource such as
cpu, or a node's slots. Its price has three parts: a toll; a pace term, which rises if the resource fills faster than
the episode advances; and a crowding term, which rises steeply as it nears its limit. Slots have no crowding term.

Offline, a *lookahead* routes a sample of the remaining demands without committing them, to forecast the final loads.
A *pool* is the instances of one function on one node, and a *block* is a set of chain positions that run together.

A set of positions is a bit mask. A node's *slots* are the most instances that it runs. *Traffic* is the total rate of
the demands, and a resource's *fullness* is its load divided by its limit. A demand's *relative duration* is its
duration divided by the mean duration so far. The *worth* of a unit of rate is the cost of rejecting it or, if demands
may not be rejected, a typical demand's cost divided by the mean rate.
"""

from math import exp, inf
from typing import NamedTuple

from vnfgym.engine.arrays import BoolArray, FloatArray, Record, Records, record
from vnfgym.engine.bits import lowest_bit
from vnfgym.engine.jit import inlined, routine, spliced
from vnfgym.engine.model import Problem, block_count, entering_rate, function_of
from vnfgym.engine.objective import INSTALL, RUNNING, fraction, processing_cost
from vnfgym.engine.resources import limit_and_load, node_resource, pool_resource, price_processing, slots_resource
from vnfgym.engine.rules import added_instance_time, added_stay, instance_count, node_has_room
from vnfgym.engine.state import State, current_demand

_HIGHEST_FULLNESS = 2.0  # a lookahead may overrun a limit; the crowding term stops rising here
_LEAST_TRAFFIC_LEFT = 0.03  # added to the share of the traffic that is left, so that the pace term stays finite

PARAMETERS_HEADER = record(
    # The agent steers these.
    steepness=float,  # of the crowding term
    patience=float,  # the power of a demand's relative duration in the crowding term
    threshold=float,  # a demand is rejected if its route's price is above this times the cost of rejecting it
    relief=float,  # the share of a resource's `leaving` load that does not count as fullness
    # This is fixed for the instance.
    mean_rate=float,  # of all demands; online it would tell of the future, and is not used
    # The routing code sets these for each demand.
    progress=float,  # the share of the traffic that is decided; 0 online
    looked_ahead=float,  # the share of the traffic that the current lookahead has routed so far
    toll_scale=float,  # what a unit of rate is worth, times the demand's relative duration
    crowding_scale=float,  # that worth, times relative duration ** `patience`, times a resource's typical limit
    oldest=int,  # online: the index of a request, before which all have departed
)
RESOURCE_PARAMETERS = record(
    toll=float,  # for a unit of rate; for slots, for an instance
    pace=float,  # the weight of the pace term
    crowding=float,  # the weight of the crowding term
    coming=float,  # the load that the lookahead added
    surcharge=float,  # the mean of what the pace term added to the toll during the lookahead
    mean=float,  # online: its mean fullness so far
    tight=float,  # online: the share of the time that it was nearly full
    leaving=float,  # online: by how much its load is expected to fall during the current request's stay
)
NODE_PARAMETERS = record(
    opening=float,  # what a demand pays for running functions on it while no demand has yet done so
    waking=float,  # the share that a demand pays of the running cost that it adds to the node
    visits=float,  # the number of demands that the lookahead hosted on it
    sourced=float,  # online: a running mean of the value of each request, if it started here, and otherwise 0
    lost=float,  # online: the same, for just the requests that were not served
)
POOL_PARAMETERS = record(
    # An instance's spare capacity is credited by the chance that later demands use it. That chance is taken to be
    # n / (n + spare_discount), where they need n instances. So more makes a new instance dearer.
    spare_discount=float,
    is_permitted=bool,  # whether routes may run the function here; `levels.grant_licences` enforces `max_sites` by it
    coming=float,  # the load that the lookahead added
    gain=float,  # the install cost that the lookahead's demands would have saved by running the function here
)


class PriceParameters(NamedTuple):
    """The prices and forecasts of one episode. A batch of episodes, or *copies*, adds a leading axis to each shape."""

    header: Record  # one `PARAMETERS_HEADER`
    resources: Records  # (resources,) first the arcs, then each node's resources, then each node's slots
    nodes: Records  # (nodes,)
    pools: Records  # (nodes, functions)


@spliced
def parameters_at(batch: PriceParameters, copy: int) -> PriceParameters:
    return PriceParameters(batch.header[copy], batch.resources[copy], batch.nodes[copy], batch.pools[copy])


class Outlook(NamedTuple):
    """For each demand, what comes after it. Online that is not known, and all but `reach` is 0."""

    progress: FloatArray  # (demands + 1,) the share of the traffic that comes before the demand
    instances: FloatArray  # (demands, functions) that the later demands need
    reserved: FloatArray  # (demands, nodes) the slots that later demands with few possible hosts cannot do without
    reach: BoolArray  # (demands, nodes) whether the demand itself could run a function there


@inlined
def resource_price(problem: Problem, prices: tuple[State, PriceParameters], resource: int, amount: float) -> float:
    """Return the current demand's price for an amount of an arc or a node resource.

    `resource` is an index, and may also be that of a pool. A pool costs 0 here if it is permitted, and otherwise `inf`.
    """
    state, parameters = prices
    # The pools have the last indices, node by node, from that of function 0 on node 0.
    pool = resource - pool_resource(problem, 0, 0)  # negative for any other resource
    if pool >= 0:
        node, function = divmod(pool, problem.header.num_functions)
        return 0.0 if parameters.pools[node, function].is_permitted else inf
    limit, load = limit_and_load(problem, state, resource)
    if limit == inf:
        return 0.0
    header = parameters.header
    own = parameters.resources[resource]
    # The price is that of the fullness halfway through adding the amount.
    expected_load = load + own.coming - header.relief * own.leaving + amount / 2
    fullness = min(_HIGHEST_FULLNESS, fraction(expected_load, limit))
    crowding = own.crowding * header.crowding_scale / limit * exp(header.steepness * (fullness - 1))
    return float(amount * (paced_toll(header, own, fullness) * header.toll_scale + crowding))


@inlined
def paced_toll(header: Record, resource: Record, fullness: float) -> float:
    """Return a resource's toll plus its pace term, and at least 0.

    The pace term is positive while the fullness is ahead of `done`, the share of the traffic that is routed. It is
    divided by the share that is left, because less traffic remains to make up for the lead.
    """
    done = header.progress + header.looked_ahead
    return float(max(0.0, resource.toll + resource.pace * (fullness - done) / (1 + _LEAST_TRAFFIC_LEFT - done)))


@routine
def price_blocks(
    problem: Problem,
    state: State,
    parameters: PriceParameters,
    outlook: Outlook,
    prices: FloatArray,
    quotes: FloatArray,
) -> None:
    """Fill `prices`, of shape (blocks, nodes), for the current demand. A block that does not fit on a node gets `inf`.

    `quotes`, of shape (chain, 2), is working memory for each position's price and added instances.
    """
    demand = current_demand(problem, state)
    for node in range(problem.header.num_nodes):
        if not outlook.reach[state.header.demand, node]:  # `header.demand` is the current demand's index
            for block in range(block_count(problem, demand)):
                prices[block, node] = inf
            continue
        slot_price = _slot_price(problem, state, parameters, node)
        free_slots = problem.nodes[node].slots - state.nodes[node].instances
        unreserved_slots = free_slots - outlook.reserved[state.header.demand, node]
        # Quote each position as if the route ran its function on this node only once.
        for position in range(demand.length):
            quote = _use_price(problem, state, parameters, outlook, node, position, 0, slot_price)
            quotes[position, 0], quotes[position, 1] = quote

        opening = 0.0 if state.nodes[node].active else parameters.nodes[node].opening
        if problem.header.has_running_costs:
            running_cost = problem.nodes[node].running_cost * added_stay(demand, state.nodes[node].busy_until)
            opening += parameters.nodes[node].waking * problem.header.weights[RUNNING] * running_cost

        # A block often extends the one before it, so the totals carry on for as long as that holds.
        price = 0.0
        instances = 0.0
        priced = -1  # the set of positions in those totals; -1 has every bit, so the first block starts afresh
        for block in range(block_count(problem, demand)):
            positions = problem.blocks[demand.first_block + block].positions
            if priced & ~positions:  # the totals have a position that this block lacks
                price = opening
                instances = 0.0
                priced = 0
            while priced != positions:
                position = lowest_bit(positions & ~priced)
                # `same` is the set of the positions that have the same function.
                earlier = priced & problem.positions[demand.first_position + position].same
                priced |= 1 << position
                quote = (quotes[position, 0], quotes[position, 1])
                if earlier:
                    quote = _use_price(problem, state, parameters, outlook, node, position, earlier, slot_price)
                price += quote[0]
                instances += quote[1]
            prices[block, node] = inf
            # The node's resources must suffice to run the block. The 0 leaves out what forwarding traffic takes.
            if instances <= free_slots and node_has_room(problem, state, node, positions, 0):
                reserved_taken = max(0.0, min(instances, instances - unreserved_slots))
                # Each reserved slot costs an estimate of the whole objective, so that it is a last resort.
                prices[block, node] = price + problem.header.scale * reserved_taken


@inlined
def _slot_price(problem: Problem, state: State, parameters: PriceParameters, node: int) -> float:
    limit = problem.nodes[node].slots
    if limit == inf:
        return 0.0
    slots = parameters.resources[slots_resource(problem, node)]
    return paced_toll(parameters.header, slots, fraction(state.nodes[node].instances + slots.coming, limit))


@inlined
def _use_price(
    problem: Problem,
    state: State,
    parameters: PriceParameters,
    outlook: Outlook,
    node: int,
    position: int,
    earlier: int,
    slot_price: float,
) -> tuple[float, float]:
    """Return the price of running a position on a node, and the instances that it adds.

    `earlier` is the set of the other positions with the same function that the route runs on the node.
    """
    demand = current_demand(problem, state)
    function = function_of(problem, demand, position)
    capacity = problem.functions[function].capacity
    pool = state.pools[node, function]
    own = parameters.pools[node, function]
    rate = entering_rate(problem, demand, 1 << position)
    count_before = pool.count
    if earlier:
        count_before = instance_count(pool.load + entering_rate(problem, demand, earlier), capacity)
    count = instance_count(pool.load + entering_rate(problem, demand, earlier | (1 << position)), capacity)
    if not own.is_permitted or count > problem.functions[function].max_per_node:
        return inf, 0.0

    # If later demands fill the instance, this one owes only its share. If they do not, it owes what it adds.
    later_instances = 1.0 if problem.header.online else outlook.instances[state.header.demand, function]
    chance_of_filling = later_instances / (later_instances + own.spare_discount)
    install_cost = problem.header.weights[INSTALL] * problem.pools[node, function].install_cost
    # Instances up to the pool's peak count so far are paid for already.
    added_cost = install_cost * max(0.0, count - max(count_before, pool.peak)) + slot_price * (count - count_before)
    price = (install_cost + slot_price) * chance_of_filling * rate / capacity
    price += (1 - chance_of_filling) * added_cost
    # Add what running the position costs in the objective besides instances, and the price of the cpu and other node
    # resources that it takes.
    price += processing_cost(problem, demand, node, position)
    price += price_processing(problem, demand, node, 1 << position, (state, parameters), resource_price)
    # Instances may also cost something while they run, and take node resources. Both are shared in the same way.
    if problem.header.has_running_costs:
        added_time = (
            added_instance_time(demand, pool, count - count_before) if count > count_before or not earlier else 0.0
        )
        owed_time = chance_of_filling * demand.stay * rate / capacity + (1 - chance_of_filling) * added_time
        price += problem.header.weights[RUNNING] * problem.functions[function].running_cost * owed_time
    if problem.header.has_instance_needs:
        owed_instances = chance_of_filling * rate / capacity + (1 - chance_of_filling) * (count - count_before)
        for kind in range(problem.header.num_node_resources):
            amount = owed_instances * problem.instance_needs[function, kind]
            if amount:
                price += resource_price(problem, (state, parameters), node_resource(problem, node, kind), amount)
    return price, count - count_before
