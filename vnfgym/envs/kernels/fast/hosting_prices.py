"""The price of running each part of the current demand's chain on each node, for Route-v0's sweep (`sweep.py`).

This is `hosting_price` of `vnfgym.engine.routing.pricing`, for eight pricings at once. A *pricing* is a set of weights
on the costs below, and each has one *lane* of a SIMD vector. The vectors lie in flat arrays of the preallocated
`workspace`: `load_vector` and `store_vector` take a vector's index i, and one lane of it is at `LANES * i + lane`.
Prices are in units of `demand_cost`, an estimate of what one demand costs, and `inf` means that the part does not fit.

- *Install* is the cost of the function instances that the demand adds. *Share* is the cost of an instance times the
  fraction of it that the demand uses, whether it is new or not. A pricing mixes these two ways to charge.
- *Activation* is the cost of running a function on a node for the first time.
- *Congestion* rises as a node's *slots*, which limit its instances, fill up.
- The *toll* is a price for each slot of a node that fills faster than the traffic is served. Slots that later demands
  are likely to need are *reserved*, and cost far more. `kernels/route.py` sets both in `scratch`, the routers' memory.

The only capacities checked here are `slots` and `max_per_node`. `dispatch.py` keeps from the sweep any demand that is
subject to limits on cpu or on the nodes that run a function, or to a function's delay.

A lane may have a *favourite*: a random node that is made cheaper in that lane, so that the lanes find different routes.

A *position* is a place in the chain, and a set of positions is a bit mask. A *layer* is a set of positions that the
chain's order lets run before all the others, such as a prefix of the chain. A *block* is a set that one visit to a node
runs, so it makes a *transition* from one layer to a later one. A *pool* is all the instances of one function on one
node. `handle` identifies one environment of a batch, and `problem_in(handle)` and the like return its arrays
(`vnfgym.envs.kernels.buffers`).
"""

from math import inf

import numpy as np

from vnfgym.engine.arrays import Record
from vnfgym.engine.bits import count_bits, lowest_bit
from vnfgym.engine.intrinsics import LANES, Vector, broadcast, load_vector, store_vector
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.model import Problem, function_of
from vnfgym.engine.objective import ACTIVATION, INSTALL
from vnfgym.engine.routing.pricing import reserved_slots_taken
from vnfgym.engine.routing.scratch import Scratch
from vnfgym.engine.rules import instance_count
from vnfgym.engine.state import State, current_demand
from vnfgym.envs.kernels.buffers import adjacency_in, problem_in, scratch_in, state_in, workspace_in
from vnfgym.envs.kernels.pointer_table import EnvHandle
from vnfgym.envs.kernels.pricings import PRICINGS, RESERVE
from vnfgym.envs.kernels.workspace import (
    ACTIVATION_WEIGHT,
    CONGESTION_WEIGHT,
    INSTALL_WEIGHT,
    NODE_ACTIVATION_WEIGHT,
    NODE_INSTALL_FACTOR,
    SHARE_WEIGHT,
    TOLL_WEIGHT,
    Workspace,
)

_HOP_TIE_BREAK = 1e-5  # the price of a hop in every lane, so that the shorter of two equal routes wins

# As in the engine's `hosting_price`.
_FAVOURITE_DISCOUNT = 4  # divides the install costs on a pricing's favourite node
_CONGESTION_POLE = 1.05  # the fraction of slots in use at which the congestion price would be infinite

# Shape (pricings, weights). Column i is copied to vector i of `Workspace.vectors`, which INSTALL_WEIGHT etc. index.
_WEIGHTS = np.array(
    [(p.install, p.share, p.activation, p.toll, p.congestion, p.hop + _HOP_TIE_BREAK) for p in PRICINGS], np.float32
)


@inlined
def transition_number(from_layer: int, to_layer: int) -> int:
    """Return the index of a transition in the order (0, 1), (0, 2), (1, 2), (0, 3) and so on.

    So `transition_number(0, n)` is also the number of transitions among n layers.
    """
    return to_layer * (to_layer - 1) // 2 + from_layer


