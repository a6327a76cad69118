"""The quick router for the candidates of Route-v0 on walks, at eight pricings at once.

Each pricing of `FLOW_PRICINGS` has one *lane* of a SIMD vector. Bellman-Ford first bounds the price still to come from
every node and layer, in all lanes together. The bounds ignore what a walk itself has already taken, and all conflicts
but those of consecutive positions. Each lane then builds one valid walk, leg by leg: the next host is the one at which
the leg's price plus the bound is least. So a candidate is cheap, but not always the cheapest.

A resource's crowding price is taken at the demand's size, whatever the rate of the layer, so it is worked out only
once. Prices are single precision, in units of one demand's estimated cost.

A *position* is a place in the chain, which is totally ordered here, so *layer* i is the part of a route before position
i. A *leg* is the path from one host to the next. `walks.py` has the routines that build a walk. `handle` identifies one
environment of a batch, and `problem_in(handle)` and the like return its arrays.
"""

from math import inf

from vnfgym.engine.arrays import NONE
from vnfgym.engine.bits import has_bit
from vnfgym.engine.intrinsics import LANES, Vector, broadcast, less_than_mask, load_vector, minimum, store_vector
from vnfgym.engine.jit import inlined, routine, to_int64
from vnfgym.engine.model import layer_rate, may_cross_in
from vnfgym.engine.objective import crossing_cost, fraction, processing_cost
from vnfgym.engine.resources import processing_need
from vnfgym.engine.routing.costs import TIE_BREAK
from vnfgym.engine.routing.pricing import PATIENCE, congestion_factor, crowding_price
from vnfgym.engine.state import current_demand
from vnfgym.envs.kernels.buffers import adjacency_in, control_in, problem_in, state_in, workspace_in
from vnfgym.envs.kernels.candidates import add_candidate
from vnfgym.envs.kernels.fast.dispatch import trusts_quick_walks
from vnfgym.envs.kernels.fast.walks import (
    ATTEMPTS,
    add_leg,
    avoid_host,
    begin_search,
    can_run,
    erase_walk,
    prepare_walks,
    run_position,
    start_walk,
    stop_avoiding,
)
from vnfgym.envs.kernels.pointer_table import EnvHandle
from vnfgym.envs.kernels.pricings import FLOW_PRICINGS
from vnfgym.envs.kernels.workspace import WALK_WEIGHTS, Vectors

# The vectors in `walk_weights`, which are fields of each lane's `Pricing`. The last is its `elsewhere` on one node.
_LINEAR, _HOP, _CONGESTION, _CROWDING, _STEEPNESS, _ELSEWHERE, _ELSEWHERE_HERE = range(WALK_WEIGHTS)
_FIXED, _PER_RATE, _IN_LAYER = range(3)  # the rows of `arc_vectors`
_RUNNING, _LEAVING = range(2)  # the two bounds of a node: if the next position runs there, and if the walk leaves

_HIGHEST_PRICE = 1e15  # so that no product overflows single precision
# On a large network, the search for a leg that has found a host goes on from at most this many nodes in all. The bounds
# count on hosts that the walk has used already, so they often promise a better one in vain. With no limit, a step
# on chains/waxman100-0 takes 1.5 times as long, and the candidates are no better.
_MOST_EXPANSIONS = 6
_SQUARINGS = 5  # exp(x) is taken as (1 + x / 32) ** 32


@routine
def add_walk_candidates(handle: EnvHandle, first_pricing: int) -> None:
    """Add the walk of each pricing from this one on, as far as there are lanes. Their favourites must be drawn."""
    prepare_walks(handle)
    _set_weights(handle, first_pricing)
    _price_arcs(handle)
    for layer in range(current_demand(problem_in(handle), state_in(handle)).length, -1, -1):
        _bound_running(handle, layer)
        _bound_leaving(handle, layer)
    for lane in range(min(LANES, len(control_in(handle).candidates) - first_pricing)):
        if _build_walk(handle, lane):
            add_candidate(handle)


