"""Giving demands of a plan new routes: one alone, a few that are lifted together, or a chain of them."""

from math import inf

from vnfgym.engine.arrays import NONE, REJECTED, REJECTION, SERVED, Problem, Record, Scratch, State
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.local_search.penalties import charge, draw, draw_below, is_exceeded, list_limits, shift, soft_count
from vnfgym.engine.local_search.solution import NOISE_DRAWS, WorkingSolution, cpu_limit, pool_limit, slot_limit
from vnfgym.engine.routing.host_trie import HostSequenceTrie, lowest_bit
from vnfgym.engine.routing.label_setting import Effort
from vnfgym.engine.rules import count_bits
from vnfgym.engine.single_demand import (
    CostTable,
    arc_cost,
    block_count,
    cheapest_at_posted_prices,
    copy_route,
    posted_price,
    select,
    use_cost,
)

_TO_FIND = 20_000
_LONGEST_CHAIN = 4


@routine
def place(
    problem: Problem,
    state: State,
    scratch: Scratch,
    board: CostTable,
    atlas: HostSequenceTrie,
    plan: WorkingSolution,
    index: int,
    banned: int,
) -> float:
    """Give a demand that is off the loads its cheapest outcome, avoiding one limit. Returns the energy that it adds.

    If no other route is found it keeps the one that it had.
    """
    demand, routing = problem.demands[index], plan.routing
    select(problem, state, scratch, board, index)
    post_prices(problem, board, plan, index, banned)
    known = posted_price(problem, board, index, routing.steps[index]) if routing.outcomes[index] == SERVED else inf
    cutoff, effort = known * (1 - 1e-9), Effort(plan.header[0].effort, _TO_FIND)
    price, _ = cheapest_at_posted_prices(problem, state, scratch, board, atlas, effort, cutoff)
    plan.header[0].reroutes += 1
    if price < cutoff and copy_route(scratch.route, routing.steps[index]):
        routing.outcomes[index] = SERVED
    energy = shift(problem, plan, index, 1)
    if problem.header.may_reject and energy > problem.header.weights[REJECTION] * demand.rate + _hops(
        plan, demand, index
    ):
        shift(problem, plan, index, -1)
        routing.outcomes[index] = REJECTED
        energy = shift(problem, plan, index, 1)
    return energy


@inlined
def _hops(plan: WorkingSolution, demand: Record, index: int) -> float:
    """The part of a route's energy that only keeps it short, and is no reason to reject it."""
    hops = 0
    while plan.routing.outcomes[index] == SERVED and plan.routing.steps[index, hops].arc != NONE:
        hops += 1
    return float(hops * plan.header[0].hop * demand.rate)


@routine
def post_prices(problem: Problem, board: CostTable, plan: WorkingSolution, index: int, banned: int) -> None:
    """Post the energy that each arc and each block would add, with noise in proportion to the heat."""
    demand, head = problem.demands[index], plan.header[0]
    hop, noise = head.hop * demand.rate, draw_below(plan, NOISE_DRAWS)
    for arc in range(0 if board.charted[index] else problem.header.num_arcs):
        price = hop + arc_cost(problem, demand, arc) + charge(plan.limits[arc], demand.rate)
        if demand.transit_cpu:
            price += charge(plan.limits[cpu_limit(problem, problem.arcs[arc].tail)], demand.transit_cpu)
        board.arcs[arc] = inf if arc == banned else price * (1 + head.heat * plan.noise[(noise + arc) % NOISE_DRAWS])
    for node in range(problem.header.num_nodes):
        usable = 0
        if banned != slot_limit(problem, node) and banned != cpu_limit(problem, node):
            usable = _quote_positions(problem, plan, demand, node, board.reach[index, node].positions, banned)
        for block in range(block_count(problem, demand)):
            positions = problem.blocks[demand.first_block + block].positions
            board.offers[block, node] = inf if positions & ~usable else _offer(problem, plan, demand, node, positions)


@inlined
def _quote_positions(
    problem: Problem, plan: WorkingSolution, demand: Record, node: int, positions: int, banned: int
) -> int:
    """Quote each of these positions alone on a node. Returns those that may run there."""
    usable, head = 0, plan.header[0]
    while positions:
        position, positions = lowest_bit(positions), positions & (positions - 1)
        function = problem.positions[demand.first_position + position].function
        site, quote = plan.sites[node, function], plan.quotes[position]
        if site.open and banned != pool_limit(problem, node, function):
            usable |= 1 << position
            quote.price, quote.soft = _quote(problem, plan, demand, node, function, 1)
            stake = head.hop * demand.rate + head.instance_cost * min(1.0, demand.rate * site.per_load)
            quote.noise = head.heat * stake * plan.noise[draw_below(plan, NOISE_DRAWS)]
    return usable


@inlined
def _quote(
    problem: Problem, plan: WorkingSolution, demand: Record, node: int, function: int, uses: int
) -> tuple[float, float]:
    site, pool = plan.sites[node, function], plan.limits[pool_limit(problem, node, function)]
    load = uses * demand.rate
    soft = max(0.0, soft_count(site, pool.load + load, plan.header[0].steepness) - site.soft)
    return site.cost * soft + charge(pool, load) + uses * use_cost(problem, demand, node, function), soft


