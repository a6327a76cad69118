"""The sweep: a heuristic best-first search for Route-v0's candidate routes, at eight pricings at once.

A *pricing* is a set of weights on what a route costs. Each has one *lane* of a SIMD vector, so one instruction works on
all eight. The vectors lie in flat arrays: `load_vector` and `store_vector` take a vector's index i, and one lane of it
is at `LANES * i + lane`. A route's price is that of *hosting*, which is running its functions on nodes, plus a flat
price for each hop. Single arcs have no price or load here, so `dispatch.can_sweep` allows the sweep only where the
objective has no term for bandwidth, latency or utilisation, and arcs have no capacity.

The search grows a tree of *trials*. A trial is a simple path from the demand's source to its target. Its *stem* is the
part up to the last host that was chosen for it, and the rest is the first way found to the target. The first trial's
stem is the source alone. In each round one lane leads:

1. Among all untried pairs of a trial and a next host, it picks the one with the least estimated price. It passes if
   that would not beat its cheapest trial.
2. A new trial copies that trial's stem, extends it to the host, and goes on to the target (`legs.py`).
3. The chain is placed as cheaply as possible along the new path, in every lane (`layer_prices.py`). Each lane keeps its
   cheapest trial, so the lanes share what they find. The chosen hosts only steer the path: any of its nodes may run
   functions.

A *layer* is a set of a chain's positions that its order lets run before all the others, such as a prefix. Layer 0 is
empty, and the last is the whole chain. These arrays of the workspace hold vectors:

- `hosting_prices[node * num_transitions + transition_number(a, b)]`: the price of going from layer a to b on the node.
- `layer_prices[row * layers + layer]`: the least price of running the layer along the path that the row stands for.
- `estimates[trial * (num_nodes + 1) + node]`: the estimated price of a route that follows the trial's stem and next
  runs functions on the node. The extra entry at the end of each trial holds the minimum over the nodes.
- `prices_to_go[node * layers + layer]`: the part of such an estimate for the chain after the layer.

A *leg* is a piece of a path. `find_leg` adds one to a path, after a given number of its nodes. The leg avoids the nodes
that are BLOCKED in `workspace.entry_limits`, and keeps the whole path's latency within a given limit. `find_leg`
returns the path's new number of nodes, or at most 0 if it fails.

`handle` identifies one environment of a batch, and `problem_in(handle)` and the like return its arrays.
The *workspace* is preallocated working memory. `adjacency` is the network: its `to_target` has each node's least
latency to the target, and its `latency_limit` is the demand's limit plus a margin for rounding.
"""

from math import inf

import numpy as np

from vnfgym.engine.arrays import NONE, FloatArray, Records
from vnfgym.engine.bits import lowest_bit, without_lowest_bit
from vnfgym.engine.intrinsics import LANES, broadcast, less_than_mask, load_vector, minimum, store_vector
from vnfgym.engine.jit import inlined, routine, to_int64
from vnfgym.engine.rules import within
from vnfgym.engine.state import current_demand
from vnfgym.envs.kernels.buffers import Adjacency, adjacency_in, problem_in, state_in, workspace_in
from vnfgym.envs.kernels.distances import FROM, TO, shortest_distances
from vnfgym.envs.kernels.fast.hosting_prices import transition_number
from vnfgym.envs.kernels.fast.layer_prices import USUAL_LAYERS, start_row, visit_node
from vnfgym.envs.kernels.fast.legs import BLOCKED, OPEN, find_leg, set_entry_limits, start_path
from vnfgym.envs.kernels.pointer_table import EnvHandle
from vnfgym.envs.kernels.workspace import BEST_PRICE, HOP_WEIGHT, Workspace

# The lane that leads each round. With up to eight candidates there is one sweep for a demand, in which lane i has the
# pricing `pricings.PRICINGS[i]`. Most rounds go to lane 0, which pays for the share of each function instance that
# it uses, and lane 1, which pays what the route adds to the objective. More rounds find cheaper routes and take longer.
# Each round adds at most one trial, and the workspace has room for `MOST_TRIALS`.
_LEADING_LANES = np.array([0, 0, 0, 1, 1, 1, 0, 0, 4, 4, 3, 3, 7, 7, 6, 5, 0, 0, 1, 1, 0, 0, 6, 3])

