"""Hop-v0. Actions: a node to move to, a chain position to run here, finish, reject."""

from math import inf

from vnfgym.engine.arrays import NONE, IntArray
from vnfgym.engine.jit import inlined, kernel, routine, to_int64
from vnfgym.engine.model import Problem, all_positions
from vnfgym.engine.objective import LATENCY
from vnfgym.engine.partial_route import cross_arc, run_positions
from vnfgym.engine.routing.lower_bounds import Goal, compute_layer_bounds, layer_of, prune, whole_chain
from vnfgym.engine.rules import hosting_after_partial_route, is_in_time, may_cross, may_run
from vnfgym.engine.state import State, current_demand
from vnfgym.envs.kernels.adjacency import can_run, still_to_run
from vnfgym.envs.kernels.buffers import (
    Int8Array,
    adjacency_in,
    control_in,
    problem_in,
    scratch_in,
    state_in,
    workspace_in,
)
from vnfgym.envs.kernels.fast.legs import NO_LEG, bar_the_draft, begin_trail, leg
from vnfgym.envs.kernels.jobs import claim, handle_for, wait_for_others
from vnfgym.envs.kernels.pointer_table import EnvHandle
from vnfgym.envs.kernels.step import (
    any_allowed,
    begin_turn,
    end_turn,
    prepare_offers,
    serve,
)


@kernel
def step(pointer_table: IntArray, job: IntArray, out: Int8Array, waits: bool) -> None:
    """Take the job's actions, and work out what is allowed next."""
    turns = claim(job, 0)
    while len(turns):
        for turn in turns:
            handle = handle_for(pointer_table, job, turn)
            if begin_turn(handle, job[turn + 1]):
                _act(handle, job[turn + 1])
            if prepare_offers(handle):
                if adjacency_in(handle).header.is_quick:
                    _allow_quickly(handle)
                else:
                    _allow(handle)
            end_turn(handle, out)
        turns = claim(job, len(turns))
    if waits:
        wait_for_others(job)


@routine
def _act(handle: EnvHandle, action: int) -> None:
    problem, state, control, adjacency = problem_in(handle), state_in(handle), control_in(handle), adjacency_in(handle)
    if action < control.header.padded_nodes:
        index = to_int64(adjacency.nodes[state.header.node].first)
        while adjacency.ways[index].head != action:
            index += 1
        cross_arc(problem, state, to_int64(adjacency.ways[index].arc))
    elif action < len(control.mask) - 2:
        run_positions(problem, state, 1 << (action - control.header.padded_nodes))
    else:
        serve(handle)


@routine
def _allow_quickly(handle: EnvHandle) -> None:
    """Any node can host, so the look-ahead is a way on to the target, and room there for what is left."""
    problem, state, control, adjacency, workspace = (
        problem_in(handle),
        state_in(handle),
        control_in(handle),
        adjacency_in(handle),
        workspace_in(handle),
    )
    demand, node, left, looks = (
        current_demand(problem, state),
        state.header.node,
        still_to_run(problem, state),
        control.header.lookahead,
    )
    trail, spent = workspace.trails[0], state.header.partial_terms[LATENCY]
    bar_the_draft(problem, state, workspace)
    for index in range(
        adjacency.nodes[node].first, 0 if looks and node == demand.target else adjacency.nodes[node].last
    ):
        way = adjacency.ways[index]
        head = to_int64(way.head)
        if state.nodes[head].partial_departures or not is_in_time(problem, state, way.latency):
            continue
        if not looks:
            control.mask[head] = True
        elif head == demand.target:
            control.mask[head] = not left or can_run(handle, adjacency, head, left)
        else:
            begin_trail(trail[0], head, spent + way.latency)
            workspace.barred[head] = -1.0
            control.mask[head] = (
                leg(adjacency, workspace, trail, 1, demand.target, adjacency.onward, adjacency.header.limit) != NO_LEG
            )
            workspace.barred[head] = inf
    is_stuck = looks and node != demand.target and not any_allowed(control)
    for position in range(0 if is_stuck else demand.length):
        if left >> position & 1 and not problem.positions[demand.first_position + position].after & left:
            needed = left if looks and node == demand.target else 1 << position
            control.mask[control.header.padded_nodes + position] = can_run(handle, adjacency, node, needed)
    control.mask[-2] = node == demand.target and not left


@routine
def _allow(handle: EnvHandle) -> None:
    problem, state, scratch, control = problem_in(handle), state_in(handle), scratch_in(handle), control_in(handle)
    layout = control.header
    demand, node, done = current_demand(problem, state), state.header.node, state.header.done
    # Layers that leave out some orders would hide valid routes. Then only the way to the target is looked at.
    goal = whole_chain(problem, state) if demand.every_order else Goal(demand.layers - 1, demand.layers - 1, NONE, NONE)
    if layout.lookahead:
        prune(problem, state, scratch, goal)
        if demand.every_order and not problem.header.simple_paths:
            for arc in range(problem.header.num_arcs):
                if _is_behind(problem, state, problem.arcs[arc].head):
                    scratch.arcs[arc].price = inf
            compute_layer_bounds(problem, state, scratch, goal, scratch.latency_bounds, goal.first)

    for index in range(problem.nodes[node].first_out, problem.nodes[node].last_out):
        arc = problem.arcs[index].by_tail
        head, latency = problem.arcs[arc].head, problem.arcs[arc].latency
        if layout.lookahead:
            latency = scratch.arcs[arc].price + scratch.latency_bounds[goal.first, head].arriving
        control.mask[head] = (
            may_cross(problem, state, arc)
            and not _is_behind(problem, state, head)
            and is_in_time(problem, state, latency)
        )

    for position in range(demand.length):
        if done >> position & 1 or problem.positions[demand.first_position + position].after & ~done:
            continue
        added = hosting_after_partial_route(problem, state, node, 1 << position)
        latency = added.delay
        if layout.lookahead:
            layer = layer_of(problem, state, done | 1 << position) if demand.every_order else goal.last
            latency += scratch.latency_bounds[layer, node].arriving
        control.mask[layout.padded_nodes + position] = may_run(
            problem, state, node, 1 << position, added
        ) and is_in_time(problem, state, latency)
    control.mask[-2] = node == demand.target and done == all_positions(demand)


@inlined
def _is_behind(problem: Problem, state: State, node: int) -> bool:
    """Whether the route has been here: ever, on a simple path, and since its last function on a walk."""
    if node == state.header.node:
        return True
    for index in range(state.header.last_step, state.header.first_step, -1):
        if state.steps[index].positions and not problem.header.simple_paths:
            break
        if problem.arcs[state.steps[index - 1].arc].tail == node:
            return True
    return False