@inlined
def _set_weights(handle: EnvHandle, first_pricing: int) -> None:
    problem = problem_in(handle)
    weights = workspace_in(handle).walk_weights
    crowding = min(
        _HIGHEST_PRICE, crowding_price(problem, state_in(handle), 1.0, PATIENCE) / problem.header.demand_cost
    )
    for lane in range(LANES):
        pricing = FLOW_PRICINGS[min(first_pricing + lane, len(FLOW_PRICINGS) - 1)]  # past the end, the last repeats
        weights[LANES * _LINEAR + lane] = pricing.linear
        weights[LANES * _HOP + lane] = pricing.hop + TIE_BREAK
        weights[LANES * _CONGESTION + lane] = pricing.congestion
        weights[LANES * _CROWDING + lane] = pricing.crowding * crowding
        weights[LANES * _STEEPNESS + lane] = pricing.steepness / 2**_SQUARINGS
        weights[LANES * _ELSEWHERE + lane] = pricing.elsewhere


@inlined
def _weighted(weights: Vectors, index: int, amount: float) -> Vector:
    return load_vector(weights, index) * broadcast(min(_HIGHEST_PRICE, amount))


@inlined
def _crowding_prices(weights: Vectors, share: float, fullness: float) -> Vector:
    """Return each lane's crowding price for a share of a resource that is this full."""
    factor = broadcast(1.0) + _weighted(weights, _STEEPNESS, min(1.0, fullness) - 1)
    for _ in range(_SQUARINGS):
        factor = factor * factor
    return _weighted(weights, _CROWDING, share) * factor


@routine
def _price_arcs(handle: EnvHandle) -> None:
    """Set each arc's fixed price, and its price for a rate of the demand's size. Arcs are in the adjacency's order."""
    problem = problem_in(handle)
    state = state_in(handle)
    workspace = workspace_in(handle)
    weights = workspace.walk_weights
    size = current_demand(problem, state).size
    num_arcs = problem.header.num_arcs
    per_cost = 1 / problem.header.demand_cost
    for index in range(num_arcs):
        arc = to_int64(adjacency_in(handle).arcs[index].arc)
        share = fraction(size, problem.arcs[arc].capacity)
        fullness = fraction(state.arcs[arc].load, problem.arcs[arc].capacity)
        fixed_cost = crossing_cost(problem, arc, 0.0)
        fixed = load_vector(weights, _HOP) + _weighted(weights, _LINEAR, fixed_cost * per_cost)
        fixed = fixed + _weighted(weights, _CONGESTION, congestion_factor(fullness + share))
        per_size = _weighted(weights, _LINEAR, (crossing_cost(problem, arc, size) - fixed_cost) * per_cost)
        per_size = per_size + _crowding_prices(weights, share, fullness + share / 2)
        store_vector(workspace.arc_vectors, _FIXED * num_arcs + index, fixed)
        store_vector(workspace.arc_vectors, _PER_RATE * num_arcs + index, per_size)


@inlined
def _bound_index(handle: EnvHandle, layer: int, which: int, node: int) -> int:
    return int((2 * layer + which) * problem_in(handle).header.num_nodes + node)


@routine
def _bound_running(handle: EnvHandle, layer: int) -> None:
    """Bound the price to come of running a layer's position on each node. In the last layer, of ending there."""
    problem = problem_in(handle)
    workspace = workspace_in(handle)
    bounds = workspace.walk_bounds
    demand = current_demand(problem, state_in(handle))
    for node in range(problem.header.num_nodes):
        bound = broadcast(inf)
        if layer == demand.length:
            if demand.target == NONE or demand.target == node:
                bound = broadcast(0.0)
        elif can_run(handle, node, layer):
            onward = load_vector(bounds, _bound_index(handle, layer + 1, _LEAVING, node))
            if not has_bit(problem.positions[demand.first_position + layer].apart, layer + 1):
                onward = minimum(onward, load_vector(bounds, _bound_index(handle, layer + 1, _RUNNING, node)))
            bound = _hosting_prices(handle, node, layer) + onward
        store_vector(bounds, _bound_index(handle, layer, _RUNNING, node), bound)
        store_vector(workspace.arrival_bounds, node, bound)