# The factor on the price still to come in an estimate, as in weighted A*. More makes the search go deep sooner.
_HEURISTIC_WEIGHT = 1.2

# What an estimate adds for a host that is not possible, and for one that is. Looking it up avoids a branch.
_SURCHARGE = np.array([inf, 0], np.float32)


@routine
def sweep(handle: EnvHandle) -> None:
    """Set `workspace.best_trials` to each lane's cheapest trial, or NONE if no valid path was found.

    `hosting_prices.price_hostings` must have filled `workspace.hosting_prices` and the lanes' weights.
    """
    problem = problem_in(handle)
    adjacency = adjacency_in(handle)
    workspace = workspace_in(handle)
    demand = current_demand(problem, state_in(handle))
    num_nodes = problem.header.num_nodes
    for lane in range(LANES):
        workspace.best_trials[lane] = NONE
    store_vector(workspace.vectors, BEST_PRICE, broadcast(inf))
    if demand.layers == USUAL_LAYERS:  # passing a constant lets the compiler unroll the loops
        _estimate_prices_to_go(workspace, num_nodes, USUAL_LAYERS)
    else:
        _estimate_prices_to_go(workspace, num_nodes, demand.layers)

    # Trial 0 has a stem of 1 node, the source. It stands in as its own parent, of which it shares 0 nodes: row 0 of the
    # layer prices starts as that of an empty path. The path's latency starts at 0.
    start_row(workspace, 0, demand.layers)
    start_path(workspace.paths[0], demand.source, 0.0)
    _block_only(workspace, num_nodes, workspace.paths[0], 1, demand.target)
    if not _complete_trial(handle, 0, 0, 0, 1):  # the trial, its parent, the nodes shared, and the stem's nodes
        return
    num_trials = 1

    for lane in _LEADING_LANES:
        # Find the trial with the least estimate, if that beats the lane's best price.
        parent = NONE
        best_estimate = workspace.vectors[LANES * BEST_PRICE + lane]
        for trial in range(num_trials):
            estimate = workspace.estimates[LANES * (trial * (num_nodes + 1) + num_nodes) + lane]
            if estimate < best_estimate:
                parent = trial
                best_estimate = estimate
        if parent == NONE:
            continue
        host = _pop_host(workspace, parent, num_nodes, lane, best_estimate)

        # Extend a copy of its stem to the host.
        trial = num_trials
        path = workspace.paths[trial]
        shared_length = workspace.trials[parent].stem_length
        _copy_path(workspace.paths[parent], path, shared_length)
        _block_only(workspace, num_nodes, path, shared_length, demand.target)
        limit = adjacency.header.latency_limit - adjacency.to_target[host]  # leaves enough latency for the way on
        to_host = shortest_distances(handle, adjacency, TO, host)
        stem_length = find_leg(adjacency, workspace, path, shared_length, host, to_host, limit)
        if stem_length <= 0:
            continue
        set_entry_limits(workspace, path, shared_length, stem_length, BLOCKED)

        is_complete = _complete_trial(handle, trial, parent, shared_length, stem_length)
        # The new stem may block every way from the host to the target.
        if not is_complete:
            stem_length = _reroute_stem(handle, trial, shared_length, host)
            is_complete = stem_length > 0 and _complete_trial(handle, trial, parent, shared_length, stem_length)
        if is_complete:
            num_trials += 1


