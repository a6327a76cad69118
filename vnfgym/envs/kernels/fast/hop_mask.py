"""The action mask of Hop-v0, worked out quickly for a demand that has only common rules (see `dispatch.py`).

A *rule* is a kind of limit or cost. Under the common ones, paths are simple, any node may run any function without
delay, and a node limits only the number of its function instances.

In Hop-v0 an action moves to a neighbour, runs one position of the demand's chain, or finishes the route. The option
`lookahead` hides actions that lead to a dead end. Here it checks only two things: that a move leaves some path to the
target within the latency limit, and that the route enters the target only if the rest of the chain fits there.

The mask has an entry for each of `padded_nodes` nodes, then one for each position (also padded), then one to finish and
one to reject the demand. `step.end_step` sets that last entry.

A *position* is a place in the chain, and a set of positions is a bit mask. `handle` identifies one environment of a
batch, and `problem_in(handle)` and the like return its arrays (`vnfgym.envs.kernels.buffers`).
"""

from vnfgym.engine.bits import has_bit
from vnfgym.engine.jit import routine, to_int64
from vnfgym.engine.objective import LATENCY
from vnfgym.engine.rules import is_in_time
from vnfgym.engine.state import current_demand
from vnfgym.envs.kernels.buffers import adjacency_in, any_allowed, control_in, problem_in, state_in, workspace_in
from vnfgym.envs.kernels.fast.capacity import can_run, positions_to_run
from vnfgym.envs.kernels.fast.legs import BLOCKED, NO_LEG, OPEN, block_partial_route, find_leg, start_path
from vnfgym.envs.kernels.pointer_table import EnvHandle

FINISH = -2  # the action that finishes the route, counted from the end of the mask


@routine
def allow_actions_quickly(handle: EnvHandle) -> None:
    """Set the mask to 1 for each allowed action. It must be all zeros on entry."""
    problem = problem_in(handle)
    state = state_in(handle)
    control = control_in(handle)
    adjacency = adjacency_in(handle)
    workspace = workspace_in(handle)
    demand = current_demand(problem, state)
    node = state.header.node
    to_run = positions_to_run(problem, state)
    lookahead = control.header.lookahead
    must_stay = lookahead and node == demand.target  # a simple path that left its target could not come back

    if not must_stay:
        path = workspace.paths[0]  # preallocated room for the search below; any row would do
        latency_so_far = state.header.partial_terms[LATENCY]
        limit = adjacency.header.latency_limit  # the demand's, plus a margin for rounding
        block_partial_route(problem, state, workspace)  # so that the search keeps off the route so far
        for index in range(adjacency.nodes[node].first, adjacency.nodes[node].last):
            arc = adjacency.arcs[index]
            head = to_int64(arc.head)
            # `partial_departures` counts how often the route has left a node. A full arc has the latency `inf` here.
            if state.nodes[head].partial_departures or not is_in_time(problem, state, arc.latency):
                continue  # the head was visited, or the arc is full or would break the latency limit
            if not lookahead:
                control.mask[head] = True
            elif head == demand.target:
                control.mask[head] = not to_run or can_run(handle, adjacency, head, to_run)  # the rest must fit there
            else:
                # `find_leg` searches for a way on to the target, through the nodes that are OPEN in `entry_limits`. It
                # extends a path of 1 node, the head, which is blocked so that it is not entered again. `to_target`,
                # each node's least latency to the target, guides the search.
                start_path(path, head, latency_so_far + arc.latency)
                workspace.entry_limits[head] = BLOCKED
                length = find_leg(adjacency, workspace, path, 1, demand.target, adjacency.to_target, limit)
                workspace.entry_limits[head] = OPEN
                # NO_LEG means that there is no way. A search that only gave up proves nothing, so the move is allowed.
                control.mask[head] = length != NO_LEG
        if lookahead and not any_allowed(control):
            return  # with no move allowed, this counts as a dead end, and no function is offered either

    for position in range(demand.length):
        # `after` is the set of other positions that must run no later than this one.
        waits_for = problem.positions[demand.first_position + position].after & to_run
        if has_bit(to_run, position) and not waits_for:
            must_fit = to_run if must_stay else 1 << position  # at the route's last node, all the rest must run
            control.mask[control.header.padded_nodes + position] = can_run(handle, adjacency, node, must_fit)
    control.mask[FINISH] = node == demand.target and not to_run
