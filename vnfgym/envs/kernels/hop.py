"""The compiled step of Hop-v0, in which the agent builds each demand's route one arc or one function at a time.

With N nodes and C chain positions, both padded to a size that all instances share, the actions are:

    0 to N - 1          move to that neighbour; for a demand with no source, start there and run the first position
    N to N + C - 1      run that position of the chain on the current node
    N + C               finish the route
    N + C + 1           reject the demand

The mask hides every action that breaks a rule. Where a route may repeat nodes, it still hides a move that closes a loop
on which no function has run. With the option `lookahead`, it also hides actions after which the route surely cannot be
finished. This module works the mask out for any instance; `fast/hop_mask.py` does so more quickly for a demand that has
only the common rules listed in `fast/dispatch.py`.

A *position* is a place in the chain, and a set of them, such as those `done`, is a bit mask. A *layer* is a set of
positions that the chain's order lets run before all the others, such as a prefix of the chain. A route is a simple path
or, if the instance lets it repeat nodes, a *walk*.

`handle` identifies one environment of a batch, and `problem_in(handle)` and the like return its arrays (`buffers.py`).
The *scratch* is the working memory of the engine's router.
"""

from math import inf

from vnfgym.engine.arrays import NONE, IntArray
from vnfgym.engine.bits import has_bit
from vnfgym.engine.jit import inlined, kernel, routine, to_int64
from vnfgym.engine.model import Problem, all_positions, may_cross_in, rate_row
from vnfgym.engine.partial_route import cross_arc, run_positions, start_on
from vnfgym.engine.routing.lower_bounds import Goal, compute_layer_bounds, layer_of, prune, whole_chain
from vnfgym.engine.rules import current_rate, hosting_after_partial_route, is_in_time, may_cross, may_run
from vnfgym.engine.state import State, current_demand
from vnfgym.envs.kernels.buffers import Int8Array, adjacency_in, control_in, problem_in, scratch_in, state_in
from vnfgym.envs.kernels.fast.hop_mask import FINISH, allow_actions_quickly
from vnfgym.envs.kernels.jobs import claim_tasks, open_task, wait_for_other_threads
from vnfgym.envs.kernels.pointer_table import EnvHandle
from vnfgym.envs.kernels.step import begin_step, end_step, prepare_mask, serve_demand


@kernel
def step(pointer_table: IntArray, job: IntArray, out: Int8Array, waits: bool) -> None:
    """Take the actions that `job` lists for some environments (see `jobs.py`), and write the observations to `out`.

    The pointer table holds the addresses of the batch's arrays. Several threads may run one job, each with its own
    table. With `waits`, return only when all have finished.
    """
    # A *task* is one action for one environment. A thread claims a few at a time, and reports how many it has just
    # finished: 0 at first.
    tasks = claim_tasks(job, 0)
    while len(tasks):
        for task in tasks:
            handle, action = open_task(pointer_table, job, task)
            if begin_step(handle, action):  # false if it has dealt with a reset, a rejection or a masked action
                _take_action(handle, action)
            if prepare_mask(handle):  # masks every action; false if the episode is over
                if adjacency_in(handle).header.is_quick:  # the demand has only common rules
                    allow_actions_quickly(handle)
                else:
                    _allow_actions(handle)
            end_step(handle, out)  # decides whether to allow rejection, and writes the observation and the reward
        tasks = claim_tasks(job, len(tasks))
    if waits:
        wait_for_other_threads(job)


@routine
def _take_action(handle: EnvHandle, action: int) -> None:
    """Move, run a position or finish. The action must be allowed."""
    problem = problem_in(handle)
    state = state_in(handle)
    control = control_in(handle)
    adjacency = adjacency_in(handle)
    if state.header.node == NONE:
        start_on(state, action)
        run_positions(problem, state, 1)  # the set that has just position 0
    elif action < control.header.padded_nodes:
        # Find the arc to that neighbour. The arcs that leave a node lie together, from its `first` on.
        index = to_int64(adjacency.nodes[state.header.node].first)
        while adjacency.arcs[index].head != action:
            index += 1
        cross_arc(problem, state, to_int64(adjacency.arcs[index].arc))
    elif action == len(control.mask) + FINISH:  # FINISH is -2, the last index but one
        serve_demand(handle)  # commits the route, and moves on to the next demand
    else:
        position = action - control.header.padded_nodes
        run_positions(problem, state, 1 << position)