@inlined
def _estimate_prices_to_go(workspace: Workspace, num_nodes: int, layers: int) -> None:
    """Fill `workspace.prices_to_go`, for each node and layer, with the price of the rest of the chain from that node.

    The node must run at least one more position. The rest may run on any nodes, as if paths led everywhere. The stored
    prices include the factor `_HEURISTIC_WEIGHT`.
    """
    from_any_node = workspace.position_prices  # borrowed memory: for each layer, the least such price of any node
    num_transitions = transition_number(0, layers)  # the number of pairs of layers
    store_vector(from_any_node, layers - 1, broadcast(0.0))
    for layer in range(layers - 2, -1, -1):
        cheapest = broadcast(inf)
        for node in range(num_nodes):
            price = broadcast(inf)
            for later in range(layer + 1, layers):
                hosting = node * num_transitions + transition_number(layer, later)
                hosting_price = load_vector(workspace.hosting_prices, hosting)
                price = minimum(price, hosting_price + load_vector(from_any_node, later))
            store_vector(workspace.prices_to_go, node * layers + layer, price * broadcast(_HEURISTIC_WEIGHT))
            cheapest = minimum(cheapest, price)
        store_vector(from_any_node, layer, cheapest)


@inlined
def _pop_host(workspace: Workspace, trial: int, num_nodes: int, lane: int, estimate: float) -> int:
    """Return the node whose estimate, for this trial and lane, is the given one. Set it to `inf` in every lane."""
    first = trial * (num_nodes + 1)
    host = 0
    while workspace.estimates[LANES * (first + host) + lane] != estimate:
        host += 1
    store_vector(workspace.estimates, first + host, broadcast(inf))

    least = broadcast(inf)
    for node in range(num_nodes):
        least = minimum(least, load_vector(workspace.estimates, first + node))
    store_vector(workspace.estimates, first + num_nodes, least)
    return host


@inlined
def _copy_path(original: Records, copy: Records, length: int) -> None:
    for index in range(length):
        copy[index].node = original[index].node
        copy[index].arc = original[index].arc
        copy[index].latency = original[index].latency


@inlined
def _block_only(workspace: Workspace, num_nodes: int, path: Records, length: int, target: int) -> None:
    """Block the nodes of `path[:length]` and the target for the leg search, and open all others."""
    for node in range(num_nodes):
        workspace.entry_limits[node] = OPEN
    set_entry_limits(workspace, path, 0, length, BLOCKED)
    workspace.entry_limits[target] = BLOCKED


@routine
def _reroute_stem(handle: EnvHandle, trial: int, shared_length: int, host: int) -> int:
    """Find another stem for a trial whose stem blocks the way on to the target. Return its length, or at most 0.

    This time the leg from the host to the target is found first, and the leg to the host keeps off it. The former only
    holds a way open, and is then dropped: `_complete_trial` searches for it again.
    """
    problem = problem_in(handle)
    adjacency = adjacency_in(handle)
    workspace = workspace_in(handle)
    target = current_demand(problem, state_in(handle)).target
    limit = adjacency.header.latency_limit
    path = workspace.paths[trial]
    last_leg = workspace.paths[trial + 1]  # no trial has this row yet

    _block_only(workspace, problem.header.num_nodes, path, shared_length, target)
    workspace.entry_limits[host] = BLOCKED
    # The latency at the host is not known yet, but is at least that at the end of the shared nodes.
    start_path(last_leg, host, path[shared_length - 1].latency)
    leg_length = find_leg(adjacency, workspace, last_leg, 1, target, adjacency.to_target, limit)
    if leg_length <= 0:
        return leg_length

    # The stem may take what the last leg leaves of the limit.
    stem_limit = limit - last_leg[leg_length - 1].latency + last_leg[0].latency
    to_host = shortest_distances(handle, adjacency, TO, host)
    set_entry_limits(workspace, last_leg, 1, leg_length - 1, BLOCKED)
    stem_length = find_leg(adjacency, workspace, path, shared_length, host, to_host, stem_limit)
    set_entry_limits(workspace, last_leg, 1, leg_length - 1, OPEN)
    set_entry_limits(workspace, path, shared_length, stem_length, BLOCKED)
    return stem_length


