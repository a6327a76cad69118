"""Place-v0. Actions: the node for the next function, reject.

A node is allowed when a route is known that runs the function there. On a plain instance such a route is first looked
for as two legs, and the router is asked only where they leave no room for the rest of the chain.
"""

from math import inf

from vnfgym.engine.arrays import NONE, IntArray, Records
from vnfgym.engine.jit import inlined, kernel, routine, to_int64
from vnfgym.engine.model import Problem, all_positions
from vnfgym.engine.objective import LATENCY
from vnfgym.engine.partial_route import cross_arc, follow_route, run_positions
from vnfgym.engine.routes import DROPPED
from vnfgym.engine.routing.costs import set_prices
from vnfgym.engine.routing.label_setting import Effort, search_labels
from vnfgym.engine.routing.lower_bounds import Goal, compute_bounds, compute_layer_bounds, layer_of, prune, whole_chain
from vnfgym.engine.routing.pricing import Pricing
from vnfgym.engine.routing.scratch import MOST_LABELS
from vnfgym.engine.rules import within
from vnfgym.engine.state import State, current_demand
from vnfgym.envs.kernels.adjacency import FROM, TO, can_run, distances, still_to_run
from vnfgym.envs.kernels.buffers import (
    Int8Array,
    adjacency_in,
    control_in,
    problem_in,
    scratch_in,
    state_in,
    workspace_in,
)
from vnfgym.envs.kernels.fast.legs import bar, bar_the_draft, begin_trail, leg, mark_corridor
from vnfgym.envs.kernels.jobs import claim, handle_for, wait_for_others
from vnfgym.envs.kernels.pointer_table import EnvHandle
from vnfgym.envs.kernels.step import (
    any_allowed,
    begin_turn,
    end_turn,
    leave,
    prepare_offers,
    serve,
)

_LEGS = Pricing(install=0.0, activation=0.0)
_TO_ALLOW, _TO_ACT = 2_000, MOST_LABELS  # labels
_ASK = 2  # in the mask, for a moment: the router must decide
_MANY_NODES = 64  # with more, it is asked only if the legs allow no node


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
                _allow(handle)
            end_turn(handle, out)
        turns = claim(job, len(turns))
    if waits:
        wait_for_others(job)


@routine
def _act(handle: EnvHandle, node: int) -> None:
    problem, state, workspace, route = (
        problem_in(handle),
        state_in(handle),
        workspace_in(handle),
        scratch_in(handle).route,
    )
    position, is_found = control_in(handle).header.position, False
    if adjacency_in(handle).header.is_quick:
        bar_the_draft(problem, state, workspace)
        there, onward = _two_legs(handle, node)
        is_found = there > 0 and _has_room(handle, workspace.trails[1], onward, position)
        for index in range(there + onward - 1 if is_found else 0):
            route[index].positions = 1 << position if index == there - 1 else 0
            route[index].arc = (
                workspace.trails[0, index + 1] if index < there - 1 else workspace.trails[1, index + 2 - there]
            ).arc
        route[max(0, there + onward - 2)].arc = NONE
    if not (is_found or _route_via(handle, _prepare(handle, position), node, _TO_ACT)):
        leave(handle, DROPPED)  # a route exists, but the router's effort ran out
    elif position == NONE or state.header.done | 1 << position == all_positions(current_demand(problem, state)):
        follow_route(problem, state, route)
        serve(handle)
    else:
        for step in route:
            if step.positions:
                break
            cross_arc(problem, state, step.arc)
        run_positions(problem, state, 1 << position)


@routine
def _allow(handle: EnvHandle) -> None:
    """The next function is the first in the chain that may run next and has a node. With none, offer the target."""
    problem, state, control = problem_in(handle), state_in(handle), control_in(handle)
    demand, done = current_demand(problem, state), state.header.done
    control.header.position = NONE
    if demand.length == 0:
        control.mask[demand.target] = _route_via(handle, _prepare(handle, NONE), NONE, _TO_ALLOW)
    for position in range(demand.length):
        if done >> position & 1 or layer_of(problem, state, done | 1 << position) == NONE:
            continue
        control.header.position = position
        if not adjacency_in(handle).header.is_quick or _allow_quickly(handle, position):
            _ask_the_router(handle, position)
        if any_allowed(control):
            break