@inlined
def _hosting_prices(handle: EnvHandle, node: int, position: int) -> Vector:
    problem = problem_in(handle)
    state = state_in(handle)
    workspace = workspace_in(handle)
    weights = workspace.walk_weights
    demand = current_demand(problem, state)
    for lane in range(LANES):
        is_elsewhere = workspace.favourites[lane] != node
        weights[LANES * _ELSEWHERE_HERE + lane] = weights[LANES * _ELSEWHERE + lane] if is_elsewhere else 0.0
    prices = _weighted(weights, _LINEAR, processing_cost(problem, demand, node, position) / problem.header.demand_cost)
    fullest = 0.0
    for kind in range(problem.header.num_node_resources):
        share = fraction(processing_need(problem, demand, 1 << position, kind), problem.node_limits[node, kind])
        fullness = fraction(state.node_loads[node, kind].load, problem.node_limits[node, kind])
        prices = prices + _crowding_prices(weights, share, fullness + share / 2)
        fullest = max(fullest, fullness)
    return prices + _weighted(weights, _CONGESTION, congestion_factor(fullest)) + load_vector(weights, _ELSEWHERE_HERE)


@inlined
def _sizes_carried(handle: EnvHandle, layer: int) -> float:
    """Return a layer's rate as a multiple of the demand's size."""
    demand = current_demand(problem_in(handle), state_in(handle))
    return float(min(_HIGHEST_PRICE, layer_rate(problem_in(handle), demand, layer) / demand.size))


@routine
def _bound_leaving(handle: EnvHandle, layer: int) -> None:
    """Bound the price to come of leaving each node in a layer. It passes over the nodes until no bound falls.

    On a large network it stops once a pass finds no new node with a way on, except on the way to the target. The next
    host is seldom far off, and the later passes would be half of a step's time.
    """
    problem = problem_in(handle)
    adjacency = adjacency_in(handle)
    workspace = workspace_in(handle)
    demand = current_demand(problem, state_in(handle))
    arc_vectors = workspace.arc_vectors
    arrivals = workspace.arrival_bounds
    num_arcs = problem.header.num_arcs
    if not may_cross_in(demand, layer):
        for node in range(problem.header.num_nodes):
            store_vector(workspace.walk_bounds, _bound_index(handle, layer, _LEAVING, node), broadcast(inf))
        return

    rate = layer_rate(problem, demand, layer)
    sizes = broadcast(_sizes_carried(handle, layer))
    for index in range(num_arcs):
        prices = load_vector(arc_vectors, _FIXED * num_arcs + index)
        prices = prices + sizes * load_vector(arc_vectors, _PER_RATE * num_arcs + index)
        ban = 0.0 if rate <= workspace.room[adjacency.arcs[index].arc] else inf
        store_vector(arc_vectors, _IN_LAYER * num_arcs + index, prices + broadcast(ban))

    stops_early = layer < demand.length and trusts_quick_walks(handle)
    goes_on = True
    while goes_on:
        has_fallen = 0
        has_found_way = False
        for node in range(problem.header.num_nodes):
            leaving = broadcast(inf)
            for index in range(problem.nodes[node].first_out, problem.nodes[node].last_out):
                onward = load_vector(arrivals, to_int64(adjacency.arcs[index].head))
                leaving = minimum(leaving, load_vector(arc_vectors, _IN_LAYER * num_arcs + index) + onward)
            store_vector(workspace.walk_bounds, _bound_index(handle, layer, _LEAVING, node), leaving)
            had_no_way = arrivals[LANES * node] == inf
            has_fallen |= less_than_mask(leaving, load_vector(arrivals, node))
            store_vector(arrivals, node, minimum(leaving, load_vector(arrivals, node)))
            has_found_way |= had_no_way and arrivals[LANES * node] < inf
        goes_on = has_found_way if stops_early else has_fallen != 0


