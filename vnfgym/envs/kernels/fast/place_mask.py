"""The action mask and the paths of Place-v0, found quickly for a demand with only common rules (see `dispatch.py`).

In Place-v0 an action picks the host of the next position of the demand's chain. A host is allowed if some valid route
runs that position there. This module looks for such a route as two *legs* that share no other node: one from the
current node to the host, and one from the host to the target. The rest of the chain must fit along the second leg. The
search for legs is quick but incomplete. So if a path is known to exist and no valid legs are found, the node is left
UNDECIDED, for the engine's general router, which is slower and searches more fully. If no path is known and no legs are
found, the node stays masked.

Routes are simple paths. With the option `lookahead` off, only the next position has to fit, and the rest of the chain
is not checked. `adjacency` is the network with some facts about the current demand: `to_target` has each node's least
latency to the target, `fits_chain` marks the nodes that surely have room for the whole chain, and `reachable` those
that a route could pass on the empty network. A leg may enter only the nodes that are OPEN in `workspace.entry_limits`.
The *workspace* is the working memory of the search for legs, and the *scratch* is that of the general router. `can_run`
says whether a set of positions fits on a node.

A set of positions is a bit mask. `handle` identifies one environment of a batch, and `problem_in(handle)` and the like
return its arrays (`vnfgym.envs.kernels.buffers`).
"""

from math import inf

from vnfgym.engine.arrays import NONE
from vnfgym.engine.bits import has_bit
from vnfgym.engine.jit import inlined, routine, to_int64
from vnfgym.engine.objective import LATENCY
from vnfgym.engine.rules import within
from vnfgym.engine.state import current_demand
from vnfgym.envs.kernels.buffers import (
    Int8Array,
    adjacency_in,
    control_in,
    problem_in,
    scratch_in,
    state_in,
    workspace_in,
)
from vnfgym.envs.kernels.distances import FROM, TO, shortest_distances
from vnfgym.envs.kernels.fast.biconnected import mark_nodes_on_paths
from vnfgym.envs.kernels.fast.capacity import can_run, positions_to_run
from vnfgym.envs.kernels.fast.legs import BLOCKED, OPEN, block_partial_route, find_leg, set_entry_limits, start_path
from vnfgym.envs.kernels.pointer_table import EnvHandle

# The values in the mask. The first two are also written as False and True. The agent never sees UNDECIDED.
MASKED, ALLOWED, UNDECIDED = range(3)
_TO_HOST, _TO_TARGET = range(2)  # the rows of `workspace.paths` that hold the two legs

# On a network with more nodes than this, the slow general router is asked only if the legs allow no host at all.
# Otherwise the UNDECIDED nodes are masked, although some of them may be valid hosts.
_MANY_NODES = 64
_ROUNDING_MARGIN = 1e-6  # relative, on a sum of latencies


@routine
def allow_hosts_quickly(handle: EnvHandle, position: int) -> bool:
    """Fill in the action mask, all MASKED so far, for a position. Return whether it is left with UNDECIDED nodes."""
    problem = problem_in(handle)
    state = state_in(handle)
    control = control_in(handle)
    adjacency = adjacency_in(handle)
    workspace = workspace_in(handle)
    mask = control.mask
    target = current_demand(problem, state).target
    must_fit = positions_to_run(problem, state) if control.header.lookahead else 1 << position
    if state.header.node == target:  # a simple path that left its target could not come back
        mask[target] = can_run(handle, adjacency, target, must_fit)
        return False

    block_partial_route(problem, state, workspace)  # blocks the nodes of the route so far, and the target
    paths_surely_exist = _mark_possible_hosts(handle)
    has_undecided = False
    for node in range(problem.header.num_nodes):
        if mask[node] != MASKED or not workspace.search_nodes[node].is_on_path:
            continue
        fits_all = can_run(handle, adjacency, node, must_fit)
        # The route ends at the target, so all must fit there. Any other host may pass the rest of the chain on.
        if not fits_all and (node == target or not can_run(handle, adjacency, node, 1 << position)):
            continue
        if paths_surely_exist and fits_all:
            mask[node] = ALLOWED
            continue

        to_host_length, to_target_length = _find_two_legs(handle, node)
        if to_host_length > 0:  # both legs were found
            is_valid = fits_all or _rest_of_chain_fits(handle, to_target_length, position)
            mask[node] = ALLOWED if is_valid else UNDECIDED
            # The same path serves any other node on it that fits the whole chain, which saves that node's search.
            for leg in range(2):
                length = to_host_length if leg == _TO_HOST else to_target_length
                for index in range(length):
                    passed = workspace.paths[leg, index].node
                    if adjacency.nodes[passed].fits_chain and mask[passed] == MASKED:
                        mask[passed] = ALLOWED
        elif paths_surely_exist:
            mask[node] = UNDECIDED
        has_undecided |= mask[node] == UNDECIDED

    if has_undecided and problem.header.num_nodes > _MANY_NODES:
        return not _mask_undecided_if_any_allowed(mask)
    return has_undecided