@routine
def _allow_actions(handle: EnvHandle) -> None:
    """Fill in the action mask, for any instance.

    The look-ahead adds to each action's latency a lower bound on the latency of the rest of the route. The bound is
    `inf` where no route can be finished, and `is_in_time` refuses `inf` even if the demand has no latency limit. So one
    test catches both a late route and a dead end. For a route that arrives at a node in some layer, the bound is
    `latency_bounds[layer, node].arriving`.
    """
    problem = problem_in(handle)
    state = state_in(handle)
    scratch = scratch_in(handle)
    control = control_in(handle)
    demand = current_demand(problem, state)
    node = state.header.node
    done = state.header.done
    lookahead = control.header.lookahead

    # A `Goal` names the `first` and `last` layers of the rest of the route. Its other two fields could tie a position
    # to a node, and are NONE here. `whole_chain` gives the goal of running all that is left. A chain with very many
    # valid orders has layers for only some (`every_order` is false), and bounds from those could hide valid routes.
    # Then act as if the chain had all run, and bound only the way to the target.
    last_layer = demand.layers - 1
    goal = whole_chain(problem, state) if demand.every_order else Goal(last_layer, last_layer, NONE, NONE)
    arc_latencies = scratch.arc_prices[rate_row(demand, goal.first)]
    if lookahead:
        # `prune` finds what the rest of the route can use. It fills `latency_bounds`, and sets each arc's price to
        # its latency, or to `inf` if it cannot be used.
        prune(problem, state, scratch, goal)
        if demand.every_order and not problem.header.simple_paths:
            # A walk may not return to a node that it has visited since it last ran a function. So close the arcs into
            # those nodes, and compute the current layer's bounds again.
            for arc in range(problem.header.num_arcs):
                if _is_revisit(problem, state, problem.arcs[arc].head):
                    arc_latencies[arc] = inf
            compute_layer_bounds(problem, state, scratch, goal, scratch.latency_bounds, goal.first)

    if node == NONE:
        _allow_starts(handle)
        return

    rate = current_rate(problem, state)
    for index in range(problem.nodes[node].first_out, problem.nodes[node].last_out):
        arc = problem.arcs[index].by_tail  # this column lists the arcs' indices, sorted by tail
        head = problem.arcs[arc].head
        latency = problem.arcs[arc].latency
        if lookahead:
            latency = arc_latencies[arc] + scratch.latency_bounds[goal.first, head].arriving
        may_move = may_cross(problem, state, arc, rate) and not _is_revisit(problem, state, head)
        may_move = may_move and may_cross_in(demand, goal.first)
        control.mask[head] = may_move and is_in_time(problem, state, latency)

    for position in range(demand.length):
        # `after` is the set of positions that must run no later than this one.
        waits_for = problem.positions[demand.first_position + position].after & ~done
        if has_bit(done, position) or waits_for:
            continue
        added = hosting_after_partial_route(problem, state, node, 1 << position)  # what running it here adds
        latency = added.delay
        if lookahead:
            layer = layer_of(problem, state, done | (1 << position)) if demand.every_order else goal.last
            latency += scratch.latency_bounds[layer, node].arriving
        fits = may_run(problem, state, node, 1 << position, added)
        control.mask[control.header.padded_nodes + position] = fits and is_in_time(problem, state, latency)

    control.mask[FINISH] = (node == demand.target or demand.target == NONE) and done == all_positions(demand)


@routine
def _allow_starts(handle: EnvHandle) -> None:
    """Allow the nodes on which a demand with no source can run its first position. The bounds must be ready."""
    problem = problem_in(handle)
    state = state_in(handle)
    control = control_in(handle)
    for node in range(problem.header.num_nodes):
        added = hosting_after_partial_route(problem, state, node, 1)  # 1 is the set that has just position 0
        latency = added.delay
        if control.header.lookahead:
            latency += scratch_in(handle).latency_bounds[1, node].arriving  # Its order is total, so layer 1 is next.
        control.mask[node] = may_run(problem, state, node, 1, added) and is_in_time(problem, state, latency)


@inlined
def _is_revisit(problem: Problem, state: State, node: int) -> bool:
    """Return whether the route has been on a node: ever, on a simple path, and since its last function, on a walk."""
    if node == state.header.node:
        return True
    # Go back along the route. Each entry of `steps` runs its `positions` on a node and then crosses its `arc`, and
    # `last_step` is on the current node. So each round tests the node of entry `index - 1`, as the tail of its arc.
    for index in range(state.header.last_step, state.header.first_step, -1):
        if state.steps[index].positions and not problem.header.simple_paths:
            break
        if problem.arcs[state.steps[index - 1].arc].tail == node:
            return True
    return False
