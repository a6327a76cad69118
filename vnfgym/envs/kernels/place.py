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
from vnfgym.envs.kernels.buffers import Flags, bench_in, choices_in, mesh_in, problem_in, scratch_in, state_in
from vnfgym.envs.kernels.fast.legs import bar, bar_the_draft, begin_trail, leg, mark_corridor
from vnfgym.envs.kernels.pointer_table import EnvHandle
from vnfgym.envs.kernels.step import (
    any_allowed,
    begin_turn,
    claim,
    end_turn,
    handle_for,
    leave,
    prepare_offers,
    serve,
    wait_for_others,
)

_LEGS = Pricing(install=0.0, activation=0.0)
_TO_ALLOW, _TO_ACT = 2_000, MOST_LABELS  # labels
_ASK = 2  # in the mask, for a moment: the router must decide
_MANY_NODES = 64  # with more, it is asked only if the legs allow no node


@kernel
def step(pointer_table: IntArray, job: IntArray, out: Flags, waits: bool) -> None:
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
    problem, state, bench, route = problem_in(handle), state_in(handle), bench_in(handle), scratch_in(handle).route
    position, is_found = choices_in(handle).head.position, False
    if mesh_in(handle).head.is_quick:
        bar_the_draft(problem, state, bench)
        there, onward = _two_legs(handle, node)
        is_found = there > 0 and _has_room(handle, bench.trails[1], onward, position)
        for index in range(there + onward - 1 if is_found else 0):
            route[index].positions = 1 << position if index == there - 1 else 0
            route[index].arc = (
                bench.trails[0, index + 1] if index < there - 1 else bench.trails[1, index + 2 - there]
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
    problem, state, choices = problem_in(handle), state_in(handle), choices_in(handle)
    demand, done = current_demand(problem, state), state.header.done
    choices.head.position = NONE
    if demand.length == 0:
        choices.mask[demand.target] = _route_via(handle, _prepare(handle, NONE), NONE, _TO_ALLOW)
    for position in range(demand.length):
        if done >> position & 1 or layer_of(problem, state, done | 1 << position) == NONE:
            continue
        choices.head.position = position
        if not mesh_in(handle).head.is_quick or _allow_quickly(handle, position):
            _ask_the_router(handle, position)
        if any_allowed(choices):
            break


@routine
def _ask_the_router(handle: EnvHandle, position: int) -> None:
    problem, scratch, mask = problem_in(handle), scratch_in(handle), choices_in(handle).mask
    goal, is_quick = _prepare(handle, position), mesh_in(handle).head.is_quick
    alone = _block_of(problem, state_in(handle), goal, position)
    for node in range(problem.header.num_nodes):
        if mask[node] == _ASK or not is_quick:
            mask[node] = scratch.hostings[alone, node].fits and _route_via(handle, goal, node, _TO_ALLOW)


@routine
def _allow_quickly(handle: EnvHandle, position: int) -> bool:
    """Returns whether some nodes are left to the router."""
    problem, state, mesh, bench, choices = (
        problem_in(handle),
        state_in(handle),
        mesh_in(handle),
        bench_in(handle),
        choices_in(handle),
    )
    here, target, mask, spots = state.header.node, current_demand(problem, state).target, choices.mask, bench.spots
    left = still_to_run(problem, state) if choices.head.lookahead else 1 << position
    if here == target:
        mask[here] = can_run(handle, mesh, here, left)
        return False
    bar_the_draft(problem, state, bench)
    is_two_way = mesh.head.is_undirected and mesh.head.is_open
    outward, slack = distances(handle, mesh, FROM, here), mesh.head.limit - state.header.partial_terms[LATENCY]
    if is_two_way and not (mesh.head.is_seamless and state.header.last_step == state.header.first_step):
        mark_corridor(mesh, bench, here, target, problem.header.num_nodes)
    else:
        for node in range(problem.header.num_nodes):
            spots[node].is_inside = (bench.barred[node] > 0) | (node == here) | (node == target)
    longest, asks = 0.0, False
    for node in range(problem.header.num_nodes if slack < inf else 0):
        longest += mesh.nodes[node].slowest * (spots[node].is_inside & (node != target))
    is_sure = (
        is_two_way and longest * (1 + 1e-6) < slack - 3 * problem.header.num_nodes * mesh.head.hop
    )  # of every node of the corridor
    for node in range(problem.header.num_nodes):
        is_possible = spots[node].is_inside & mesh.nodes[node].reachable & (outward[node] + mesh.onward[node] <= slack)
        spots[node].is_inside, mask[node] = is_possible, is_possible & is_sure & mesh.nodes[node].is_roomy
    for node in range(problem.header.num_nodes):
        if spots[node].is_inside <= mask[node]:
            continue
        takes_all = can_run(handle, mesh, node, left)
        if not takes_all and (node == target or not can_run(handle, mesh, node, 1 << position)):
            continue
        if is_sure and takes_all:
            mask[node] = True
            continue
        there, onward = _two_legs(handle, node)
        if there == 0:
            mask[node] = _ASK * is_sure
        else:
            mask[node] = 1 if takes_all or _has_room(handle, bench.trails[1], onward, position) else _ASK
            for index in range(there + onward):  # they also show a route for every roomy node on them
                other = (bench.trails[0, index] if index < there else bench.trails[1, index - there]).node
                mask[other] |= mesh.nodes[other].is_roomy and not mask[other]
        asks |= mask[node] == _ASK
    return asks and not (problem.header.num_nodes > _MANY_NODES and _go_without_the_router(mask))


@inlined
def _go_without_the_router(mask: Flags) -> bool:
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
    problem, state, mesh, bench = problem_in(handle), state_in(handle), mesh_in(handle), bench_in(handle)
    demand, spent, guide = (
        current_demand(problem, state),
        state.header.partial_terms[LATENCY],
        distances(handle, mesh, TO, node),
    )
    here, limit = state.header.node, mesh.head.limit - spent
    begin_trail(bench.trails[0, 0], here, 0.0)
    begin_trail(bench.trails[1, 0], node, 0.0)
    kept, bench.barred[node] = bench.barred[node], -1.0
    there = onward = 0
    for attempt in range(2):
        length, taken = 0, guide[here] if attempt else mesh.onward[node]
        for order in range(2):
            which, before = attempt ^ order, length
            goal, trail = demand.target if which else node, bench.trails[which]
            length = leg(mesh, bench, trail, 1, goal, mesh.onward if which else guide, limit - taken)
            there, onward = (there, length) if which else (length, onward)
            if order:
                bar(bench, bench.trails[attempt], 1, before - 1, inf)
            if length <= 0:
                break
            taken = trail[length - 1].latency
            bar(bench, trail, 1, 0 if order else length - 1, -1.0)
        if length > 0:
            latency = bench.trails[0, there - 1].latency + bench.trails[1, onward - 1].latency
            if within(spent + latency, demand.max_latency):
                break
        there = onward = 0
    bench.barred[node] = kept
    return there, onward


@routine
def _has_room(handle: EnvHandle, trail: Records, length: int, position: int) -> bool:
    """Whether the rest of the chain fits along a trail whose first node runs this position, each as early as it can."""
    problem, state, mesh = problem_in(handle), state_in(handle), mesh_in(handle)
    demand, running = current_demand(problem, state), 1 << position
    left = still_to_run(problem, state) & ~running if choices_in(handle).head.lookahead else 0
    for index in range(length):
        for other in range(demand.length):
            is_ready = left >> other & 1 and not problem.positions[demand.first_position + other].after & left
            if is_ready and can_run(handle, mesh, to_int64(trail[index].node), running | 1 << other):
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
    if not choices_in(handle).head.lookahead and position != NONE:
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