@inlined
def _mark_possible_hosts(handle: EnvHandle) -> bool:
    """Set `is_on_path` on the nodes that the rest of the route might pass. Return whether each has a valid path.

    False means only that this is not known. If true, also allow the marked nodes that fit the whole chain, which on
    most steps leaves nothing to search for. The loops use `&` and multiply by flags, which avoids branches that the
    processor cannot predict.
    """
    problem = problem_in(handle)
    state = state_in(handle)
    adjacency = adjacency_in(handle)
    workspace = workspace_in(handle)
    mask = control_in(handle).mask
    header = adjacency.header
    nodes = workspace.search_nodes
    num_nodes = problem.header.num_nodes
    here = state.header.node
    target = current_demand(problem, state).target

    # Where every arc can be used both ways, `mark_nodes_on_paths` finds exactly the nodes of the simple paths. It is
    # not needed before the first move in a biconnected network, since a simple path can then pass any node. If some arc
    # is one-way or full, any open node is taken to be possible.
    is_two_way = header.is_undirected and header.all_arcs_fit
    has_moved = state.header.last_step != state.header.first_step  # whether the route has crossed an arc
    if is_two_way and (has_moved or not header.is_biconnected):
        mark_nodes_on_paths(adjacency, workspace, here, target, num_nodes)
    else:
        for node in range(num_nodes):
            nodes[node].is_on_path = (workspace.entry_limits[node] == OPEN) | (node == here) | (node == target)

    # No such path is slower than one that would leave every marked node by its slowest arc. If that worst latency is
    # within the limit, every path is in time.
    latency_left = header.latency_limit - state.header.partial_terms[LATENCY]
    worst_latency = 0.0
    if latency_left < inf:
        for node in range(num_nodes):
            worst_latency += adjacency.nodes[node].max_arc_latency * (nodes[node].is_on_path & (node != target))
    # Distances add a tiny `hop_latency` for each arc, and `latency_limit` is the demand's limit plus 2 * num_nodes of
    # those. Taking off 3 * num_nodes is therefore on the safe side.
    hop_margin = 3 * num_nodes * header.hop_latency
    paths_surely_exist = is_two_way and worst_latency * (1 + _ROUNDING_MARGIN) < latency_left - hop_margin

    from_here = shortest_distances(handle, adjacency, FROM, here)
    for node in range(num_nodes):
        is_in_time = from_here[node] + adjacency.to_target[node] <= latency_left
        is_possible = nodes[node].is_on_path & adjacency.nodes[node].reachable & is_in_time
        nodes[node].is_on_path = is_possible
        mask[node] = is_possible & paths_surely_exist & adjacency.nodes[node].fits_chain
    return bool(paths_surely_exist)


@inlined
def _mask_undecided_if_any_allowed(mask: Int8Array) -> bool:
    """Return whether any node is ALLOWED. If so, mask the UNDECIDED nodes."""
    is_any_allowed = False
    for flag in mask:
        is_any_allowed |= flag == ALLOWED
    if is_any_allowed:
        for node in range(len(mask)):
            mask[node] = mask[node] == ALLOWED
    return is_any_allowed


@inlined
def route_via_host_quickly(handle: EnvHandle, position: int, host: int) -> bool:
    """Put in `scratch.route` two legs that run a position on the host. Return whether valid legs were found.

    The route goes from the current node to the target, and runs no other position.
    """
    workspace = workspace_in(handle)
    route = scratch_in(handle).route
    block_partial_route(problem_in(handle), state_in(handle), workspace)
    to_host_length, to_target_length = _find_two_legs(handle, host)
    if to_host_length == 0 or not _rest_of_chain_fits(handle, to_target_length, position):
        return False

    # A step of a route has the arc that leaves its node, whereas a node of a path has the arc that enters it.
    host_step = to_host_length - 1
    last_step = host_step + to_target_length - 1
    for step in range(last_step + 1):
        route[step].positions = 0
    route[host_step].positions = 1 << position
    for step in range(host_step):
        route[step].arc = workspace.paths[_TO_HOST, step + 1].arc
    for step in range(host_step, last_step):
        route[step].arc = workspace.paths[_TO_TARGET, step - host_step + 1].arc
    route[last_step].arc = NONE
    return True