@routine
def _ask_the_router(handle: EnvHandle, position: int) -> None:
    problem, scratch, mask = problem_in(handle), scratch_in(handle), control_in(handle).mask
    goal, is_quick = _prepare(handle, position), adjacency_in(handle).header.is_quick
    alone = _block_of(problem, state_in(handle), goal, position)
    for node in range(problem.header.num_nodes):
        if mask[node] == _ASK or not is_quick:
            mask[node] = scratch.hostings[alone, node].fits and _route_via(handle, goal, node, _TO_ALLOW)


@routine
def _allow_quickly(handle: EnvHandle, position: int) -> bool:
    """Returns whether some nodes are left to the router."""
    problem, state, adjacency, workspace, control = (
        problem_in(handle),
        state_in(handle),
        adjacency_in(handle),
        workspace_in(handle),
        control_in(handle),
    )
    here, target, mask, spots = state.header.node, current_demand(problem, state).target, control.mask, workspace.spots
    left = still_to_run(problem, state) if control.header.lookahead else 1 << position
    if here == target:
        mask[here] = can_run(handle, adjacency, here, left)
        return False
    bar_the_draft(problem, state, workspace)
    is_two_way = adjacency.header.is_undirected and adjacency.header.is_open
    outward, slack = (
        distances(handle, adjacency, FROM, here),
        adjacency.header.limit - state.header.partial_terms[LATENCY],
    )
    if is_two_way and not (adjacency.header.is_seamless and state.header.last_step == state.header.first_step):
        mark_corridor(adjacency, workspace, here, target, problem.header.num_nodes)
    else:
        for node in range(problem.header.num_nodes):
            spots[node].is_inside = (workspace.barred[node] > 0) | (node == here) | (node == target)
    longest, asks = 0.0, False
    for node in range(problem.header.num_nodes if slack < inf else 0):
        longest += adjacency.nodes[node].slowest * (spots[node].is_inside & (node != target))
    is_sure = (
        is_two_way and longest * (1 + 1e-6) < slack - 3 * problem.header.num_nodes * adjacency.header.hop
    )  # of every node of the corridor
    for node in range(problem.header.num_nodes):
        is_possible = (
            spots[node].is_inside & adjacency.nodes[node].reachable & (outward[node] + adjacency.onward[node] <= slack)
        )
        spots[node].is_inside, mask[node] = is_possible, is_possible & is_sure & adjacency.nodes[node].is_roomy
    for node in range(problem.header.num_nodes):
        if spots[node].is_inside <= mask[node]:
            continue
        takes_all = can_run(handle, adjacency, node, left)
        if not takes_all and (node == target or not can_run(handle, adjacency, node, 1 << position)):
            continue
        if is_sure and takes_all:
            mask[node] = True
            continue
        there, onward = _two_legs(handle, node)
        if there == 0:
            mask[node] = _ASK * is_sure
        else:
            mask[node] = 1 if takes_all or _has_room(handle, workspace.trails[1], onward, position) else _ASK
            for index in range(there + onward):  # they also show a route for every roomy node on them
                other = (workspace.trails[0, index] if index < there else workspace.trails[1, index - there]).node
                mask[other] |= adjacency.nodes[other].is_roomy and not mask[other]
        asks |= mask[node] == _ASK
    return asks and not (problem.header.num_nodes > _MANY_NODES and _go_without_the_router(mask))


@inlined
def _go_without_the_router(mask: Int8Array) -> bool:
    """Mask the nodes that were left to it, if any other is allowed."""
    has_other = False
    for flag in mask:
        has_other |= flag == 1
    for node in range(len(mask) if has_other else 0):
        mask[node] = mask[node] == 1
    return has_other