@routine
def _complete_trial(handle: EnvHandle, trial: int, parent: int, shared_length: int, stem_length: int) -> bool:
    """Extend a trial's stem to the target, price the path, and update each lane's best.

    Return whether a leg to the target was found. The first `shared_length` nodes are the parent's stem. The nodes of
    the trial's stem must be blocked.
    """
    problem = problem_in(handle)
    adjacency = adjacency_in(handle)
    workspace = workspace_in(handle)
    demand = current_demand(problem, state_in(handle))
    num_nodes = problem.header.num_nodes
    path = workspace.paths[trial]
    limit = adjacency.header.latency_limit
    length = find_leg(adjacency, workspace, path, stem_length, demand.target, adjacency.to_target, limit)
    if length <= 0:
        return False
    workspace.trials[trial].stem_length = stem_length
    workspace.trials[trial].length = length

    from_stem = shortest_distances(handle, adjacency, FROM, path[stem_length - 1].node)
    if demand.layers == USUAL_LAYERS:  # passing a constant lets the compiler unroll the loops
        _price_trial(adjacency, workspace, trial, parent, shared_length, from_stem, num_nodes, USUAL_LAYERS)
    else:
        _price_trial(adjacency, workspace, trial, parent, shared_length, from_stem, num_nodes, demand.layers)

    if within(path[length - 1].latency, demand.max_latency):  # the exact test: the search's limit has a margin
        whole_path_row = trial + 1  # where `_price_trial` has left that path's layer prices
        chain_price = load_vector(workspace.layer_prices, whole_path_row * demand.layers + demand.layers - 1)
        # The vector HOP_WEIGHT has each lane's price for a hop, and BEST_PRICE its least price of a trial so far.
        price = chain_price + load_vector(workspace.vectors, HOP_WEIGHT) * broadcast(length - 1)
        best_price = load_vector(workspace.vectors, BEST_PRICE)
        store_vector(workspace.vectors, BEST_PRICE, minimum(price, best_price))
        improved_lanes = less_than_mask(price, best_price)  # a bit for each lane
        while improved_lanes:
            workspace.best_trials[lowest_bit(improved_lanes)] = trial
            improved_lanes = without_lowest_bit(improved_lanes)
    return True


@inlined
def _price_trial(
    adjacency: Adjacency,
    workspace: Workspace,
    trial: int,
    parent: int,
    shared_length: int,
    from_stem: FloatArray,
    num_nodes: int,
    layers: int,
) -> None:
    """Compute a trial's layer prices from its parent's, and its estimate for each next host.

    The stem's layer prices go in row `trial`. Those of the whole path go in the next row, until the next trial takes
    that. `visit_node` turns the row of a path into that of the path with one more node. `from_stem` has each node's
    least latency from the end of the stem.
    """
    path = workspace.paths[trial]
    stem_length = workspace.trials[trial].stem_length
    old_row = parent
    for index in range(shared_length, workspace.trials[trial].length):
        new_row = trial if index < stem_length else trial + 1
        visit_node(workspace, new_row, old_row, layers, to_int64(path[index].node))
        old_row = new_row

    latency_left = adjacency.header.latency_limit - path[stem_length - 1].latency
    least_hops = stem_length + 1  # those of the stem, one to the next host, and one to the target
    hop_price = load_vector(workspace.vectors, HOP_WEIGHT) * broadcast(least_hops)
    # An estimate is the least, over the unfinished layers, of the stem's price for the layer plus the price to go.
    first_estimate = trial * (num_nodes + 1)
    least = broadcast(inf)
    for node in range(num_nodes):
        is_in_time = from_stem[node] + adjacency.to_target[node] <= latency_left
        is_possible = (workspace.entry_limits[node] == OPEN) & is_in_time
        estimate = broadcast(inf)
        for layer in range(layers - 1):
            price_so_far = load_vector(workspace.layer_prices, trial * layers + layer)
            estimate = minimum(estimate, price_so_far + load_vector(workspace.prices_to_go, node * layers + layer))
        estimate = estimate + hop_price + broadcast(_SURCHARGE[to_int64(is_possible)])
        store_vector(workspace.estimates, first_estimate + node, estimate)
        least = minimum(least, estimate)
    store_vector(workspace.estimates, first_estimate + num_nodes, least)