@routine
def _find_two_legs(handle: EnvHandle, host: int) -> tuple[int, int]:
    """Find a leg to the host and one from it to the target. Return their numbers of nodes, or two zeros.

    The leg that is found first may be in the way of the other, so both orders are tried.
    """
    problem = problem_in(handle)
    state = state_in(handle)
    adjacency = adjacency_in(handle)
    workspace = workspace_in(handle)
    demand = current_demand(problem, state)
    here = state.header.node
    to_host = shortest_distances(handle, adjacency, TO, host)
    latency_so_far = state.header.partial_terms[LATENCY]  # of the route up to the current node
    latency_left = adjacency.header.latency_limit - latency_so_far
    # Each leg starts with one node, and counts its own latency from 0.
    start_path(workspace.paths[_TO_HOST], here, 0.0)
    start_path(workspace.paths[_TO_TARGET], host, 0.0)
    host_entry_limit = workspace.entry_limits[host]
    workspace.entry_limits[host] = BLOCKED  # a leg may still start or end at a blocked node

    for first_leg in range(2):  # _TO_HOST, then _TO_TARGET
        if first_leg == _TO_HOST:
            first_goal, second_goal = host, demand.target
            to_first_goal, to_second_goal = to_host, adjacency.to_target
            least_second_latency = adjacency.to_target[host]
        else:
            first_goal, second_goal = demand.target, host
            to_first_goal, to_second_goal = adjacency.to_target, to_host
            least_second_latency = to_host[here]
        first_path = workspace.paths[first_leg]
        second_path = workspace.paths[1 - first_leg]

        # The first leg must leave enough latency for the second. `find_leg` extends a path that has 1 node so far. It
        # returns the new number of nodes, or at most 0 if it fails.
        limit = latency_left - least_second_latency
        first_length = find_leg(adjacency, workspace, first_path, 1, first_goal, to_first_goal, limit)
        if first_length <= 0:
            continue
        first_latency = first_path[first_length - 1].latency

        # The first leg's inner nodes, `first_path[1 : first_length - 1]`, are blocked while the second is searched for.
        limit = latency_left - first_latency
        set_entry_limits(workspace, first_path, 1, first_length - 1, BLOCKED)
        second_length = find_leg(adjacency, workspace, second_path, 1, second_goal, to_second_goal, limit)
        set_entry_limits(workspace, first_path, 1, first_length - 1, OPEN)
        if second_length <= 0:
            continue

        latency = first_latency + second_path[second_length - 1].latency
        if within(latency_so_far + latency, demand.max_latency):  # the exact test: the searches' limit has a margin
            workspace.entry_limits[host] = host_entry_limit
            if first_leg == _TO_HOST:
                return first_length, second_length
            return second_length, first_length

    workspace.entry_limits[host] = host_entry_limit
    return 0, 0


@routine
def _rest_of_chain_fits(handle: EnvHandle, leg_length: int, position: int) -> bool:
    """Return whether the rest of the chain fits along the leg to the target, whose first node runs this position.

    The test is first fit: each position runs as early as it can. Without the option `lookahead`, it always passes.
    """
    if not control_in(handle).header.lookahead:
        return True
    problem = problem_in(handle)
    state = state_in(handle)
    adjacency = adjacency_in(handle)
    path = workspace_in(handle).paths[_TO_TARGET]
    demand = current_demand(problem, state)
    on_node = 1 << position  # the positions that are placed on the node in hand
    to_place = positions_to_run(problem, state) & ~on_node
    for index in range(leg_length):
        node = to_int64(path[index].node)
        for later in range(demand.length):
            # `after` is the set of positions that must run no later than this one.
            waits_for = problem.positions[demand.first_position + later].after & to_place
            if has_bit(to_place, later) and not waits_for and can_run(handle, adjacency, node, on_node | (1 << later)):
                on_node |= 1 << later
                to_place &= ~(1 << later)
        if not to_place:
            return True
        on_node = 0
    return False
