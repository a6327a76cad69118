"""The prices that are posted, and what each use of a limit costs at them."""

from math import exp, inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import INSTALL, FloatArray, Problem, Record, Records, State, record
from vnfgym.engine.jit import inlined, routine, spliced
from vnfgym.engine.routing.host_trie import lowest_bit
from vnfgym.engine.rules import count_bits, current_demand, fraction, instance_count, within
from vnfgym.engine.single_demand import arc_cost, use_cost

_TIE_BREAK = 1e-7  # of a typical demand's cost, for each hop
_FULLEST = 2.0  # a rehearsal may overrun a limit
_LAST_SHARE = 0.03  # a lead is weighed against the traffic that is left, and this much more

POST = record(
    **dict.fromkeys(("steepness", "patience", "threshold", "relief"), float),
    rate=float,  # the mean of all demands, which only an offline construction may use
    # The kernel sets these for each demand.
    progress=float,  # the share of the traffic that is decided; 0 online
    rehearsed=float,  # and the share that is rehearsed so far
    stay=float,  # the demand's duration over the mean, times what a unit of rate is worth
    oldest=int,  # no request before it is still there
    wait=float,  # the same with that ratio to the power of `patience`, times the typical limit
)
# For a unit of rate a limit costs `toll`, plus `pace` times its lead over the traffic, and `crowding`, steeply as it
# fills. `coming` is what a rehearsal would add to it, and `surcharge` the mean of what the lead added to the toll then.
# Online, `mean` is its fullness so far and `tight` how often it was nearly full; `leaving` is by how much its load is
# expected to fall during the current request's stay, and a share of that, the `relief`, does not count as fullness.
_LIMIT = dict.fromkeys(("toll", "pace", "crowding", "coming", "surcharge", "mean", "tight", "leaving"), float)
LIMIT_POST = record(**_LIMIT)
NODE_POST = record(opening=float, visits=float, **_LIMIT)  # `visits` counts the rehearsed demands that run on it
# Spare capacity is credited by the chance that it will be used: later instances over themselves plus `doubt`.
# `gain` is what the rehearsed demands paid for the function beyond what it costs here.
POOL_POST = record(doubt=float, is_permitted=bool, coming=float, gain=float)


class Posts(NamedTuple):
    head: Record
    nodes: Records  # (nodes,) the limit is their cpu
    slots: Records  # (nodes,) the toll is for an instance
    arcs: Records  # (arcs,)
    pools: Records  # (nodes, functions)


@spliced
def posts_at(batch: Posts, slot: int) -> Posts:
    return Posts(batch.head[slot], batch.nodes[slot], batch.slots[slot], batch.arcs[slot], batch.pools[slot])


class Outlook(NamedTuple):
    """By demand, what comes after it. Online it is all 0."""

    progress: FloatArray  # (demands,)
    instances: FloatArray  # (demands, functions)
    reserved: FloatArray  # (demands, nodes) slots that later demands with few hosts cannot do without
    reach: NDArray[np.bool_]  # (demands, nodes) whether the demand itself could run there


@inlined
def limit_price(posts: Posts, post: Record, amount: float, load: float, limit: float) -> float:
    if amount == 0 or limit == inf:
        return 0.0
    head = posts.head
    fullness = min(_FULLEST, fraction(load + post.coming - head.relief * post.leaving + amount / 2, limit))
    crowded = post.crowding * head.wait / limit * exp(head.steepness * (fullness - 1))
    return float(amount * (paced_toll(posts, post, fullness) * head.stay + crowded))


@inlined
def paced_toll(posts: Posts, post: Record, fullness: float) -> float:
    done = posts.head.progress + posts.head.rehearsed
    return float(max(0.0, post.toll + post.pace * (fullness - done) / (1 + _LAST_SHARE - done)))