@routine
def _two_legs(handle: EnvHandle, node: int) -> tuple[int, int]:
    """Put a leg to the node and one on from it in the first two trails. Returns their lengths, or zeros.

    Each of them is tried first, since the one may stand in the other's way.
    """
    problem, state, adjacency, workspace = (
        problem_in(handle),
        state_in(handle),
        adjacency_in(handle),
        workspace_in(handle),
    )
    demand, spent, guide = (
        current_demand(problem, state),
        state.header.partial_terms[LATENCY],
        distances(handle, adjacency, TO, node),
    )
    here, limit = state.header.node, adjacency.header.limit - spent
    begin_trail(workspace.trails[0, 0], here, 0.0)
    begin_trail(workspace.trails[1, 0], node, 0.0)
    kept, workspace.barred[node] = workspace.barred[node], -1.0
    there = onward = 0
    for attempt in range(2):
        length, taken = 0, guide[here] if attempt else adjacency.onward[node]
        for order in range(2):
            which, before = attempt ^ order, length
            goal, trail = demand.target if which else node, workspace.trails[which]
            length = leg(adjacency, workspace, trail, 1, goal, adjacency.onward if which else guide, limit - taken)
            there, onward = (there, length) if which else (length, onward)
            if order:
                bar(workspace, workspace.trails[attempt], 1, before - 1, inf)
            if length <= 0:
                break
            taken = trail[length - 1].latency
            bar(workspace, trail, 1, 0 if order else length - 1, -1.0)
        if length > 0:
            latency = workspace.trails[0, there - 1].latency + workspace.trails[1, onward - 1].latency
            if within(spent + latency, demand.max_latency):
                break
        there = onward = 0
    workspace.barred[node] = kept
    return there, onward


@routine
def _has_room(handle: EnvHandle, trail: Records, length: int, position: int) -> bool:
    """Whether the rest of the chain fits along a trail whose first node runs this position, each as early as it can."""
    problem, state, adjacency = problem_in(handle), state_in(handle), adjacency_in(handle)
    demand, running = current_demand(problem, state), 1 << position
    left = still_to_run(problem, state) & ~running if control_in(handle).header.lookahead else 0
    for index in range(length):
        for other in range(demand.length):
            is_ready = left >> other & 1 and not problem.positions[demand.first_position + other].after & left
            if is_ready and can_run(handle, adjacency, to_int64(trail[index].node), running | 1 << other):
                running, left = running | 1 << other, left & ~(1 << other)
        if not left:
            return True
        running = 0
    return False


@routine
def _prepare(handle: EnvHandle, position: int) -> Goal:
    """Without the look-ahead, a route need only go on to the target as if the chain ended with this position."""
    problem, state, scratch = problem_in(handle), state_in(handle), scratch_in(handle)
    chain = whole_chain(problem, state)
    last = chain.last
    if not control_in(handle).header.lookahead and position != NONE:
        last = layer_of(problem, state, state.header.done | 1 << position)
    goal = Goal(chain.first, last, position, NONE)
    prune(problem, state, scratch, goal)
    set_prices(problem, state, scratch, goal, _LEGS)
    compute_bounds(problem, state, scratch, goal, scratch.price_bounds)
    return goal


@routine
def _route_via(handle: EnvHandle, goal: Goal, node: int, labels: int) -> bool:
    problem, state, scratch = problem_in(handle), state_in(handle), scratch_in(handle)
    pinned = Goal(goal.first, goal.last, goal.position, NONE if goal.position == NONE else node)
    compute_layer_bounds(problem, state, scratch, pinned, scratch.price_bounds, goal.first)
    return search_labels(problem, state, scratch, pinned, _LEGS, Effort(0, labels)) < inf


@inlined
def _block_of(problem: Problem, state: State, goal: Goal, position: int) -> int:
    demand = current_demand(problem, state)
    block: int = problem.layers[demand.first_layer + goal.first].first_block
    while problem.blocks[demand.first_block + block].positions != 1 << position:
        block += 1
    return block
