"""What hosting costs in each lane of a sweep: `hosting_price`, for eight pricings at once."""

from math import inf

import numpy as np

from vnfgym.engine.arrays import Record
from vnfgym.engine.bits import count_bits, lowest_bit
from vnfgym.engine.intrinsics import LANES, broadcast, load_vector, store_vector
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.objective import ACTIVATION, INSTALL
from vnfgym.engine.routing.pricing import reserved_slots_taken
from vnfgym.engine.rules import instance_count
from vnfgym.engine.state import current_demand
from vnfgym.envs.kernels.buffers import Lanes, adjacency_in, problem_in, scratch_in, state_in, workspace_in
from vnfgym.envs.kernels.pointer_table import EnvHandle
from vnfgym.envs.kernels.pricings import PRICINGS, RESERVE

_INSTALL, _SHARE, _ACTIVATION, _TOLL, _CONGESTION, HOP, _DISCOUNT, _OWED, BEST = range(9)  # rows of `workspace.weights`
_TIE_BREAK = 1e-5  # in units, for each hop
_WEIGHTS = np.array(
    [(p.install, p.share, p.activation, p.toll, p.congestion, p.hop + _TIE_BREAK) for p in PRICINGS], np.float32
)


@inlined
def step_number(before: int, after: int) -> int:
    """The place of a step from one layer to a later one, among a node's offers."""
    return after * (after - 1) // 2 + before


@inlined
def _list_moves(handle: EnvHandle) -> int:
    problem, moves = problem_in(handle), workspace_in(handle).moves
    demand, count = current_demand(problem, state_in(handle)), 0
    for layer in range(demand.layers):
        while count < problem.layers[demand.first_layer + layer].last_block:
            block, move = problem.blocks[demand.first_block + count], moves[count]
            move.step, move.positions, count = step_number(layer, block.layer), block.positions, count + 1
    return count


@routine
def post_offers(handle: EnvHandle, first: int) -> None:
    """At the pricings from this one on, with `workspace.favourites`: each step's price on each node, in units."""
    problem, state, scratch, adjacency, workspace = (
        problem_in(handle),
        state_in(handle),
        scratch_in(handle),
        adjacency_in(handle),
        workspace_in(handle),
    )
    demand, weights, per_unit = current_demand(problem, state), workspace.weights, 1 / problem.header.demand_cost
    per_cost, per_reserved = problem.header.weights[INSTALL] * per_unit, RESERVE * problem.header.scale * per_unit
    for lane in range(LANES):
        for row in range(_WEIGHTS.shape[1]):
            weights[LANES * row + lane] = _WEIGHTS[min(first + lane, LANES - 1), row]
    moves, steps = _list_moves(handle), step_number(0, demand.layers)
    for node in range(problem.header.num_nodes):
        limits, used, work = problem.nodes[node], state.nodes[node], scratch.nodes[node]
        is_barred = not adjacency.nodes[node].reachable or (node == demand.source and not problem.header.host_at_source)
        for step in range(steps if is_barred or moves < steps else 0):
            store_vector(workspace.offers, node * steps + step, broadcast(inf))
        if is_barred:
            continue
        store_vector(weights, _DISCOUNT, broadcast(per_cost))
        store_vector(weights, _OWED, load_vector(weights, _ACTIVATION))
        for lane in range(LANES if work.favoured else 0):
            if workspace.favourites[lane] == node:
                weights[LANES * _DISCOUNT + lane], weights[LANES * _OWED + lane] = per_cost / 4, 0.0
        activation = 0.0 if used.active else problem.header.weights[ACTIVATION] * limits.activation_cost * per_unit
        fullness = used.instances / limits.slots if limits.slots else 0.0
        fixed = load_vector(weights, _OWED) * broadcast(activation) + load_vector(weights, _CONGESTION) * broadcast(
            1 / (1.05 - fullness) - 1 / 1.05
        )
        install = load_vector(weights, _INSTALL) * load_vector(weights, _DISCOUNT)
        share = load_vector(weights, _SHARE) * load_vector(weights, _DISCOUNT)
        toll, free = load_vector(weights, _TOLL) * broadcast(work.toll * per_unit), limits.slots - used.instances
        for index in range(demand.length):
            function = problem.positions[demand.first_position + index].function
            pool, cost = state.pools[node, function], problem.pools[node, function].install_cost
            price, workspace.added[index] = _use(
                problem.functions[function], pool, cost, demand.rate, 1, install, share, toll
            )
            store_vector(workspace.uses, index, price)
        price, added, covered = fixed, 0.0, 0
        for block in range(moves):
            positions = workspace.moves[block].positions
            if covered & ~positions:  # or else it goes on from the block before
                price, added, covered = fixed, 0.0, 0
            while covered != positions:
                index = lowest_bit(positions & ~covered)
                position, covered = problem.positions[demand.first_position + index], covered | 1 << index
                use, more = load_vector(workspace.uses, index), workspace.added[index]
                if covered & position.same != 1 << index:
                    function, uses = position.function, count_bits(covered & position.same)
                    pool, cost = state.pools[node, function], problem.pools[node, function].install_cost
                    use, more = _use(problem.functions[function], pool, cost, demand.rate, uses, install, share, toll)
                price, added = price + use, added + more
            extra = 0.0 if added <= free and added < inf else inf
            if work.reserved and added < inf:
                extra += per_reserved * reserved_slots_taken(problem, state, scratch, node, added)
            store_vector(workspace.offers, node * steps + workspace.moves[block].step, price + broadcast(extra))


@inlined
def _use(
    limits: Record, pool: Record, cost: float, rate: float, uses: int, install: Lanes, share: Lanes, toll: Lanes
) -> tuple[Lanes, float]:
    """The price of the last of this many uses of a pool, and the instances that it adds: `inf` if too many."""
    before = pool.count if uses == 1 else instance_count(pool.load + rate * (uses - 1), limits.capacity)
    count = instance_count(pool.load + rate * uses, limits.capacity)
    paid = max(0.0, count - max(before, pool.peak))
    price = (
        install * broadcast(cost * paid)
        + share * broadcast(cost * rate / limits.capacity)
        + toll * broadcast(count - before)
    )
    return price, count - before if count <= limits.max_per_node else inf