@inlined
def crossing_price(problem: Problem, state: State, posts: Posts, index: int, transit: float) -> float:
    """`transit` is the price of leaving its tail."""
    demand = current_demand(problem, state)
    price = limit_price(posts, posts.arcs[index], demand.rate, state.arcs[index].load, problem.arcs[index].capacity)
    return float(arc_cost(problem, demand, index) + price + transit + _TIE_BREAK * problem.header.demand_cost)


@inlined
def cpu_price(problem: Problem, state: State, posts: Posts, node: int, cpu: float) -> float:
    return limit_price(posts, posts.nodes[node], cpu, state.nodes[node].load, problem.nodes[node].cpu)


@routine
def price_blocks(
    problem: Problem, state: State, posts: Posts, outlook: Outlook, offers: FloatArray, uses: FloatArray
) -> None:
    """Each block's price on each node, `inf` where it does not fit. `uses` is working memory, two for each position."""
    demand, index = current_demand(problem, state), state.header.demand
    blocks = problem.layers[demand.first_layer + demand.layers - 1].last_block
    for node in range(problem.header.num_nodes):
        limits, used, post = problem.nodes[node], state.nodes[node], posts.nodes[node]
        if not outlook.reach[index, node]:
            for block in range(blocks):
                offers[block, node] = inf
            continue
        free, slot = limits.slots - used.instances, 0.0
        if limits.slots < inf:
            slot = paced_toll(
                posts, posts.slots[node], fraction(used.instances + posts.slots[node].coming, limits.slots)
            )
        unreserved = free - outlook.reserved[index, node]
        for position in range(demand.length):
            uses[2 * position], uses[2 * position + 1] = _use(problem, state, posts, outlook, node, position, 1, slot)
        price, added, cpu, covered = 0.0, 0.0, 0.0, -1
        for block in range(blocks):
            positions = problem.blocks[demand.first_block + block].positions
            if covered & ~positions:  # or else it goes on from the block before
                price, added, cpu, covered = 0.0 if used.active else post.opening, 0.0, 0.0, 0
            while covered != positions:
                position = lowest_bit(positions & ~covered)
                part, covered = problem.positions[demand.first_position + position], covered | 1 << position
                use, more = uses[2 * position], uses[2 * position + 1]
                if covered & part.same != 1 << position:
                    use, more = _use(
                        problem, state, posts, outlook, node, position, count_bits(covered & part.same), slot
                    )
                price, added = price + use, added + more
                cpu += demand.rate * problem.functions[part.function].cpu_per_rate
            taken = max(0.0, min(added, added - unreserved))
            offers[block, node] = (
                price + problem.header.scale * taken if added <= free and within(used.load + cpu, limits.cpu) else inf
            )


@inlined
def _use(
    problem: Problem, state: State, posts: Posts, outlook: Outlook, node: int, position: int, uses: int, slot: float
) -> tuple[float, float]:
    """The price of the last of this many uses of a pool, and the instances that it adds."""
    demand = current_demand(problem, state)
    function = problem.positions[demand.first_position + position].function
    limits, pool, post = problem.functions[function], state.pools[node, function], posts.pools[node, function]
    before = pool.count if uses == 1 else instance_count(pool.load + demand.rate * (uses - 1), limits.capacity)
    count = instance_count(pool.load + demand.rate * uses, limits.capacity)
    if not post.is_permitted or count > limits.max_per_node:
        return inf, 0.0
    later = 1.0 if problem.header.online else outlook.instances[state.header.demand, function]
    credit, cost = (
        later / (later + post.doubt),
        problem.header.weights[INSTALL] * problem.pools[node, function].install_cost,
    )
    price = (cost + slot) * credit * demand.rate / limits.capacity
    price += (1 - credit) * (cost * max(0.0, count - max(before, pool.peak)) + slot * (count - before))
    price += use_cost(problem, demand, node, function)
    return float(price + cpu_price(problem, state, posts, node, demand.rate * limits.cpu_per_rate)), count - before