@routine
def price_hostings(handle: EnvHandle, first_pricing: int) -> None:
    """Fill `workspace.hosting_prices`, which has a vector at `node * num_transitions + transition`.

    Lane i gets `PRICINGS[first_pricing + i]`, or the last pricing, and the favourite `workspace.favourites[i]`.
    """
    problem = problem_in(handle)
    state = state_in(handle)
    scratch = scratch_in(handle)
    adjacency = adjacency_in(handle)
    workspace = workspace_in(handle)
    demand = current_demand(problem, state)
    for lane in range(LANES):
        pricing = min(first_pricing + lane, len(_WEIGHTS) - 1)
        for weight in range(_WEIGHTS.shape[1]):
            workspace.vectors[LANES * weight + lane] = _WEIGHTS[pricing, weight]

    num_blocks = _list_blocks(problem, demand, workspace)
    num_transitions = transition_number(0, demand.layers)
    per_demand_cost = 1 / problem.header.demand_cost
    for node in range(problem.header.num_nodes):
        # A node is `reachable` if a route of the demand could pass it on the empty network.
        may_host = adjacency.nodes[node].reachable and (problem.header.host_at_source or node != demand.source)
        # A pair of layers has no block if the later does not contain the earlier, or if the positions that it adds must
        # not share a node. Such a pair costs `inf`. If every pair has a block, `_price_blocks` writes them all.
        if not may_host or num_blocks < num_transitions:
            for transition in range(num_transitions):
                store_vector(workspace.hosting_prices, node * num_transitions + transition, broadcast(inf))
        if may_host:
            visit_price = _price_visit(problem, state, scratch, workspace, node, per_demand_cost)
            _price_blocks(problem, state, scratch, workspace, node, num_blocks, visit_price, per_demand_cost)


@inlined
def _list_blocks(problem: Problem, demand: Record, workspace: Workspace) -> int:
    """Fill `workspace.blocks` with a demand's blocks, and return their number."""
    # The problem lists the blocks by the layer that they start from, and `last_block` is where a layer's part of that
    # list ends. `block.layer` is the layer that a block leads to.
    count = 0
    for layer in range(demand.layers):
        while count < problem.layers[demand.first_layer + layer].last_block:
            block = problem.blocks[demand.first_block + count]
            workspace.blocks[count].transition = transition_number(layer, block.layer)
            workspace.blocks[count].positions = block.positions
            count += 1
    return count


@inlined
def _price_visit(
    problem: Problem, state: State, scratch: Scratch, workspace: Workspace, node: int, per_demand_cost: float
) -> Vector:
    """Return the price of running anything on a node, for activation and congestion.

    Also set the vector NODE_INSTALL_FACTOR, which turns an install cost on this node into a price. In a lane whose
    favourite is this node, activation is free and instances have a discount.
    """
    vectors = workspace.vectors
    install_factor = problem.header.weights[INSTALL] * per_demand_cost
    store_vector(vectors, NODE_INSTALL_FACTOR, broadcast(install_factor))
    store_vector(vectors, NODE_ACTIVATION_WEIGHT, load_vector(vectors, ACTIVATION_WEIGHT))
    if scratch.nodes[node].favoured:  # it is the favourite of some lane
        for lane in range(LANES):
            if workspace.favourites[lane] == node:
                vectors[LANES * NODE_INSTALL_FACTOR + lane] = install_factor / _FAVOURITE_DISCOUNT
                vectors[LANES * NODE_ACTIVATION_WEIGHT + lane] = 0.0

    activation = 0.0
    if not state.nodes[node].active:
        activation = problem.header.weights[ACTIVATION] * problem.nodes[node].activation_cost * per_demand_cost
    slots = problem.nodes[node].slots
    fullness = state.nodes[node].instances / slots if slots else 0.0
    congestion = 1 / (_CONGESTION_POLE - fullness) - 1 / _CONGESTION_POLE  # 0 on an empty node, about 19 on a full one
    activation_price = load_vector(vectors, NODE_ACTIVATION_WEIGHT) * broadcast(activation)
    return activation_price + load_vector(vectors, CONGESTION_WEIGHT) * broadcast(congestion)