@inlined
def _bound(handle: EnvHandle, lane: int, layer: int, which: int, node: int) -> float:
    return float(workspace_in(handle).walk_bounds[LANES * _bound_index(handle, layer, which, node) + lane])


@routine
def _build_walk(handle: EnvHandle, lane: int) -> bool:
    """Put a lane's walk in `scratch.route`, and return whether one was found."""
    problem = problem_in(handle)
    demand = current_demand(problem, state_in(handle))
    is_found = False
    num_attempts = 0
    while num_attempts < ATTEMPTS:
        node = _cheapest_start(handle, lane) if demand.source == NONE else demand.source
        if node == NONE:
            break
        start_walk(handle, node)
        last_step = 0
        layer = 0
        while not is_found:
            end = _cheapest_leg(handle, lane, layer, node)
            if end == NONE:
                break
            last_step = add_leg(handle, last_step, end, layer_rate(problem, demand, layer), False)
            node = end
            is_found = layer == demand.length
            if not is_found:
                run_position(handle, last_step, node, layer)
                layer += 1
        erase_walk(handle)
        if is_found or layer == 0:
            break
        avoid_host(handle, node, layer - 1)
        num_attempts += 1
    if num_attempts:
        stop_avoiding(handle)
    return is_found


@inlined
def _cheapest_start(handle: EnvHandle, lane: int) -> int:
    start = NONE
    least = inf
    for node in range(problem_in(handle).header.num_nodes):
        bound = _bound(handle, lane, 0, _RUNNING, node)
        if bound < least and not has_bit(workspace_in(handle).walk_nodes[node].avoided, 0):
            start = node
            least = bound
    return start


@routine
def _cheapest_leg(handle: EnvHandle, lane: int, layer: int, start: int) -> int:
    """Return the node on which to run a layer's position or, in the last layer, to end. NONE says that there is none.

    It is Bellman-Ford from the start, which goes on from a node only if the bound on leaving it promises a better end.
    """
    problem = problem_in(handle)
    adjacency = adjacency_in(handle)
    workspace = workspace_in(handle)
    nodes = workspace.walk_nodes
    demand = current_demand(problem, state_in(handle))
    size = problem.header.num_nodes
    rate = layer_rate(problem, demand, layer)
    sizes = _sizes_carried(handle, layer)
    is_last = layer == demand.length
    search = begin_search(handle, start)
    least = _bound(handle, lane, layer, _RUNNING, start) if is_last or can_run(handle, start, layer) else inf
    end = start if least < inf else NONE
    front = 0
    waiting = 1
    expansions_left = _MOST_EXPANSIONS if trusts_quick_walks(handle) and not is_last else inf
    while waiting and (expansions_left > 0 or end == NONE):
        node = nodes[front].queue
        front = front + 1 if front + 1 < size else 0
        waiting -= 1
        nodes[node].is_queued = False
        if nodes[node].price + _bound(handle, lane, layer, _LEAVING, node) >= least:
            continue
        expansions_left -= 1
        for index in range(problem.nodes[node].first_out, problem.nodes[node].last_out):
            out = adjacency.arcs[index]
            head = to_int64(out.head)
            work = nodes[head]
            price = nodes[node].price + workspace.arc_vectors[LANES * (_FIXED * problem.header.num_arcs + index) + lane]
            price += sizes * workspace.arc_vectors[LANES * (_PER_RATE * problem.header.num_arcs + index) + lane]
            is_new = work.search != search
            if price >= least or rate > workspace.room[out.arc] or not (is_new or price < work.price):
                continue
            work.search = search
            work.price = price
            work.arc = out.arc
            if is_new or not work.is_queued:
                work.is_queued = True
                back = front + waiting
                nodes[back if back < size else back - size].queue = head
                waiting += 1
            total = price + _bound(handle, lane, layer, _RUNNING, head)
            if total < least and (is_last or can_run(handle, head, layer)):
                least = total
                end = head
    return end