@inlined
def _offer(problem: Problem, plan: WorkingSolution, demand: Record, node: int, positions: int) -> float:
    price = soft = cpu = 0.0
    left = positions
    while left:
        index, left = lowest_bit(left), left & (left - 1)
        position, quote = problem.positions[demand.first_position + index], plan.quotes[index]
        price, cpu = price + quote.noise, cpu + problem.functions[position.function].cpu_per_rate
        twins = positions & position.same
        if twins == 1 << index:
            price, soft = price + quote.price, soft + quote.soft
        elif lowest_bit(twins) == index:
            together = _quote(problem, plan, demand, node, position.function, count_bits(twins))
            price, soft = price + together[0], soft + together[1]
    if cpu:
        price += charge(plan.limits[cpu_limit(problem, node)], cpu * demand.rate)
    return price + charge(plan.limits[slot_limit(problem, node)], soft)


@routine
def ruin_and_recreate(
    problem: Problem,
    state: State,
    scratch: Scratch,
    board: CostTable,
    atlas: HostSequenceTrie,
    plan: WorkingSolution,
    limit: int,
    size: int,
) -> None:
    """Lift a few users of a limit, and of others that those use, and place them again in turn. Undo it if worse."""
    energy, count = 0.0, 0
    for _ in range(size):
        index = _user(problem, plan, limit, count)
        if index == NONE:
            break
        if draw(plan) < 0.5:
            limit = _rival(problem, plan, index, limit)
        energy, count = energy + _lift(problem, plan, index, count), count + 1
    first = draw_below(plan, count)
    for turn in range(count):
        energy += place(problem, state, scratch, board, atlas, plan, plan.owners[(first + turn) % count], NONE)
    if energy > 0:
        _put_back(problem, plan, count)


@routine
def eject(
    problem: Problem,
    state: State,
    scratch: Scratch,
    board: CostTable,
    atlas: HostSequenceTrie,
    plan: WorkingSolution,
    limit: int,
    allowance: float,
) -> None:
    """Force a demand off a limit, let one that it now crowds move in turn, and so on, until the energy has risen by
    less than the allowance. Failing that, undo it.

    This trades demands of nearly equal rates, which is how a limit gets filled to the last unit.
    """
    energy, count = 0.0, 0
    while count < _LONGEST_CHAIN and limit != NONE:
        index = _user(problem, plan, limit, count)
        if index == NONE:
            break
        energy += _lift(problem, plan, index, count)
        energy += place(problem, state, scratch, board, atlas, plan, index, NONE if count else limit)
        count += 1
        if energy < allowance - 1e-9 * problem.header.demand_cost:
            return
        limit = _crowded(problem, plan, index, limit)
    _put_back(problem, plan, count)


@inlined
def _lift(problem: Problem, plan: WorkingSolution, index: int, slot: int) -> float:
    plan.owners[slot], plan.lifted.outcomes[slot] = index, plan.routing.outcomes[index]
    copy_route(plan.routing.steps[index], plan.lifted.steps[slot])
    return shift(problem, plan, index, -1)


@routine
def _put_back(problem: Problem, plan: WorkingSolution, count: int) -> None:
    for slot in range(count):
        index = plan.owners[slot]
        shift(problem, plan, index, -1)
        plan.routing.outcomes[index] = plan.lifted.outcomes[slot]
        copy_route(plan.lifted.steps[slot], plan.routing.steps[index])
        shift(problem, plan, index, 1)


@routine
def _user(problem: Problem, plan: WorkingSolution, limit: int, lifted: int) -> int:
    """A random demand that uses a limit and is not among those lifted, or NONE if a few hundred tries find none."""
    for _ in range(min(500, 3 * problem.header.num_demands)):
        index, uses = draw_below(plan, problem.header.num_demands), False
        for used in plan.touched[: list_limits(problem, plan, index)]:
            uses = uses or used == limit
        for owner in plan.owners[:lifted]:
            uses = uses and owner != index
        if uses:
            return index
    return NONE


@inlined
def _rival(problem: Problem, plan: WorkingSolution, index: int, limit: int) -> int:
    """For a pool, one in use of the same function. For any other limit, another that this demand uses."""
    pool = limit - pool_limit(problem, 0, 0)
    if pool < 0:
        return int(plan.touched[draw_below(plan, list_limits(problem, plan, index))])
    function = pool % problem.header.num_functions
    for _ in range(problem.header.num_nodes):
        node = draw_below(plan, problem.header.num_nodes)
        if plan.sites[node, function].users:
            return pool_limit(problem, node, function)
    return limit


@inlined
def _crowded(problem: Problem, plan: WorkingSolution, index: int, left: int) -> int:
    """A random limit that a demand exceeds; failing that, if it has left a pool, its new pool of that function."""
    first_pool, functions = pool_limit(problem, 0, 0), max(1, problem.header.num_functions)
    chosen, seen = NONE, 0
    for limit in plan.touched[: list_limits(problem, plan, index)]:
        if is_exceeded(plan, limit):
            seen += 1
            chosen = limit if draw(plan) * seen < 1 else chosen
        elif not seen and min(limit, left) >= first_pool and limit != left and (limit - left) % functions == 0:
            chosen = limit
    return int(chosen)