@inlined
def _price_blocks(
    problem: Problem,
    state: State,
    scratch: Scratch,
    workspace: Workspace,
    node: int,
    num_blocks: int,
    visit_price: Vector,
    per_demand_cost: float,
) -> None:
    """Store the price of each block on a node: that of the visit, plus those of the block's positions."""
    demand = current_demand(problem, state)
    install_factor = load_vector(workspace.vectors, NODE_INSTALL_FACTOR)
    install = load_vector(workspace.vectors, INSTALL_WEIGHT) * install_factor
    share = load_vector(workspace.vectors, SHARE_WEIGHT) * install_factor
    slot_price = load_vector(workspace.vectors, TOLL_WEIGHT) * broadcast(scratch.nodes[node].toll * per_demand_cost)
    # `scale` is an estimate of the whole objective, and a reserved slot costs RESERVE times that.
    reserved_slot_price = RESERVE * problem.header.scale * per_demand_cost
    free_slots = problem.nodes[node].slots - state.nodes[node].instances
    first_entry = node * transition_number(0, demand.layers)

    # Price each position once, as the only use of its function on the node: the 1 below counts the uses.
    for index in range(demand.length):
        function = function_of(problem, demand, index)
        use_price, use_instances = _price_use(
            problem, state, node, function, demand.rate, 1, install, share, slot_price
        )
        store_vector(workspace.position_prices, index, use_price)
        workspace.position_instances[index] = use_instances

    # A block often contains the block before it. So keep the `price` and the `instances` of the positions in `covered`,
    # and add only the new positions. Start again if the block lacks one of them.
    covered = 0
    price = visit_price
    instances = 0.0
    for block in range(num_blocks):
        positions = workspace.blocks[block].positions
        if covered & ~positions:
            covered = 0
            price = visit_price
            instances = 0.0
        while covered != positions:
            index = lowest_bit(positions & ~covered)
            covered |= 1 << index
            position = problem.positions[demand.first_position + index]
            use_price = load_vector(workspace.position_prices, index)
            use_instances = workspace.position_instances[index]
            same_function = covered & position.same  # `same` has all positions with its function
            if same_function != 1 << index:  # the block has used this function already
                uses = count_bits(same_function)
                use_price, use_instances = _price_use(
                    problem, state, node, position.function, demand.rate, uses, install, share, slot_price
                )
            price = price + use_price
            instances += use_instances

        # `instances` is `inf` if a pool would exceed its `max_per_node`. The second test catches that where
        # `free_slots` is `inf` too.
        surcharge = 0.0 if instances <= free_slots and instances < inf else inf
        if scratch.nodes[node].reserved and instances < inf:
            surcharge += reserved_slot_price * reserved_slots_taken(problem, state, scratch, node, instances)
        entry = first_entry + workspace.blocks[block].transition
        store_vector(workspace.hosting_prices, entry, price + broadcast(surcharge))


@inlined
def _price_use(
    problem: Problem,
    state: State,
    node: int,
    function: int,
    rate: float,
    uses: int,
    install: Vector,
    share: Vector,
    slot_price: Vector,
) -> tuple[Vector, float]:
    """Return the price of the demand's `uses`-th use of a pool, each at this rate, and the instances that it adds.

    `install` weighs the cost of the instances that are not paid for yet, and `share` that of the capacity that is used.
    The number of instances is `inf` if the pool would exceed the function's `max_per_node`.
    """
    pool = state.pools[node, function]
    capacity = problem.functions[function].capacity
    cost = problem.pools[node, function].install_cost
    count_before = pool.count if uses == 1 else instance_count(pool.load + rate * (uses - 1), capacity)
    count = instance_count(pool.load + rate * uses, capacity)
    added = count - count_before
    unpaid = max(0.0, count - max(count_before, pool.peak))  # a pool is paid for up to its highest count so far
    price = install * broadcast(cost * unpaid) + share * broadcast(cost * rate / capacity)
    price = price + slot_price * broadcast(added)
    return price, added if count <= problem.functions[function].max_per_node else inf
